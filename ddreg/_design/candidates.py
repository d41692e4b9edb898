"""The candidates of a design problem: tune each family of laws that fits it, solve the LMI, and judge the result."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from .._assessment.scaled import ScaledEstimate
from .._assessment.verdict import MOST_UNCERTAINTY, Verdict
from .._lmi.hooks import Wiring
from .._lmi.solver import Answer, Solver
from .._numerics.modes import degree
from ..errors import InfeasibleError, SolverError
from .candidate import Candidate
from .coordinates import window_sizes
from .cost import HOPELESS, UNSTABLE, TuningCost, tuning_cost
from .demands import Demands
from .observer import ObserverFamily
from .problem import DesignProblem
from .representatives import MOST_TUNED, representatives
from .search import Search
from .servo import OFF, Parameters
from .tuner import USUAL_PRECISION, Tuner
from .window_laws import DirectFamily, SharedFamily

Family = ObserverFamily | DirectFamily | SharedFamily

_LMI_TRIALS, _LMI_TRIAL_STATES = 12, 12
"""The LMIs solved while tuning a shared gain of up to so many states. Larger ones get fewer, to bound the time."""

_SHARED_STATES = 16
"""Past this size the LMI for several plants is solved only if no single plant's design serves them all."""

_UNREDUCED_STATES = 30
"""States up to which an LMI with a subclass's additions is solved on the whole model."""

_ROUNDS = 4
"""How often a design for a few of many plants is made, each time with one more."""

_CLOSE = 0.3
"""The gap between the model and the fit below which no other model is tried, unless the verdict was a near miss."""

_OTHER_CENTRES = (
    ((1, 2, 0.3), 1.0),
    ((-2, -2, -0.5), 1.0),
    ((3, 4, 0.6), 1.0),
    ((-4, -4, -1), 1.0),
    ((0, 0, 0), 0.7),
    ((0, 0, 0), 0.4),
    ((0, 0, 0), 0.2),
    ((0, 0, 0), 0.08),
)
"""Shifts of the first tuning parameters, and radii for all poles. Each costs one LMI when a demand is impossible."""


