"""Ripple in a record that is tied to the shaft's angle: its orders, and the record without it.

The ripple is a sum of sinusoids in the angle, which act at the plant's inputs and outputs. It is fitted together with
an ARX model. That is a prediction-error method, so it holds in closed loop and for a plant that is not stable.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.ndimage

from .._lti.modes import CONSTANT, Mode, basis
from .._lti.regression import triangle, windows
from .._lti.systems import upper
from .run import EditedRun, Run

_COLUMNS = 64
_SURPLUS = 10
"""The ARX model has about this many coefficients for each output, and at least this many samples for each."""
_MOST_SAMPLES = 12_000
_PIECES = 12
"""A longer run is fitted on evenly spaced pieces of it."""
_FEWEST_CYCLES = 3.0
"""An order that the run passes through less often cannot be told from a spring, or from a drift."""
_SHIFTS = 3
_APART = 0.3
"""The times at which each order's phase is a regressor, and the radians between them at the run's highest speed."""
_STEPS = ((0.25, False), (0.25, False), (0.5, False), (0.5, False), (1.0, True), (1.0, True), (1.0, True))
"""For each step of the fit: the ARX model's lag, as a share, and whether it is fitted together with the ripple."""
_BETTER = 0.02
"""The share by which a ripple at the outputs must lower the residual to be believed."""
_SIGNIFICANT = 50.0
"""The drop in the squared residual, in variances of the noise, that an order must bring. Noise brings about 2."""
_FAINT = 0.02
"""An order with less than this share of the largest one's size is not reported."""
_ROUNDS = 4
_PROPOSALS = 6
_MOST_ORDERS = 16
_SHORT_LAG = 3
"""A long ARX model predicts a strong, steady tone, so orders are also looked for in the residual of a short one."""
_PADDING = 8
_NEIGHBOURS = 40
_PROMINENT = 15.0
_MOST_BINS = 2**17
"""A peak of the spectrum over the angle is proposed if it has so many times the median power of its neighbours."""
_CLEARLY = 0.05
"""Dry friction is fitted if the shaft goes each way for this share of the run, and dithers back for less."""
_ROUNDING = 1e-9


class Ripple(NamedTuple):
    orders: tuple[float, ...]
    waves: np.ndarray
    """What to take off the run's stack (y, u)."""
    sizes: np.ndarray
    """Orders × channels of that stack: the amplitude of each order's wave."""
    evidence: np.ndarray
    """For each order, the rise in the squared residual without it, in variances of the noise."""
    friction: np.ndarray
    """Like `waves`, the part that follows the direction of travel. It is zero unless the run reverses."""

    def removed_from(self, run: Run) -> EditedRun:
        p = len(run.y)
        both = self.waves + self.friction
        return EditedRun.of(run, run.u - both[p:], run.y - both[:p])


class _Solution(NamedTuple):
    channels: np.ndarray
    weights: np.ndarray
    R: np.ndarray
    """The triangle of the last step's least squares."""
    misfit: float
    """The logarithm of the residual's size."""


