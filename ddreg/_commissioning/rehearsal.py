"""The verdict on the whole runtime: before a design is trusted, the code that ships is run on the fitted plant."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Sequence

import numpy as np

from .._blocks.options import FAR, Options
from .._blueprint import Blueprint
from .._findings import Finding, finding
from .._identify.run import Run
from .._parts.reference.data import runs_away
from .._parts.registry import has_own_levels
from .._parts.schedule.data import Schedule
from .._parts.schedule.frozen import at_points, schedule_of
from .._tracing.python import Compiled
from ..report import amended
from . import diagram, guarding, moves
from .cost import cost_of
from .overloads import simulated
from .report import RuntimeReport
from .tone_input import tone_input
from .trials import Outcome, SimulatedPlant

_REACH = 2.0
"""The limits of a rehearsal, in units of each input's RMS in the record. Every event is sized by them."""
_SET_POINT = 0.5
_LOAD = 0.7
_OVERLOAD = 2.0
"""The input that each event calls for, as a share of the reach."""
_SETTLED = 0.1
_SHRINKING = 0.95
"""A trial is passed if this share of its largest error is left, or if its error still shrinks by the second factor."""
_CRUISING = 8
"""A move that the limits hold to a steady speed gets so many times as long."""
_MOST_STATES = 300
"""A larger loop would double the time of its design, so it is rehearsed only once it has its limits."""
_FINAL_BUDGET = 20
"""A trial with the user's own limits may take so many times the steps of one that is part of a design."""
_SLEWING_SHARES = np.array([1.0, 0.3, 0.1])
"""The sizes of the events under a rate limit, as shares of the usual ones."""
_TRAVERSES = 30
"""Such a trial lasts longer, by so many times what the input needs to get to the event's size."""


def rehearsed(design: Blueprint, runs: Sequence[Run]) -> Blueprint:
    """`design` with its report on the runtime. `runs` are the record as it was logged, if there is one."""
    limits = design.input_offset - _REACH * design.input_scale, design.input_offset + _REACH * design.input_scale
    if not design.report.trusted:
        return design
    if (states := design.law.order + max(len(model.A) for model in design.models)) > _MOST_STATES:
        note = finding("runtime_not_rehearsed", states=states, most=_MOST_STATES)
        return dataclasses.replace(design, report=amended(design.report, note))
    if design.part(Schedule):
        return _over_the_range(design)
    options = Options.of(design)._replace(lower=tuple(limits[0].tolist()), upper=tuple(limits[1].tolist()))
    code = Compiled(diagram.program(design, options))
    passed, failures = _rehearse(design, options, code)
    part = RuntimeReport(
        cost_of(code.program),
        tone_input(design, runs),
        passed,
        *guarding.described(design),
    )
    return dataclasses.replace(design, report=amended(design.report, *failures, runtime=part))


def _over_the_range(design: Blueprint) -> Blueprint:
    """A design comes with its points rehearsed, and a validation does not."""
    report = design.report
    if report.runtime is None:
        each = [rehearsed(point, ()).report for point in at_points(design)]
        report = amended(each[0], *(one for other in each[1:] for one in other.findings if one.serious))
    design = moves.with_safe_moves(dataclasses.replace(design, report=report))
    if not (design.report.trusted and report.runtime):
        return design
    cost = cost_of(diagram.program(design, moves.usual_options(design)))
    passed = (*report.runtime.rehearsed, *(["moves along the range"] if schedule_of(design).moves else []))
    part = RuntimeReport(cost, report.runtime.tone_input, tuple(dict.fromkeys(passed)), *guarding.described(design))
    return dataclasses.replace(design, report=amended(design.report, runtime=part))


def failures_with(design: Blueprint, options: Options) -> list[Finding]:
    """What goes wrong on the fitted plant with the user's own limits on the inputs and on their rate."""
    if not (design.report.trusted and (options.limited or options.slewing)):
        return []
    actuators = options.actuators_only(design)
    if design.part(Schedule):
        points = [one for one in at_points(design) if moves.within(one.input_offset, options) or not design.recorded]
        return [
            *(found for one in points for found in failures_with(one, options)),
            *moves.failures(design, actuators),
        ][:1]
    # Every event is sized by the limits, so with one input and no rate limit they change nothing but the scale.
    passed = design.report.runtime.rehearsed if design.report.runtime else ()
    scales = not options.slewing and not has_own_levels(design)
    if "overload" in passed and len(design.inputs) == 1 and scales:
        return []
    return _rehearse(design, actuators, diagram.compiled(design, actuators), _FINAL_BUDGET)[1]


