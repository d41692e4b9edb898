"""The candidates that are a PID or a PI controller. They are tuned for the same cost as any other law."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from .._assessment.zeros import require_no_zero
from .._base.checks import SampleTime
from .._numerics.law import Law
from .._numerics.modes import CONSTANT
from .._numerics.systems import close_loop, spectral_radius
from ..errors import DataError
from ..exosystem import band_of, modes_of
from ..pid import PID, law_of
from .candidate import Candidate, Source
from .cost import HOPELESS, TuningCost, balanced, tuning_cost, with_ceiling
from .demands import OBJECTIVES
from .problem import DesignProblem, Specification
from .trust_region import THOROUGH, Box, Point, Search

_BOX = Box(np.array([-12, -16, -12, -2]), np.array([12, 12, 16, 7]), np.array([0.15, 0.2, 0.2, 0.3]))
"""Of the decimal logarithms of kp, ki, kd and the filter's time, for scaled signals and a time in samples."""

_CROSSOVERS, _ANGLES = np.geomspace(1e-6, 2, 100), np.geomspace(1e-7, np.pi, 300)
"""The crossover frequencies among which the search looks for its starts, and the sweep on which it rates them."""

_INTEGRAL_TIMES, _DERIVATIVE_SHAPES = (0.3, 1.0, 2.0, 6.0), ((0.1, 0.03), (0.25, 0.05), (0.6, 0.15), (1.5, 0.2))
"""Of those starts, in units of 1 / the crossover frequency: the integral time, and the derivative and filter times."""

_USUAL_PEAK, _EXCESS_WEIGHT = 1.4, 60
"""A start is rated by its integral gain, less so many times the logarithm by which it passes this peak or a limit."""

_STARTS, _VALLEYS, _TRIALS = 8, 3, 500
"""The starts that get a full trial, those from which the search descends, and the most trials in all."""


def require_suitable(specification: Specification, inputs: int) -> None:
    """Refuse a problem that a PID cannot solve, whatever its gains."""
    demands, exosystem = specification.demands, specification.exosystem
    asked = f"structure={demands.structure!r}"
    if inputs > 1:
        raise DataError(f"{asked} drives one input, and the plant has {inputs}. Record each loop by itself.")
    if modes_of(exosystem) != (CONSTANT,) or band_of(exosystem):
        raise DataError(
            f"{asked} removes a constant error and nothing else. Give Exosystem.polynomial(0), or leave the structure "
            "out to cancel tones and ramps."
        )
    unsuited = {
        "method='direct'": demands.method == "direct",
        "noise_bound": demands.noise_bound is not None,
        "internal_model": specification.internal_model is not None,
        "a subclass that changes the LMI": specification.solver.extended,
    }
    for name in (name for name, given in unsuited.items() if given):
        raise DataError(f"{asked} is tuned without the LMI, so it cannot be combined with {name}. Leave one out.")


