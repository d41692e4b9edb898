"""One design job: tune each family of laws that fits it, solve the LMI, and keep the best that can be trusted."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._analysis import Analysis
from .._assessment.evidence import Evidence, Frame
from .._assessment.guarantee import Guarantee, least_bound
from .._assessment.verdict import Verdict
from .._assessment.zeros import require_authority
from .._lmi.solver import Answer, Solver
from .._numerics.law import Law
from .._numerics.modes import degree
from .._numerics.riccati import truncated
from .._numerics.systems import typical_gain
from ..errors import DdregError, InfeasibleError, SolverError
from .coordinates import Realisation
from .goal import Goal
from .observer import ObserverFamily
from .search import HOPELESS, UNSTABLE, Merit, merit, search
from .servo import Tuning
from .window import DirectFamily, SharedFamily

Family = ObserverFamily | DirectFamily | SharedFamily

_STARTS: dict[type, tuple[Tuning, ...]] = {
    ObserverFamily: (Tuning(0, -3, 0), Tuning(2, -6, 0), Tuning(-3, -3, 0), Tuning(0, 0, 0), Tuning(-6, -6, 0)),
    DirectFamily: (Tuning(-2, 0, 0), Tuning(-5, 0, 0)),
    SharedFamily: (Tuning(-2, -2, 0),),
}
_TRIALS, _LMI_TRIALS = 60, 12
_SHARED_STATES = 16
"""Past this size the LMI for several plants is solved only if no single plant's design serves them all."""

_WHOLE = 30
"""States up to which an LMI with a subclass's additions is solved on the whole model."""

_SLIGHT = 0.03
"""The cost that dropping states may add."""