def _rehearse(
    design: Blueprint, options: Options, code: Compiled, budget: int = 1
) -> tuple[tuple[str, ...], list[Finding]]:
    """The trials that were passed to their end on every plant, and a finding for each that was failed on any."""
    passed = dict[str, bool]()
    failures = dict[str, Finding]()
    strict = has_own_levels(design)
    for plant in simulated(design.models) if design.modes else ():
        bench = SimulatedPlant(design, options, code, plant, budget)
        for name, outcome in _slewing_trials(bench) if options.slewing else _trials(bench):
            recovers = outcome.settled if options.slewing else _recovers(outcome, strict)
            passed[name] = passed.get(name, True) and outcome.whole and recovers
            if not recovers and options.slewing:
                return (), [finding("runtime_rate_limit", event=name)]
            if not recovers:
                failures[name] = finding(f"runtime_{name.replace(' ', '_')}", left=min(outcome.left()[0], 1.0))
    return tuple(name for name, held in passed.items() if held), list(failures.values())


def _recovers(outcome: Outcome, strict: bool) -> bool:
    """An error that still shrinks will die out, unless a part has levels of its own. The test is then `strict`."""
    if outcome.ran_away or not outcome.whole:
        return not outcome.ran_away
    last, earlier = outcome.left()
    return last <= _SETTLED or (not strict and last <= _SHRINKING * earlier)


def _cruises(outcome: Outcome) -> bool:
    """Whether a move is far from its end, but has come nearer at every step since it got under way."""
    last, earlier = outcome.left()
    sizes = np.abs(outcome.error).max(axis=1)
    return last > max(_SETTLED, _SHRINKING * earlier) and bool((np.diff(sizes[len(sizes) // 4 :]) < 0).all())


def _trials(bench: SimulatedPlant) -> Iterator[tuple[str, Outcome]]:
    """Each event, and what came of it."""
    if (step := bench.set_point(_SET_POINT)) is not None and (bench.design.path or not bench.falls):
        samples = bench.length(2 * bench.draining)
        outcome = bench.run(samples, reference=step)
        if _cruises(outcome):
            longer = bench.run(_CRUISING * samples, reference=step)
            outcome = longer if np.abs(longer.error[-1]).max() <= _SETTLED * np.abs(longer.error).max() else outcome
        yield "set point", outcome
    samples = bench.length()
    size = bench.gentle_load(_LOAD)
    yield "load", bench.run(samples, load=size * bench.waves(samples))
    if not bench.falls:  # no anti-windup can save a plant that has fallen
        during = math.ceil(bench.settling / 2 if bench.stable else bench.quick)
        samples = during + bench.length(3 * bench.draining if bench.stable else 10 * during)
        load = bench.waves(samples)
        load *= np.where(np.arange(len(load)) < during, _OVERLOAD, size / 2)[:, None]
        yield "overload", bench.run(samples, load=load, last_event=during)


def _slewing_trials(bench: SimulatedPlant) -> Iterator[tuple[str, Outcome]]:
    """The same under a rate limit. A loop can lock into a swing after an event of one size and not of another."""
    affordable = bench.affordable_share(_TRAVERSES)
    # An unstable plant that is lost shows it soon, so its events need not be small enough to be followed to their end.
    unstable = runs_away([bench.plant], bench.settling)
    shares = list((1.0 if unstable else min(affordable, 1.0)) * _SLEWING_SHARES)

    def length(share: float) -> int:
        return bench.length(3 * bench.draining + _TRAVERSES * share * bench.traverse)

    size = min(bench.gentle_load(_LOAD), _LOAD * bench.followed_share())
    for share in shares:
        yield "load", bench.run(length(share), load=share * size * bench.waves(length(share)))
    if not bench.options.limited:  # nothing then bounds the input that a set point asks for
        shares.append(min(affordable, FAR))
    for share in shares if bench.design.path or not bench.falls else ():
        if (step := bench.set_point(share * _SET_POINT)) is not None:
            yield "change of the set point", bench.run(length(share), reference=step)
