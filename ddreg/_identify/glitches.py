"""Spikes and dropouts: samples that the logger got wrong, found by a short predictor and filled in from it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.ndimage

from .._lti.regression import windows

WILD = 7
"""A sample is suspect when it misses its prediction by so many deviations. Less would also trim the tails of real
noise, and with them the evidence of a nonlinear plant."""

STEP_NOISE = 0.3
"""A sensor's step counts as a deviation of this share of it, so that a jump of up to two steps is no glitch."""

_LAG = 16
_COLUMNS = 64
"""The predictor's lag, and its most regressors. Longer would predict better, and lose more rows to a glitch."""

_LONGEST = 50
_MOST_SHARE = 0.05
"""The longest glitch in samples, and the share of a run that may be glitches. More is no glitch but the plant."""

_ROUNDS = 5
_MOST_ROWS = 20_000

_CLEARED = 0.7
"""A glitch is confirmed if, once it is filled in, the errors around it are under this share of the threshold."""


class _Predictor(NamedTuple):
    taps: np.ndarray
    """e(k) = Σ taps[j] (y, u)(k − j) − `offset`, as lags × outputs × channels, with each e of unit deviation."""
    offset: np.ndarray

    def errors(self, stack: np.ndarray) -> np.ndarray:
        """From sample `lag` on."""
        lag = len(self.taps) - 1
        length = stack.shape[1]
        return np.asarray(sum(tap @ stack[:, lag - j : length - j] for j, tap in enumerate(self.taps)) - self.offset)


def deviation(errors: np.ndarray) -> np.ndarray:
    """Of each signal, unmoved by a few wild values. A high quantile serves a coarsely quantised signal too."""
    return np.asarray(np.maximum(*(np.quantile(np.abs(errors), [0.5, 0.9], axis=1) / [[0.6745], [1.645]])))


