"""Judging a finished design on a record that it was not made from."""

from __future__ import annotations

from .._base import checks
from .._blueprint import Blueprint
from .._identification.alternatives import alternatives
from .._identification.identify import Identification
from .._identification.record import CLOCK_TOLERANCE, Record, require_same_channels
from ..report import Report
from .reporting import report
from .scaled import ScaledEstimate, Scaling
from .verdict import Verdict


def validate(design: Blueprint, record: Record) -> Report:
    what = "The controller and the record"
    require_same_channels((design.inputs, design.outputs), record, what)
    dt = checks.common_sample_time(design.dt, record.dt, what, tolerance=CLOCK_TOLERANCE)
    scaling = Scaling(design.modes, list(design.regulated), design.input_scale, design.output_scale)
    law, feedthrough = design.law.rescaled(*scaling.units), any(model.D.any() for model in design.models)

    made, reports = design.report, []
    for identification in alternatives(
        Identification(record, scaling.modes, None, feedthrough or None), list(scaling.angles)
    ):
        verdict = Verdict(law, ScaledEstimate(identification, scaling))
        reports.append(report([verdict], dt, method=made.method, solver=made.solver, lag=identification.lag))
        if reports[-1].trusted or verdict.plant_changes:
            return reports[-1]
    return reports[0]
