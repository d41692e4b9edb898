"""The ordinary design that a scheduled one is while its signal stands still."""

from __future__ import annotations

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from ..._blueprint import Blueprint
from ..._lti.grids import grid
from ..._lti.law import Law
from ..._lti.stability import is_stable
from ..._lti.systems import System, Transfer, close_loop, gains
from ..._verdict.bandwidth import time_constant
from ...pid import PID
from ...report import Curves
from . import plants, sharing
from .data import Move, Schedule


def at_point(design: Blueprint, index: int) -> Blueprint:
    """It keeps the report of the whole range, but for the plots of another point's plant."""
    schedule = schedule_of(design)
    point = schedule.points[index]
    alone = design.without(Schedule).with_part(point.path(), law=point.law or design.law)
    if point.plant:
        alone = dataclasses.replace(alone, report=dataclasses.replace(design.report, curves=Curves()))
    return dataclasses.replace(
        alone, models=(design.models[point.plant],), input_offset=point.input, output_offset=point.output
    )


def at_points(design: Blueprint) -> list[Blueprint]:
    return [at_point(design, index) for index in range(len(design.models))]


def for_each_law(design: Blueprint) -> list[Blueprint]:
    """The design itself, unless its gains change along a schedule."""
    return at_points(design) if design.blends else [design]


def schedule_of(design: Blueprint) -> Schedule:
    schedule = design.part(Schedule)
    assert schedule is not None
    return schedule


@functools.lru_cache(maxsize=4)
def predictors(design: Blueprint) -> list[System]:
    """Of the plant at each point. They forget as quickly as the slowest loop acts."""
    rate = 1 / min(time_constant(design), 1e9)
    units = design.input_scale, design.output_scale
    return [plants.predictor(design.models[point.plant], units, rate) for point in schedule_of(design).points]


def law_at(design: Blueprint, weights: np.ndarray) -> Law:
    return sharing.mixed(design.laws, weights)


def pid_at(design: Blueprint, weights: np.ndarray) -> PID | None:
    gains = [point.gains for point in schedule_of(design).points]
    units = (*design.input_units, "")[0], (design.output_units or [""] * len(design.outputs))[design.regulated[0]]
    kp, ki, kd, filter_time = (weights @ gains).tolist() if gains[0] else [math.nan] * 4
    return PID(kp, ki, kd, filter_time, design.dt, *units) if gains[0] else None


def at_level(design: Blueprint, level: float) -> Blueprint:
    """With the peak and the poles of its own loop. The verdict and the other figures are those of the whole range."""
    schedule = schedule_of(design)
    weights = schedule.weights(level)
    nearest = int(weights.argmax())
    skewed = schedule.weights(level, schedule.gain_ratios)
    law = law_at(design, skewed)
    frozen = at_point(design, nearest)
    model = frozen.models[0] if weights.max() == 1 else plants.blended(predictors(design), weights)

    fields: list[Any] = [np.tensordot(skewed, np.array(each), 1) for each in zip(*schedule.moves, strict=True)]
    path = Move(float(fields[0]), *fields[1:]).path() if frozen.path else None
    units = design.input_scale, design.output_scale
    loop = Transfer(close_loop(model.rescaled(*units), law.rescaled(*units).system()))
    angles = grid(loop.poles, np.array([mode.angle for mode in design.modes]))
    rows = list(design.regulated)
    sizes = gains(loop(np.exp(1j * angles))[:, rows][:, :, rows])
    radius = float(np.abs(loop.poles).max())
    report = dataclasses.replace(
        design.report,
        order=law.order,
        spectral_radius=radius,
        sensitivity_peak=float(sizes.max()) if is_stable(radius) else math.inf,
        curves=Curves(tuple(angles.tolist()), tuple(sizes.tolist())),
    )
    return frozen.with_part(path).with_part(
        pid_at(design, weights),
        law=law,
        models=(model,),
        input_offset=schedule.weights(level, schedule.rest_ratios) @ [point.input for point in schedule.points],
        output_offset=weights @ [point.output for point in schedule.points],
        report=report,
    )
