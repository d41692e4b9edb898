"""Judging a finished design on a record that it was not made from."""

from __future__ import annotations

from .. import _checks
from .._analysis import Analysis, Record, Runs
from .._analysis.record import CLOCK_TOLERANCE, require_same_channels
from .._analysis.strays import without_strays
from .._blueprint import Blueprint
from ..report import Report
from .evidence import Evidence, Frame
from .reporting import report
from .verdict import Verdict


def validate(design: Blueprint, experiment: Runs) -> Report:
    record, what = Record(experiment), "The controller and the record"
    require_same_channels((design.inputs, design.outputs), record, what)
    dt = _checks.common_sample_time(design.dt, record.dt, what, tolerance=CLOCK_TOLERANCE)
    frame = Frame(design.exosystem._modes, list(design.regulated), design.input_scale, design.output_scale)
    law, feedthrough = design.law.rescaled(*frame.units), any(model.D.any() for model in design.models)

    def judged(analysis: Analysis, notes: list[str]) -> Report:
        verdict, made = Verdict(law, Evidence(analysis, frame)), design.report
        return report([verdict], dt, method=made.method, solver=made.solver, lag=analysis.lag, notes=notes)

    analysis = Analysis(record, frame.modes, None, feedthrough or None)
    first = judged(analysis, [])
    if first.trusted or not (cleaned := without_strays(analysis)).notes:
        return first
    return judged(*cleaned)
