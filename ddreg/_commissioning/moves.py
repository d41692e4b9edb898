"""The rehearsal of moves between operating points: the real runtime drives the interpolated plant along its range."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._blocks.options import Options
from .._blueprint import Blueprint
from .._findings import Finding, finding
from .._parts.reference.data import runs_away
from .._parts.schedule import frozen, plants
from .._parts.schedule.data import LAGS
from .._tracing.python import Compiled
from ..report import amended
from . import diagram

_SLOWER = 0.6
_SLOWDOWNS = 12
_SLOWDOWNS_FOR_OVERSHOOT = 5
"""A move that fails is tried again at this share of the speed, so many times. One that arrives but overshoots
gets fewer tries."""

_OVERSHOOT = 0.08
_PID_OVERSHOOT = 0.25
"""A move may overshoot by this share of itself, or by the second under a PID, which has no feedforward."""

_ASTRAY = 0.5
_LEFT = 0.05
_LOST = 1e3
"""Shares of the usual distance between points. An unstable plant must keep within the first of its target, and every
plant must end within the second. Past the third it is lost."""

_SETTLINGS = 2
_MOST_STEPS = 30_000
_REACH = 3.0
"""Without limits of the user's, an input may go so many times its RMS beyond what the points need."""


class Trial(NamedTuple):
    arrived: bool
    """Whether the plant got there, and stayed near its target on the way if it is unstable."""
    overshoot: float
    watched: float
    """The longest that the guard counted, if it is on."""


def with_safe_moves(design: Blueprint) -> Blueprint:
    """With the reference path slowed where a move needs it, or with the finding that some move fails at any speed."""
    schedule = frozen.schedule_of(design)
    if not (design.report.trusted and schedule.moves):
        return design
    options = usual_options(design)
    most = _OVERSHOOT if design.path else _PID_OVERSHOOT
    slowed = design
    for attempt in range(_SLOWDOWNS if schedule.moves[0].slowness else 0):
        rehearsal = _Rehearsal(slowed, options)
        passed, overshot = set[int](), set[int]()
        for start, stop in rehearsal.moves():
            trial = rehearsal.run(start, stop)
            if not trial.arrived:
                passed.update(range(min(start, stop), max(start, stop) + 1))
            elif trial.overshoot > most and attempt < _SLOWDOWNS_FOR_OVERSHOOT:
                overshot.add(stop)
        if not (passed or overshot):
            return slowed
        slowed = _slowed(slowed, passed, overshot)
    if found := failures(slowed, options):
        return dataclasses.replace(design, report=amended(design.report, *found))
    return slowed


def _slowed(design: Blueprint, passed: set[int], overshot: set[int]) -> Blueprint:
    """Moves through the first of these points, and moves to the second."""
    schedule = frozen.schedule_of(design)
    points = []
    for index, (point, move) in enumerate(zip(schedule.points, schedule.moves, strict=True)):
        slowness = move.slowness / (_SLOWER if index in passed else 1)
        final = max(slowness, move.final_slowness) / _SLOWER if index in overshot else move.final_slowness
        points.append(point._replace(move=move._replace(slowness=slowness, final_slowness=final)))
    return design.with_part(schedule._replace(points=tuple(points)))


def within(inputs: np.ndarray, options: Options) -> bool:
    return bool(((inputs > options.lower) & (inputs < options.upper)).all())


def usual_options(design: Blueprint) -> Options:
    inputs = np.array([point.input for point in frozen.schedule_of(design).points])
    reach = _REACH * design.input_scale + np.ptp(inputs, axis=0) / 2
    lower, upper = (tuple(one.tolist()) for one in (inputs.min(axis=0) - reach, inputs.max(axis=0) + reach))
    return Options.of(design)._replace(lower=lower, upper=upper)


def failures(design: Blueprint, options: Options) -> list[Finding]:
    schedule = frozen.schedule_of(design)
    rehearsal = _Rehearsal(design, options)
    for start, stop in rehearsal.moves():
        if not rehearsal.run(start, stop).arrived:
            levels = schedule.levels
            return [finding("runtime_move", signal=schedule.signal, start=levels[start], stop=levels[stop])]
    return []


def longest_at_a_limit(design: Blueprint, options: Options) -> float:
    """What the guard counts in the moves."""
    rehearsal = _Rehearsal(design, options)
    return max((rehearsal.run(*move).watched for move in rehearsal.moves()), default=0.0)


