"""A PID's gains in the other discrete forms that they may be typed into."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from .._findings import Finding, finding
from .._identify.plant_set import PlantSet
from .._lti.law import Law
from .._lti.stability import is_stable
from .._verdict.loop import ClosedLoop
from .._verdict.verdict import Verdict
from ..pid import PID, law_of, other_forms
from .cost import other_forms_excess

_UNSTABLE_PEAK = 100.0
"""An unstable loop counts as having this peak, times a power of its radius, so that tuning can find its way back."""
_RADIUS_POWER = 10
_TOLERANCE = math.log(1.1)
"""By how much the finished gains may miss what tuning aimed at."""


def _loops(pid: PID, plants: Sequence[PlantSet]) -> Iterator[tuple[Law, PlantSet]]:
    """If the plant answers within the sample, every block acts a sample late, so that is one more form."""
    for plant in plants:
        channel = plant.scaling.regulated[0], len(plant.scaling.output_scale)
        yield from ((law_of(form, *channel), plant) for form in other_forms(pid))
        if plant.model.D[channel[0]].any():
            yield law_of(pid, *channel), plant.a_sample_later


def _peak(loop: ClosedLoop) -> float:
    if is_stable(loop.radius):
        return min(float(loop.sensitivity.max()), _UNSTABLE_PEAK)
    return _UNSTABLE_PEAK * min(loop.radius, _UNSTABLE_PEAK) ** _RADIUS_POWER


def peak_in_other_forms(pid: PID, plants: Sequence[PlantSet]) -> float:
    """The highest sensitivity peak, for gains that concern the scaled signals."""
    return max((_peak(ClosedLoop(law, plant)) for law, plant in _loops(pid, plants)), default=1.0)


def form_findings(pid: PID, plants: Sequence[PlantSet], own_peak: float, *, serious: bool) -> Iterator[Finding]:
    """Whether gains in the log's units, which have `own_peak` in ddreg's form, fail in another."""
    verdicts = [Verdict(law.rescaled(*plant.scaling.units), plant) for law, plant in _loops(pid, plants)]
    peak = max((_peak(one.loop) if one.stable else math.inf for one in verdicts), default=1.0)
    if other_forms_excess(math.log(own_peak), math.log(peak)) > _TOLERANCE:
        outcome = f"has a sensitivity peak of {peak:.3g}" if math.isfinite(peak) else "is unstable"
        yield finding("pid_form", serious=serious, outcome=outcome)
