"""The verdict on the whole runtime: before a design is trusted, the code that ships is run on the fitted plant."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Sequence

import numpy as np

from .._base.findings import Finding, finding
from .._base.runtime_report import RuntimeReport
from .._blueprint import Blueprint
from .._identification.run import Run
from .._running.options import Options
from .._running.overloads import simulated
from .._tracing.python import Compiled
from ..report import amended
from . import diagram, guarding
from .cost import cost_of
from .tone_input import tone_input
from .trials import Bench, Outcome

_REACH = 2.0
"""The limits of a rehearsal, in units of each input's RMS in the record. Every event is sized by them."""
_SET_POINT, _LOAD, _OVERLOAD = 0.5, 0.7, 2.0
"""The input that each event calls for, as a share of the reach."""
_SETTLED, _SHRINKING = 0.1, 0.95
"""A trial is passed if this share of its largest error is left, or if its error still shrinks by the second factor."""
_MOST_STATES = 300
"""The largest loop that is rehearsed. A larger one would double the time of its design."""


def rehearsed(design: Blueprint, runs: Sequence[Run]) -> Blueprint:
    """`design` with its report on the runtime. `runs` are the record as it was logged, if there is one."""
    limits = design.input_offset - _REACH * design.input_scale, design.input_offset + _REACH * design.input_scale
    if not design.report.trusted:
        return design
    if (states := design.law.order + max(len(model.A) for model in design.models)) > _MOST_STATES:
        note = finding("runtime_not_rehearsed", states=states, most=_MOST_STATES)
        return dataclasses.replace(design, report=amended(design.report, note))
    options, passed, failures = Options.of(design, limits=limits), dict[str, bool](), list[Finding]()
    code = Compiled(diagram.program(design, options))
    for plant in simulated(design.models) if design.modes else ():
        for name, outcome in _trials(Bench(design, options, code, plant)):
            failed = not _recovers(outcome)
            passed[name] = passed.get(name, True) and outcome.whole and not failed
            failures += [finding(f"runtime_{name.replace(' ', '_')}", left=min(outcome.left()[0], 1.0))] * failed
    part = RuntimeReport(
        cost_of(code.program),
        tone_input(design, runs),
        tuple(name for name, held in passed.items() if held),
        *guarding.described(design),
    )
    once = {failure.code: failure for failure in failures}.values()
    return dataclasses.replace(design, report=amended(design.report, *once, runtime=part))


def _recovers(outcome: Outcome) -> bool:
    if outcome.ran_away or not outcome.whole:
        return not outcome.ran_away
    last, earlier = outcome.left()
    return last <= _SETTLED or last <= _SHRINKING * earlier


def _trials(bench: Bench) -> Iterator[tuple[str, Outcome]]:
    """Each event, and what came of it."""
    if (step := bench.set_point(_SET_POINT)) is not None and (bench.design.path or not bench.falls):
        yield "set point", bench.run(bench.length(2 * bench.draining), reference=step)
    samples, size = bench.length(), bench.gentle_load(_LOAD)
    yield "load", bench.run(samples, load=size * bench.waves(samples))
    if not bench.falls:  # no anti-windup can save a plant that has fallen
        during = math.ceil(bench.settling / 2 if bench.stable else bench.quick)
        samples = during + bench.length(3 * bench.draining if bench.stable else 10 * during)
        load = bench.waves(samples)
        load *= np.where(np.arange(len(load)) < during, _OVERLOAD, size / 2)[:, None]
        yield "overload", bench.run(samples, load=load, last_event=during)


def rate_limit_trouble(design: Blueprint, options: Options) -> bool:
    """Whether an ordinary load leaves the fitted plant oscillating under these limits on the input's rate."""
    if not (design.modes and design.report.trusted and options.slewing):
        return False
    options = options._replace(safe=None)
    bench = Bench(design, options, diagram.compiled(design, options), design.models[0])
    samples = bench.length(3 * bench.draining + 4 * float((bench.reach / options.input_rate).max()))
    outcome = bench.run(samples, load=bench.gentle_load(_LOAD) * bench.waves(samples))
    return not _recovers(outcome)
