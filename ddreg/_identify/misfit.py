"""How far a fit is from the record, frequency by frequency, by a method that assumes no model.

In a block of neighbouring frequencies the residual is regressed on the inputs (the local polynomial method). What the
inputs explain beyond chance is a response that the fit lacks. Blocks of several sizes find both a sharp resonance and a
faint, broad bias, and the lowest ones see a time constant of any length that the record can show.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.fft
import scipy.special

from .._lti import cells

Reader = Callable[[int, int], tuple[np.ndarray, np.ndarray]]
"""From a first and a last sample to the errors and the inputs between them, each signals × time."""

_STRETCH = 2**15
"""Samples that are examined at the full rate. A longer run is also examined whole, as so many averages."""

_CHANCE = 3e-3
"""That noise alone passes for a misfit in the lowest block. Later blocks share a falling part of it. More would find
fainter errors, and slow more designs down for nothing."""

_WIDER = 4
_LEVELS = 3
"""Each size of block is so many times the one before."""

_EMPTY = 0.05
_SILENT = 1e-7
"""A block with less than these shares of the input's power around it, or of its mean, has no input to speak of. What
the errors hold there is distortion."""

_FEEDBACK_LAGS = 200
"""How long a controller that ran during the record is taken to remember an error."""


def misfit(read: Reader, samples: int, closed_loop: bool) -> np.ndarray:
    """For each cell, the gain from an input to the errors that chance does not explain."""
    factor = -(-samples // _STRETCH)
    length = _STRETCH // factor * factor
    means = []
    loudest = (-1.0, np.zeros((0, 0)), np.zeros((0, 0)))
    for start in range(0, samples, length):
        errors, inputs = read(start, min(start + length, samples))
        if (energy := float(inputs.var(axis=1).sum()) * inputs.shape[1]) > loudest[0]:
            loudest = energy, errors, inputs
        if factor > 1:
            both = np.vstack([errors, inputs])[:, : inputs.shape[1] // factor * factor]
            means.append(both.reshape(len(both), -1, factor).mean(axis=2))
    found = _in_blocks(*loudest[1:], 1, closed_loop)
    if means:
        errors, inputs = np.split(np.hstack(means), [len(loudest[1])])
        found = np.maximum(found, _in_blocks(errors, inputs, factor, closed_loop))
    return found


def _without_feedback(E: np.ndarray, U: np.ndarray, samples: int) -> np.ndarray:
    """The inputs less their answer to present and earlier errors, which says nothing about the plant."""
    lags = min(_FEEDBACK_LAGS, samples // 8)
    rest = U.copy()
    for error in E:
        answer = scipy.fft.irfft(U * error.conj(), samples)[:, :lags] / (np.mean(np.abs(error) ** 2) + 1e-300)
        rest -= scipy.fft.rfft(answer, samples) * error
    return rest


def _in_blocks(errors: np.ndarray, inputs: np.ndarray, factor: int, closed_loop: bool) -> np.ndarray:
    """The same for signals that are averages of `factor` samples."""
    m, samples = inputs.shape
    found = np.zeros(cells.COUNT)
    E = scipy.fft.rfft(errors)
    U = scipy.fft.rfft(inputs)
    E[:, 0] = U[:, 0] = 0
    power = (np.abs(U[:, 1:]) ** 2).mean(axis=0)
    if closed_loop:
        U = _without_feedback(E, U, samples)
    for size in (size for level in range(_LEVELS) if (size := 4 * (m + 1) * _WIDER**level) < len(power)):
        starts = np.unique(np.append(np.arange(0, len(power) - size, size // 2), len(power) - size))
        bins = starts[:, None] + np.arange(size)
        energy = power[bins].sum(axis=1)
        around = np.convolve(np.pad(energy, 4, "edge"), np.ones(9) / 9, "valid")
        excess = _explained(E[:, 1:].T[bins], U[:, 1:].T[bins], _CHANCE / len(E) / (1 + np.arange(len(bins))) ** 1.5)
        for block in np.flatnonzero((excess > 0) & (energy > np.maximum(_EMPTY * around, _SILENT * energy.mean()))):
            low, high = cells.index((starts[block] + np.array([0, size + 1])) * 2 * np.pi / (samples * factor))
            part = slice(max(low - 1, 0), high + 2)
            found[part] = np.maximum(found[part], np.sqrt(excess[block] / (m * energy[block])))
    return found


def _explained(E: np.ndarray, U: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """For blocks × bins × signals, the energy of the errors that the inputs explain beyond what `chances` would.

    The response may have a slope across a block. A constant takes up the effect of the record's ends.
    """
    size = U.shape[1]
    terms = 2 * U.shape[2]
    X = np.concatenate([U, U * np.linspace(-1, 1, size)[:, None]], axis=2)
    X = X - X.mean(axis=1, keepdims=True)
    E = E - E.mean(axis=1, keepdims=True)
    gram = X.conj().swapaxes(1, 2) @ X
    cross = X.conj().swapaxes(1, 2) @ E
    ridge = (1e-9 * np.trace(gram, axis1=1, axis2=2).real + 1e-200)[:, None, None] * np.eye(terms)
    explained = (cross.conj() * np.linalg.solve(gram + ridge, cross)).real.sum(axis=1)
    left = np.maximum((np.abs(E) ** 2).sum(axis=1) - explained, 0)
    # Under chance the share that is left has a beta distribution. Only the few blocks that stand out are looked up.
    freedom = size - terms - 1
    excess = np.zeros(len(E))
    likely = np.flatnonzero((explained * freedom > 2 * terms * left).any(axis=1))
    least = scipy.special.betaincinv(freedom, terms, chances[likely])[:, None]
    excess[likely] = np.maximum(explained[likely] - left[likely] * (1 / least - 1), 0).max(axis=1, initial=0)
    return excess
