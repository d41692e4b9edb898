"""Values between the operating points of a schedule."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._parts.schedule.data import Schedule
from .._tracing.code import Code
from .._tracing.values import WHOLE, Operand, clip, select, vector
from .block import Vector


class Interpolation:
    """Along straight lines, at one `level`. Outside the `levels` the nearest holds."""

    def __init__(self, code: Code, levels: np.ndarray, level: Operand) -> None:
        self._code = code
        passed = (select(level >= one, 1, 0, WHOLE) for one in levels[1:-1].tolist())
        self._segment = code.let("segment", sum(passed))
        line = code.table("segment", np.column_stack([levels[:-1], 1 / np.diff(levels)]))[self._segment]
        self._share = code.let("share", clip((level - line[0]) * line[1], 0.0, 1.0))

    def skewed(self, ratios: Sequence[float]) -> Interpolation:
        """With the weights that `Schedule` describes, for a ratio in each segment."""
        other = copy.copy(self)
        if any(ratio != 1 for ratio in ratios):
            upper = self._code.table("ratio", np.reshape(ratios, (-1, 1)))[self._segment][0] * self._share
            other._share = self._code.let("skewed_share", upper / (1.0 - self._share + upper))
        return other

    def of(self, name: str, values: Sequence[Any] | np.ndarray) -> Vector:
        """`values` has an array for each point. An entry that is the same at all stays a number."""
        table = np.array(values, float)
        flat = table.reshape(len(table), -1)
        varying = np.flatnonzero(np.ptp(flat, axis=0))
        found = vector(flat[0].tolist())
        if len(varying):
            lines = np.hstack([flat[:-1, varying], np.diff(flat[:, varying], axis=0)])
            line = self._code.table(name, lines)[self._segment]
            count = len(varying)
            found[varying] = self._code.let(name, [line[i] + self._share * line[count + i] for i in range(count)])
        return found.reshape(table.shape[1:])

    def rest(self, schedule: Schedule, regulated: Sequence[int], target: Vector) -> tuple[Vector, Vector]:
        """The inputs and the outputs at which the machine rests, for this `target` of the regulated outputs."""
        inputs = self.skewed(schedule.rest_ratios).of("rest_input", [point.input for point in schedule.points])
        rests = vector([*inputs, *self.of("rest_output", [point.output for point in schedule.points])])
        m = len(inputs)
        slopes = self.of("rest_slope", [np.vstack([move.U, move.Y]) for move in schedule.moves])
        whole = self._code.let("resting", rests + slopes @ (target - rests[m:][list(regulated)]))
        return whole[:m], whole[m:]