class CandidateSearch:
    """Makes the candidates of one problem, and remembers what the solver and the tuner did on the way."""

    def __init__(self, problem: DesignProblem, tuned: Parameters | None = None) -> None:
        self.problem = problem
        self.solver_failure: SolverError | None = None
        """The first time that the solver broke down, which is then the cause to name if no candidate will do."""
        self.tuned = tuned
        """The first stable tuning, from which later searches start."""
        self._recentring_tried = False

    def best(self, thorough: bool = True) -> Candidate | None:
        """The best candidate, which may miss the demands. Unless `thorough`, only the first batch is made."""
        problem = self.problem
        if len(problem.plants) > MOST_TUNED and not (problem.guarantees or problem.solver.hooks):
            return self._through_a_few(thorough)
        return self._best_of_all(thorough)

    def _best_of_all(self, thorough: bool, shared_last: bool = False) -> Candidate | None:
        demands, found = self.problem.demands, list[Candidate]()
        for batch in self._batches(shared_last):
            found += batch
            if any(not thorough or (one.meets(demands) and one.passed) for one in found):
                break
        return found[0] if len(found) == 1 else min(found, key=lambda one: one.rank(demands), default=None)

    def _through_a_few(self, thorough: bool) -> Candidate | None:
        """Design for a few of many plants, and judge on all. The one that fares worst joins the few, if it fails."""
        plants, demands, found = self.problem.plants, self.problem.demands, list[Candidate]()
        chosen = representatives(plants)
        for _ in range(_ROUNDS):
            few = CandidateSearch(self.problem._replace(plants=[plants[index] for index in chosen]), self.tuned)
            best = CandidateSearch._best_of_all(few, thorough, shared_last=True)
            self.tuned, self.solver_failure = few.tuned, few.solver_failure
            if best is None:
                break
            found.append(best._replace(verdicts=[Verdict(best.law, plant) for plant in plants]))
            if found[-1].faults(demands) <= best.faults(demands):
                break
            others = [index for index in range(len(plants)) if index not in chosen]
            chosen.append(max(others, key=lambda at: best._replace(verdicts=[found[-1].verdicts[at]]).rank(demands)))
        return min(found, key=lambda one: one.faults(demands), default=None)

    def _batches(self, shared_last: bool) -> Iterator[list[Candidate]]:
        """Candidates, the likeliest first. A batch is made only if none before it will do.

        With `shared_last` the LMI for several plants waits for a batch of its own, however small it is.
        """
        plants, several = self.problem.plants, len(self.problem.plants) > 1
        own = [] if several and self.problem.solver.hooks else plants
        first = [candidate for plant in own for candidate in self._for_one_plant(plant, plants)]
        if (
            several
            and not shared_last
            and self.problem.solver.name != "riccati"
            and self._shared_states <= _SHARED_STATES
        ):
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
            if any(one.meets(self.problem.demands) and _faithful(one) for one in first):
                return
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
            window = partial(DirectFamily, plant, lag, gain=self.problem.gain)
            tuning = tuner.tune(direct := window(self.problem.demands), None)[0]
            return self._finish(direct, tuning, plants, lag) or self._recentred(window, tuning, plants, lag)
        if (
            identification.given_lag
            and not identification.refined
            and len(model.A) > (most := identification.given_lag * len(model.C))
        ):
            model = plant.estimate.realization.model(most).rescaled(*plant.scaling.units)
        observer = partial(ObserverFamily, model, plant, gain=self.problem.gain)
        tuning, found = tuner.tune(family := observer(self.problem.demands), self.tuned)
        if self.problem.solver.hooks:  # that part of a law does not pass through the gain, so no hook could bound it
            tuning = tuning._replace(disturbance=OFF)
        if not math.isfinite(found.cost):
            return []
        if len(plants) == 1 and found.cost < UNSTABLE:
            self.tuned = self.tuned or tuning
        # A subclass's constraints would not reach the modes that a smaller model leaves out.
        whole = self.problem.solver.hooks is not None and len(family.problems(tuning)[0].A) <= _UNREDUCED_STATES
        candidates: list[Candidate] = []
        for one in dict.fromkeys([family if whole else tuner.smallest(family, tuning, found), family]):
            if not any(candidate.passed and candidate.meets(self.problem.demands) for candidate in candidates):
                candidates += self._finish(one, tuning, plants, lag)
        return candidates or self._recentred(observer, tuning, plants, lag)

    def _recentred(
        self, family: Callable[[Demands], Family], tuning: Parameters, plants: Sequence[ScaledEstimate], lag: int
    ) -> list[Candidate]:
        """Solve a subclass's LMI around other tunings, once it has failed around the best one.

        The LMI is only well conditioned near the tuned gain, and the filter, which it cannot change, comes from there.
        """
        demands = self.problem.demands
        for shift, radius in _OTHER_CENTRES if self.problem.solver.hooks and not self._recentring_tried else ():
            moved = Parameters(*(value + step for value, step in zip(tuning, (*shift, 0, 0), strict=True)))
            if found := self._finish(family(demands._replace(radius=min(radius, demands.radius))), moved, plants, lag):
                return found
        self._recentring_tried = True
        return []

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
            problems = family.problems(tuning)
            wirings = self._wirings(family, tuning, len(problems[0].A)) if self.problem.solver.hooks else ()
            return self.problem.solver.solve(problems, wirings)
        except SolverError as error:
            self.solver_failure = self.solver_failure or error
        except (np.linalg.LinAlgError, InfeasibleError):
            pass
        return None

    def _wirings(self, family: Family, tuning: Parameters, states: int) -> list[Wiring]:
        scaling, basis, window_map = self.problem.plants[0].scaling, self.problem.basis, None
        estimator = family.law(tuning, np.eye(states))
        if self.problem.demands.method == "direct":
            sizes = window_sizes(scaling, len(estimator.F) // sum(map(len, scaling.units)))
            window_map = np.hstack([estimator.Kx / sizes, (basis.apply(estimator) if basis else estimator).Keta])
        return [Wiring(model, estimator, *scaling.units, window_map) for model in family.models(tuning)]

    def _finish(
        self, family: Family, tuning: Parameters, plants: Sequence[ScaledEstimate], lag: int
    ) -> list[Candidate]:
        answer = self._solve(family, tuning)
        found = [self._candidate(family, tuning, answer, plants, lag)] if answer else []
        demands, solver = self.problem.demands, self.problem.solver
        if found and solver == Solver("auto", None) and found[0].solver != "riccati" and not found[0].meets(demands):
            # Tuning ends right at a limit, which the solver's tolerance may cross. The exact optimum does not.
            with contextlib.suppress(SolverError):
                exact = Solver("riccati", None).solve(family.problems(tuning))
                found.append(self._candidate(family, tuning, exact, plants, lag))
        return found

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
        return Candidate(law, answer.solver, lag, verdicts, proved)


def _faithful(candidate: Candidate) -> bool:
    """Whether the model is so close to the fit, as this loop sees them, that another model would change nothing."""
    verdict = candidate.verdicts[0]
    return (
        verdict.stable
        and bool(verdict.loop.gap.max() < _CLOSE)
        and not 1 > verdict.uncertainty.max() > MOST_UNCERTAINTY
    )
