"""The choice among candidates, in the order in which it happens."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from typing import Any, NamedTuple

from .._assessment import reporting
from .._identification.identify import Identification
from .._identification.unlisted_tones import without_unlisted_tones
from ..errors import DdregError
from .candidate import Candidate
from .candidates import CandidateSearch
from .demands import Demands
from .feasibility import closest_feasible
from .problem import DesignProblem, Specification

_ABSORBED_TONE = 0.9995
"""A closed-loop pole beyond this radius suggests that the fit took a tone for a mode. Lower would refit more often."""


class Choice(NamedTuple):
    problem: DesignProblem
    candidate: Candidate
    notes: list[str]
    """What was done to the record on the way."""


def choose(specification: Specification, identifications: Sequence[Identification]) -> Choice:
    """The best law that meets the demands, trusted if any is. Raises a `DdregError` that says why there is none."""
    # 1. Tune on the record as it is.
    search, notes = CandidateSearch(DesignProblem.of(specification, identifications)), list[str]()
    best, demands = search.best(), search.problem.demands

    # 2. If that leaves a doubt, tune again without the tones and the drift that the exosystem does not name.
    #    A guarantee concerns the record as it is, so nothing more is projected out for one.
    if demands.noise_bound is None and _in_doubt(best, demands):
        cleaned = [without_unlisted_tones(identification) for identification in identifications]
        if remarks := list(dict.fromkeys(note for one in cleaned for note in one.notes)):
            with contextlib.suppress(DdregError):
                other = CandidateSearch(DesignProblem.of(specification, [one.identification for one in cleaned]))
                found = other.best(thorough=False)
                if found and (best is None or _rank(found, demands) < _rank(best, demands)):
                    search, best, notes = other, found, remarks

    # 3. If a demand is still missed, go to the extreme. That meets it after all, or shows what can be reached.
    if best is None or not best.meets(search.problem.demands):
        best = closest_feasible(search, best)
    return Choice(search.problem, best, notes)


def _in_doubt(candidate: Candidate | None, demands: Demands) -> bool:
    return candidate is None or any(_rank(candidate, demands)[:2]) or candidate.radius > _ABSORBED_TONE


def _rank(candidate: Candidate, demands: Demands) -> tuple[Any, ...]:
    """Lower is better: first the demands, then trust with the record's own faults, then the candidate's own rank."""
    return not candidate.meets(demands), bool(reporting.findings(candidate.verdicts)[0]), candidate.rank(demands)
