"""The fit of one process model by output error. What enters linearly is solved for at each step of the rest."""

from __future__ import annotations

import enum
import math
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..._lti.modes import Mode, basis
from ..._lti.systems import upper
from .model import Process, Shape
from .noise import WHITE, Noise

_MOST_STEPS = 40
_SETTLED = 0.05
"""A fit ends after so many steps, or once a step gains less than this many variances of the noise."""

_GROWTH = 5.0
_HIDDEN_GROWTH = 1.0
"""The most time constants of growth in a record. The second holds if a fitted first state could cancel it."""

_MOVED = 0.2
"""Of an input that lies between −1 and 1."""

_RIDGE = 1e-7
"""Of columns of size 1. It bounds the directions that the record cannot tell apart, and leaves them very uncertain."""


class Start(enum.IntEnum):
    """What a run does beside answering its input."""

    AT_REST = 0
    DRIFTING = 1
    """It ramps."""
    SETTLING = 2
    """Its slowest mode has not died out."""
    MOVING = 3
    """It may ramp, and start from any state and after any earlier input."""


class Structure(NamedTuple):
    shape: Shape
    start: Start = Start.AT_REST
    bends: int = 0
    """The powers of the input past the first that act, as they do behind a valve. Each has a parameter."""


class Samples:
    """The runs as (u, y), with u between −1 and 1, and the noise under which they are weighed."""

    def __init__(
        self, runs: Sequence[tuple[np.ndarray, np.ndarray]], modes: Sequence[Mode], noise: Noise = WHITE
    ) -> None:
        self.runs = runs
        self.modes = modes
        self.noise = noise
        self.lengths = [len(u) for u, _ in runs]
        self.count = sum(self.lengths)
        self.longest = max(self.lengths)
        self.driven = max(int(np.logical_or.accumulate(np.abs(u - u[0]) > _MOVED).sum()) for u, _ in runs)
        """The most samples that follow an input's first move."""
        self.known = self.apart([basis(modes, np.arange(length), length) for length in self.lengths])
        """The signals of the modes, with amplitudes of their own in each run."""
        self._known = scipy.linalg.orth(noise.whitened(self.known, self.lengths).T)
        self.y = np.concatenate([y for _, y in runs])
        self.target = self.weighed(self.y[None])[0]

    def apart(self, rows: Sequence[np.ndarray]) -> np.ndarray:
        """The `rows` of each run, as rows over all runs."""
        return rows[0] if len(rows) == 1 else np.asarray(scipy.linalg.block_diag(*rows))

    def weighed(self, rows: np.ndarray) -> np.ndarray:
        """Whitened, and without the modes."""
        rows = self.noise.whitened(rows, self.lengths)
        return np.asarray(rows - (rows @ self._known) @ self._known.T)


