"""How a loop answers a step in the set point."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._blueprint import Blueprint
from .._lti.modes import Mode
from .._lti.stability import is_stable
from .._lti.systems import System, feedback_loop
from .._lti.transient import free_response
from .._parts.reference.data import with_path
from ..report import Report

_BAND = 0.05
"""A response has settled once it stays this close to the set point, as a share of the step."""
_POINTS = 128
"""Of the time grid. More would catch the crests of a late, fast ripple more surely, and take longer."""
_SPAN = 4
"""A response is followed for this many of the feedback's settling times."""
_LARGEST_LOOP = 400
"""States. Past this the powers of the loop's matrix would take a noticeable share of the design's time."""


class StepResponse(NamedTuple):
    """To a unit step in each regulated output's reference in turn."""

    times: np.ndarray
    """In samples."""
    outputs: np.ndarray
    """Times × steps: the output whose reference steps."""
    inputs: np.ndarray
    """Inputs × times × steps."""

    @classmethod
    def of(cls, loop: System, regulated: Sequence[int], inputs: int, samples: float) -> StepResponse:
        """`loop` has the signals of a `feedback_loop`."""
        A, B, C, D = loop
        rows = list(regulated)
        n = len(loop.A)
        q = len(regulated)
        held = np.eye(n + q)
        held[:n, :n], held[:n, n:] = A, B[:, rows]
        with np.errstate(over="ignore", invalid="ignore"):
            times, states = free_response(held, np.eye(n + q, q, -n), samples, _POINTS)
            signals = (np.hstack([C, D[:, rows]]) @ states.reshape(n + q, -1)).reshape(len(C), -1, q)
        return cls(times, signals[rows, :, range(q)].T, signals[-inputs:])

    @property
    def overshoot(self) -> float:
        return max(float(np.nan_to_num(self.outputs, nan=math.inf, posinf=math.inf).max()) - 1, 0.0)

    @property
    def settling(self) -> float:
        """In samples; infinite if the response ends outside the band."""
        last = np.flatnonzero(~(np.abs(self.outputs - 1) <= _BAND).all(axis=1)).max(initial=-1)
        return float(self.times[last + 1]) if last + 1 < len(self.times) else math.inf


def horizon(design: Blueprint) -> float:
    """The samples for which a step response is followed; 0 if the design has none that is worth working out."""
    report = design.report
    size = design.law.order + max(len(model.A) for model in design.models)
    if not holds_set_points(design.modes) or not is_stable(report.spectral_radius) or size > _LARGEST_LOOP:
        return 0.0
    settling = min(report.settling_time / design.dt, math.log(_BAND) / math.log(max(report.spectral_radius, 0.5)) * 10)
    return _SPAN * max(settling, 4.0, 0.0 if design.path is None else 4 * design.path.time_constant)


def holds_set_points(modes: Sequence[Mode]) -> bool:
    return any(mode.radius == 1 and mode.angle == 0 for mode in modes)


def with_step_figures(report: Report, design: Blueprint, plants: Sequence[System]) -> Report:
    """`report` with the worst figures of `design` on `plants`, which are in the log's units."""
    samples = horizon(dataclasses.replace(design, report=report))
    units = (design.input_scale, design.output_scale)
    if not samples:
        return report
    law = design.law.rescaled(*units).system()
    path = design.path_system
    path = path and path.rescaled(design.output_scale[list(design.regulated)], np.concatenate(units[::-1]))
    loops = [with_path(feedback_loop(plant.rescaled(*units), law), path, design.regulated) for plant in plants]
    steps = [StepResponse.of(loop, design.regulated, len(design.inputs), samples) for loop in loops]
    per_unit = design.input_scale[:, None, None] / design.output_scale[list(design.regulated)]
    return dataclasses.replace(
        report,
        overshoot=max(step.overshoot for step in steps),
        step_settling_time=max(step.settling for step in steps) * design.dt,
        peak_input=max(float(np.abs(step.inputs * per_unit).max()) for step in steps),
    )