class Candidate(NamedTuple):
    law: Law
    solver: str
    lag: int
    cost: float
    verdicts: list[Verdict]
    certified: bool

    @property
    def passed(self) -> bool:
        return not any(verdict.reasons for verdict in self.verdicts)

    @property
    def rank(self) -> tuple[bool, bool, float]:
        return not self.passed, not all(verdict.stable for verdict in self.verdicts), self.cost

    @property
    def creeps(self) -> bool:
        """Whether the loop keeps a mode that hardly decays, as it does when the fit has absorbed a tone."""
        return any(verdict.loop.radius > 0.9995 for verdict in self.verdicts)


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
        self._failures: list[DdregError] = []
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

    def meets(self, candidate: Candidate) -> bool:
        """Whether the candidate does all that was asked. A plain design that is not stable is left to the verdict."""
        loops, goal = [verdict.loop for verdict in candidate.verdicts], self.goal
        demanding = len(loops) > 1 or goal.radius < 1 or goal.peak is not None
        return (
            candidate.certified == bool(self._guarantees)
            and (not demanding or all(loop.radius < goal.radius for loop in loops))
            and (goal.peak is None or all(loop.sensitivity.max() <= goal.peak for loop in loops))
            and (goal.settling is None or all(loop.settling.max() <= goal.settling for loop in loops))
        )

    def best(self, thorough: bool = True) -> Candidate:
        """The best candidate, which may miss the goal. Raises only if there is none at all."""
        found: list[Candidate] = []
        for batch in self._batches():
            found += batch
            if any(not thorough or (self.meets(one) and one.passed) for one in found):
                break
        if found:
            return min(found, key=lambda one: (not self.meets(one), one.rank))
        raise next(iter(self._failures), None) or InfeasibleError(
            "No controller stabilises the plant that fits the record: it has an unstable mode that the inputs do not "
            "reach, or a zero at a regulated frequency. Check the choice of channels and frequencies."
        )

    @property
    def solver_failure(self) -> DdregError | None:
        return next((error for error in self._failures if isinstance(error, SolverError)), None)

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
            for model in evidences[0].look.other_models():
                other = Evidence(evidences[0].analysis, evidences[0].frame, model)
                yield self._own(other, [other])

    def _own(self, evidence: Evidence, evidences: Sequence[Evidence]) -> list[Candidate]:
        """A law made for one plant, and judged on all."""
        analysis, model = evidence.analysis, evidence.model
        lag = self._lag if self._guarantees else max(one.analysis.lag for one in evidences)
        if self.goal.method == "direct":
            lag = min(lag, analysis.plain.factor.depth)
            direct = DirectFamily(evidence, lag, self.goal, self._gain)
            return self._finish(direct, self._tune(direct, evidences)[0], evidences, lag)
        if analysis.given_lag and len(model.A) > (most := analysis.given_lag * len(model.C)):
            model = evidence.look.realization.model(most).rescaled(*evidence.frame.units)
        family = ObserverFamily(model, evidence.frame, self.goal, self._gain)
        tuning, found = self._tune(family, evidences)
        if not math.isfinite(found.cost):
            return []
        candidates = []
        # A subclass's constraints would not reach the modes that a smaller model leaves out.
        whole = self._solver.hooks is not None and len(family.plants(tuning)[0].A) <= _WHOLE
        for one in dict.fromkeys([family if whole else self._smallest(family, tuning, found, evidences), family]):
            candidates += self._finish(one, tuning, evidences, lag)
            if candidates and candidates[-1].passed and self.meets(candidates[-1]):
                break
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
        tuning, _ = search(judge, _STARTS[SharedFamily], family.dials, trials)
        return [self._candidate(family, tuning, answers[tuning], self._evidences, self._lag)] if answers else []

    def _trial(self, family: Family, tuning: Tuning, evidences: Sequence[Evidence]) -> Merit:
        """Tuning uses the Riccati gain, which is the LMI's optimum when nothing is added to it."""
        try:
            return merit(family.law(tuning, family.plants(tuning)[0].K), evidences, self._guarantees, self.goal)
        except np.linalg.LinAlgError:
            return HOPELESS

    def _tune(self, family: Family, evidences: Sequence[Evidence]) -> tuple[Tuning, Merit]:
        """Large problems get fewer trials, and so does another model of a plant that has been tuned once."""
        frame, starts, trials = evidences[0].frame, _STARTS[type(family)], _TRIALS
        if not (self.goal.settling or self.goal.peak):
            states = len(evidences[0].model.A) + degree(frame.modes) * len(frame.regulated)
            trials = int(np.clip(_TRIALS * 25 / states, 10, _TRIALS))
            if self._tuned and len(evidences) == 1:
                starts, trials = (self._tuned, *starts[:1]), trials // 2
        tuning, found = search(lambda one: self._trial(family, one, evidences), starts, family.dials, trials)
        self._tuned = self._tuned or (tuning if found.cost < UNSTABLE else None)
        return tuning, found

    def _smallest(
        self, family: ObserverFamily, tuning: Tuning, full: Merit, evidences: Sequence[Evidence]
    ) -> ObserverFamily:
        """Bisect for the fewest states of the model that do about as well as all of them."""
        ranked = family.balanced(tuning)
        best, low, high = family, 1, min(len(ranked.A) + 1, len(family.model.A))
        order = high - 1  # most models have no state to spare, and one trial shows it
        while low < high:
            smaller = family.on(truncated(ranked, order))
            if self._trial(smaller, tuning, evidences).cost <= full.cost + _SLIGHT:
                best, high = smaller, order
            elif order == high - 1 and order > 8 and best is family:
                high = order  # a cut through a pair of poles can fail where a deeper one succeeds
            else:
                low = order + 1
            order = (low + high) // 2
        return best

    def _solve(self, family: Family, tuning: Tuning) -> Answer | None:
        try:
            return self._solver.solve(family.plants(tuning))
        except np.linalg.LinAlgError:
            return None
        except SolverError as error:
            self._failures.append(error)
        except InfeasibleError:
            self._failures.append(self.infeasible())
        return None

    def infeasible(self) -> InfeasibleError:
        demands = {
            "stabilises every operating point": len(self._evidences) > 1,
            f"stabilises every plant of lag {self._lag} within noise_bound": bool(self._guarantees),
            "reaches the decay rate": self.goal.radius < 1,
            "meets the subclass's constraints": self._solver.hooks is not None,
        }
        asked = " and ".join(text for text, made in demands.items() if made) or "stabilises the plant"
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
        certified = bool(self._guarantees) and all(one.holds(law, self.goal.radius) for one in self._guarantees)
        verdicts = [Verdict(law, evidence) for evidence in evidences]
        return Candidate(law, answer.solver, lag, merit(law, evidences, [], self.goal).cost, verdicts, certified)
