"""An input that was logged as the command, before a clamp limited it.

The plant then responds to clip(u, low, high). A clamp is named only if that explains the record far better than u does,
and if the plant's gain past the limit is nil, which tells it from an actuator that merely bends.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.linalg

from .._lti.modes import basis
from .._lti.regression import lagged
from .estimate import ArxEstimate

_LAG = 16
_SAMPLES = 8000
"""Of the regression in which the limits are sought. More would find a fainter clamp, and take longer."""

_SHARES = np.array([0, 0.01, 0.06, 0.15, 0.3, 0.45, 0.7])
"""The shares of the samples that may lie past a limit, from which the search starts."""

_SUSPECT = 3.5
_EVIDENCE = 50
"""The deviations by which the residual must follow the excess over some level for a search to be worth its time, and
the fall in twice the negative log-likelihood that a limit must bring."""

_FEWEST_LEVELS = 8
"""With fewer values of the command past a limit, as after a few steps, any bend would pass for a clamp."""

_LEAK = 0.15
"""The most that the gain past a limit may be, as a share of that within it."""

_MOVES = np.array([[1, 0], [0, 1], [1, 1], [1, -1], [-1, 0], [0, -1], [-1, -1], [-1, 1]])
_STEPS = 0.2 / 2.5 ** np.arange(6)
"""Of the compass search for the two limits. The steps are in units of the input's RMS."""


class Clamp(NamedTuple):
    input: int
    low: float
    high: float
    """Each is infinite if the record shows no limit on that side."""


def clamps(estimate: ArxEstimate) -> list[Clamp]:
    if estimate.exact:
        return []
    suspects = [index for index in range(len(estimate.record.inputs)) if _suspect(estimate, index)]
    found = (_Search(estimate, index).run() for index in suspects)
    return [one for one in found if math.isfinite(one.low) or math.isfinite(one.high)]


def _suspect(estimate: ArxEstimate, index: int) -> bool:
    """The score test: whether the excess over a level, passed through the fit's own path, shows in the residual."""
    stretch = max(estimate.stretches, key=lambda one: one.errors.size, default=None)
    if stretch is None:
        return False
    errors = stretch.errors[:, :_SAMPLES]
    p = len(stretch.errors)
    u = stretch.signals[p + index, :_SAMPLES]
    if len(np.unique(u)) < 2 * _FEWEST_LEVELS:
        return False
    excess = np.maximum(u - np.quantile(u, [*_SHARES[1:-1], *1 - _SHARES[1:-1]])[:, None], 0)
    u = u - u.mean()
    excess -= excess.mean(axis=1, keepdims=True) + np.outer(excess @ u / (u @ u), u)
    path = np.linalg.pinv(estimate.fit.noise) @ estimate.fit.taps[:, :, p + index].T
    size = scipy.fft.next_fast_len(len(u), real=True)
    effects = scipy.fft.irfft(scipy.fft.rfft(excess, size)[:, None] * scipy.fft.rfft(path, size), size)
    effects = effects[..., : len(u)].reshape(len(excess), -1)
    return bool((np.abs(effects @ errors.ravel()) > _SUSPECT * np.linalg.norm(effects, axis=1)).any())


class _Search:
    """An ARX regression in which one input is tried at other values."""

    def __init__(self, estimate: ArxEstimate, index: int) -> None:
        run = estimate.record.longest
        p = len(estimate.record.outputs)
        stack = estimate.record.stack(run, 0, _SAMPLES) / np.concatenate(estimate.units[::-1])[:, None]
        self._index = index
        self._u = run.u[index, :_SAMPLES]
        self._first = 1 - estimate.feedthrough
        self._lag = max(min(_LAG, stack.shape[1] // (10 * len(stack))), 1)
        others = [self._past(row, 1 if at < p else self._first) for at, row in enumerate(stack) if at != p + index]
        modes = basis(estimate.modes, np.arange(self._lag, stack.shape[1]), stack.shape[1]).T
        self._known = scipy.linalg.orth(np.hstack([modes, *others]))
        self._y = self._rest(stack[:p, self._lag :].T)

    def _past(self, signal: np.ndarray, first: int) -> np.ndarray:
        return lagged(signal[None], self._lag, first)[::-1].T

    def _rest(self, columns: np.ndarray) -> np.ndarray:
        return np.asarray(columns - self._known @ (self._known.T @ columns))

    def _misfit(self, low: float, high: float, leak: float = 0.0) -> float:
        """Twice the negative log-likelihood."""
        acting = (1 - leak) * np.clip(self._u, low, high) + leak * self._u
        past = self._rest(self._past(acting - acting.mean(), self._first))
        gram = past.T @ past
        weights = np.linalg.solve(gram + (1e-12 * gram.trace() + 1e-300) * np.eye(len(gram)), past.T @ self._y)
        return float(len(past) * np.log(((self._y - past @ weights) ** 2).sum(axis=0) + 1e-300).sum())

    def _descended(self, limits: np.ndarray, leak: float = 0.0) -> tuple[float, list[float]]:
        least = self._misfit(limits[0], limits[1], leak)
        for step in _STEPS * self._u.std():
            before = math.inf
            while least < before - 1:
                before = least
                for trial in (limits + step * move for move in _MOVES):
                    if trial[0] < trial[1] and (value := self._misfit(trial[0], trial[1], leak)) < least:
                        least, limits = value, trial
        return least, limits.tolist()

    def run(self) -> Clamp:
        none = Clamp(self._index, -math.inf, math.inf)
        pairs = itertools.product(np.quantile(self._u, _SHARES), np.quantile(self._u, 1 - _SHARES))
        least, start = min((self._misfit(low, high), (low, high)) for low, high in pairs if low < high)
        if least > self._misfit(*none[1:]) - _EVIDENCE / 2:
            return none
        least, limits = self._descended(np.array(start))
        low, high = limits
        if self._descended(np.array(limits), _LEAK)[0] < least + _SUSPECT**2:
            return none
        for at, (past, without) in enumerate([(self._u < low, (-math.inf, high)), (self._u > high, (low, math.inf))]):
            if len(np.unique(self._u[past])) < _FEWEST_LEVELS or self._misfit(*without) < least + _EVIDENCE:
                limits[at] = without[at]
        for digits in range(3):  # firmware has round limits
            for at in np.flatnonzero(np.isfinite(limits)).tolist():
                rounded = list(limits)
                rounded[at] = round(limits[at], digits - math.floor(math.log10(self._u.std()))) + 0.0
                limits = rounded if self._misfit(*rounded) < self._misfit(*limits) + _SUSPECT**2 else limits
        return Clamp(self._index, *limits)
