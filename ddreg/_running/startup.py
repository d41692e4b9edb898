"""Where the loop starts: from what `reset` was given, or else from the first reading."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._assessment.set_point import holds_set_points
from .._blueprint import Blueprint
from .._tracing.code import Code
from .._tracing.values import FLAG, Operand, between, clip, every, negated, select, vector
from .block import Signals, Start, Vector
from .options import FAR, Options


class Startup:
    """A loop that holds a set point never heads for the record's operating point unasked. It starts at the outputs as
    they are, holds them until it has a reference, and takes the input under which its model rests there.

    A loop for tones alone has no set point, and works about the record's operating point.

    `start_blocks` starts every block at the levels that it is given.
    """

    def __init__(self, code: Code, design: Blueprint, options: Options, start_blocks: Callable[[Start], None]) -> None:
        self._code, self._design, self._options, self._start_blocks = code, design, options, start_blocks
        self._rows = list(design.regulated) if holds_set_points(design.modes) else []
        self.input = code.state("start_input", len(design.inputs))
        self.last_input = code.state("last_input", len(design.inputs))
        self.awaiting = code.state("awaits_reading", kind=FLAG) if self._rows else False
        self._input_given = code.state("input_given", kind=FLAG) if self._rows else False
        self._asked = code.state("has_reference", len(self._rows), kind=FLAG)
        self._idle = np.clip(options.safe or 0.0, options.lower, options.upper)
        """The input while nothing is known of the machine."""

    def reset(self, u: Vector, start: Start, *, u_given: Operand, y_given: Operand, reference_given: Operand) -> None:
        """Where one was not given, `u` and the reference are the record's means, and the outputs are the reference."""
        code, reference = self._code, vector(start.reference)
        if self._rows:
            code.set([self.awaiting, self._input_given], [~y_given, u_given])
            code.set(self._asked, [reference_given] * len(self._rows))
            reference[self._rows] = [select(reference_given, reference[row], start.y[row]) for row in self._rows]
            levels = zip(u, self._holding(start.y), self._idle, strict=True)
            u = [select(u_given, given, select(y_given, holding, idle)) for given, holding, idle in levels]
        self._set_input(u)
        self._start_blocks(Start(start.y, code.let("start_reference", reference)))

    def first_reading(self, s: Signals) -> None:
        """Start from the first reading that is believed. Until then the loop is open."""
        code = self._code
        if not self._rows:
            return
        with code.when(self.awaiting):
            code.set(self._asked, [had | s.asked[row] for had, row in zip(self._asked, self._rows, strict=True)])
            y = code.let("first_y", list(map(select, s.in_range, s.y, s.set_point)))
            holding = code.let("holding", self._holding(y))
            believed = code.let("believed", every(s.good[row] for row in self._rows))
            # A reading that awaits its confirmation already sets the input, if the machine could rest there.
            possible = every(s.in_range[row] for row in self._rows) & every(map(between, holding, *self._input_range()))
            with code.when(negated(self._input_given)):
                self._set_input([select(believed | possible, *pair) for pair in zip(holding, self._idle, strict=True)])
            with code.when(believed):
                reference = vector(s.set_point)
                for asked, row in zip(self._asked, self._rows, strict=True):
                    reference[row] = select(asked, reference[row], y[row])
                levels = code.let("start_y", list(map(select, s.good, y, reference)))
                self._start_blocks(Start(levels, code.let("start_reference", reference)))
                code.set(self.awaiting, False)
            with code.otherwise():
                code.set(s.good, [False] * len(s.good))

    def _set_input(self, u: Vector) -> None:
        u = self._code.let("start", list(map(clip, u, self._options.lower, self._options.upper)))
        self._code.set([*self.input, *self.last_input], [*u, *u])

    def _input_range(self) -> np.ndarray:
        far = self._design.input_offset + FAR * np.outer([-1, 1], self._design.input_scale)
        limits = np.array([self._options.lower, self._options.upper])
        return np.where(np.isfinite(limits), limits, far)

    def _holding(self, y: Vector) -> Vector:
        """The input under which the plant rests at `y`. A model has no operating point, and so does not tell it."""
        design, rows = self._design, self._rows
        if not design.recorded:
            return vector(self._idle)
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
