"""What a process model leaves in its residual: a steady tone, a resonance, or too much power in some band."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.special

from ..._lti.modes import Mode
from ..._lti.regression import unexplained
from ..rivals import DEVIATIONS
from .fit import ProcessFit

_CHANCE = 1e-4
"""That white noise passes for a tone, or for a residual that is not white."""

_RING_CHANCE = 0.3
"""That it passes for a resonance which is worth fitting. It is high, since Schwarz's criterion then decides."""

_RING_DAMPINGS = (0.0, 0.003, 0.01, 0.03, 0.1)
"""Of the resonances that must explain a tone in the residual less well than a steady one does."""

_DECAY_RATIO = 3.0
_MOST_DAMPING = 0.3
"""A resonance is sought at rates of decay that are so many times apart, and up to this damping ratio."""


class Ring(NamedTuple):
    """A resonance, in rad/sample."""

    angle: float
    decay: float


def _longest(fit: ProcessFit) -> tuple[np.ndarray, np.ndarray]:
    """The moves of the input in the longest run, as they reach the output, and the run's whitened residual."""
    samples = fit.samples
    index = int(np.argmax(samples.lengths))
    u = samples.runs[index][0]
    return fit.process.delayed(np.diff(u, prepend=u[0])), np.split(fit.residual, np.cumsum(samples.lengths))[index]


def steady_tone(fit: ProcessFit, variance: float) -> Mode | None:
    """The strongest tone in the residual, unless chance explains it, or a resonance that the input drives."""
    from scipy.signal import lfilter

    moves, residual = _longest(fit)
    size = scipy.fft.next_fast_len(16 * len(moves), real=True)
    power = np.abs(scipy.fft.rfft(residual, size)) ** 2 / (len(moves) * variance)
    angle = 2 * np.pi * int(power.argmax()) / size
    if power.max() < math.log(len(moves) / _CHANCE) or angle * len(moves) < 8 * np.pi:
        return None

    def left(rows: np.ndarray) -> float:
        return float(np.sum(unexplained(residual[None], np.vstack([rows.real, rows.imag])) ** 2))

    rings = (lfilter([1], [1, -np.exp(angle * (1j - damping))], moves) for damping in _RING_DAMPINGS)
    steady = left(np.exp(1j * angle * np.arange(len(moves))))
    return Mode(1.0, angle, 2) if min(map(left, rings)) > steady + DEVIATIONS**2 * variance else None


def strongest_ring(fit: ProcessFit, variance: float) -> Ring | None:
    """By a bank of matched filters. None if the residual hardly rings."""
    moves, residual = _longest(fit)
    count = len(moves)
    size = scipy.fft.next_fast_len(4 * count, real=True)
    driven, left = scipy.fft.rfft([moves, residual], size)
    cross, own = scipy.fft.irfft([left * driven.conj(), np.abs(driven) ** 2], size)[:, :count]
    decays = _DECAY_RATIO ** np.arange(math.log(_MOST_DAMPING * count, _DECAY_RATIO))[:, None] / count
    windows = np.exp(-decays * np.arange(count))
    energies = (2 * scipy.fft.rfft(own * windows, size).real - own[0]) * (windows**2).sum(axis=1, keepdims=True)
    angles = 2 * np.pi * scipy.fft.rfftfreq(size)
    deviances = 2 * np.abs(scipy.fft.rfft(cross * windows, size)) ** 2 / (energies * variance + 1e-300)
    deviances *= decays < _MOST_DAMPING * angles
    row, column = np.unravel_index(deviances.argmax(), deviances.shape)
    return Ring(angles[column], decays[row, 0]) if deviances.max() > 2 * math.log(count / _RING_CHANCE) else None


def excess(fit: ProcessFit, variance: float) -> float:
    """The factor by which the residual's power in some band exceeds what chance explains, and at least 1."""
    residual = _longest(fit)[1]
    totals = np.cumsum(np.abs(scipy.fft.rfft(residual)) ** 2) / (len(residual) * variance)
    largest = 1.0
    for width in 4 ** np.arange(int(math.log(len(totals) - 1, 4)) + 1):
        level = scipy.special.gammainccinv(width, _CHANCE * width / len(totals))
        largest = max(largest, float((totals[width:] - totals[:-width]).max() / level))
    return largest
