"""Judging a finished design on a record that it was not made from."""

from __future__ import annotations

from typing import Any, Protocol

from .._base import checks
from .._blueprint import Blueprint
from .._identification.alternatives import alternatives
from .._identification.identify import ASSUMPTIONS, Identification
from .._identification.measured import with_disturbances
from .._identification.record import CLOCK_TOLERANCE, Record, require_same_channels
from ..report import Report
from .feedforward import validated
from .regulation import with_regulation
from .reporting import report
from .scaled import ScaledEstimate, Scaling
from .set_point import with_step_figures
from .verdict import Verdict


class BandCheck(Protocol):
    """What tones that move add to the judging."""

    def prepare(self, identification: Identification) -> tuple[Identification, list[float]]: ...

    def judge(self, plant: ScaledEstimate, dt: checks.SampleTime, **origin: Any) -> tuple[Verdict, Report]: ...


def validate(design: Blueprint, record: Record, moving: BandCheck | None = None) -> Report:
    what = "The controller and the record"
    require_same_channels((design.inputs, design.outputs), record, what)
    dt = checks.common_sample_time(design.dt, record.dt, what, tolerance=CLOCK_TOLERANCE)
    scaling = Scaling(design.modes, list(design.regulated), design.input_scale, design.output_scale)
    law, feedthrough = design.law.rescaled(*scaling.units), any(model.D.any() for model in design.models)

    made, reports = design.report, []
    assume = next((one for one in ASSUMPTIONS if any(said.code == f"assumed_{one}" for said in made.findings)), None)
    first = Identification(record, scaling.modes, None, feedthrough or None, assume)
    first, measured = with_disturbances(first)
    first, more = moving.prepare(first) if moving else (first, [])
    for identification in alternatives(first, [*scaling.angles, *more]):
        plant = ScaledEstimate(identification, scaling)
        origin: dict[str, Any] = {"method": made.method, "solver": made.solver, "lag": identification.lag}
        if moving:
            verdict, found = moving.judge(plant, dt, **origin)
        else:
            found = with_regulation(report([verdict := Verdict(law, plant)], dt, **origin), [verdict.loop])
        reports.append(validated(with_step_figures(found, design, [identification.estimate.model]), design, measured))
        if found.trusted or verdict.plant_changes:
            return reports[-1]
    return reports[0]
