"""The lines of a measured frequency response, and the rational function that fits them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from ..._lti.spectrum import Polynomials
from ..._lti.systems import System, response
from ...errors import DataError
from ..refined.fit import RationalFit
from ..refined.lines import Lines
from ..refined.regression import Solution
from ..refined.search import Structure, best_solution

_FINEST = 0.003
"""No line counts as more accurate than this share of its size."""

_MOST_LINES = 1000
"""A denser response is averaged in bands for the fit."""

_WELL = 1.5
"""A fit is good if it leaves less than so many times the scatter between neighbouring lines."""

_ALIASES = 40
_LAG_TURNING = 0.3
"""So many multiples of the sample rate fold back. A phase that falls faster than this, in radians for a factor of e in
the frequency, is taken for a delay."""

_GUARD_LINES = 30
_WORTH = 30
"""Above the band the fit is held to a moderate gain at so many frequencies. A pole there must save so much misfit."""

_CLIMB = 1.5
"""A gain climbs if it grows by this ratio over the same ratio in frequency."""

_SHORT_DELAY = 6
_LONGEST_DELAY = 400
"""In samples. The fit finds a delay up to the first by itself; a longer one is read from the phase."""


class Response(NamedTuple):
    """By rising angle, in rad/sample."""

    angles: np.ndarray
    values: np.ndarray
    """Lines × outputs × inputs."""
    deviation: np.ndarray | None
    """Of each complex value, if it is known."""

    def held(self) -> Response:
        """That of a continuous plant behind a zero-order hold. What lies above π folds back, as it does in the loop."""

        def hold(at: np.ndarray) -> np.ndarray:
            return np.asarray(np.sinc(at / (2 * np.pi)) * np.exp(-0.5j * at))[:, None, None]

        below = self.angles <= np.pi
        entries = self.values.reshape(len(self.angles), -1).T
        angles = self.angles[below]
        total = self.values[below] * hold(self.angles[below])
        continued = [_continued(self.angles, entry) for entry in entries]
        for turn in (*range(-_ALIASES, 0), *range(1, _ALIASES + 1)):
            at = angles + 2 * np.pi * turn
            alias = np.transpose([entry(np.abs(at)) for entry in continued])
            total += (alias if turn > 0 else alias.conj()).reshape(total.shape) * hold(at)
        return Response(angles, total, None if self.deviation is None else self.deviation[below] * np.abs(hold(angles)))


def _continued(angles: np.ndarray, values: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """The response between the lines, and past the last one with the slope and the delay that the top lines show."""
    top = slice(min(np.searchsorted(angles, 0.7 * angles[-1]), len(angles) - 4), None)
    slope, level = np.polyfit(np.log(angles[top] / angles[-1]), np.log(np.abs(values[top]) + 1e-300), 1)
    turning, phase = np.polyfit(angles[top] / angles[-1] - 1, np.unwrap(np.angle(values[top])), 1)

    def at(others: np.ndarray) -> np.ndarray:
        ratio = np.maximum(others / angles[-1], 1)
        # Only a delay keeps the phase turning. A lag's turning dies out, and a gain that rises must fall again.
        delay = turning * (turning < -_LAG_TURNING)
        beyond = np.exp(level + 1j * (phase + delay * (ratio - 1))) * ratio ** (slope if slope < 0.2 else -1)
        return np.where(ratio > 1, beyond, np.interp(others, angles, values))

    return at


@dataclass(frozen=True)
class DelayedFit(RationalFit):
    """A rational fit behind a delay of whole samples."""

    delay: int = 0

    def system(self) -> System:
        A, B, C, D = super().system()
        n, m = B.shape
        size = len(A) + self.delay * B.shape[1]
        update = np.eye(size, size + m, k=m)
        update[:n] = np.pad(np.hstack([A, B]), [(0, 0), (0, size - n)])
        exits = np.pad(np.hstack([C, D]), [(0, 0), (0, size - n)])
        return System(update[:, :size], update[:, size:], exits[:, :size], exits[:, size:])

    def __call__(self, z: np.ndarray) -> Polynomials:
        A, B, spread = super().__call__(z)
        late = z.conj()[:, None, None] ** self.delay
        factors = np.where(np.arange(self.outputs + self.inputs)[:, None] < self.outputs, 1, late)
        return Polynomials(A, B * late, lambda signals: spread(signals * factors))


class WeightedLines:
    """A response whose channels have a size of about 1.

    Attributes
    ----------
    sizes : numpy.ndarray
        What each line's error is measured against: its deviation if that is known, and else its gain.
    least : float
        The least noise that a line is taken to have, in those units.
    """

    def __init__(self, measured: Response) -> None:
        self.angles, self.values, deviation = measured
        gains = scipy.ndimage.median_filter(np.abs(self.values), (3, 1, 1), mode="nearest")
        gains = np.maximum(gains, 1e-3 * gains.max(axis=1, keepdims=True) + 1e-9 * gains.max())
        self.sizes = gains if deviation is None else np.hypot(deviation, _FINEST * gains)
        self.least = _FINEST if deviation is None else 1.0
        self._gains = gains

    @cached_property
    def climbs(self) -> bool:
        """Whether the gain climbs at the top of the band, as it does below a resonance."""
        gains = np.linalg.norm(self.values, axis=(1, 2))
        before = self.angles.searchsorted(self.angles[-1] / _CLIMB)
        last = self.angles >= self.angles[-1] / 1.05
        return bool(np.median(gains[last]) > _CLIMB * np.median(gains[max(before - 2, 0) : before + 1]))

    def errors(self, fit: RationalFit) -> np.ndarray:
        return np.asarray((self.values - response(fit.system(), np.exp(1j * self.angles))) / self.sizes)

    def best_fit(self, regulated: Sequence[float], unstable: bool) -> RationalFit:
        """Of the delay and the feedthrough that explain the lines best.

        It has unstable poles only if they are allowed, since a phase of the wrong sign looks just like them.
        """
        fastest = math.exp(min(self.angles[-1], 1))
        delay = self._delay()
        growth = fastest if unstable else 1
        delays = sorted({0, int(0.8 * delay) - 2, delay - 2}) if delay > _SHORT_DELAY else [0]
        fits = [self._fitted(one, False, growth, regulated) for one in delays]
        if min(map(self._left, fits)) > _WELL * self._roughness:
            fits.append(self._fitted(0, True, growth, regulated))
        best = min(fits, key=self._cost)
        if not unstable and self._left(best) > _WELL * self._roughness:
            trials = [self._fitted(one, False, fastest, regulated) for one in delays]
            if (trial := min(trials, key=self._cost)).denominator.unstable and (
                self._left(trial) < self._left(best) / _WELL**2
            ):
                raise DataError(
                    "Only an unstable plant has this response. If a lag is written as a positive phase, change the "
                    "phase's sign. If the plant is unstable, say unstable=True (--unstable)."
                )
        return best

    def _equations(self, delay: int) -> Lines:
        """One for each line and input, scaled so that all have about the same noise, with `delay` taken out."""
        count, _, m = self.values.shape
        angles = self.angles
        weights = 1 / (self.sizes**2).mean(axis=1)
        values = self.values * np.exp(1j * delay * angles)[:, None, None] * weights[:, None]
        starts = np.arange(count)
        if count > _MOST_LINES:
            position = np.log(angles / angles[0]) / np.log(angles[-1] / angles[0]) + starts / count
            starts = np.unique(np.floor(position * _MOST_LINES / 2), return_index=True)[1]
        total = np.add.reduceat(weights, starts)
        centres = np.add.reduceat(weights.sum(axis=1) * angles, starts) / total.sum(axis=1)
        y = (np.add.reduceat(values, starts) / np.sqrt(total)[:, None]).swapaxes(1, 2).reshape(len(starts) * m, -1)
        u = (np.sqrt(total)[:, :, None] * np.eye(m, dtype=complex)).reshape(len(y), m)
        return Lines(np.repeat(centres, m), y, u, np.zeros((len(y), 0)))

    def _fitted(self, delay: int, feedthrough: bool, growth: float, regulated: Sequence[float]) -> RationalFit:
        found = best_solution(self._equations(delay), Structure(feedthrough, 0, growth), regulated, None)
        found = found if self.climbs else _tamed(found)
        fit = RationalFit.of(found, np.ones(self.values.shape[2]), math.ceil(2 * np.pi / self.angles[0]))
        return DelayedFit(**vars(fit), delay=delay)

    def _cost(self, fit: RationalFit) -> float:
        """The Bayesian information criterion."""
        errors = np.abs(self.errors(fit)) ** 2
        unknowns = fit.coefficients.size + fit.denominator.order
        return 2 * errors.size * math.log(errors.mean() + self.least**2 / 10) + unknowns * math.log(2 * errors.size)

    def _left(self, fit: RationalFit) -> float:
        """The error that four lines in five stay under."""
        return float(np.quantile(np.abs(self.errors(fit)), 0.8))

    @cached_property
    def _roughness(self) -> float:
        """The same figure for the noise that the gain's second differences show, and at least 1% of the gain."""
        scale = self._gains / self.sizes
        jumps = np.abs(np.diff(np.log(np.abs(self.values) + 1e-300), 2, axis=0)) * scale[1:-1]
        return float(max(1.1 * np.median(jumps), 1.27 * self.least, 0.01 * np.median(scale)))

    def _delay(self) -> int:
        """The delay that every entry shows in the phase that its gain does not account for."""
        found = []
        step = -(-len(self.angles) // _MOST_LINES)
        count = len(self.angles)
        longest = min(_LONGEST_DELAY, np.pi / np.median(np.diff(self.angles[::step])))  # a longer one is ambiguous
        turns = np.exp(1j * np.outer(np.arange(longest), self.angles[::step]))
        for entry, sizes in zip(self.values.reshape(count, -1).T, self.sizes.reshape(count, -1).T, strict=True):
            smooth = scipy.ndimage.gaussian_filter1d(np.log(np.abs(entry) + 1e-300), 3 * step, mode="nearest")
            excess = np.exp(1j * (np.angle(entry) - np.pi / 2 * np.gradient(smooth, np.log(self.angles))))
            weights = np.minimum(np.abs(entry) / sizes, np.median(np.abs(entry) / sizes))
            found.append(int(np.abs(turns @ (weights * excess)[::step]).argmax()))
        return min(found)


def _tamed(found: Solution) -> Solution:
    """The fit with its gain above the band held to about that of the top octaves, and without idle poles there.

    No line restrains it there, so it may spend a sharp resonance on a small gain in the band.
    """
    problem = found.problem
    poles = found.denominator.poles
    angles, y, u, _ = problem.lines
    top = problem.lines.angles[-1]
    if top > 0.97 * np.pi:
        return found
    above = [pole for pole in poles if np.angle(pole) > 1.03 * top]
    guard = np.sort([*np.geomspace(min(1.2 * top, np.pi), np.pi, _GUARD_LINES), *np.angle(above)])
    m = u.shape[1]
    near = angles > top / 4
    size = (np.abs(y[near] / problem.sizes).max(axis=1) / np.abs(u[near]).max(axis=1)).max()
    more = np.repeat(guard, m), np.zeros((len(guard) * m, y.shape[1])), np.tile(np.eye(m), (len(guard), 1))
    lines = Lines(*(np.concatenate(pair) for pair in zip(problem.lines, (*more, more[1][:, :0]), strict=True)))
    weights = np.append(problem.weights, np.full(len(more[0]), 1 / (size * math.sqrt(_GUARD_LINES))))
    problem = problem._replace(lines=lines, weights=weights, focus=1.0)
    best = Solution(problem, poles)
    for pole in above:
        others = [one for one in best.denominator.poles if one != pole]
        trials = (Solution(problem, (*others, share * pole)) for share in (0.0, 0.3, 0.6, 0.8))
        best = next((one for one in trials if one.misfit < best.misfit + _WORTH), best)
    return best
