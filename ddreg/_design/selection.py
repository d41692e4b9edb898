"""The choice among candidates, in the order in which it happens."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from .._assessment import reporting
from .._identification.alternatives import alternatives
from .._identification.identify import Identification
from .._identification.moving_tones import without_moving_tones
from ..errors import DdregError
from ..exosystem import band_of, modes_of
from .candidate import Candidate
from .candidates import CandidateSearch
from .demands import Demands
from .feasibility import closest_feasible
from .problem import DesignProblem, Specification

_ABSORBED_TONE = 0.9995
"""A closed-loop pole beyond this radius, which outlasts the settling time, suggests that the fit took a tone for a
mode. Lower would refit more often."""


class Choice(NamedTuple):
    problem: DesignProblem
    candidate: Candidate


def choose(specification: Specification, estimates: Iterable[Sequence[Identification]]) -> Choice:
    """The best law that meets the demands, trusted if any is. Raises a `DdregError` that says why there is none.

    `estimates` are the ways to identify the plants, as `plant_estimates` gives them.
    """
    # 1. Tune on one estimate of the plant after another, until a design leaves no doubt.
    search, best = None, None
    for identifications in estimates:
        try:
            other = CandidateSearch(DesignProblem.of(specification, identifications))
        except DdregError:
            if search is None:
                raise
            continue
        found, demands = other.best(), other.problem.demands
        if search is None or _doubts(found, demands) < _doubts(best, demands):
            search, best = other, found
        if not any(_doubts(best, demands)) or _conclusive(best):
            break
    assert search is not None

    # 2. If a demand is still missed, go to the extreme. That meets it after all, or shows what can be reached.
    if best is None or not best.meets(search.problem.demands):
        best = closest_feasible(search, best)
    return Choice(search.problem, best)


def plant_estimates(
    specification: Specification, identifications: Sequence[Identification]
) -> Iterator[Sequence[Identification]]:
    """Each has an identification for every operating point. A proof concerns the record as it is, and nothing else."""
    if specification.asked["noise_bound"] is not None:
        yield identifications
        return
    angles, latest = [mode.angle for mode in modes_of(specification.exosystem)], list(identifications)
    if band := band_of(specification.exosystem):
        latest = [without_moving_tones(one, band) for one in identifications]
        angles += band.samples()
    small = specification.asked["method"] != "direct"
    for step in itertools.zip_longest(*(alternatives(one, angles, small) for one in latest)):
        latest = [new or old for new, old in zip(step, latest, strict=True)]
        yield latest


def _doubts(candidate: Candidate | None, demands: Demands) -> tuple[bool, ...]:
    """What speaks against a candidate, the gravest first. A demand that is met on a poor estimate is not met."""
    if candidate is None:
        return (True,) * 5
    stable, untrusted = all(one.stable for one in candidate.verdicts), bool(reporting.findings(candidate.verdicts)[0])
    lingers = candidate.radius > _ABSORBED_TONE and candidate.settling * (1 - candidate.radius) < 1
    return False, untrusted, not candidate.meets(demands), not stable, lingers


def _conclusive(candidate: Candidate | None) -> bool:
    """Whether no other estimate could change the outcome: a small model is trusted, or the plant is not linear."""
    if candidate is None:
        return False
    refined = all(one.loop.plant.identification.refined for one in candidate.verdicts)
    return any(one.plant_changes for one in candidate.verdicts) or (
        refined and not reporting.findings(candidate.verdicts)[0]
    )
