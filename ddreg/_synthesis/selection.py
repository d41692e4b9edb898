"""The search: make candidates on one estimate of the plant after another, until one has no flaw, and take the best.

The logger ``ddreg.design`` tells what was tried, and why the winner won.
"""

from __future__ import annotations

import itertools
import logging
from collections.abc import Callable, Iterable, Iterator, Sequence

from .._identify.alternatives import alternatives
from .._identify.identify import Identification
from .._lti.law import Law
from ..errors import DdregError
from ..exosystem import modes_of
from .candidate import Candidate, Source, best_of, until_sound
from .candidates import LmiSource
from .feasibility import extremes, refusal
from .own_synthesis import OwnSource
from .pid_tuning import PidSource
from .problem import DesignProblem, Specification

Estimates = Iterable[Sequence[Identification]]
"""The ways to identify the plants, the likeliest first. Each has an identification for every operating point."""

_LOG = logging.getLogger("ddreg.design")


def plant_estimates(
    specification: Specification, identifications: Sequence[Identification], extra_angles: Sequence[float] = ()
) -> Estimates:
    """Each is made when it is asked for. It must be good at the exosystem's modes and at `extra_angles`."""
    if specification.demands.noise_bound is not None:  # a proof concerns the record as it is, and nothing else
        yield identifications
        return
    angles = [*(mode.angle for mode in modes_of(specification.exosystem)), *extra_angles]
    latest = identifications
    parametric = specification.demands.method != "direct"
    for step in itertools.zip_longest(*(alternatives(one, angles, parametric) for one in latest)):
        latest = [new or old for new, old in zip(step, latest, strict=True)]
        yield latest


def choose(specification: Specification, estimates: Estimates) -> Candidate:
    """The best law that meets the demands, trusted if any is. Raises a `DdregError` that says why there is none."""
    demands = specification.demands
    kind = OwnSource if demands.synthesis else LmiSource if demands.structure == "full" else PidSource
    tried, source = _search(specification, estimates, kind)
    ours = [one for one in tried if one.problem.estimate == source.problem.estimate]
    if not (meeting := [one for one in ours if not one.flaws.misses_a_demand]):
        closest = best_of(ours)
        pushed = list(_logged(extremes(source, closest)))
        tried += pushed
        asked = [one for one in pushed if one.problem.demands is specification.demands]
        if not (meeting := [one for one in asked if not one.flaws.misses_a_demand]):
            raise refusal(source, closest, pushed)
    return _winner(meeting, tried)


def judge(specification: Specification, estimates: Estimates, law: Law, lag: int | None = None) -> Candidate:
    """A given `law`, in the log's units, on the estimate that a design would rest on."""

    class Given(Source):
        def batches(self) -> Iterator[list[Candidate]]:
            plants = self.problem.plants
            scaled = law.rescaled(*plants[0].scaling.units)
            found = max(one.identification.lag for one in plants)
            yield [Candidate("the given controller", self.problem, scaled, "none", lag or found)]

    tried, _ = _search(specification, estimates, Given)
    return _winner(tried, tried)


def _search(
    specification: Specification, estimates: Estimates, make_source: Callable[[DesignProblem], Source]
) -> tuple[list[Candidate], Source]:
    """All candidates that were made, and the source on the estimate that the best of them rests on."""
    tried = list[Candidate]()
    sources = dict[int, Source]()
    leader = None
    for number, identifications in enumerate(estimates, 1):
        try:
            sources[number] = make_source(DesignProblem.of(specification, identifications, number))
        except DdregError as error:
            if not sources:
                raise
            _LOG.info("Estimate %d is left out. %s", number, error)
            continue
        _LOG.info("Estimate %d of the plant: %s.", number, sources[number].problem)
        tried += _logged(until_sound(sources[number].batches()))
        if (leader := best_of(tried)) and (not any(leader.flaws) or any(one.plant_changes for one in leader.verdicts)):
            break
    return tried, sources[leader.problem.estimate if leader else 1]


def _logged(candidates: Iterable[Candidate]) -> Iterator[Candidate]:
    for one in candidates:
        if _LOG.isEnabledFor(logging.INFO):
            figures = f"peak {one.peak:.3g}, settles in {one.settling:g} samples, cost {one.tuning_cost.cost:.2f}"
            _LOG.info("  Tried %s: %d states, %s; %s.", one.name, one.law.order, figures, one.flaws)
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
        elif rival.flaws != winner.flaws:
            why = f"the next best, {rival.name} on estimate {rival.problem.estimate}, has these flaws: {rival.flaws}"
        elif rival.problem.estimate != winner.problem.estimate:
            why = f"estimate {rival.problem.estimate} gave nothing better"
        else:
            why = f"its cost is lower than that of {rival.name}"
        _LOG.info("Chose %s on estimate %d: %s.", winner.name, winner.problem.estimate, why)
    return winner
