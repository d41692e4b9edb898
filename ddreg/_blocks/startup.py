"""Where the loop starts: from what `reset` was given, or else from the first reading."""

from __future__ import annotations

import operator
from collections.abc import Callable

import numpy as np

from .._blueprint import Blueprint
from .._parts.schedule.data import Schedule
from .._tracing.code import Code
from .._tracing.values import FLAG, Operand, between, clip, equal, every, negated, select, some, vector
from .._verdict.set_point import holds_set_points
from .block import Signals, Start, Vector
from .interpolation import Interpolation
from .options import FAR, Options
from .sensing import least_gate

_RESTING_ROOM = 0.1
"""The share of its range by which the input that holds a reading may pass a limit, as it does for a cold oven."""
_BELOW_ZERO = 0.02
"""A wrapped angle that starts within this share of a turn under its period is taken to lie just below zero."""


class Startup:
    """A loop that holds a set point never heads for the record's operating point unasked. It starts at the outputs as
    they are, holds them until it has a reference, and takes the input under which its model rests there.

    A sensor may give an error code at first. So the start is provisional until the reference or a changed reading
    bears it out, and the loop starts again if the reading jumps before then. It does so only once, since a large
    vibration jumps for ever.

    A loop for tones alone has no set point, and works about the record's operating point.

    `start_blocks` starts every block at the levels that it is given.
    """

    def __init__(self, code: Code, design: Blueprint, options: Options, start_blocks: Callable[[Start], None]) -> None:
        self._code, self._design, self._options, self._start_blocks = code, design, options, start_blocks
        self._rows = list(design.regulated) if holds_set_points(design.modes) else []
        self.input = code.state("start_input", len(design.inputs))
        self.last_input = code.state("last_input", len(design.inputs))
        self.awaiting: Operand = False
        """Whether the loop has yet to start from its first reading."""
        self.mistaken: Operand = False
        """After `first_reading`: whether the loop has started from a wild one."""
        if self._rows:
            self.awaiting = code.state("awaits_reading", kind=FLAG)
            self._provisional = code.state("start_is_provisional", kind=FLAG)
            self._second_try = code.state("started_again", kind=FLAG)
            self._input_given = code.state("input_given", kind=FLAG)
            self._asked = code.state("has_reference", len(self._rows), kind=FLAG)
            self._level = code.state("start_level", len(self._rows))
            self._gate = least_gate(design, options)[self._rows]
        self._idle = np.clip(options.safe or 0.0, options.lower, options.upper)
        """The input while nothing is known of the machine."""

    def reset(self, u: Vector, start: Start, *, u_given: Operand, y_given: Operand, reference_given: Operand) -> None:
        """Where one was not given, `u` and the reference are the record's means, and the outputs are the reference."""
        code = self._code
        if not self._rows:
            self._set_input(u)
            self._start_blocks(start)
            return
        code.set([self.awaiting, self._input_given], [~y_given, u_given])
        code.set(self._asked, [reference_given] * len(self._rows))
        y = self._counted_from_zero(start.y, start.reference)
        levels = zip(u, self._holding(y), self._idle, strict=True)
        self._set_input([select(u_given, given, select(y_given, holding, idle)) for given, holding, idle in levels])
        self._start_at(y, start.reference)

    def first_reading(self, s: Signals) -> None:
        """Start from the first reading that is believed. Until then the loop is open."""
        code = self._code
        if not self._rows:
            return
        self.mistaken = code.variable("mistaken", False)
        with code.when(self._provisional):
            code.set(self._asked, [had | s.asked[row] for had, row in zip(self._asked, self._rows, strict=True)])
            with code.when(self.awaiting):
                self._await(s)
            with code.otherwise(), code.when(every(s.good[row] for row in self._rows)):
                moved = code.let("since_start", abs(s.y[self._rows] - self._level[:]))
                code.set(self.mistaken, some(map(operator.gt, moved, self._gate)))
                code.set(self._provisional, self.mistaken | ~some(one > 0.0 for one in moved))
            with code.when(self.awaiting | self.mistaken):
                code.set(s.good, [False] * len(s.good))

    def start_again(self, reset: Callable[[Vector], None], unless: Operand) -> None:
        """After a mistaken start. `reset` resets the runtime with this input and its reference, but no outputs."""
        code = self._code
        if not self._rows:
            return
        with code.when(self.mistaken & negated(unless)):
            code.comment("The loop has started from a wild reading, so it awaits its first reading again.")
            told = [self._input_given, *self._asked]
            before = code.let("was_told", told)
            reset(self.input[:])
            code.set([*told, self._second_try], [*before, True])

    def _await(self, s: Signals) -> None:
        code = self._code
        rows = self._rows
        y = self._counted_from_zero(code.let("first_y", list(map(select, s.in_range, s.y, s.set_point))), s.set_point)
        holding = code.let("holding", self._holding(y))
        # A reading at which the machine could rest sets the input at once, and counts when it comes a second time.
        in_range = every(s.in_range[row] for row in rows)
        possible = code.let("possible", in_range & every(map(between, holding, *self._resting_range())))
        repeated = every(equal(y[row], level) for row, level in zip(rows, self._level, strict=True))
        believed = code.let("believed", every(s.good[row] for row in rows) | (possible & repeated))
        code.set(self._level, y[rows])
        with code.when(negated(self._input_given)):
            self._set_input([select(believed | possible, *pair) for pair in zip(holding, self._idle, strict=True)])
        with code.when(believed):
            code.set([s.good[row] for row in rows], [True] * len(rows))
            code.set([s.y[row] for row in rows if self._period(row)], [y[row] for row in rows if self._period(row)])
            code.set(self.awaiting, False)
            self._start_at(code.let("start_y", list(map(select, s.good, y, s.set_point))), s.set_point)

    def _start_at(self, y: Vector, reference: Vector) -> None:
        code = self._code
        reference = vector(reference)
        borne_out = []
        for asked, row, gate in zip(self._asked, self._rows, self._gate, strict=True):
            borne_out.append(asked & (abs(y[row] - reference[row]) <= gate))
            reference[row] = select(asked, reference[row], y[row])
        code.set(self._provisional, self.awaiting | ~(every(borne_out) | self._second_try))
        code.set(self._level, y[self._rows])
        self._start_blocks(Start(y, code.let("start_reference", reference)))

    def _period(self, row: int) -> float:
        return self._design.output_periods[row] if self._design.output_periods else 0.0

    def _counted_from_zero(self, y: Vector, reference: Vector) -> Vector:
        """A shaft at its home position may read 359.99, and is then not to make a whole turn to get to 0."""
        y = vector(y)
        for asked, row in zip(self._asked, self._rows, strict=True):
            if period := self._period(row):
                below_zero = between(y[row], (1 - _BELOW_ZERO) * period, period) & ~(
                    asked & (reference[row] > period / 2)
                )
                y[row] = self._code.let("from_zero", select(below_zero, y[row] - period, y[row]))
        return y

    def _set_input(self, u: Vector) -> None:
        u = self._code.let("start", list(map(clip, u, self._options.lower, self._options.upper)))
        self._code.set([*self.input, *self.last_input], [*u, *u])

    def _resting_range(self) -> np.ndarray:
        far = self._design.input_offset + FAR * np.outer([-1, 1], self._design.input_scale)
        limits = np.array([self._options.lower, self._options.upper])
        ends = np.where(np.isfinite(limits), limits, far)
        return np.asarray(ends + _RESTING_ROOM * np.outer([-1, 1], ends[1] - ends[0]))

    def _holding(self, y: Vector) -> Vector:
        """The input under which the plant rests at `y`. A model has no operating point, and so does not tell it."""
        design = self._design
        rows = self._rows
        if not design.recorded:
            return vector(self._idle)
        if (schedule := design.part(Schedule)) and schedule.moves:
            level = schedule.points[schedule.gentlest].level if schedule.output is None else y[schedule.output]
            return Interpolation(self._code, schedule.levels, level).rest(schedule, rows, y[rows])[0]
        deviation = self._code.let("from_record", (y - design.output_offset)[rows])
        return design.input_offset + self._code.product("to_rest", (_inverse_static_gain(design), deviation))[:]


def _inverse_static_gain(design: Blueprint) -> np.ndarray:
    """From the regulated outputs to the least input that holds them. It is zero for a plant that integrates."""
    if design.path is not None:
        return design.path.U
    rows = list(design.regulated)
    A, B, C, D = design.models[0].rescaled(design.input_scale, design.output_scale)
    steady = np.linalg.pinv(np.block([[A - np.eye(len(A)), B], [C[rows], D[rows]]]))[len(A) :, len(A) :]
    return np.asarray(design.input_scale[:, None] * steady / design.output_scale[rows])
