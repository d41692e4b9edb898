"""The search for fixed frequencies: the candidates on each estimate of the plant, and the choice among them.

The logger ``ddreg.design`` tells what was tried, and why the winner won.
"""

from __future__ import annotations

import dataclasses
import logging
from collections.abc import Callable, Iterable, Iterator, Sequence

from .._identify.evidence import Evidence
from .._lti.law import Law
from ..errors import DdregError
from ..exosystem import modes_of
from . import search
from .candidate import Candidate, Source, best_of, until_sound
from .candidates import LmiSource
from .feasibility import extremes, refusal
from .limits import SETTLING
from .own_synthesis import OwnSource
from .pid_tuning import PidSource
from .problem import DesignProblem, Specification
from .search import Estimates

_LOG = logging.getLogger("ddreg.design")


def plant_estimates(
    specification: Specification, evidence: Sequence[Evidence], extra_angles: Sequence[float] = ()
) -> Estimates:
    """Those that suit the specification. They must be good at the exosystem's modes and at `extra_angles`."""
    if specification.demands.noise_bound is not None:  # a proof concerns the record as it is, and nothing else
        return [evidence]
    angles = [*(mode.angle for mode in modes_of(specification.exosystem)), *extra_angles]
    return search.estimates(evidence, angles, parametric=specification.demands.method != "direct")


def choices(specification: Specification, estimates: Estimates) -> Iterator[Candidate]:
    """The laws that meet the demands, the best first. Raises a `DdregError` that says why, if there is none."""
    demands = specification.demands
    kind = OwnSource if demands.synthesis else LmiSource if demands.structure == "full" else PidSource
    rounds = _Rounds(specification, estimates, kind)
    ordered = rounds.in_order()
    leader = next(ordered, None)
    source = rounds.sources[leader.problem.estimate if leader else 1]
    ours = [one for one in rounds.tried if one.problem.estimate == source.problem.estimate]
    if not (meeting := _meeting(ours)):
        pushed = list(_logged(extremes(source, leader)))
        rounds.tried += pushed
        if not (meeting := _meeting(one for one in pushed if one.problem.demands is demands)):
            raise refusal(source, leader, pushed)
    yield (winner := _winner(meeting, rounds.tried))
    yield from (_winner([one], [one]) for one in ordered if one is not winner and _meeting([one]))


def choose(specification: Specification, estimates: Estimates) -> Candidate:
    return next(choices(specification, estimates))


def judge(specification: Specification, estimates: Estimates, law: Law, lag: int | None = None) -> Candidate:
    """A given `law`, in the log's units, on the estimate that a design would rest on."""

    class Given(Source):
        def batches(self) -> Iterator[list[Candidate]]:
            plants = self.problem.plants
            scaled = law.rescaled(*plants[0].scaling.units)
            found = max(one.evidence.lag for one in plants)
            yield [Candidate("the given controller", self.problem, scaled, "none", lag or found)]

    rounds = _Rounds(specification, estimates, Given)
    return _winner([next(rounds.in_order())], rounds.tried)


class _Rounds:
    """A round for each estimate of the plants. It remembers the source of each, and all that was tried."""

    def __init__(
        self, specification: Specification, estimates: Estimates, make_source: Callable[[DesignProblem], Source]
    ) -> None:
        self._specification = specification
        self._estimates = estimates
        self._make_source = make_source
        self.sources = dict[int, Source]()
        self.tried = list[Candidate]()

    def __iter__(self) -> Iterator[list[Candidate]]:
        for number, evidence in enumerate(self._estimates, 1):
            try:
                self.sources[number] = self._make_source(DesignProblem.of(self._specification, evidence, number))
            except DdregError as error:
                if not self.sources:
                    raise
                _LOG.info("Estimate %d is left out. %s", number, error)
                continue
            _LOG.info("Estimate %d of the plant: %s.", number, self.sources[number].problem)
            source = self.sources[number]
            made = list(_logged(until_sound(source.batches()))) or self._for_the_model_alone(source.problem)
            self.tried += made
            yield made

    def _for_the_model_alone(self, problem: DesignProblem) -> list[Candidate]:
        """If no law holds on every rival, the verdict on one that ignores them shows which rival is in the way."""
        if not any(plant.families for plant in problem.plants):
            return []
        source = self._make_source(problem._replace(plants=[plant.without_rivals() for plant in problem.plants]))
        return [dataclasses.replace(one, problem=problem) for one in next(source.batches(), [])]

    def in_order(self) -> Iterator[Candidate]:
        return search.in_order(self, lambda left: best_of(left) or left[0], lambda one: one.conclusive)


def _meeting(candidates: Iterable[Candidate]) -> list[Candidate]:
    return [one for one in candidates if not one.shortcomings.misses_a_demand]


def _logged(candidates: Iterable[Candidate]) -> Iterator[Candidate]:
    for one in candidates:
        if _LOG.isEnabledFor(logging.INFO):
            figures = (
                f"peak {one.peak:.3g}, settles in {one.achieved(SETTLING):g} samples, cost {one.tuning_cost.cost:.2f}"
            )
            _LOG.info("  Tried %s: %d states, %s; %s.", one.name, one.law.order, figures, one.shortcomings)
            for reason in (reason for verdict in one.verdicts for reason in verdict.reasons):
                _LOG.debug("    %s", reason)
        yield one


def _winner(eligible: Sequence[Candidate], tried: Sequence[Candidate]) -> Candidate:
    winner = best_of(eligible)
    assert winner is not None
    if _LOG.isEnabledFor(logging.INFO):
        rival = best_of(one for one in eligible if one is not winner) or best_of(set(tried) - {winner})
        if rival is None:
            why = "it was the only candidate"
        elif rival not in eligible and rival.problem.estimate == winner.problem.estimate:
            why = f"it meets the demands, and {rival.name} does not"
        elif rival.shortcomings != winner.shortcomings:
            why = f"the next best, {rival.name} on estimate {rival.problem.estimate}, falls short: {rival.shortcomings}"
        elif rival.problem.estimate != winner.problem.estimate:
            why = f"estimate {rival.problem.estimate} gave nothing better"
        else:
            why = f"its cost is lower than that of {rival.name}"
        _LOG.info("Chose %s on estimate %d: %s.", winner.name, winner.problem.estimate, why)
    return winner
