"""One design job: tune each family of laws that fits it, solve the LMI, and keep the best that can be trusted."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator, Sequence

import numpy as np

from .._analysis import Analysis
from .._assessment.evidence import Evidence, Frame
from .._assessment.guarantee import Guarantee, least_bound
from .._assessment.verdict import Verdict
from .._assessment.zeros import require_authority
from .._lmi.solver import Answer, Solver
from .._numerics.modes import degree
from .._numerics.systems import typical_gain
from ..errors import InfeasibleError, SolverError
from .candidate import Candidate
from .coordinates import Realisation
from .goal import Goal
from .observer import ObserverFamily
from .search import HOPELESS, UNSTABLE, Merit, merit, search
from .servo import Tuning
from .tuner import Tuner
from .window import DirectFamily, SharedFamily

Family = ObserverFamily | DirectFamily | SharedFamily

_LMI_TRIALS = 12
_SHARED_STATES = 16
"""Past this size the LMI for several plants is solved only if no single plant's design serves them all."""

_WHOLE = 30
"""States up to which an LMI with a subclass's additions is solved on the whole model."""


class Task:
    def __init__(
        self, analyses: Sequence[Analysis], frame: Frame, goal: Goal, solver: Solver, realisation: Realisation | None
    ) -> None:
        self.goal, self._solver, self._realisation = goal, solver, realisation
        self._evidences = [Evidence(analysis, frame) for analysis in analyses]
        for evidence in self._evidences:
            require_authority(evidence)
        self._gain = math.exp(np.mean([math.log(typical_gain(evidence.transfer)) for evidence in self._evidences]))
        self._tuned: Tuning | None = None
        self._failures: list[SolverError] = []
        self._lag, self._guarantees = self._window_lag(), []
        if goal.noise_bound is not None:
            self._guarantees = [Guarantee(evidence, self._lag, goal.noise_bound) for evidence in self._evidences]

    def _window_lag(self) -> int:
        """The shortest window that can hold every plant: the one given, or what the orders and the bound call for."""
        analyses, bound = [evidence.analysis for evidence in self._evidences], self.goal.noise_bound
        lag = max(
            one.lag if one.given_lag or one.plain.window.clean else math.ceil(one.best.order / one.plain.factor.outputs)
            for one in analyses
        )
        deepest = min(one.plain.factor.depth for one in analyses)
        if bound is not None and not analyses[0].given_lag:
            fitting = (
                n for n in range(lag, deepest) if all((least_bound(e, n) <= bound).all() for e in self._evidences)
            )
            lag = next(fitting, deepest)
        return min(lag, deepest)

    def aimed_at(self, goal: Goal) -> Task:
        """The same job with other demands on speed and margin."""
        other = copy.copy(self)
        other.goal, other._tuned, other._failures = goal, None, []
        return other

    def best(self, thorough: bool = True) -> Candidate:
        """The best candidate, which may miss the goal. Raises only if there is none at all."""
        found: list[Candidate] = []
        for batch in self._batches():
            found += batch
            if any(not thorough or (one.meets(self.goal) and one.passed) for one in found):
                break
        if found:
            return min(found, key=lambda one: one.rank(self.goal))
        raise self.solver_failure or self.infeasible()

    @property
    def solver_failure(self) -> SolverError | None:
        return next(iter(self._failures), None)

    def _batches(self) -> Iterator[list[Candidate]]:
        """Candidates, the likeliest first. A batch is made only if none before it will do."""
        evidences, several = self._evidences, len(self._evidences) > 1
        own = [] if several and self._solver.hooks else evidences
        first = [candidate for evidence in own for candidate in self._own(evidence, evidences)]
        if several and self._solver.name != "riccati" and self._shared_states <= _SHARED_STATES:
            yield first + self._shared()
            return
        yield first
        if self._guarantees or (several and (self._solver.name != "riccati" or not first)):
            yield self._shared()
        elif not several and self.goal.method == "tuned" and not evidences[0].analysis.given_lag:
            if self.goal.radius < 1 and evidences[0].look.window.clean:
                return  # another model could meet the decay rate by leaving out a slow mode that the plant has
            for model in evidences[0].look.other_models():
                other = Evidence(evidences[0].analysis, evidences[0].frame, model)
                yield self._own(other, [other])

    def _own(self, evidence: Evidence, evidences: Sequence[Evidence]) -> list[Candidate]:
        """A law made for one plant, and judged on all."""
        analysis, model, tuner = evidence.analysis, evidence.model, Tuner(evidences, self._guarantees, self.goal)
        lag = self._lag if self._guarantees else max(one.analysis.lag for one in evidences)
        if self.goal.method == "direct":
            lag = min(lag, analysis.plain.factor.depth)
            direct = DirectFamily(evidence, lag, self.goal, self._gain)
            return self._finish(direct, tuner.tune(direct, None)[0], evidences, lag)
        if analysis.given_lag and len(model.A) > (most := analysis.given_lag * len(model.C)):
            model = evidence.look.realization.model(most).rescaled(*evidence.frame.units)
        family = ObserverFamily(model, evidence.frame, self.goal, self._gain)
        tuning, found = tuner.tune(family, self._tuned)
        if not math.isfinite(found.cost):
            return []
        if len(evidences) == 1 and found.cost < UNSTABLE:
            self._tuned = self._tuned or tuning
        # A subclass's constraints would not reach the modes that a smaller model leaves out.
        whole = self._solver.hooks is not None and len(family.plants(tuning)[0].A) <= _WHOLE
        candidates: list[Candidate] = []
        for one in dict.fromkeys([family if whole else tuner.smallest(family, tuning, found), family]):
            if not any(candidate.passed and candidate.meets(self.goal) for candidate in candidates):
                candidates += self._finish(one, tuning, evidences, lag)
        return candidates

    @property
    def _shared_states(self) -> int:
        frame = self._evidences[0].frame
        return self._lag * sum(map(len, frame.units)) + degree(frame.modes) * len(frame.regulated)

    def _shared(self) -> list[Candidate]:
        family = SharedFamily(self._evidences, self._guarantees, self._lag, self.goal, self._gain)
        answers: dict[Tuning, Answer] = {}

        def judge(tuning: Tuning) -> Merit:
            if (answer := self._solve(family, tuning)) is None:
                return HOPELESS
            answers[tuning] = answer
            return merit(family.law(tuning, answer.K), self._evidences, [], self.goal)

        trials = math.ceil(_LMI_TRIALS * min(12 / self._shared_states, 1) ** 4)
        tuning, _ = search(judge, family.starts, family.dials, trials)
        return [self._candidate(family, tuning, answers[tuning], self._evidences, self._lag)] if answers else []

    def _solve(self, family: Family, tuning: Tuning) -> Answer | None:
        try:
            return self._solver.solve(family.plants(tuning))
        except SolverError as error:
            self._failures.append(error)
        except (np.linalg.LinAlgError, InfeasibleError):
            pass
        return None

    def infeasible(self) -> InfeasibleError:
        demands = {
            "stabilises every operating point": len(self._evidences) > 1,
            f"stabilises every plant of lag {self._lag} within noise_bound": bool(self._guarantees),
            "reaches the decay rate": self.goal.radius < 1,
            "meets the subclass's constraints": self._solver.hooks is not None,
        }
        if not (asked := " and ".join(text for text, made in demands.items() if made)):
            return InfeasibleError(
                "No controller stabilises the plant that fits the record: it has an unstable mode that the inputs do "
                "not reach, or a zero at a regulated frequency. Check the choice of channels and frequencies."
            )
        remedy = "Excite harder, tighten the bound, or ask for less" if self._guarantees else "Ask for less"
        return InfeasibleError(f"The LMI has no solution: no controller was found that {asked}. {remedy}.")

    def _finish(self, family: Family, tuning: Tuning, evidences: Sequence[Evidence], lag: int) -> list[Candidate]:
        answer = self._solve(family, tuning)
        return [self._candidate(family, tuning, answer, evidences, lag)] if answer else []

    def _candidate(
        self, family: Family, tuning: Tuning, answer: Answer, evidences: Sequence[Evidence], lag: int
    ) -> Candidate:
        law = family.law(tuning, answer.K)
        if self._realisation:
            law = self._realisation.apply(law)
        proved = bool(self._guarantees) and all(one.holds(law, self.goal.radius) for one in self._guarantees)
        verdicts = [Verdict(law, evidence) for evidence in evidences]
        return Candidate(law, answer.solver, lag, merit(law, evidences, [], self.goal).cost, verdicts, proved)
