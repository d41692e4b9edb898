"""Judging a finished design on a record that it was not made from."""

from __future__ import annotations

from typing import Any

from .._base import checks
from .._blueprint import Blueprint
from .._identification.alternatives import alternatives
from .._identification.identify import Identification
from .._identification.moving_tones import without_moving_tones
from .._identification.record import CLOCK_TOLERANCE, Record, require_same_channels
from ..report import Report
from .band_report import BandVerdict, inner_verdict
from .reporting import report
from .scaled import ScaledEstimate, Scaling
from .set_point import with_step_figures
from .verdict import Verdict


def validate(design: Blueprint, record: Record) -> Report:
    what = "The controller and the record"
    require_same_channels((design.inputs, design.outputs), record, what)
    dt = checks.common_sample_time(design.dt, record.dt, what, tolerance=CLOCK_TOLERANCE)
    scaling = Scaling(design.modes, list(design.regulated), design.input_scale, design.output_scale)
    law, feedthrough = design.law.rescaled(*scaling.units), any(model.D.any() for model in design.models)

    made, follower, reports = design.report, design.follower and design.follower.rescaled(*scaling.units), []
    angles = [*scaling.angles, *(follower.band.samples() if follower else ())]
    first = Identification(record, scaling.modes, None, feedthrough or None)
    for identification in alternatives(without_moving_tones(first, follower.band) if follower else first, angles):
        plant = ScaledEstimate(identification, scaling)
        origin: dict[str, Any] = {"method": made.method, "solver": made.solver, "lag": identification.lag}
        if follower:
            verdict = inner_verdict(law, plant, follower.band)
            found = BandVerdict(follower, [verdict], design.modes, dt).report(**origin)
        else:
            found = report([verdict := Verdict(law, plant)], dt, **origin)
        reports.append(with_step_figures(found, design, [identification.estimate.model]))
        if found.trusted or verdict.plant_changes:
            return reports[-1]
    return reports[0]
