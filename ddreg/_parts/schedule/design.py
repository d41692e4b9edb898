"""From the designs at a few operating points to one for the range between them."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np

from ..._blueprint import Blueprint
from ..._findings import Finding, finding
from ..._identify.evidence import Evidence
from ..._identify.levels import Span
from ..._lti.stability import decays, is_stable
from ..._lti.systems import response
from ..._verdict.bandwidth import time_constant
from ..._verdict.reporting import worst_of
from ..._verdict.set_point import holds_set_points
from ...pid import PID
from ...report import Report, SignalRange, amended
from ..reference.data import ReferencePath
from . import sharing
from .data import Point, Schedule
from .plants import input_to_rest
from .steering import move_of

_LONGEST_LAG = 1e4
"""In samples. It stands for the time constant of a loop that is unstable."""

_APART = 3.0
"""Operating points lie at different set points if an output's means are so many times its RMS apart."""

_SAME_INPUT = 0.25
_AT_REST = 10
"""Records have the same input if it differs by less than this share of what the way between their levels takes. A plant
comes to rest if its record lasts so many of its time constants."""

_MOST_RATIO = 20.0
"""By which an interpolation is skewed."""

_STRIDE = 1.0
"""The first gap of the reference path is at most so many times the distance to the next point, and the rehearsal may
shorten it. A move must not outrun the linear model that plans it."""


def scheduled(designs: Sequence[Blueprint], plants: Sequence[Evidence], span: Span) -> Blueprint:
    """`designs` has one for each level, made for that one of the `plants`."""
    by, levels, measured = span
    first = designs[0]
    units = _typical([one.input_scale for one in designs]), _typical([one.output_scale for one in designs])
    laws = sharing.on_one_state(
        [one.law.rescaled(*units) for one in designs],
        [one.models[0].rescaled(*units) for one in designs],
        1 / max(map(lag_of, designs)),
    )
    points = []
    for index, (one, law) in enumerate(zip(designs, laws, strict=True)):
        pid = one.part(PID)
        gains = (pid.kp, pid.ki, pid.kd, pid.filter_time) if pid else ()
        point = _point(one, levels[index], index, plants[index])
        ratio = 1.0 if pid or one is designs[-1] else _gain_ratio(one, designs[index + 1])
        points.append(point._replace(law=law.rescaled(1 / units[0], 1 / units[1]), gains=gains, gain_ratio=ratio))
    gentlest = int(np.argmin([one.report.noise_gain for one in designs]))
    schedule = Schedule(by.name, by.output, tuple(points), measured if by.output is None else (), gentlest)
    design = dataclasses.replace(
        first.without(PID),
        models=tuple(one.models[0] for one in designs),
        law=points[0].law or first.law,
        input_scale=units[0],
        output_scale=units[1],
        recorded=all(one.recorded for one in designs),
        report=along_the_range([one.report for one in designs], by.name, levels),
        rival=None,
    )
    unused = [name for name in measured if name != by.name]
    notes = [finding("no_scheduled_feedforward", signal=unused[0])] if unused else []
    return _with_schedule(dataclasses.replace(design, report=amended(design.report, *notes)), schedule)


def _gain_ratio(low: Blueprint, high: Blueprint) -> float:
    """Of the plants, where their loops act. With it the loop's gain between them is the weighted mean of theirs."""
    z = np.exp([1j / max(np.sqrt(lag_of(low) * lag_of(high)), 1.0)])
    units = low.input_scale, low.output_scale
    responses = [response(one.models[0].rescaled(*units), z)[0, list(low.regulated)] for one in (low, high)]
    first, second = np.log(np.linalg.svd(responses, compute_uv=False) + 1e-300).mean(axis=1)
    return float(np.exp(np.clip(second - first, -np.log(_MOST_RATIO), np.log(_MOST_RATIO))))


def _rest_ratio(low: Point, high: Point, column: int, scale: np.ndarray) -> float:
    """It gives the curve the ratio of its slopes at both ends. It is 1 unless the mean slope lies between those."""
    assert low.move is not None
    assert high.move is not None
    mean = (high.input - low.input) / (high.level - low.level) / scale
    first, second = (one.U[:, column] / scale @ mean / (mean @ mean + 1e-300) for one in (low.move, high.move))
    if not 0 < min(first, second) < 1 < max(first, second):
        return 1.0
    return float(np.clip(np.sqrt(first / second), 1 / _MOST_RATIO, _MOST_RATIO))


def as_scheduled(design: Blueprint) -> Blueprint:
    """The design at one point, with its law in the form that will run."""
    units = design.input_scale, design.output_scale
    law = sharing.separated(design.law.rescaled(*units), 1 / lag_of(design))
    return dataclasses.replace(design, law=law.rescaled(1 / units[0], 1 / units[1]))


def lag_of(design: Blueprint) -> float:
    """The time constant of its loop, in samples."""
    return min(time_constant(design), _LONGEST_LAG)


def _typical(scales: Sequence[np.ndarray]) -> np.ndarray:
    return np.asarray(np.exp(np.log(scales).mean(axis=0)))


