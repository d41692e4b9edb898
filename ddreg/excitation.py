"""Inputs to apply in an experiment."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ._base import checks
from ._base.limits import MAX_CHANNELS, MAX_LAG, MAX_SAMPLES
from ._simulation import linear
from .errors import DataError
from .exosystem import Exosystem, band_of

_Band = tuple[float, float]
"""In rad/sample."""

_SAMPLES_PER_UNKNOWN = 25
_USUAL_SAMPLES = 2000
_USUAL_CYCLES = 10
_USUAL_TIME_CONSTANTS = 30
_FEWEST_TIME_CONSTANTS = 3
_REACH = 25
_ABOVE_TONES = 1.5
"""The band reaches so many times the plant's bandwidth, and so far past the highest tone. A wider band lets the loop be
faster, and leaves less power where the plant responds."""
_AMPLITUDES = (1, 1, 1, 1 / 3) * 2
"""Of the equal parts of the default signal. Both halves of the record get both, so that they can be compared."""
_MOST_STAIRS = 30
_STAIR = 0.5
"""One stair lasts this share of a usual record."""
_OUT_OF_BAND = 1e-3
"""The share of the power that is left outside the band. With none, no record could tell the lags apart."""


def excite(
    exosystem: Exosystem,
    *,
    inputs: int = 1,
    amplitude: ArrayLike = 1.0,
    offset: ArrayLike = 0.0,
    levels: ArrayLike | None = None,
    kind: str = "binary",
    samples: int | None = None,
    band: tuple[float, float] | None = None,
    time_constant: float | None = None,
    bandwidth: float | None = None,
    lag: int = 20,
    seed: int | np.random.Generator | None = 0,
) -> np.ndarray:
    """An excitation for a record that is to serve `exosystem`, as inputs × time. It never repeats.

    Parameters
    ----------
    exosystem : Exosystem
        What is to be rejected or tracked. It also gives the sample time.
    inputs : int
        The number of inputs. Each gets a signal of its own.
    amplitude, offset : float or array_like
        For all inputs or for each: the signal stays within ``offset ± amplitude``.
    levels : array_like, optional
        For a record across the machine's range: the offsets of the stairs, in their order. With several inputs give
        inputs × stairs. Each stair gets an excitation of its own, and `samples` counts those of one stair.
    kind : {"binary", "prbs", "multisine", "noise"}
        ``"binary"`` switches at random, and spends a quarter of the time at a third of the amplitude. That shows
        whether the plant's response depends on the amplitude. The others are a maximum-length sequence at two levels, a
        flat spectrum with low peaks, and Gaussian noise.
    samples : int, optional
        By default enough for a noisy record, and for ten cycles of the slowest frequency or beat in `exosystem`.
    band : (low, high), optional
        Where to put the power, in the unit of ``exosystem.hz``. By default everywhere. A signal that switches
        between levels starts at 0.
    time_constant, bandwidth : float, optional
        The plant's slowest time constant, or else its bandwidth in the unit of ``exosystem.hz``. Either may be wrong by
        a factor of 3. It sets the defaults of `band` and `samples`.
    lag : int
        The longest lag that the record must support.
    seed : int or numpy.random.Generator
        Another seed gives an independent signal, as for a record to validate on.

    Raises
    ------
    DataError
        If `samples` is too few, or `band` leaves out a frequency of `exosystem`.
    """
    if not isinstance(exosystem, Exosystem):
        raise DataError(f"Expected an Exosystem, not {type(exosystem).__name__}; see Exosystem.from_frequencies.")
    inputs = checks.whole(inputs, "inputs", most=MAX_CHANNELS)
    lag = checks.whole(lag, "lag", most=MAX_LAG)
    make = _KINDS[checks.one_of(kind, "kind", list(_KINDS))]
    size = checks.per_channel(amplitude, "amplitude", inputs)
    centre = checks.per_channel(offset, "offset", inputs)
    stairs = centre[None] if levels is None else centre + _stairs(levels, inputs)
    if not (size > 0).all() or not (np.abs(stairs) / 2 + size / 2 < np.finfo(float).max / 2).all():
        raise DataError("amplitude must be above zero, and offset ± amplitude finite; give the swing that is allowed.")
    memory = _memory(time_constant, bandwidth, exosystem.dt)
    edges = _edges(band, exosystem, memory)
    length = _length(samples, exosystem, inputs, lag, edges, memory, len(stairs))
    # A stream of its own, or a simulation with the same seed would draw this very signal as its noise.
    random = linear.generator(seed).spawn(1)[0]
    signals = [make((inputs, length), edges, random) for _ in stairs]
    swings = [size[:, None] * (one / np.abs(one).max(axis=1, keepdims=True)) for one in signals]
    return np.hstack([level[:, None] + swing for level, swing in zip(stairs, swings, strict=True)])


def _stairs(levels: ArrayLike, inputs: int) -> np.ndarray:
    """As stairs × inputs."""
    table = np.atleast_2d(checks.real_array(levels, "levels"))
    if table.ndim != 2 or len(table) != inputs or not 2 <= table.shape[1] <= _MOST_STAIRS:
        raise DataError(f"levels needs 2 to {_MOST_STAIRS} stairs, and a row of them for each of {inputs} input(s).")
    return table.T


def _memory(time_constant: float | None, bandwidth: float | None, dt: float) -> float:
    """The plant's time constant in samples, or 0 if it is not given."""
    if time_constant is not None and bandwidth is not None:
        raise DataError("Give the plant's time_constant or its bandwidth, but not both.")
    if bandwidth is not None:
        return 1 / (2 * np.pi * dt * checks.positive(bandwidth, "bandwidth"))
    return 0.0 if time_constant is None else checks.positive(time_constant, "time_constant") / dt