class ProcessFit:
    """The best numerator and start for the given `parameters`."""

    def __init__(self, samples: Samples, structure: Structure, parameters: np.ndarray) -> None:
        self.samples = samples
        self.structure = structure
        self.parameters = parameters
        count = len(parameters) - structure.bends
        growth = _GROWTH if structure.start < Start.SETTLING else _HIDDEN_GROWTH
        self.process = process = Process(structure.shape, parameters[:count], samples.longest, growth)
        self.input_curve = np.polynomial.Polynomial([0, 1, *parameters[count:]])
        self._terms = [self._passed(self.input_curve(u) if structure.bends else u) for u, _ in samples.runs]
        driven = np.hstack([[process.delayed(term) for term in terms] for terms in self._terms])
        self._rows = np.vstack([driven, samples.apart([self._start(length) for length in samples.lengths])])
        self._weighed = samples.weighed(self._rows)
        self._root = _inverse_root(self._weighed)
        self._weights = self._root @ (self._root.T @ (self._weighed @ samples.target))
        self.numerator = self._weights[: len(driven)]
        self.residual = samples.target - self._weights @ self._weighed
        self.energy = float(self.residual @ self.residual)
        self.unknowns = len(parameters) + len(self._weights)

    def _passed(self, u: np.ndarray) -> list[np.ndarray]:
        return self.process.terms(self.process.undelayed(u - u[0])[-1])

    def _start(self, length: int) -> np.ndarray:
        """The signals of which a run's start is a sum."""
        start = self.structure.start
        rows = [np.linspace(-1, 1, length)] if start in (Start.DRIFTING, Start.MOVING) else []
        if start is Start.SETTLING:
            slowest = max(self.process.poles, key=abs)
            rows += [np.cumsum(abs(slowest) ** np.arange(length))]  # for an integrator it is a ramp
        if start is Start.MOVING:
            free = self.process.undelayed(np.eye(1, length)[0])
            rows += [*free, *(np.diff(one, prepend=0) for one in free[self.structure.shape.lags :])]
            rows += [step := np.cumsum(free[-1]), self.process.delayed(step)]
        return np.array(rows).reshape(-1, length)

    @cached_property
    def _changes(self) -> np.ndarray:
        """Those of the process, and then one for each bend."""
        process = self.process
        parts = []
        for (u, _), terms in zip(self.samples.runs, self._terms, strict=True):
            bends = (self._passed(u ** (2 + index)) for index in range(self.structure.bends))
            bent = [process.delayed(self.numerator @ np.array(one)) for one in bends]
            parts.append(np.array([*process.changes(self.numerator @ np.array(terms)), *bent]))
        return np.hstack(parts)

    def jacobian(self) -> np.ndarray:
        """Of the residual, as rows. It leaves out a term that vanishes with the residual, as Kaufman does."""
        changes = self.samples.weighed(self._changes)
        changes -= (changes @ self._weighed.T) @ self._root @ (self._root.T @ self._weighed)
        return np.asarray(-np.append(self.process.slopes, np.ones(self.structure.bends))[:, None] * changes)

    def regressors(self) -> np.ndarray:
        """All directions in which the fit could change, before they are weighed."""
        return np.vstack([self._rows, self._changes])

    @cached_property
    def errors(self) -> np.ndarray:
        """The outputs less the fit's, with the modes still in them."""
        return np.asarray(self.samples.y - self._weights @ self._rows)

    @cached_property
    def root(self) -> np.ndarray:
        """Under noise of size 1, the weights of the rows of `Process.responses` are off by `root` ξ, for normal ξ."""
        whole = _inverse_root(self.samples.weighed(self.regressors()))
        first = len(self._rows)
        plant = [*range(len(self.numerator)), *range(first, first + len(self.process.slopes))]
        return np.asarray(upper(whole[plant].T).T)

    def criterion(self, variance: float) -> float:
        """Schwarz's. Lower is better."""
        return self.energy / variance + self.unknowns * math.log(self.samples.count)


def _inverse_root(rows: np.ndarray) -> np.ndarray:
    """R with R Rᵀ the inverse of the rows' Gram matrix."""
    gram = rows @ rows.T
    sizes = np.sqrt(gram.diagonal()) + 1e-100
    values, vectors = np.linalg.eigh(gram / sizes / sizes[:, None])
    return np.asarray(vectors / sizes[:, None] / np.sqrt(np.maximum(values, 0) + _RIDGE**2))


@np.errstate(over="ignore", invalid="ignore")  # of a covariance that SciPy works out, and that nothing uses
def fitted(samples: Samples, structure: Structure, start: np.ndarray) -> ProcessFit:
    """By Levenberg and Marquardt's method, from the parameters `start`."""
    from scipy.optimize import leastsq

    @lru_cache(maxsize=2)
    def at(*parameters: float) -> ProcessFit:
        return ProcessFit(samples, structure, np.nan_to_num(parameters))

    found = leastsq(
        lambda parameters: at(*parameters).residual,
        start,
        Dfun=lambda parameters: at(*parameters).jacobian(),
        full_output=True,  # it then does not warn of the limit on its steps
        col_deriv=True,
        ftol=_SETTLED / samples.count,
        maxfev=_MOST_STEPS,
        factor=0.3,
        diag=np.ones(len(start)),
    )[0]
    return at(*found)
