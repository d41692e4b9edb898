"""The candidates whose gain comes from the LMI: tune each family of laws that fits the problem, and solve for it."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np

from .._identify.plant_set import PlantSet
from .._lti.modes import degree
from .._verdict.zeros import require_no_zero
from ..errors import InfeasibleError, SolverError
from .arx_laws import DirectFamily, SharedFamily
from .candidate import Candidate, Source, best_of, fails_on_a_refit, until_sound
from .coordinates import register_sizes
from .cost import HOPELESS, UNSTABLE, TuningCost, tuning_cost
from .demands import Demands
from .lmi.hooks import Wiring
from .lmi.solver import Answer
from .observer import ObserverFamily
from .problem import DesignProblem
from .representatives import MOST_TUNED, representatives
from .servo import BOX, OFF, Parameters
from .trust_region import ROUGH, Point, Search
from .tuner import smallest, tune

Family = ObserverFamily | DirectFamily | SharedFamily

_LMI_TRIALS = 12
_LMI_TRIAL_STATES = 12
"""The LMIs solved while tuning a shared gain of up to so many states. Larger ones get fewer, to bound the time."""

_SHARED_STATES = 16
"""Past this size the LMI for several plants is solved only if no single plant's design serves them all."""

_UNREDUCED_STATES = 30
"""States up to which an LMI with a subclass's additions is solved on the whole model."""

_ROUNDS = 4
"""How often a design for a few of many plants is made, each time with one more."""

_OTHER_CENTRES = (
    *((shift, 1.0) for shift in ((1, 2, 0.3), (-2, -2, -0.5), (3, 4, 0.6), (-4, -4, -1))),
    *(((0, 0, 0), radius) for radius in (0.7, 0.4, 0.2, 0.08)),
)
"""Shifts of the first tuning parameters, and radii for all poles. Each costs one LMI when a demand is impossible."""