class RippleFit:
    """The analysis of one run that has an angle. `modes` are projected out, and `delay` is a long dead time."""

    def __init__(
        self, run: Run, modes: Sequence[Mode] = (CONSTANT,), feedthrough: bool = False, delay: int = 0
    ) -> None:
        assert run.angle is not None
        stack = np.vstack([run.y, run.u, run.d])
        self._p = len(run.y)
        self._channels = len(run.y) + len(run.u)
        self._feedthrough = feedthrough
        self._delay = delay
        self._scale = np.maximum(stack.std(axis=1, keepdims=True), 1e-300)
        self._stack = (stack - stack.mean(axis=1, keepdims=True)) / self._scale
        self.angle = run.angle
        self._lag = min(max(_COLUMNS // len(stack), delay + 8), run.samples // (_SURPLUS * len(stack)))
        self.turns = float(np.ptp(self.angle)) / (2 * math.pi)
        self.speed = scipy.ndimage.uniform_filter1d(np.gradient(self.angle), max(run.samples // 100, 1), mode="nearest")
        """Smoothed, in rad/sample."""
        length = _MOST_SAMPLES // _PIECES + self._lag
        starts = np.linspace(0, run.samples - length, _PIECES).astype(int)
        pieces = (
            np.arange(run.samples)[None] if run.samples <= _PIECES * length else starts[:, None] + np.arange(length)
        )
        self._pieces, self._times = pieces, pieces[:, self._lag :].ravel()
        ahead = np.sign(np.diff(self.angle, append=self.angle[-1]))
        reverses = min(np.mean(self.speed > 0), np.mean(self.speed < 0)) > _CLEARLY > np.mean(ahead * self.speed < 0)
        travel = np.where(ahead, ahead, np.sign(self.speed))
        self._directions = np.array([np.pad(travel, (0, shift), "edge")[shift:] for shift in range(_SHIFTS)])[
            : _SHIFTS * int(reverses)
        ]
        self._known = basis(modes, self._times, run.samples)

    def shows(self, order: float) -> bool:
        return self._lag >= _SHORT_LAG and order * self.turns >= _FEWEST_CYCLES

    def find(self, named: Sequence[float] = ()) -> Ripple | None:
        """The ripple at those of the `named` orders that the run holds, and at any others that stand out."""
        orders = [order for order in named if self.shows(order)]
        ripple = self.fitted(orders) if orders else None
        for _ in range(_ROUNDS if self.shows(math.inf) else 0):
            if not (more := self._more_orders(orders, ripple)[: max(_MOST_ORDERS + len(named) - len(orders), 0)]):
                break
            ripple = self.fitted(orders := sorted([*orders, *more]))
        if ripple is None:
            return None
        sizes = np.linalg.norm(ripple.sizes / self._scale[: self._channels].T, axis=1)
        clear = (sizes > _FAINT * sizes.max()) | (ripple.evidence > _FAINT**2 * ripple.evidence.max())
        real = (ripple.evidence > _SIGNIFICANT) & (clear | np.isin(orders, named))
        return ripple if real.all() else self.fitted(np.array(orders)[real].tolist()) if real.any() else None

    def fitted(self, orders: Sequence[float], at_inputs: bool = False) -> Ripple:
        """The ripple acts at the plant's inputs, and unless `at_inputs` also at its outputs if the run shows that."""
        parts = [self._regressors(order, self._pieces) for order in orders]
        regressors = np.concatenate([*parts, self._directions[:, self._pieces]])
        p = self._p
        best = self._solved(regressors, np.arange(p, self._channels))
        for channels in () if at_inputs else (np.arange(p), np.arange(self._channels)):
            if (other := self._solved(regressors, channels)).misfit < best.misfit - _BETTER:
                best = other
        channels, weights, R, _ = best

        owner = np.repeat(np.arange(len(orders) + 1), [*map(len, parts), len(self._directions)])
        waves = np.zeros((self._channels, len(self.angle)))
        sizes = np.zeros((len(orders), self._channels))
        root = np.linalg.inv(R[:-1, :-1])
        evidence = []
        for index, order in enumerate(orders):
            own = weights[:, owner == index]
            wave = self._scale[channels] * (own @ self._regressors(order, np.arange(len(self.angle))))
            waves[channels] += wave
            sizes[index, channels] = np.sqrt(2 * np.mean(wave**2, axis=1))
            spread = upper(root[np.tile(owner == index, len(channels))].T)
            evidence.append(np.sum(np.linalg.solve(spread.T, own.ravel()) ** 2) - 2 * own.size)
        friction = np.zeros(waves.shape)
        friction[channels] = self._scale[channels] * (weights[:, owner == len(orders)] @ self._directions)
        return Ripple(tuple(orders), waves, sizes, np.array(evidence), friction)

    def _solved(self, regressors: np.ndarray, channels: np.ndarray) -> _Solution:
        """The model and the weights are first fitted in turn, and then together, by Gauss-Newton steps.

        A long model can predict the ripple by itself, which is a false minimum. So in the first steps it is short, and
        free regressors take up what is left of the ripple.
        """
        p = self._p
        stack = self._stack[:, self._pieces]
        weights = np.zeros((len(channels), len(regressors)))
        cleaned = stack.copy()
        free = regressors[:, :, self._lag :].reshape(len(regressors), -1)
        for share, together in _STEPS:
            lag = min(max(round(share * self._lag), self._delay + _SHORT_LAG), self._lag)
            taps = self._arx(cleaned, lag, None if together else free)[0]
            taps = np.pad(taps, [(0, self._lag - lag), (0, 0), (0, 0)])
            # Each row of `effects` is what one weight takes off the equation error.
            effects = np.concatenate([_filtered(taps[:, :, channel], regressors) for channel in channels])
            errors = sum(_filtered(taps[:, :, index], one[None]) for index, one in enumerate(cleaned))
            both = np.concatenate([effects, errors - np.mean(errors, axis=2, keepdims=True)])
            if together:
                both = self._arx(cleaned, lag, explained=both.reshape(-1, both.shape[2]))[1].reshape(both.shape)
            noise = np.linalg.cholesky(both[-1] @ both[-1].T / both.shape[2] + _ROUNDING**2 * np.eye(p))
            whitened = (np.linalg.inv(noise) @ both).reshape(len(both), -1)
            # A weight is expected to be no larger than its channel, which settles what the run leaves open.
            R = triangle(np.hstack([whitened, np.vstack([np.eye(weights.size), -weights.ravel()])]).T)
            weights += scipy.linalg.solve_triangular(R[:-1, :-1], R[:-1, -1]).reshape(weights.shape)
            cleaned[channels] = stack[channels] - np.tensordot(weights, regressors, 1)
        return _Solution(channels, weights, R, float(np.log(np.diag(noise)).mean()))

    def _regressors(self, order: float, times: np.ndarray) -> np.ndarray:
        """The cosine and the sine of an order, now and at a few later times.

        A ripple that acts behind the actuator's lag is, at the input, ahead of the angle. Differences of these
        regressors also make a ripple that grows with the speed.
        """
        longest = max(len(self.angle) // (_SURPLUS * _SHIFTS), 1)
        apart = max(round(min(_APART / (order * np.abs(self.speed).max()), longest)), math.ceil(self._delay / 2), 1)
        angle = np.concatenate([self.angle, self.angle[-1] + self.speed[-1] * np.arange(1, _SHIFTS * apart)])
        phases = order * np.array([angle[times + shift * apart] for shift in range(_SHIFTS)])
        return np.concatenate([np.cos(phases), np.sin(phases)])

    def _arx(
        self, stack: np.ndarray, lag: int, extra: np.ndarray | None = None, explained: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Least squares on `stack`, channels × pieces × time, and on `extra` regressors.

        Returns the taps that give the equation error, lags × outputs × channels, and what is left of the outputs or
        of the signals `explained`.
        """
        p = self._p
        width = len(stack)
        rows = stack.shape[2] - self._lag
        lagged = np.empty((len(self._times), (lag + 1) * width))
        for index in range(stack.shape[1]):
            windows(stack[:, index, self._lag - lag :], p, lag, lagged[index * rows : (index + 1) * rows])
        count = lag * width + (width - p) * self._feedthrough
        known = np.vstack([lagged[:, :count].T, self._known, *([] if extra is None else [extra])])
        targets = lagged[:, -p:].T if explained is None else explained
        R = triangle(np.asfortranarray(np.vstack([known.T, _ROUNDING * np.eye(len(known))])))
        orthonormal = scipy.linalg.solve_triangular(R, known, trans="T", check_finite=False)
        projected = targets @ orthonormal.T
        projected += (targets - projected @ orthonormal) @ orthonormal.T  # a second pass, for rounding
        theta = scipy.linalg.solve_triangular(R, projected[:p].T).T
        taps = np.zeros((lag + 1, p, width))
        taps[0, :, :p], taps[1:] = np.eye(p), -theta[:, : lag * width].reshape(p, lag, width).swapaxes(0, 1)
        if self._feedthrough:
            taps[0, :, p:] = -theta[:, lag * width : count]
        return taps, targets - projected @ orthonormal

    def _more_orders(self, orders: Sequence[float], ripple: Ripple | None) -> list[float]:
        """The peaks of the residual's spectrum over the angle that pass a test, the clearest first."""
        stack = self._stack[:, self._pieces]
        if ripple is not None:
            stack[: self._channels] -= ((ripple.waves + ripple.friction) / self._scale[: self._channels])[
                :, self._pieces
            ]
        short, errors = (self._arx(stack, lag)[1] for lag in (_SHORT_LAG, self._lag))
        proposed: list[float] = []
        for order in (*self._peaks(short, orders), *self._peaks(errors, orders)):
            if self._is_new(order, proposed):
                proposed.append(order)
        if not proposed:
            return []
        phases = np.outer(proposed, self.angle[self._times])
        waves = self._arx(stack, self._lag, explained=np.vstack([np.cos(phases), np.sin(phases)]))[1]
        errors = errors / np.maximum(errors.std(axis=1, keepdims=True), _ROUNDING)
        pairs = np.linalg.qr(waves.reshape(2, len(proposed), -1).transpose(1, 2, 0))[0]
        drops = ((errors @ pairs) ** 2).sum(axis=(1, 2))
        return [proposed[index] for index in np.argsort(-drops) if drops[index] > max(_SIGNIFICANT, drops.max() / 10)]

    def _is_new(self, order: float, known: Sequence[float]) -> bool:
        return all(abs(order - other) * self.turns > 0.9 for other in known)

    def _peaks(self, errors: np.ndarray, known: Sequence[float]) -> list[float]:
        angle = self.angle[self._times]
        step = max(float(np.quantile(np.abs(self.speed), 0.7)) / 2, float(np.ptp(angle)) / _MOST_BINS)
        cells = np.round((angle - angle.min()) / step).astype(int)
        size = scipy.fft.next_fast_len(_PADDING * (int(cells.max()) + 2), real=True)
        power = sum(np.abs(scipy.fft.rfft(np.bincount(cells, one / (one.std() + 1e-300)), size)) ** 2 for one in errors)
        power = np.asarray(power)[: size // 4] + 1e-300  # up to the Nyquist frequency at that speed
        floor = scipy.ndimage.median_filter(power[::_PADDING], _NEIGHBOURS, mode="mirror").repeat(_PADDING)
        prominence = power / floor[: len(power)]
        tops = (power == scipy.ndimage.maximum_filter1d(power, 2 * _PADDING + 1)) & (prominence > _PROMINENT)
        found = []
        for index in sorted(np.flatnonzero(tops[1:-1]) + 1, key=lambda index: -prominence[index]):
            below, top, above = np.log(power[index - 1 : index + 2])
            order = (index + (above - below) / (2 * (2 * top - above - below) + 1e-300)) * 2 * math.pi / (size * step)
            order = float(round(order) if abs(order - round(order)) * self.turns < 0.25 else order)
            if self.shows(order) and self._is_new(order, known):
                found.append(order)
        return found[:_PROPOSALS]


def _filtered(taps: np.ndarray, signals: np.ndarray) -> np.ndarray:
    """Signals × pieces × time through taps, lags × outputs, as signals × outputs × time with the pieces end to end."""
    from scipy.signal import lfilter

    lag = len(taps) - 1
    return np.stack([lfilter(one, 1, signals)[:, :, lag:].reshape(len(signals), -1) for one in taps.T], axis=1)
