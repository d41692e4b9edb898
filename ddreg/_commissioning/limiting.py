"""The rehearsal of the limits on the outputs: each is made to rule on the fitted plants, and must then let go."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._blocks.actuator import LARGEST
from .._blocks.options import Options
from .._blueprint import Blueprint
from .._findings import Finding, finding
from .._lti.systems import System, response
from .._parts.output_limits.data import OutputLimit
from .._parts.output_limits.design import forecast_of
from .._parts.schedule.data import Schedule
from .._parts.schedule.frozen import at_points
from .._tracing.python import Compiled
from . import diagram
from .moves import within
from .overloads import simulated
from .trials import Outcome, SimulatedPlant

_SET_POINT = 0.5
_LOAD = 0.7
"""The input that each event calls for, as a share of the reach."""

_BINDING = 0.6
_TIGHTEST = 0.05
"""A limit keeps its distance from the operating point if that lies between these shares of the output's swing in an
event. Otherwise it is put at the first."""

_LONGER = 3
"""An event lasts so many times as long as one that no limit slows."""

_PAST = 0.1
_LEFT = 0.1
"""A move may take the output past its limit by this share, and a load may leave it there by this share of its swing.
Once the event is over, the second share of the error may be left."""


def limit_failures(design: Blueprint, options: Options) -> list[Finding]:
    """A limit whose loop cannot be designed raises an error. Of the other failures the first counts."""
    for limit in options.output_limits:
        forecast_of(design, limit.output)
    if not (options.output_limits and design.report.trusted and design.modes):
        return []
    points = at_points(design) if design.part(Schedule) else [design]
    reachable = [one for one in points if within(one.input_offset, options)] or points
    bare = options.actuators_only(design)
    for point in reachable:
        for plant in simulated(point.models):
            bench = SimulatedPlant(point, bare, diagram.compiled(point, bare), plant)
            for limit in options.output_limits:
                if len(points) == 1 and bench.stable and _out_of_reach(point, bare, plant, limit):
                    return [finding("limit_out_of_reach", output=design.outputs[limit.output])]
                if event := next(_failed_events(bench, limit), None):
                    return [finding("limit_not_held", output=design.outputs[limit.output], event=event)]
    return []


def _out_of_reach(design: Blueprint, options: Options, plant: System, limit: OutputLimit) -> bool:
    """Whether no input within its own limits makes the output rest within these."""
    if not design.recorded:
        return False
    gains = response(plant, np.ones(1))[0, limit.output].real
    ends = gains * (np.clip([options.lower, options.upper], -LARGEST, LARGEST) - design.input_offset)
    least, most = design.output_offset[limit.output] + np.sort(ends, axis=0).sum(axis=1)
    return bool(least > limit.upper or most < limit.lower)


def _failed_events(bench: SimulatedPlant, limit: OutputLimit) -> Iterator[str]:
    design = bench.design
    row = limit.output
    length = min(_LONGER * bench.length(bench.draining), bench.most_steps // 2)
    during = (np.arange(2 * length) < length)[:, None]
    events: dict[str, dict[str, Any]] = {"load": {"load": bench.gentle_load(_LOAD) * bench.waves(2 * length) * during}}
    if (step := bench.set_point(_SET_POINT)) is not None and (design.path or not bench.falls):
        events["change of the set point"] = {"reference": step * during}
    offset = design.output_offset[row]
    rooms = np.array([offset - limit.lower, limit.upper - offset])
    for name, event in events.items():
        free = bench.run(2 * length, last_event=length, **event)
        swing = float(np.abs(free.outputs[:, row]).max()) if free.outputs.size else 0.0
        # A plant that falls needs its whole room, so it gets no narrower a limit than it will have.
        own = float(rooms.min())
        room = own if bench.falls or _TIGHTEST * swing < own < _BINDING * swing else _BINDING * swing
        if not 0 < room < swing < math.inf:
            continue
        options = bench.options._replace(output_limits=(OutputLimit(row, offset - room, offset + room),))
        limited = SimulatedPlant(design, options, Compiled(diagram.program(design, options)), bench.plant)
        outcome = limited.run(2 * length, last_event=length, **event)
        # No feedback can act on a load before it has shown, and one that is too large may be too much for the inputs.
        since, bound = (3 * length // 4, room + _PAST * swing) if "load" in event else (0, (1 + _PAST) * room)
        if outcome.ran_away or np.abs(outcome.outputs[since:length, row]).max() > bound or _lingers(outcome, free):
            yield name


def _lingers(outcome: Outcome, free: Outcome) -> bool:
    """Whether the error neither has died out nor still shrinks, although it does without the limit."""
    last, earlier = outcome.left()
    return last > max(_LEFT, 2 * free.left()[0]) and last >= earlier