def with_moves(design: Blueprint, plants: Sequence[Evidence]) -> Blueprint:
    """One law for several operating points gets a path between them, if they lie at different set points."""
    rows = list(design.regulated)
    offsets = np.array([one.channels.offset for one in plants])
    spans = np.ptp(offsets[:, rows], axis=0) / design.output_scale[rows]
    row = rows[int(spans.argmax())]
    order = np.argsort(offsets[:, row])
    distinct = np.diff(offsets[order, row]).min(initial=0 if len(plants) < 2 else np.inf) > design.output_scale[row]
    if not (design.path and design.recorded and design.report.trusted and spans.max() > _APART and distinct):
        return design
    p = len(design.outputs)
    points = []
    for index in order.tolist():
        y, u = np.split(offsets[index], [p])
        alone = dataclasses.replace(design, models=(design.models[index],), output_offset=y, input_offset=u)
        points.append(_point(alone, float(y[row]), index, plants[index]))
    schedule = Schedule(design.outputs[row], row, tuple(points))
    return design if _differ_by_a_load(design, schedule, plants) else _with_schedule(design, schedule)


def _differ_by_a_load(design: Blueprint, schedule: Schedule, plants: Sequence[Evidence]) -> bool:
    """Plants that come to rest at different levels under the same input are not one plant along its range."""
    samples = min(sum(run.samples for run in plant.runs) for plant in plants)
    if not schedule.moves or not all(decays(model.A, samples / _AT_REST) for model in design.models):
        return False
    column = design.regulated.index(schedule.output)
    slope = min(np.abs(move.U[:, column] / design.input_scale).max() for move in schedule.moves)
    needed = slope * np.ptp(schedule.levels)
    used = (np.ptp([point.input for point in schedule.points], axis=0) / design.input_scale).max()
    return bool(used < _SAME_INPUT * needed)


def _point(design: Blueprint, level: float, index: int, plant: Evidence) -> Point:
    steps = holds_set_points(design.modes) and all(mode.multiplicity == 1 for mode in design.modes)
    steers = steps and is_stable(design.report.spectral_radius)
    move = move_of(design, leads=not design.part(PID)) if steers else None
    rest = design.input_offset + input_to_rest(design, plant.runs, 1 / lag_of(design))
    return Point(level, index, rest, design.output_offset, design.report.sensitivity_peak, move)


def _with_schedule(design: Blueprint, schedule: Schedule) -> Blueprint:
    points = list(schedule.points)
    if len(schedule.moves) < len(points):
        points = [point._replace(move=None) for point in points]
    elif schedule.output in design.regulated:
        for index, distance in enumerate(np.gradient(schedule.levels).tolist()):
            move = schedule.moves[index]._replace(slowness=1 / (_STRIDE * distance))
            points[index] = points[index]._replace(move=move)
    if not design.recorded:
        points = _resting_on_the_models(points, schedule, design)
    if points[0].move and schedule.output in design.regulated:
        column = design.regulated.index(schedule.output)
        ratios = [_rest_ratio(*pair, column, design.input_scale) for pair in itertools.pairwise(points)]
        points = [point._replace(rest_ratio=ratio) for point, ratio in zip(points, [*ratios, 1.0], strict=True)]
    path = min(points, key=lambda point: point.plant).path()
    return design.without(ReferencePath).with_part(path).with_part(schedule._replace(points=tuple(points)))


def _resting_on_the_models(points: list[Point], schedule: Schedule, design: Blueprint) -> list[Point]:
    """Models show no operating point, so the input that a level needs follows from their static gains."""
    if schedule.output not in design.regulated or not points[0].move:
        return points
    column = design.regulated.index(schedule.output)
    slopes = np.array([np.append(move.U[:, column], move.Y[:, column]) for move in schedule.moves])
    steps = np.diff(schedule.levels)[:, None] * (slopes[1:] + slopes[:-1]) / 2
    rests = np.cumsum([schedule.levels[0] * slopes[0], *steps], axis=0)
    m = len(design.inputs)
    return [point._replace(input=rest[:m], output=rest[m:]) for point, rest in zip(points, rests, strict=True)]


def along_the_range(reports: Sequence[Report], signal: str, levels: Sequence[float]) -> Report:
    """The worst of each figure. Each finding names its level, and a note stands only once."""
    findings = dict[object, Finding]()
    for report, level in zip(reports, levels, strict=True):
        for one in (one for one in report.findings if one.code != "full_design"):
            placed = dataclasses.replace(one, sentence=f"Where {signal!r} is {level:.4g}: {one}")
            findings.setdefault((one.code, level * one.serious), placed)
    each = zip(*(report.ranges for report in reports), strict=False)
    ranges = tuple(
        SignalRange(some[0].name, min(one.low for one in some), max(one.high for one in some)) for some in each
    )
    modes = tuple(
        max(some, key=lambda one: one.settling_time) for some in zip(*(one.modes for one in reports), strict=True)
    )
    return amended(dataclasses.replace(worst_of(reports), findings=(), ranges=ranges, modes=modes), *findings.values())
