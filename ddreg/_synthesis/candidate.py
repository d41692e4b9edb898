"""A finished law with its verdicts, and the one ranking by which such laws are compared."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from .._identify.evidence import Evidence
from .._lti.law import Law
from .._verdict import reporting
from .._verdict.verdict import Verdict
from ..errors import SolverError
from ..pid import PID
from .cost import TuningCost, cost_of
from .demands import Demands
from .limits import PEAK, Limited
from .problem import DesignProblem
from .trust_region import Point


class Shortcomings(NamedTuple):
    """What speaks against a candidate, the gravest first. A demand that is met on a poor estimate is not met."""

    not_trusted: bool
    misses_a_demand: bool
    fails_a_check: bool
    not_stable: bool
    held_back_by_uncertainty: bool
    """Only beside an objective, which a more certain estimate may serve better."""

    def __str__(self) -> str:
        return ", ".join(name.replace("_", " ") for name, holds in self._asdict().items() if holds) or "no shortcoming"


@dataclass(eq=False)
class Candidate:
    """Its figures are those of the worst operating point."""

    name: str
    problem: DesignProblem
    law: Law
    solver: str
    lag: int
    pid: PID | None = None
    """The gains, in the log's units, if the law is a PID."""

    @property
    def evidence(self) -> list[Evidence]:
        return [plant.evidence for plant in self.problem.plants]

    @cached_property
    def verdicts(self) -> list[Verdict]:
        return [Verdict(self.law, plant) for plant in self.problem.plants]

    @cached_property
    def proved(self) -> bool:
        """Whether it stabilises every plant of this lag within the noise bound."""
        guarantees = self.problem.guarantees
        return bool(guarantees) and all(one.holds(self.law, self.problem.demands.radius) for one in guarantees)

    @property
    def radius(self) -> float:
        return max(verdict.loop.radius for verdict in self.verdicts)

    def achieved(self, figure: Limited) -> float:
        return max(map(figure.achieved, self.problem.trials([verdict.loop for verdict in self.verdicts])))

    @property
    def peak(self) -> float:
        return self.achieved(PEAK)

    @cached_property
    def tuning_cost(self) -> TuningCost:
        return cost_of([verdict.loop for verdict in self.verdicts], self.problem._replace(guarantees=[]))

    def meets(self, demands: Demands) -> bool:
        """Whether it does all that was asked. A plain design that is not stable is left to the verdict."""
        demanding = len(self.verdicts) > 1 or demands.radius < 1 or bool(demands.limits)
        return (
            (demands.noise_bound is None or self.proved)
            and (not demanding or self.radius < demands.radius)
            and all(self.achieved(figure) <= limit for figure, limit in demands.limits.items())
        )

    @cached_property
    def shortcomings(self) -> Shortcomings:
        return Shortcomings(
            not_trusted=bool(reporting.findings(self.verdicts)[0]),
            misses_a_demand=not self.meets(self.problem.demands),
            fails_a_check=any(verdict.reasons for verdict in self.verdicts),
            not_stable=not all(verdict.stable for verdict in self.verdicts),
            held_back_by_uncertainty=self.problem.demands.has_own_objective and self.tuning_cost.held_back,
        )

    @property
    def sound(self) -> bool:
        """Whether no other law on the same estimate of the plant could do better with the demands or the verdict."""
        return not (self.shortcomings.misses_a_demand or self.shortcomings.fails_a_check)

    @property
    def conclusive(self) -> bool:
        """Whether no other estimate of the plant could do better."""
        return not any(self.shortcomings) or any(verdict.plant_changes for verdict in self.verdicts)


def best_of(candidates: Iterable[Candidate]) -> Candidate | None:
    """The one with the slightest shortcomings. Among equals the earlier estimate wins, and then the lower cost."""
    ranks = {one: (one.shortcomings, one.problem.estimate) for one in candidates}
    equals = [one for one, rank in ranks.items() if rank == min(ranks.values())]
    return equals[0] if len(equals) == 1 else min(equals, key=lambda one: one.tuning_cost.cost, default=None)


class Source:
    """Makes the candidates of one problem, and remembers what happened on the way."""

    def __init__(self, problem: DesignProblem, tuned: Point | None = None) -> None:
        self.problem = problem
        self.tuned = tuned
        """The first stable tuning, from which later searches start."""
        self.solver_failure: SolverError | None = None
        """The first time that the solver broke down, which is then the cause to name if no candidate will do."""

    def batches(self) -> Iterator[list[Candidate]]:
        """The likeliest candidates first."""
        raise NotImplementedError


def until_sound(batches: Iterable[list[Candidate]]) -> Iterator[Candidate]:
    """A batch is made only if none before it holds a sound candidate."""
    for batch in batches:
        yield from batch
        if any(one.sound for one in batch):
            return


def fails_on_a_refit(candidates: Iterable[Candidate]) -> bool:
    """Whether a tuning that sees the refits too could mend one of them."""
    verdicts = [verdict for one in candidates for verdict in one.verdicts]
    return any(
        reason.code == refit.code and refit.deviations
        for verdict in verdicts
        for reason in verdict.reasons
        for refit, _ in verdict.loop.plant.refits
    )