class PidSource(Source):
    def batches(self) -> Iterator[list[Candidate]]:
        problem = self.problem
        for plant in problem.plants:
            require_no_zero(plant)
        self._derivative = problem.demands.structure == "pid"
        self._sign, starts = self._starts()
        if problem.demands.minimize in OBJECTIVES and problem.demands.peak is None:
            problem = with_ceiling(problem, self._descended(balanced(problem), starts)[1])
        self.tuned = self._descended(problem, [*starts, *filter(None, [self.tuned])])[0]
        problem, scaling = self.problem, problem.plants[0].scaling
        unit = float(scaling.input_scale[0] / scaling.output_scale[scaling.regulated[0]])
        gains = self._gains(self.tuned, self._sign * unit, problem.specification.dt)
        lag = max(plant.identification.lag for plant in problem.plants)
        yield [Candidate(f"a {problem.demands.structure.upper()}", problem, self._law(self.tuned), "none", lag, gains)]

    def _descended(self, problem: DesignProblem, starts: list[Point]) -> tuple[Point, TuningCost]:
        search = Search(lambda point: self._trial(problem, point), _BOX, problem.demands, _TRIALS)
        free = range(4 if self._derivative else 2)
        for start in search.start(starts, every=True)[:_VALLEYS]:
            search.descend(start, free, *THOROUGH)
        if self._derivative:  # a slow filter makes a valley of its own, in which the derivative is a second kp
            kp, ki, kd, lag = search.best[0]
            search.descend(search.start([(kp, ki, kd - drop, lag - 1) for drop in (0, 0.5)], True)[0], free, *THOROUGH)
        search.follow_ridge(search.best[0], free)
        return search.best

    def _gains(self, point: Point, factor: float, dt: SampleTime = True) -> PID:
        kp, ki, kd, lag = 10 ** np.array(point) * (1, 1, self._derivative, self._derivative)
        return PID(factor * kp, factor * ki / dt, factor * kd * dt + 0.0, lag * dt, dt)

    def _law(self, point: Point, sign: float | None = None) -> Law:
        scaling = self.problem.plants[0].scaling
        return law_of(self._gains(point, sign or self._sign), scaling.regulated[0], len(scaling.output_scale))

    def _trial(self, problem: DesignProblem, point: Point) -> TuningCost:
        try:
            return tuning_cost(self._law(point), problem)
        except np.linalg.LinAlgError:
            return HOPELESS

    def _starts(self) -> tuple[float, list[Point]]:
        """The sign of the gains, and some stable loops of different shapes, found by a quick look at many."""
        plants, demands, scaling = self.problem.plants, self.problem.demands, self.problem.plants[0].scaling
        output, shapes = scaling.regulated[0], _DERIVATIVE_SHAPES if self._derivative else ((0.0, 1.0),)
        rows = list(itertools.product(_CROSSOVERS, _INTEGRAL_TIMES, shapes))
        crossover, ti, td, lag = np.array([(w, ti / w, td / w, tf / w) for w, ti, (td, tf) in rows]).T[:, :, None]

        def shape(z: np.ndarray) -> np.ndarray:
            return np.asarray(1 + 1 / (ti * (z - 1)) + td * (z - 1) / ((lag + 1) * z - lag))

        z, at = np.exp(1j * _ANGLES), np.exp(1j * crossover)
        responses = np.array([plant.transfer(z)[:, output, 0] for plant in plants])
        kp = 1 / (np.abs(shape(at)) * np.interp(crossover, _ANGLES, np.abs(responses).max(axis=0)) + 1e-100)
        law, unit = kp * shape(z), scaling.input_scale[0] / scaling.output_scale[output]
        ratings = []
        for sign in (1, -1):
            sensitivity = np.max([1 / np.abs(1 + sign * law * response) for response in responses], axis=0)
            noise = unit * np.sqrt((sensitivity * np.abs(law)) ** 2 @ np.gradient(_ANGLES) / np.pi)
            excess = np.log(np.maximum(sensitivity.max(axis=1) / (demands.peak or _USUAL_PEAK), 1))
            excess += np.log(np.maximum(noise / (demands.noise_gain or math.inf), 1)) / 2
            turns = np.abs(np.diff(np.unwrap(np.angle(1 + sign * law * responses[0]))[:, [0, -1]]))[:, 0] / np.pi
            unstable = np.sum(np.abs(plants[0].transfer.poles) > 1 - _ANGLES[0])
            circles = turns > unstable + 1  # more often than any stable loop can, by Nyquist's criterion
            ratings.append(np.where(circles, -np.inf, np.log(kp / ti)[:, 0] - _EXCESS_WEIGHT * excess))
        points = np.clip(np.log10(np.hstack([kp, kp / ti, kp * td + 1e-100, lag])), *_BOX[:2]).round(6)

        found: dict[tuple[float, ...], tuple[float, float, Point]] = {}
        for index in np.argsort(-np.concatenate(ratings), kind="stable"):
            sign, row = (1.0, index) if index < len(rows) else (-1.0, index - len(rows))
            point, key = tuple(points[row].tolist()), (sign, rows[row][1], *rows[row][2])
            if key not in found or found[key][0] >= 1:
                controller = self._law(point, sign).system()
                radius = max(spectral_radius(close_loop(plant.model, controller).A) for plant in plants)
                found[key] = min(found.get(key, (math.inf, sign, point)), (radius, sign, point))
                if sum(radius < 1 for radius, _, _ in found.values()) >= min(_STARTS, len(rows) // len(_CROSSOVERS)):
                    break
        ranked = sorted(found.values(), key=lambda one: max(one[0], 1))[:_STARTS]
        return ranked[0][1], [point for _, sign, point in ranked if sign == ranked[0][1]]