class _Rehearsal:
    def __init__(self, design: Blueprint, options: Options) -> None:
        self._design, self._options = design, options
        self._schedule = schedule = frozen.schedule_of(design)
        self._code = Compiled(diagram.program(design, options))
        self._predictors = frozen.predictors(design)
        self._plant = plants.side_by_side(self._predictors)
        self._rests = np.array([np.append(point.input, point.output) for point in schedule.points])
        self._entry = np.concatenate([one.B @ rest for one, rest in zip(self._predictors, self._rests, strict=True)])
        times = design.report.settling_time, design.report.load_recovery_time or 0.0
        lags = (3 * LAGS / move.rate for move in schedule.moves)
        self._settling = max(*(time / design.dt for time in times if math.isfinite(time)), *lags, 1.0)

        self._unstable = runs_away(design.models, self._settling)

    def moves(self) -> list[tuple[int, int]]:
        """Across the range, and for an output to each neighbour too, among the points that the limits leave."""
        schedule = self._schedule
        points = [index for index, point in enumerate(schedule.points) if within(point.input, self._options)]
        if len(points) < 2 or not schedule.moves:
            return []
        low, middle, high = points[0], points[len(points) // 2], points[-1]
        pairs = [(low, high), *(itertools.pairwise(points) if self._steered else ())]
        found = [*pairs, *(pair[::-1] for pair in pairs), (low, middle), (high, middle)]
        return [(start, stop) for start, stop in dict.fromkeys(found) if start != stop]

    @property
    def _steered(self) -> bool:
        return self._schedule.output is not None

    def run(self, start: int, stop: int) -> Trial:
        """An output is sent there by its set point. A measured signal makes the move within a settling time."""
        design = self._design
        m, rows = len(design.inputs), list(design.regulated)
        first, goal = (self._rests[index, m:][rows] for index in (start, stop if self._steered else start))
        least = _REACH * design.output_scale[rows]
        spacing = np.maximum(np.ptp(self._rests[:, m:], axis=0)[rows] / (len(self._rests) - 1), least)
        outputs, targets, watched = [], [], 0.0
        left = (_SETTLINGS + (not self._steered)) * self._settling
        with np.errstate(all="ignore"):
            for y, target, count in itertools.islice(self._steps(start, stop), _MOST_STEPS):
                outputs.append(y[rows])
                targets.append(target[rows])
                watched = max(watched, count)
                left -= (np.abs(goal - targets[-1]) < _LEFT * spacing).all()
                if not (np.abs(outputs[-1] - goal) < _LOST * spacing).all():
                    return Trial(False, math.inf, 0.0)
                if left < 0:
                    break
        errors = np.abs(np.subtract(outputs, targets)) / spacing
        # A move that outlasts the rehearsal is judged by how closely the plant follows it.
        settled = errors[-1].max() < (_LEFT if left < 0 else _ASTRAY)
        kept = not (self._unstable and self._steered) or errors.max() <= _ASTRAY
        moved = np.abs(goal - first) > design.output_scale[rows]
        overshoot = ((outputs - goal)[:, moved] / (goal - first)[moved]).max(initial=0)
        return Trial(bool(settled and kept), float(overshoot), watched)

    def _steps(self, start: int, stop: int) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
        """The outputs, their targets and the guard's count at each step."""
        schedule, code = self._schedule, self._code
        m, p = len(self._design.inputs), len(self._design.outputs)
        A, B, C, _ = self._plant
        x = np.linalg.solve(np.eye(len(A)) - A, B @ self._rests[start] - self._entry)
        u, y = np.split(self._rests[start], [m])
        goal = self._rests[stop if self._steered else start, m:].tolist()
        levels = schedule.levels
        places = np.arange(len(levels))

        def measured(level: float) -> list[list[float]]:
            return [] if self._steered else [[level] * len(schedule.disturbances)]

        state = code.state()
        others = [None] * (len(code.program.functions["reset"].arguments) - 3 - (not self._steered))
        code.functions["reset"](state, u.tolist(), y.tolist(), y.tolist(), *measured(levels[start]), *others)
        others = [None] * (len(code.program.functions["step"].arguments) - 4 - (not self._steered))
        watch = code.slices.get("time_at_limit")
        for k in itertools.count():
            ramp = levels[start] + (levels[stop] - levels[start]) * min(k / self._settling, 1)
            level = float(ramp if schedule.output is None else y[schedule.output])
            weights = np.maximum(1 - np.abs(np.interp(level, levels, places) - places), 0)
            y = weights @ (self._rests[:, m:] + (C @ x).reshape(-1, p))
            u = code.functions["step"](state, y.tolist(), goal, None, *measured(level), *others)
            x = A @ x + B @ np.append(u, y) - self._entry
            yield y, np.array(state[code.slices["target"]]), state[watch.start] if watch else 0.0
