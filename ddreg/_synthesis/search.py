"""The one search, for fixed tones, for tones that move and for a validation.

It makes attempts on one estimate of the plant after another, and stops at the first that is conclusive. That one is
rehearsed. If it fails there, the search goes on to the runner-up.
"""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

from .._blueprint import Blueprint
from .._identify.alternatives import alternatives
from .._identify.evidence import Evidence
from ..errors import DdregError

_MOST_REHEARSED = 3
"""Designs that fail their rehearsal mostly fail it alike, so more would only delay the refusal."""

_Attempt = TypeVar("_Attempt")

Estimates = Iterable[Sequence[Evidence]]
"""The ways to identify the plants, the likeliest first. Each has one for every operating point."""


class Draft(NamedTuple):
    """A design that awaits its rehearsal."""

    design: Blueprint
    evidence: Sequence[Evidence]
    """What it rests on, for each operating point."""


def estimates(evidence: Sequence[Evidence], angles: Sequence[float], *, parametric: bool = True) -> Estimates:
    """Each is made when it is asked for. It must be good at these `angles`."""
    latest = evidence
    for step in itertools.zip_longest(*(alternatives(one, angles, parametric) for one in evidence)):
        latest = [new or old for new, old in zip(step, latest, strict=True)]
        yield latest


def in_order(
    rounds: Iterable[Iterable[_Attempt]],
    best: Callable[[Sequence[_Attempt]], _Attempt],
    conclusive: Callable[[_Attempt], bool],
) -> Iterator[_Attempt]:
    """The attempts of all rounds, the best first. A round is made only if the best attempt left is not conclusive."""
    left = list[_Attempt]()

    def taken(leader: _Attempt) -> _Attempt:
        left[:] = [one for one in left if one is not leader]
        return leader

    for made in rounds:
        left += made
        while left and conclusive(leader := best(left)):
            yield taken(leader)
    while left:
        yield taken(best(left))


def first_that_holds(drafts: Iterator[Draft], rehearsed: Callable[[Draft], Blueprint]) -> Blueprint:
    """The first of the `drafts` that is still trusted once it is `rehearsed`, or else the first of all."""
    leader = next(drafts)
    first = rehearsed(leader)
    if first.report.trusted or not leader.design.report.trusted:
        return first
    trusted = itertools.takewhile(lambda one: one.design.report.trusted, drafts)
    with contextlib.suppress(DdregError):
        for draft in itertools.islice(trusted, _MOST_REHEARSED - 1):
            if (finished := rehearsed(draft)).report.trusted:
                return finished
    return first