def _angles(exosystem: Exosystem) -> np.ndarray:
    """Those at which a design must know the plant: the fixed ones, and the ends of a band of moving tones."""
    band = band_of(exosystem)
    return np.append(exosystem.omega * exosystem.dt, [band.lowest, band.highest] if band else [])


def _edges(band: ArrayLike | None, exosystem: Exosystem, memory: float) -> _Band:
    if band is None:
        top = max(_REACH / memory, _ABOVE_TONES * _angles(exosystem).max()) if memory else np.pi
        return 0.0, min(top, np.pi)
    dt = exosystem.dt
    edges = 2 * np.pi * exosystem.dt * checks.real_array(band, "band")
    if edges.shape != (2,) or not 0 <= edges[0] < edges[1] <= np.pi * (1 + 1e-9):
        raise DataError(f"band must be (low, high), rising, between 0 and the Nyquist frequency, {0.5 / dt:.6g}.")
    for angle in _angles(exosystem):
        if not edges[0] * (1 - 1e-9) <= angle <= edges[1] * (1 + 1e-9):
            raise DataError(
                f"The band leaves out {checks.describe_frequency(angle, dt)}, where the design must know the plant "
                "best. Widen it."
            )
    return float(edges[0]), min(float(edges[1]), np.pi)


def _length(
    samples: int | None, exosystem: Exosystem, inputs: int, lag: int, band: _Band, memory: float, stairs: int
) -> int:
    """The unknowns are those of a plant with as many outputs as inputs. A narrow band tells less in each sample."""
    unknowns = inputs * (2 * lag + 1) + exosystem.degree + 1
    share = (band[1] - band[0]) / np.pi
    most = MAX_SAMPLES // (inputs * stairs)
    beat = 2 * np.pi / np.diff(np.union1d(_angles(exosystem), [0])).min(initial=np.pi)
    fewest = math.ceil(
        min(max(2 * (lag + unknowns), 4 * unknowns**0.5 / share, 2 * beat, _FEWEST_TIME_CONSTANTS * memory), 1e18)
    )
    if fewest > most:
        raise DataError(
            f"This needs {fewest} samples, past the limit of {most}. Sample more slowly, widen the band, or leave out "
            "frequencies that are nearly equal."
        )
    if samples is None:
        ample = max(_USUAL_SAMPLES, _SAMPLES_PER_UNKNOWN * unknowns / share**0.5) * (_STAIR if stairs > 1 else 1)
        ample = max(ample, _USUAL_CYCLES * beat, fewest)
        ample = max(ample, _USUAL_TIME_CONSTANTS * memory)
        return min(100 * math.ceil(round(ample) / 100), most)
    if checks.whole(samples, "samples", most=most) < fewest:
        raise DataError(
            f"{samples} samples are too few for this exosystem, {inputs} input(s) and a lag of {lag}: at least "
            f"{fewest} are needed. Ask for more, or leave samples out."
        )
    return int(samples)