class LmiSource(Source):
    def __init__(self, problem: DesignProblem, tuned: Point | None = None) -> None:
        """Raises `InfeasibleError` for a plant zero at a regulated frequency."""
        super().__init__(problem, tuned)
        self._centres = _OTHER_CENTRES
        for plant in problem.plants:
            require_no_zero(plant)

    def batches(self) -> Iterator[list[Candidate]]:
        problem = self.problem
        if len(problem.plants) == 1:
            return self._for_one_point(problem)
        if len(problem.plants) > MOST_TUNED and not (problem.guarantees or problem.solver.extended):
            return self._through_a_few(problem)
        return self._for_several_points(problem, _shared_states(problem) <= _SHARED_STATES)

    def _for_one_point(self, problem: DesignProblem) -> Iterator[list[Candidate]]:
        (plant,) = problem.plants
        demands = problem.demands
        yield (made := self._tuned_on(plant, problem))
        found = plant.identification
        if problem.guarantees:
            yield self._shared(problem)
        elif demands.method == "tuned" and found and not (found.given_lag or found.refined or found.model):
            if demands.radius < 1 and found.best.lags.exact:
                return  # another model could meet the decay rate by leaving out a slow mode that the plant has
            for model in found.best.other_models():
                other = PlantSet(found, plant.scaling, model)
                yield self._tuned_on(other, problem._replace(plants=[other]))
        if demands.method == "tuned" and not problem.guarantees and fails_on_a_refit(made):
            cautious = plant.cautious()
            yield [
                dataclasses.replace(one, problem=problem, name=f"{one.name}, tuned against the refits")
                for one in self._tuned_on(cautious, problem._replace(plants=[cautious]))
            ]

    def _for_several_points(self, problem: DesignProblem, together: bool) -> Iterator[list[Candidate]]:
        """Each plant's own law and the shared one, in one batch if `together`."""
        plants = [] if problem.solver.extended else problem.plants
        own = [one for plant in plants for one in self._tuned_on(plant, problem)]
        if own and problem.solver.name == "riccati" and not problem.guarantees:
            yield own
        elif own and not together:
            yield own
            yield self._shared(problem)
        else:
            yield own + self._shared(problem)

    def _through_a_few(self, problem: DesignProblem) -> Iterator[list[Candidate]]:
        """Design for a few of many plants, and judge on all. The one that fares worst joins the few, if it fails."""
        plants = problem.plants
        chosen = representatives(problem.plants)
        for _ in range(_ROUNDS):
            few = problem._replace(plants=[plants[index] for index in chosen])
            if (best := best_of(until_sound(self._for_several_points(few, together=False)))) is None:
                return
            yield [on_all := dataclasses.replace(best, problem=problem)]
            if on_all.shortcomings <= best.shortcomings:
                return
            others = {
                dataclasses.replace(best, problem=problem._replace(plants=[plant])): index
                for index, plant in enumerate(plants)
                if index not in chosen
            }
            chosen.append(others[max(others, key=lambda one: (one.shortcomings, one.tuning_cost.cost))])

    def _tuned_on(self, plant: PlantSet, problem: DesignProblem) -> list[Candidate]:
        """The laws made for one plant, and judged on all of the problem's."""
        identification = plant.identification
        model = plant.model
        extended = problem.solver.extended
        lag = problem.lag if problem.guarantees else max(one.evidence.lag for one in problem.plants)
        place = f" for operating point {problem.plants.index(plant) + 1}" if len(problem.plants) > 1 else ""
        if problem.demands.method == "direct":
            lag = min(lag, plant.recorded.plain.factor.depth)
            direct = partial(DirectFamily, plant, lag, gain=problem.gain)
            tuning = tune(first := direct(problem.demands), problem, None)[0]
            finish = partial(self._finish, problem, lag, place)
            return finish(first, tuning) or self._recentred(finish, direct, tuning)
        most = (plant.evidence.given_lag or math.inf) * len(model.C)
        if len(model.A) > most and identification and not (identification.refined or identification.model):
            model = identification.best.realization.model(int(most)).rescaled(*plant.scaling.units)
        observer = partial(ObserverFamily, model, plant, gain=problem.gain)
        tuning, found = tune(family := observer(problem.demands), problem, self.tuned)
        if extended:  # that part of a law does not pass through the gain, so no hook could bound it
            tuning = tuning._replace(disturbance=OFF)
        if not math.isfinite(found.cost):
            return []
        if len(problem.plants) == 1 and found.cost < UNSTABLE:
            self.tuned = self.tuned or tuning
        # A subclass's constraints would not reach the modes that a smaller model leaves out.
        whole = extended and len(family.problems(tuning)[0].A) <= _UNREDUCED_STATES
        finish = partial(self._finish, problem, lag, place)
        families = dict.fromkeys([family if whole else smallest(family, problem, tuning, found), family])
        made = list(until_sound(finish(one, tuning) for one in families))
        return made or self._recentred(finish, observer, tuning)

    def _recentred(
        self,
        finish: Callable[[Family, Parameters], list[Candidate]],
        family: Callable[[Demands], Family],
        tuning: Parameters,
    ) -> list[Candidate]:
        """Solve a subclass's LMI around other tunings, once it has failed around the best one.

        The LMI is only well conditioned near the tuned gain, and the filter, which it cannot change, comes from there.
        """
        demands = self.problem.demands
        for shift, radius in self._centres if self.problem.solver.extended else ():
            moved = Parameters(*(value + step for value, step in zip(tuning, (*shift, 0, 0), strict=True)))
            if found := finish(family(demands._replace(radius=min(radius, demands.radius))), moved):
                return found
        self._centres = ()
        return []

    def _shared(self, problem: DesignProblem) -> list[Candidate]:
        """One gain on past samples, from one LMI for every operating point or every plant within the noise bound."""
        family = SharedFamily(problem.plants, problem.guarantees, problem.lag, problem.demands, problem.gain)
        plain = problem._replace(guarantees=[], demands=problem.demands._replace(noise_bound=None))
        answers: dict[Point, Answer] = {}

        def judge(point: Point) -> TuningCost:
            if (answer := self._solve(family, tuning := Parameters(*point))) is None:
                return HOPELESS
            answers[point] = answer
            return tuning_cost(family.law(tuning, answer.K), plain)

        trials = math.ceil(_LMI_TRIALS * min(_LMI_TRIAL_STATES / _shared_states(problem), 1) ** 4)
        search = Search(judge, BOX, plain.demands, trials)
        search.descend(search.start(family.starts)[0], family.free, ROUGH)
        best = Parameters(*search.best[0])
        return [_candidate(problem, problem.lag, "", family, best, answers[best])] if answers else []

    def _solve(self, family: Family, tuning: Parameters) -> Answer | None:
        try:
            problems = family.problems(tuning)
            wirings = cache(partial(self._wirings, family, tuning, len(problems[0].A)))
            return self.problem.solver.solve(problems, wirings)
        except SolverError as error:
            self.solver_failure = self.solver_failure or error
        except (np.linalg.LinAlgError, InfeasibleError):
            pass
        return None

    def _wirings(self, family: Family, tuning: Parameters, states: int) -> list[Wiring]:
        scaling = self.problem.plants[0].scaling
        basis = self.problem.basis
        state_map = None
        estimator = family.law(tuning, np.eye(states))
        if self.problem.demands.method == "direct":
            sizes = register_sizes(scaling, len(estimator.F) // sum(map(len, scaling.units)))
            state_map = np.hstack([estimator.Kx / sizes, (basis.apply(estimator) if basis else estimator).Keta])
        return [Wiring(model, estimator, *scaling.units, state_map) for model in family.models(tuning)]

    def _finish(
        self, problem: DesignProblem, lag: int, place: str, family: Family, tuning: Parameters
    ) -> list[Candidate]:
        answer = self._solve(family, tuning)
        return [_candidate(problem, lag, place, family, tuning, answer)] if answer else []


def _candidate(
    problem: DesignProblem, lag: int, place: str, family: Family, tuning: Parameters, answer: Answer
) -> Candidate:
    law = family.law(tuning, answer.K)
    name = f"{family}{place} ({answer.solver})"
    return Candidate(name, problem, problem.basis.apply(law) if problem.basis else law, answer.solver, lag)


def _shared_states(problem: DesignProblem) -> int:
    scaling = problem.plants[0].scaling
    return problem.lag * sum(map(len, scaling.units)) + degree(scaling.modes) * len(scaling.regulated)
