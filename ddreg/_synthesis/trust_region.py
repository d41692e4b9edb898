"""The search over the tuning parameters: a trust-region method that needs no derivatives.

The cost has a corner at every limit, but the figures behind it are nearly smooth. So it is the figures that are
interpolated between the trials, and each step goes to where their cost is least.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .._base.progress import progress
from .cost import TuningCost, weigh
from .demands import Demands

Point = tuple[float, ...]
"""A value for each parameter."""


class Precision(NamedTuple):
    """Of a descent. Finer values trade run time for slight gains."""

    tolerance: float
    """The least gain in cost that is worth a trial."""
    finest: float
    first: float = 1.0
    """The first step. A long one can end where a weight is too small to matter, and no slope leads back from there."""


ROUGH = Precision(0.02, 0.3, first=0.5)
THOROUGH = Precision(0.005, 0.1)
FINAL = Precision(0.0005, 0.01)

_WIDEST = 2.0
"""The largest step. A larger one would cross flat stretches sooner, and miss minima."""

_NEAR = 2.5
_SPREAD = 0.2
"""Trials within so many radii must extend this share of one in every direction, or the interpolation is not trusted."""

_HOPELESS = 1e9
"""Stands for an infinite cost where differences are taken."""

_CLOUD = 128
_ZOOMS = 4
"""The steps that are weighed at once, and how often that is repeated closer to the best."""


class Box(NamedTuple):
    """The range of each parameter."""

    lowest: np.ndarray
    highest: np.ndarray
    units: np.ndarray
    """A step of size 1 in each. They should have about the same effect on the loop."""

    def moved(self, point: Point, free: Sequence[int], step: np.ndarray) -> Point:
        values = np.array(point, float)
        values[list(free)] += step * self.units[list(free)]
        return tuple(np.clip(values, self.lowest, self.highest).round(6).tolist())


class Search:
    """Remembers every trial, so that a search from another start or to a finer tolerance builds on the earlier ones."""

    def __init__(self, judge: Callable[[Point], TuningCost], box: Box, demands: Demands, budget: int) -> None:
        self._judge = judge
        self._demands = demands
        self._seen = dict[Point, TuningCost]()
        self._box = box
        self._budget = budget
        self._ticks = iter(progress(range(budget), "tuning"))
        self.frugal = False
        """Whether to stop at the first law that is promising."""

    @property
    def best(self) -> tuple[Point, TuningCost]:
        return min(self._seen.items(), key=lambda trial: trial[1].cost)

    @property
    def _spent(self) -> bool:
        return len(self._seen) >= self._budget or (self.frugal and any(one.promising for one in self._seen.values()))

    def _cost(self, tuning: Point) -> float:
        if tuning not in self._seen:
            if self._spent:
                return math.inf
            next(self._ticks)
            self._seen[tuning] = self._judge(tuning)
        return self._seen[tuning].cost

    def start(self, starts: Iterable[Point], every: bool = False) -> list[Point]:
        """Try `starts` until the best is promising, or else `every` one. Returns those tried, the best first."""
        tried: list[Point] = []
        for start in starts:
            if tried and (self._spent or (not every and self.best[1].promising)):
                break
            self._cost(start)
            tried.append(start)
        return sorted(tried, key=self._cost)

    def slide(self, here: Point, index: int, step: float) -> Point:
        """Move one parameter in steps of this size, down or else up, while that helps."""
        origin = here
        for sign in (-1, 1):
            while self._cost(there := self._box.moved(here, [index], np.array([sign * step]))) < self._cost(here):
                here = there
            if here != origin:
                break
        return here

    def descend(self, here: Point, free: Sequence[int], precision: Precision) -> Point:
        """Move the `free` parameters until no step promises a gain that is worth a trial, or the steps are too fine."""
        tolerance, finest, radius = precision
        while radius >= finest and not self._spent and math.isfinite(self._cost(here)):
            if self._seen[here].figures is None:
                origin = here
                for index in free:
                    here = self.slide(here, index, radius)
                radius /= 1 if here != origin else 2
                continue
            if (probe := self._unexplored(here, free, radius)) is not None:
                ends = (self._box.moved(here, free, sign * radius * probe) for sign in (1, -1))
                there = next((end for end in ends if end not in self._seen), None)
                if there is None:
                    radius /= 2
                elif self._cost(there) < self._cost(here):
                    here = there
                continue
            step, promised = self._step(here, free, radius)
            there = self._box.moved(here, free, step)
            length = float(np.abs(step).max())
            if promised < tolerance or there in self._seen:
                if tolerance > promised and radius < 4 * finest:
                    break
                radius /= 2
                continue
            gained = self._cost(here) - self._cost(there)
            if gained > 0:
                here = there
            if gained > 0.5 * promised:
                radius = min(max(radius, 2 * length), _WIDEST)
            elif gained < 0.1 * promised:
                radius *= 0.7
        return here

    def follow_ridge(self, here: Point, free: Sequence[int]) -> None:
        """Go on by Nelder and Mead's simplex, where two peaks of the sensitivity meet in a corner of their own."""
        from scipy.optimize import minimize

        def cost(step: np.ndarray) -> float:
            return min(self._cost(self._box.moved(here, free, step)), _HOPELESS)

        simplex = np.eye(len(free) + 1, len(free), -1) * THOROUGH.finest * 4
        options = {
            "initial_simplex": simplex,
            "fatol": FINAL.tolerance,
            "xatol": THOROUGH.finest,
            "maxfev": self._budget,
        }
        minimize(cost, simplex[0], method="Nelder-Mead", options=options)

    def _around(self, here: Point, free: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """The stable trials that differ from `here` only in the `free` parameters, nearest first: steps and figures."""
        stable = [(tuning, [*found.figures.values()]) for tuning, found in self._seen.items() if found.figures]
        steps, figures = (np.array(column) for column in zip(*stable, strict=True))
        steps = (steps - here) / self._box.units
        order = np.argsort(np.linalg.norm(steps, axis=1), kind="stable")
        order = order[~np.delete(steps, free, axis=1)[order].any(axis=1)]
        return steps[order][:, free], figures[order]

    def _unexplored(self, here: Point, free: Sequence[int], radius: float) -> np.ndarray | None:
        """A direction about which the trials near `here` say too little, if there is one."""
        steps = self._around(here, free)[0] / radius
        steps = steps[np.linalg.norm(steps, axis=1) <= _NEAR * math.sqrt(len(free))]
        sizes, directions = np.linalg.eigh(steps.T @ steps)
        if sizes[0] >= _SPREAD**2:
            return None
        return np.asarray(directions[:, 0] / directions[np.abs(directions[:, 0]).argmax(), 0])

    def _step(self, here: Point, free: Sequence[int], radius: float) -> tuple[np.ndarray, float]:
        """The best step within `radius` by the interpolated figures, and the fall in cost that they promise."""
        steps, figures = self._around(here, free)
        count = (len(free) + 1) * (len(free) + 2)
        predict = _interpolant(steps[:count] / radius, figures[:count])
        low, high = (np.clip(((end - here) / self._box.units)[list(free)] / radius, -1, 1) for end in self._box[:2])
        names = self._seen[here].figures or {}
        best = np.zeros(len(free))
        cost = self._cost(here)
        for zoom in range(_ZOOMS):
            cloud = np.clip(best + _cloud(len(free)) / 2.5**zoom, low, high)
            costs = weigh(dict(zip(names, predict(cloud).T, strict=True)), self._demands)
            if costs.min() < cost:
                best = cloud[costs.argmin()]
                cost = costs.min()
        return best * radius, self._cost(here) - cost


@functools.cache
def _cloud(dimensions: int) -> np.ndarray:
    """Fixed points that fill the cube of half-width 1, with some on its faces."""
    return np.clip(np.random.default_rng(0).uniform(-1.2, 1.2, (_CLOUD * max(dimensions - 2, 1), dimensions)), -1, 1)


def _interpolant(points: np.ndarray, values: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """The cubic radial-basis interpolant with a linear part. Least squares bears points that nearly coincide."""

    def terms(where: np.ndarray) -> np.ndarray:
        distances = np.linalg.norm(where[:, None] - points, axis=2)
        return np.hstack([distances**3, np.ones((len(where), 1)), where])

    top = terms(points)
    extra = top.shape[1] - len(points)
    matrix = np.vstack([top, np.hstack([top[:, len(points) :].T, np.zeros((extra, extra))])])
    weights = np.linalg.lstsq(matrix, np.vstack([values, np.zeros((extra, values.shape[1]))]), rcond=1e-13)[0]
    return lambda where: terms(where) @ weights
