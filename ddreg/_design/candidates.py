"""The candidates of a design problem: tune each family of laws that fits it, solve the LMI, and judge the result."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from .._assessment.scaled import ScaledEstimate
from .._assessment.verdict import Verdict
from .._lmi.solver import Answer
from .._numerics.modes import degree
from ..errors import InfeasibleError, SolverError
from .candidate import Candidate
from .cost import HOPELESS, UNSTABLE, TuningCost, cost_of, tuning_cost
from .observer import ObserverFamily
from .problem import DesignProblem
from .search import Search
from .servo import Parameters
from .tuner import USUAL_PRECISION, Tuner
from .window_laws import DirectFamily, SharedFamily

Family = ObserverFamily | DirectFamily | SharedFamily

_LMI_TRIALS, _LMI_TRIAL_STATES = 12, 12
"""The LMIs solved while tuning a shared gain of up to so many states. Larger ones get fewer, to bound the time."""

_SHARED_STATES = 16
"""Past this size the LMI for several plants is solved only if no single plant's design serves them all."""

_UNREDUCED_STATES = 30
"""States up to which an LMI with a subclass's additions is solved on the whole model."""


class CandidateSearch:
    """Makes the candidates of one problem, and remembers what the solver and the tuner did on the way."""

    def __init__(self, problem: DesignProblem) -> None:
        self.problem = problem
        self.solver_failure: SolverError | None = None
        """The first time that the solver broke down, which is then the cause to name if no candidate will do."""
        self._tuned: Parameters | None = None

    def best(self, thorough: bool = True) -> Candidate | None:
        """The best candidate, which may miss the demands. Unless `thorough`, only the first batch is made."""
        demands, found = self.problem.demands, list[Candidate]()
        for batch in self._batches():
            found += batch
            if any(not thorough or (one.meets(demands) and one.passed) for one in found):
                break
        return min(found, key=lambda one: one.rank(demands), default=None)

    def _batches(self) -> Iterator[list[Candidate]]:
        """Candidates, the likeliest first. A batch is made only if none before it will do."""
        plants, several = self.problem.plants, len(self.problem.plants) > 1
        own = [] if several and self.problem.solver.hooks else plants
        first = [candidate for plant in own for candidate in self._for_one_plant(plant, plants)]
        if several and self.problem.solver.name != "riccati" and self._shared_states <= _SHARED_STATES:
            yield first + self._for_all_plants()
            return
        yield first
        if self.problem.guarantees or (several and (self.problem.solver.name != "riccati" or not first)):
            yield self._for_all_plants()
        elif not several and self.problem.demands.method == "tuned" and not plants[0].identification.given_lag:
            if plants[0].identification.refined:
                return
            if self.problem.demands.radius < 1 and plants[0].estimate.lags.exact:
                return  # another model could meet the decay rate by leaving out a slow mode that the plant has
            for model in plants[0].estimate.other_models():
                other = ScaledEstimate(plants[0].identification, plants[0].scaling, model)
                yield self._for_one_plant(other, [other])

    def _for_one_plant(self, plant: ScaledEstimate, plants: Sequence[ScaledEstimate]) -> list[Candidate]:
        """A law made for one plant, and judged on all."""
        identification, model, tuner = (
            plant.identification,
            plant.model,
            Tuner(plants, self.problem.guarantees, self.problem.demands),
        )
        lag = self.problem.lag if self.problem.guarantees else max(one.identification.lag for one in plants)
        if self.problem.demands.method == "direct":
            lag = min(lag, identification.plain.factor.depth)
            direct = DirectFamily(plant, lag, self.problem.demands, self.problem.gain)
            return self._finish(direct, tuner.tune(direct, None)[0], plants, lag)
        if (
            identification.given_lag
            and not identification.refined
            and len(model.A) > (most := identification.given_lag * len(model.C))
        ):
            model = plant.estimate.realization.model(most).rescaled(*plant.scaling.units)
        family = ObserverFamily(model, plant, self.problem.demands, self.problem.gain)
        tuning, found = tuner.tune(family, self._tuned)
        if not math.isfinite(found.cost):
            return []
        if len(plants) == 1 and found.cost < UNSTABLE:
            self._tuned = self._tuned or tuning
        # A subclass's constraints would not reach the modes that a smaller model leaves out.
        whole = self.problem.solver.hooks is not None and len(family.problems(tuning)[0].A) <= _UNREDUCED_STATES
        candidates: list[Candidate] = []
        for one in dict.fromkeys([family if whole else tuner.smallest(family, tuning, found), family]):
            if not any(candidate.passed and candidate.meets(self.problem.demands) for candidate in candidates):
                candidates += self._finish(one, tuning, plants, lag)
        return candidates

    @property
    def _shared_states(self) -> int:
        scaling = self.problem.plants[0].scaling
        return self.problem.lag * sum(map(len, scaling.units)) + degree(scaling.modes) * len(scaling.regulated)

    def _for_all_plants(self) -> list[Candidate]:
        """One gain on the window, from one LMI for every operating point or every plant within the noise bound."""
        family = SharedFamily(
            self.problem.plants, self.problem.guarantees, self.problem.lag, self.problem.demands, self.problem.gain
        )
        answers: dict[Parameters, Answer] = {}

        def judge(tuning: Parameters) -> TuningCost:
            if (answer := self._solve(family, tuning)) is None:
                return HOPELESS
            answers[tuning] = answer
            return tuning_cost(family.law(tuning, answer.K), self.problem.plants, [], self.problem.demands)

        trials = math.ceil(_LMI_TRIALS * min(_LMI_TRIAL_STATES / self._shared_states, 1) ** 4)
        search = Search(judge, self.problem.demands._replace(noise_bound=None), trials)
        search.descend(search.start(family.starts)[0], family.free, *USUAL_PRECISION)
        tuning = search.best[0]
        return (
            [self._candidate(family, tuning, answers[tuning], self.problem.plants, self.problem.lag)] if answers else []
        )

    def _solve(self, family: Family, tuning: Parameters) -> Answer | None:
        try:
            return self.problem.solver.solve(family.problems(tuning))
        except SolverError as error:
            self.solver_failure = self.solver_failure or error
        except (np.linalg.LinAlgError, InfeasibleError):
            pass
        return None

    def _finish(
        self, family: Family, tuning: Parameters, plants: Sequence[ScaledEstimate], lag: int
    ) -> list[Candidate]:
        answer = self._solve(family, tuning)
        return [self._candidate(family, tuning, answer, plants, lag)] if answer else []

    def _candidate(
        self, family: Family, tuning: Parameters, answer: Answer, plants: Sequence[ScaledEstimate], lag: int
    ) -> Candidate:
        law = family.law(tuning, answer.K)
        if self.problem.basis:
            law = self.problem.basis.apply(law)
        proved = bool(self.problem.guarantees) and all(
            one.holds(law, self.problem.demands.radius) for one in self.problem.guarantees
        )
        verdicts = [Verdict(law, plant) for plant in plants]
        cost = cost_of([verdict.loop for verdict in verdicts], [], self.problem.demands).cost
        return Candidate(law, answer.solver, lag, cost, verdicts, proved)
