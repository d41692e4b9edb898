"""Choosing the poles of the parametric model: add them one at a time, for as long as the record supports another."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._base.progress import progress
from ..._lti.orthonormal import Poles
from .lines import Lines
from .noise import NoiseLevels
from .regression import Problem, Solution

_MOST_POLES = 24
_FOCUSED_POLES = 10
"""The order at which the search gives up explaining every frequency, and the order that it then spends around the
regulated ones. Higher orders cost time and states, and what they would add is counted as uncertainty instead."""

_FEW_POLES = 6
"""Up to this order, the few lines of a multisine need only outnumber the unknowns."""

_MOST_WORK = 160
"""The most poles times channels, and times runs. It bounds the time for a plant with many of either."""

_FOCUS_LINES = 30
_FOCUS_FLOOR = 0.02
"""A focused fit weighs so many lines to either side of a regulated frequency in full, and far ones by this share."""

_ROUGH = 0.2
"""A fit whose typical line is off by more than this share, after its last pole, is focused instead."""

_EVIDENCE = 1.3
"""The fall in the misfit that a new unknown must bring, in units of the Bayesian information criterion's. It is more
than 1 because the new pole was the best of many, and the weights come from the same residual."""

_PATIENCE = 2
"""Additions in a row that may fail before the search ends. Some poles only pay together, as those of a delay do."""

_MOVES = 7
_SETTLED = 1.0
"""The most steps that move the poles after an addition, and the fall in the misfit below which they stop."""

_INSTABILITY_PRICE = 30
"""The misfit that an unstable pole must save against its mirror image."""

_WIDTHS = (4, 16, 64, 256)
"""The widths, in lines, of the resonances that are tried as a new pair of poles."""

_REAL_POLES = 14
"""How many real poles are tried, evenly spread over the decades."""


class Structure(NamedTuple):
    """What is known of the model before its poles are sought."""

    feedthrough: bool
    trend: int
    """The degree of the drift that is fitted with it."""
    growth: float
    """The largest size that a pole may have."""


class _Search:
    def __init__(self, lines: Lines, structure: Structure, focus: np.ndarray | float = 1.0) -> None:
        feedthrough, trend, self._growth = structure
        self._noise = NoiseLevels(lines)
        self._count, self._m = lines.u.shape
        self._p = lines.y.shape[1]
        self._start = self._weighted(
            Problem(lines, lines.angles, lines.angles, feedthrough, trend, focus=focus), np.abs(lines.y) ** 2
        )
        self._price = _EVIDENCE * math.log(2 * self._count)

    def _weighted(self, problem: Problem, power: np.ndarray) -> Problem:
        variance, outputs = self._noise(power)
        return problem._replace(weights=problem.focus / np.sqrt(variance), sizes=np.sqrt(outputs))

    def reweighted(self, solution: Solution) -> Solution:
        """The same poles under the noise levels that this solution's residual shows."""
        kept = np.maximum(1 - solution.leverage(), 0.1)[:, None]
        power = np.abs(solution.errors * solution.problem.sizes) ** 2 / kept
        return Solution(self._weighted(solution.problem, power), solution.denominator.poles)

    def _cost(self, solution: Solution) -> float:
        unknowns = solution.denominator.order + solution.coefficients.size
        return solution.misfit + self._price * unknowns + _INSTABILITY_PRICE * solution.denominator.unstable

    def _solved(self, problem: Problem, poles: Poles) -> Solution:
        """With several inputs and outputs each pole is realised several times, so none may be unstable."""
        options = [tuple(1 / pole.conjugate() if abs(pole) > 1 else pole for pole in poles)]
        if options[0] != poles and min(self._m, self._p) == 1:
            options.append(tuple(1 / pole.conjugate() if abs(pole) > self._growth else pole for pole in poles))
        return min((Solution(problem, option) for option in dict.fromkeys(options)), key=self._cost)

    def _moved(self, best: Solution) -> Solution:
        """Move the poles while that helps: by the bolder step first, and then by Gauss–Newton."""
        measured = True
        for _ in range(_MOVES):
            before = self._cost(best)
            step = best.step(measured)
            for share in (1.0,) if measured else (1.0, 0.3, 0.05):
                trial = self._solved(best.problem, best.denominator.roots(share * step))
                if self._cost(trial) < before:
                    best = trial
                    break
            if before - self._cost(best) < (0.02 * best.misfit if measured else _SETTLED):
                if not measured:
                    break
                measured = False
        return best

    def _additions(self, solution: Solution) -> list[complex]:
        """The real pole and the pair whose response to the inputs best matches the residual."""
        lines = solution.problem.lines
        real, imaginary = np.split(solution.residual, 2)
        angles = lines.angles
        residual = real + 1j * imaginary
        u = lines.u * solution.weights * solution.factor
        cross = (u.conj()[:, :, None] * residual[:, None]).reshape(len(u), -1)
        power = np.abs(u) ** 2
        reals = np.append(np.exp(-np.geomspace(angles[0] / 2, 3, _REAL_POLES)), -0.6)
        shapes = 1 / (np.exp(1j * angles) - reals[:, None])
        scores = ((shapes.conj() @ cross).real ** 2 / np.repeat(np.abs(shapes) ** 2 @ power + 1e-300, self._p, 1)).sum(
            1
        )
        pairs = []
        for width in (width for width in _WIDTHS if width < self._count):
            centres = np.arange(width // 2, self._count - width // 2, max(width // 4, 2))
            near = np.clip(centres[:, None] + np.arange(-width, width + 1), 0, self._count - 1)
            decay = np.maximum(angles[centres + width // 2 - 1] - angles[centres - width // 2], angles[0]) / 3
            shapes = 1 / (1j * (angles[near] - angles[centres, None]) + decay[:, None])
            match = np.abs(np.einsum("cl,clk->ck", shapes.conj(), cross[near])) ** 2
            size = np.einsum("cl,clk->ck", np.abs(shapes) ** 2, power[near]) + 1e-300
            gains = (match / np.repeat(size, self._p, 1)).sum(axis=1)
            best = int(gains.argmax())
            pairs.append((gains[best], complex(np.exp(-decay[best] + 1j * min(angles[centres[best]], 3.1)))))
        return [complex(reals[scores.argmax()]), *[max(pairs, key=lambda pair: pair[0])[1] for _ in pairs[:1]]]

    def _grown(self, solution: Solution) -> Solution:
        poles = solution.denominator.poles
        trials = [self._moved(Solution(solution.problem, (*poles, pole))) for pole in self._additions(solution)]
        return self._moved(self.reweighted(min(trials, key=self._cost)))

    def _pruned(self, best: Solution) -> Solution:
        """Drop each pole that does not pay. One that rings without the inputs is a disturbance, and is kept as such."""
        for pole in best.denominator.poles:
            others = tuple(other for other in best.denominator.poles if other != pole)
            problems = [best.problem]
            if pole.imag and abs(pole) < 1:
                problems.append(best.problem._replace(ringing=(*best.problem.ringing, pole)))
            if others:
                best = min([best, *(Solution(problem, others) for problem in problems)], key=self._cost)
        return best

    def run(self, most: int) -> tuple[Solution, bool]:
        """The best solution, and whether the record asks for more poles than `most`."""
        best = latest = Solution(self._start, ())
        failures = 0
        for _ in progress(range(most), "fitting a parametric model"):
            if failures == _PATIENCE or latest.denominator.order >= most:
                break
            latest = self._grown(latest)
            rival = Solution(latest.problem, best.denominator.poles)
            if not best.denominator.order or self._cost(latest) < self._cost(self._moved(rival) if failures else rival):
                best = latest
                failures = 0
            else:
                failures += 1
        best = self._pruned(self._moved(self.reweighted(best)))
        return self._moved(self.reweighted(best)), not failures


def best_solution(lines: Lines, structure: Structure, regulated: Sequence[float], most: int | None) -> Solution:
    """The fit of the order that the record supports, up to `most`.

    A plant with more modes than a parametric model can hold, such as an echoing room, is fitted around the `regulated`
    angles alone.
    """
    count, m = lines.u.shape
    p = lines.y.shape[1]
    runs = lines.edges.shape[1]
    supported = max(count // (3 * (m + runs + 1)), min(count // (m + runs + 2), _FEW_POLES))
    affordable = max(min(_MOST_POLES, _MOST_WORK // (m + p + runs), supported), 1)
    solution, unfinished = _Search(lines, structure).run(min(most or affordable, affordable))
    if unfinished and solution.denominator.order > _FOCUSED_POLES and _unexplained(solution) > _ROUGH:
        away = np.abs(np.arange(count)[:, None] - np.searchsorted(lines.angles, regulated)).min(axis=1)
        focus = np.maximum(1 / (1 + (away / (m * max(runs, 1) * _FOCUS_LINES)) ** 2), _FOCUS_FLOOR)
        return _Search(lines, structure, focus).run(min(_FOCUSED_POLES * len(regulated), affordable))[0]
    return solution


def _unexplained(solution: Solution) -> float:
    lines = solution.problem.lines
    shares = np.linalg.norm(solution.errors, axis=1) / np.linalg.norm(lines.y / solution.problem.sizes, axis=1)
    return float(np.sqrt(np.average(np.minimum(shares, 1) ** 2, weights=(np.abs(lines.u) ** 2).sum(axis=1))))