def repaired(stack: np.ndarray, resolution: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A copy of (y, u) × time with its glitches filled in, and for each sample whether it was one.

    `resolution` holds the step of each output's sensor.
    """
    lag = min(_LAG, max(_COLUMNS // len(stack), 2))
    centre = np.median(stack, axis=1, keepdims=True)
    size = stack.std(axis=1, keepdims=True) + 1e-300
    logged = (stack - centre) / size
    wrong = np.zeros(stack.shape[1], bool)
    filled = logged
    for _ in range(_ROUNDS if stack.shape[1] > 10 * lag * len(stack) else 0):
        before = wrong
        filled, wrong = _filled(logged, _fit(filled, wrong, STEP_NOISE * resolution / size[: len(resolution), 0], lag))
        if (wrong == before).all():
            break
    if wrong.mean() > _MOST_SHARE:
        wrong[:] = False
    return np.where(filled != logged, filled * size + centre, stack) if wrong.any() else stack, wrong


def stands_out(stack: np.ndarray, resolution: np.ndarray) -> np.ndarray:
    """For each sample, whether a signal is far from its running median, which follows any step's response."""
    median = scipy.ndimage.median_filter(stack, (1, 2 * _LONGEST + 1), mode="nearest")
    steps = np.pad(STEP_NOISE * resolution, (0, len(stack) - len(resolution)))
    return np.asarray(
        (np.abs(stack - median) > WILD * np.maximum(deviation(stack - median), steps)[:, None]).any(axis=0)
    )


def _fit(stack: np.ndarray, wrong: np.ndarray, floor: np.ndarray, lag: int) -> _Predictor:
    """Least squares on the windows that hold no known glitch, repeated without those around its own wild errors."""
    stack, wrong, width = stack[:, :_MOST_ROWS], wrong[:_MOST_ROWS], len(stack)
    p = len(floor)
    floor = np.maximum(floor, 1e-6)
    matrix = np.ones((stack.shape[1] - lag, 1 + (lag + 1) * width))
    windows(stack, p, lag, matrix[:, 1:])
    suspect = wrong.copy()
    for _ in range(3):
        clear = np.convolve(suspect, np.ones(lag + 1), "valid") == 0
        rows = matrix[clear] if clear.sum() > 5 * matrix.shape[1] else matrix[~suspect[lag:]]
        gram = rows.T @ rows
        theta = np.linalg.solve(gram[:-p, :-p] + 1e-10 * len(rows) * np.eye(len(gram) - p), gram[:-p, -p:])
        errors = (matrix[:, -p:] - matrix[:, :-p] @ theta).T
        size = np.maximum(deviation(errors[:, clear] if clear.any() else errors), floor)[:, None]
        suspect[lag:] = wrong[lag:] | (np.abs(errors) > WILD * size).any(axis=0)
    taps = np.zeros((lag + 1, p, width))
    taps[1:] = -theta[1 : 1 + lag * width].reshape(lag, width, p).swapaxes(1, 2)
    taps[0] = np.hstack([np.eye(p), -theta[1 + lag * width :].T])
    return _Predictor(taps / size, theta[:1].T / size)


def _filled(logged: np.ndarray, predictor: _Predictor) -> tuple[np.ndarray, np.ndarray]:
    """Go through the wild errors in order, and fill in each stretch that turns out to be a glitch."""
    lag = len(predictor.taps) - 1
    stack = logged.copy()
    wrong = np.zeros(logged.shape[1], bool)
    done = 0
    suspects = lag + np.flatnonzero((np.abs(predictor.errors(logged)) > WILD).any(axis=0))
    for start in suspects[: int(_MOST_SHARE * len(wrong)) * 4]:
        if start < done or np.abs(predictor.errors(stack[:, start - lag : start + 1])).max() <= WILD:
            continue
        piece = stack[:, start - lag : start + _LONGEST + lag]
        unknown = _extent(piece, predictor)
        done = start + 1
        if unknown is not None and (mended := _interpolated(piece, unknown, predictor)) is not None:
            piece[:] = mended
            wrong[start - lag : start - lag + piece.shape[1]] |= unknown.any(axis=0)
    return stack, wrong


def _extent(piece: np.ndarray, predictor: _Predictor) -> np.ndarray | None:
    """Outputs × samples: which are wrong, from the first wild one until the log has rejoined the prediction for good.

    Each wrong sample is replaced by its prediction, whose error then widens the threshold for the next ones.
    """
    lag, p = (len(predictor.taps) - 1, len(predictor.offset))
    work = piece.copy()
    unit = np.diagonal(predictor.taps[0])
    unknown = np.zeros((p, piece.shape[1]), bool)
    doubt = np.zeros((piece.shape[1], p, p * piece.shape[1]))
    last = lag
    for k in range(lag, piece.shape[1]):
        error = np.einsum("jpc,cj->p", predictor.taps[::-1], work[:, k - lag : k + 1]) - predictor.offset[:, 0]
        inherited = -np.einsum("jpc,jcx->px", predictor.taps[:0:-1, :, :p], doubt[k - lag : k])
        inherited[:, k * p : (k + 1) * p] += np.eye(p)
        unknown[:, k] = wild = np.abs(error) > WILD * np.linalg.norm(inherited, axis=1)
        work[:p, k] -= wild * error / unit
        doubt[k], last = inherited * (wild / unit)[:, None], k if wild.any() else last
        if last >= lag + _LONGEST:
            return None
        if k >= last + lag:
            break
    return unknown


def _interpolated(piece: np.ndarray, unknown: np.ndarray, predictor: _Predictor) -> np.ndarray | None:
    """The piece with the values that make the errors least, if they are then ordinary. A logger may have lost the
    inputs at the same samples, so that is tried second."""
    p, length = unknown.shape
    lag = len(predictor.taps) - 1
    stop = min(int(np.flatnonzero(unknown.any(axis=0))[-1]) + lag + 1, length)
    errors = predictor.errors(piece[:, :stop]).T.ravel()
    for inputs_too in (False, True):
        places = np.argwhere(np.vstack([unknown, np.tile(unknown.any(axis=0) & inputs_too, (len(piece) - p, 1))]))
        effects = np.zeros((len(places), stop + lag, p))
        for effect, (channel, k) in zip(effects, places, strict=True):
            effect[k : k + lag + 1] = predictor.taps[:, :, channel]
        effects = effects[:, lag:stop].reshape(len(places), -1)
        inputs = places[:, 0] >= p  # an input is also pulled towards its median, since the outputs may not fix it
        change = -np.linalg.solve(
            effects @ effects.T + np.diag(inputs + 1e-12), effects @ errors + inputs * piece[tuple(places.T)]
        )
        if np.abs(errors + change @ effects).max() < _CLEARED * WILD:
            mended = piece.copy()
            mended[places[:, 0], places[:, 1]] += change
            return mended
    return None
