"""Inputs to apply in an experiment."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ._base import checks
from ._base.limits import MAX_CHANNELS, MAX_LAG, MAX_SAMPLES
from ._running import simulation
from .errors import DataError
from .exosystem import Exosystem

_Band = tuple[float, float]
"""In rad/sample."""

_SAMPLES_PER_UNKNOWN = 25
_USUAL_SAMPLES = 2000
_USUAL_CYCLES = 10
_OUT_OF_BAND = 1e-3
"""The share of the power that is left outside the band. With none, no record could tell the lags of a window apart."""


def excite(
    exosystem: Exosystem,
    *,
    inputs: int = 1,
    amplitude: ArrayLike = 1.0,
    offset: ArrayLike = 0.0,
    kind: str = "prbs",
    samples: int | None = None,
    band: tuple[float, float] | None = None,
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
    kind : {"prbs", "multisine", "noise"}
        Two levels, which carry the most power; a flat spectrum with low peaks; or Gaussian noise.
    samples : int, optional
        By default enough for a noisy record, and for ten cycles of the slowest frequency or beat in `exosystem`.
    band : (low, high), optional
        Where to put the power, in the unit of ``exosystem.hz``. By default everywhere. A PRBS starts at 0.
    lag : int
        The longest window that the record must support.
    seed : int or numpy.random.Generator
        Another seed gives an independent signal, as for a record to validate on.

    Raises
    ------
    DataError
        If `samples` is too few, or `band` leaves out a frequency of `exosystem`.
    """
    if not isinstance(exosystem, Exosystem):
        raise DataError(f"Expected an Exosystem, not {type(exosystem).__name__}; see Exosystem.from_frequencies.")
    inputs, lag = checks.whole(inputs, "inputs", most=MAX_CHANNELS), checks.whole(lag, "lag", most=MAX_LAG)
    make = _KINDS[checks.one_of(kind, "kind", list(_KINDS))]
    size, centre = checks.per_channel(amplitude, "amplitude", inputs), checks.per_channel(offset, "offset", inputs)
    if not (size > 0).all() or not (np.abs(centre) / 2 + size / 2 < np.finfo(float).max / 2).all():
        raise DataError("amplitude must be above zero, and offset ± amplitude finite; give the swing that is allowed.")
    edges = _edges(band, exosystem)
    shape = inputs, _length(samples, exosystem, inputs, lag, edges)
    # A stream of its own, or a simulation with the same seed would draw this very signal as its noise.
    signal = make(shape, edges, simulation.generator(seed).spawn(1)[0])
    return centre[:, None] + size[:, None] * (signal / np.abs(signal).max(axis=1, keepdims=True))


def _edges(band: ArrayLike | None, exosystem: Exosystem) -> _Band:
    if band is None:
        return 0.0, np.pi
    dt, edges = exosystem.dt, 2 * np.pi * exosystem.dt * checks.real_array(band, "band")
    if edges.shape != (2,) or not 0 <= edges[0] < edges[1] <= np.pi * (1 + 1e-9):
        raise DataError(f"band must be (low, high), rising, between 0 and the Nyquist frequency, {0.5 / dt:.6g}.")
    for angle in exosystem.omega * dt:
        if not edges[0] * (1 - 1e-9) <= angle <= edges[1] * (1 + 1e-9):
            raise DataError(
                f"The band leaves out {checks.describe_frequency(angle, dt)}, where the design must know the plant "
                "best. Widen it."
            )
    return float(edges[0]), min(float(edges[1]), np.pi)


def _length(samples: int | None, exosystem: Exosystem, inputs: int, lag: int, band: _Band) -> int:
    """The unknowns are those of a plant with as many outputs as inputs. A narrow band tells less in each sample."""
    unknowns = inputs * (2 * lag + 1) + exosystem.degree + 1
    share, most = (band[1] - band[0]) / np.pi, MAX_SAMPLES // inputs
    beat = 2 * np.pi / np.diff(np.union1d(exosystem.omega * exosystem.dt, [0])).min(initial=np.pi)
    fewest = math.ceil(min(max(2 * (lag + unknowns), 4 * unknowns**0.5 / share, 2 * beat), 1e18))
    if fewest > most:
        raise DataError(
            f"This needs {fewest} samples, past the limit of {most}. Sample more slowly, widen the band, or leave out "
            "frequencies that are nearly equal."
        )
    if samples is None:
        ample = max(_USUAL_SAMPLES, _SAMPLES_PER_UNKNOWN * unknowns / share**0.5, _USUAL_CYCLES * beat, fewest)
        return min(100 * math.ceil(round(ample) / 100), most)
    if checks.whole(samples, "samples", most=most) < fewest:
        raise DataError(
            f"{samples} samples are too few for this exosystem, {inputs} input(s) and a lag of {lag}: at least "
            f"{fewest} are needed. Ask for more, or leave samples out."
        )
    return int(samples)


def _prbs(shape: tuple[int, int], band: _Band, random: np.random.Generator) -> np.ndarray:
    """Consecutive stretches of one maximum-length sequence, whose period is longer than all of them together.

    A level is held for as long as keeps the top of the band within 4 dB, well below the hold's first null.
    """
    from scipy.signal import max_len_seq

    if band[0]:
        raise DataError("A PRBS has power down to 0. Start the band at 0, or use the kind 'multisine' or 'noise'.")
    (inputs, samples), hold = shape, int(np.pi / band[1] + 1e-9)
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
    gains, signal = _gains(shape[1], band), random.standard_normal(shape)
    for _ in range(min(100, max(5, 20_000_000 // signal.size))):
        limit = 1.2 * signal.std(axis=1, keepdims=True)
        signal = np.fft.irfft(gains * np.exp(1j * np.angle(np.fft.rfft(np.clip(signal, -limit, limit)))), shape[1])
    return signal


_KINDS: dict[str, Callable[[tuple[int, int], _Band, np.random.Generator], np.ndarray]] = {
    "prbs": _prbs,
    "multisine": _multisine,
    "noise": _noise,
}
