"""The largest inputs that ddreg accepts. Anything beyond is refused before work starts."""

MAX_CHANNELS = 64
"""Inputs, and likewise outputs, of one experiment."""

MAX_LAG = 500
"""Samples in the window."""

MAX_WINDOW = 2000
"""Lag times the number of channels."""

MAX_MODES = 1000
"""States of an exosystem. A sinusoid takes two, a constant one."""

MAX_MULTIPLICITY = 21
"""How often a design may hold one frequency: a polynomial of degree 20."""

MAX_MOVING_TONES = 16
"""Tones, or orders of one speed, whose frequencies move."""

MAX_BAND_RATIO = 30
"""The high end of a band of moving tones over its low end."""

MAX_INTERNAL_STATES = 2000
"""States of an internal model: the degree of the exosystem times the regulated outputs."""

MAX_OPERATING_POINTS = 50
"""Plants that one regulator is designed for."""

MAX_SAMPLES = 100_000_000
"""Samples of one record, and of one generated signal."""

MAX_LOG_BYTES = 2 * 1024**3
"""Size of a log file, after unpacking."""

MAX_COLUMNS = 2000
"""Columns of a log file, used or not."""

MAX_CONTROLLER_BYTES = 256 * 1024**2
"""Size of a controller file."""