def _hold(band: _Band) -> int:
    """A level is held for as long as keeps the top of the band within 4 dB, well below the hold's first null."""
    if band[0]:
        raise DataError(
            "A signal that switches between levels has power down to 0. Start the band at 0, or use the kind "
            "'multisine' or 'noise'."
        )
    return int(np.pi / band[1] + 1e-9)


def _binary(shape: tuple[int, int], band: _Band, random: np.random.Generator) -> np.ndarray:
    """The signs are independent. In a maximum-length sequence they are not, so distortion looks like an echo."""
    inputs, samples = shape
    hold = _hold(band)
    levels = -(-samples // hold)
    sizes = np.take(_AMPLITUDES, np.arange(levels) * len(_AMPLITUDES) // levels)
    return np.repeat(sizes * random.choice([-1.0, 1.0], (inputs, levels)), hold, axis=1)[:, :samples]


def _prbs(shape: tuple[int, int], band: _Band, random: np.random.Generator) -> np.ndarray:
    """Consecutive stretches of one maximum-length sequence, whose period is longer than all of them together."""
    from scipy.signal import max_len_seq

    inputs, samples = shape
    hold = _hold(band)
    levels = -(-samples // hold)
    bits = (inputs * levels).bit_length()
    state = (int(random.integers(1, 2**bits)) >> np.arange(bits)) & 1
    sequence = max_len_seq(bits, state, inputs * levels)[0].reshape(inputs, levels)
    return 2.0 * np.repeat(sequence, hold, axis=1)[:, :samples] - 1


def _gains(samples: int, band: _Band) -> np.ndarray:
    """The wanted size of each line of the spectrum."""
    angles = 2 * np.pi * np.fft.rfftfreq(samples)
    inside = (band[0] <= angles) & (angles <= band[1])
    return np.where(inside, 1.0, np.sqrt(_OUT_OF_BAND * inside.mean()))


def _noise(shape: tuple[int, int], band: _Band, random: np.random.Generator) -> np.ndarray:
    return np.fft.irfft(np.fft.rfft(random.standard_normal(shape)) * _gains(shape[1], band), shape[1])


def _multisine(shape: tuple[int, int], band: _Band, random: np.random.Generator) -> np.ndarray:
    """One period, with every line. Clipping the peaks and restoring the spectrum, in turn, finds good phases."""
    gains = _gains(shape[1], band)
    signal = random.standard_normal(shape)
    for _ in range(min(100, max(5, 20_000_000 // signal.size))):
        limit = 1.2 * signal.std(axis=1, keepdims=True)
        signal = np.fft.irfft(gains * np.exp(1j * np.angle(np.fft.rfft(np.clip(signal, -limit, limit)))), shape[1])
    return signal


_KINDS: dict[str, Callable[[tuple[int, int], _Band, np.random.Generator], np.ndarray]] = {
    "binary": _binary,
    "prbs": _prbs,
    "multisine": _multisine,
    "noise": _noise,
}
