__version__ = "0.4.0"

VERDICT_SINCE = (0, 4)
"""The last release that mended wrong verdicts. A controller that an earlier one judged needs a fresh verdict."""
