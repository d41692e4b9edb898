"""From a specification and the plants along a range to a scheduled design that has had all its checks."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from .._acceptance.margin import with_margin_judged
from .._blueprint import Blueprint
from .._commissioning.rehearsal import rehearsed
from .._identify.evidence import Evidence
from .._identify.identify import Identification
from .._identify.levelling import levelled
from .._identify.levels import Span
from .._identify.record import Record
from .._identify.run import EditedRun
from .._lti.stability import is_stable, spectral_radius
from .._lti.systems import close_loop
from .._parts.schedule import between
from .._parts.schedule.design import as_scheduled, lag_of, scheduled
from .._synthesis.limits import NOISE_GAIN
from .._synthesis.problem import Specification
from .._synthesis.search import Draft, first_that_holds
from ..errors import DataError, DdregError, InfeasibleError, SolverError
from . import single

_UNEVEN = 2.5
_RUNNERS_UP = 2
"""A loop that is so many times slower than its neighbour gives way to the quickest of so many runners-up."""

_BULGE = 1.15
_GENTLER = 3.0
_ROUNDS = 4
"""If the peak between two points exceeds theirs by the first factor, the stronger of the two laws is designed again
with a noise gain that is lower by the second. That is done up to so many times."""


def design(specification: Specification, span: Span, plants: Sequence[Evidence]) -> Blueprint:
    if specification.demands.method != "tuned" or specification.demands.noise_bound is not None:
        raise DataError("A schedule interpolates tuned laws; leave out method and noise_bound.")
    points = []
    for level, plant in zip(span.levels, plants, strict=True):
        with span.by.naming(level):
            points.append(_point(specification, plant, span.by.output))
    for index, point in enumerate(points):
        if point.lag > _UNEVEN * min(one.lag for one in points[max(index - 1, 0) : index + 2]):
            point.quicken()
    whole, peaks = _joined(points, span)
    for _ in range(_ROUNDS):
        worst = max(range(len(peaks)), key=peaks.__getitem__)
        pair = points[worst : worst + 2]
        even = peaks[worst] <= _BULGE * max(one.chosen.design.report.sensitivity_peak for one in pair)
        if even or not all(one.chosen.design.report.trusted for one in points):
            break
        straighter = [one.straightened() or one for one in pair] if math.isinf(peaks[worst]) else pair
        if straighter == pair:
            _too_strong(*pair).soften()
        points[worst : worst + 2] = straighter
        other, changed = _joined(points, span)
        if max(changed) > max(peaks):
            break
        whole, peaks = other, changed
    return rehearsed(whole, ())


def _too_strong(low: _Point, high: _Point) -> _Point:
    """The neighbour whose law destabilises the other's plant, or else the quicker."""
    for one, other in ((low, high), (high, low)):
        loop = close_loop(other.chosen.design.models[0], one.chosen.design.law.system())
        if not is_stable(spectral_radius(loop.A)):
            return one
    return min(low, high, key=lambda one: one.lag)


def _point(specification: Specification, plant: Evidence, output: int | None) -> _Point:
    try:
        point = _Point(specification, plant, output)
    except (InfeasibleError, SolverError):
        if straightened := _straightened(specification, plant, output):
            return straightened
        raise
    return point if point.chosen.design.report.trusted else point.straightened() or point


def _straightened(specification: Specification, plant: Evidence, output: int | None) -> _Point | None:
    """The excitation itself moves a scheduling output. What that bends is no fault, since the gains follow it too."""
    if output is None or not isinstance(plant, Identification):
        return None
    runs = plant.runs
    found = levelled(runs, [run.y[output] for run in runs], measured=False)
    if not found:
        return None
    with contextlib.suppress(DdregError):
        edited = Record([EditedRun.of(runs[0], u, y) for u, y in found])
        point = _Point(specification, plant.again(edited, plant.modes, ()), None)
        return point if point.chosen.design.report.trusted else None
    return None


def _joined(points: Sequence[_Point], span: Span) -> tuple[Blueprint, list[float]]:
    """With the highest peak between each point and the next."""
    plants = [one.chosen.evidence[0] for one in points]
    try:
        return between.judged(scheduled([one.chosen.design for one in points], plants, span), plants)
    except np.linalg.LinAlgError:
        reasons = [reason for one in points for reason in one.chosen.design.report.reasons]
        raise InfeasibleError(
            f"The laws along {span.by.name!r} differ too much to be interpolated. "
            + (reasons[0] if reasons else "Record at more levels, or over a narrower range.")
        ) from None


class _Point:
    """The search for the law at one level. `output` is a scheduling output whose bend is still in the record."""

    def __init__(self, specification: Specification, plant: Evidence, output: int | None) -> None:
        self._specification, self._plant, self._output = specification, plant, output
        self._drafts = single.drafts(specification, [plant])
        self.chosen = self._first_that_holds(self._drafts)

    @property
    def lag(self) -> float:
        return lag_of(self.chosen.design)

    def straightened(self) -> _Point | None:
        output, self._output = self._output, None
        return _straightened(self._specification, self._plant, output)

    def quicken(self) -> None:
        with contextlib.suppress(DdregError):
            for draft in itertools.islice(self._drafts, _RUNNERS_UP):
                if draft.design.report.trusted and lag_of(draft.design) < self.lag:
                    self._adopt(self._finished(draft))

    def soften(self) -> None:
        demands = self._specification.demands.with_limit(NOISE_GAIN, self.chosen.design.report.noise_gain / _GENTLER)
        with contextlib.suppress(DdregError):
            drafts = single.drafts(self._specification._replace(demands=demands), [self._plant])
            self._adopt(self._first_that_holds(drafts))

    def _adopt(self, draft: Draft) -> None:
        if draft.design.report.trusted:
            self.chosen = draft

    def _finished(self, draft: Draft) -> Draft:
        judged = with_margin_judged(draft.design, [self._plant], self._specification.demands.peak)
        return draft._replace(design=rehearsed(as_scheduled(judged), draft.evidence[0].runs))

    def _first_that_holds(self, drafts: Iterator[Draft]) -> Draft:
        tried = list[Draft]()

        def finished(draft: Draft) -> Blueprint:
            tried.append(self._finished(draft))
            return tried[-1].design

        best = first_that_holds(drafts, finished)
        return next(one for one in tried if one.design is best)
