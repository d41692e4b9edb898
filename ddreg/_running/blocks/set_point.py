"""The reference as the caller gives it, and the limit on how fast the target moves."""

from __future__ import annotations

import numpy as np

from ..._tracing.values import FLAG, between, clip, every, select, vector
from ..block import Block, Signals, Start, Vector
from ..options import ABSURD


class SetPoint(Block):
    def declare(self) -> None:
        self.last = self.code.state("set_point", self.outputs)

    def reset(self, start: Start) -> None:
        self.code.set(self.last, start.reference)

    def output(self, s: Signals) -> None:
        """The reference. One that is NaN or absurd keeps the last."""
        code, given = self.code, s.given["reference"]
        offset, far = self.design.output_offset, ABSURD * self.design.output_scale
        for i in range(self.outputs):
            asked = code.let("asked", select(given.given, given[i], offset[i]))
            with code.when(between(asked, offset[i] - far[i], offset[i] + far[i])):
                code.set(self.last[i], asked)
        s.set_point = s.reference = code.let("wanted_y", self.last)


class _RateLimit(Block):
    """It starts from the outputs at the reset, or else from the first measurement."""

    name = ""

    def declare(self) -> None:
        self._rows = np.flatnonzero(np.isfinite(self.options.reference_rate)).tolist()
        self._value = self.code.state(self.name, len(self._rows))
        self._started = self.code.state(f"{self.name}_started", kind=FLAG)

    def reset(self, start: Start) -> None:
        self.code.set(self._value, start.y[self._rows])
        self.code.set(self._started, start.y_given)

    def _limited(self, signal: Vector, s: Signals) -> Vector:
        code, rates = self.code, np.array(self.options.reference_rate)[self._rows]
        with code.when(self._started):
            code.set(self._value, map(clip, signal[self._rows], self._value[:] - rates, self._value[:] + rates))
        with code.otherwise(), code.when(every(s.good[row] for row in self._rows)):
            code.set(self._value, s.y[self._rows])
            code.set(self._started, True)
        limited = vector(signal)
        limited[self._rows] = self._value[:]
        return limited


class ReferenceRate(_RateLimit):
    name = "ramp"

    def output(self, s: Signals) -> None:
        """The reference becomes a ramp at the rate that is allowed."""
        s.reference = self._limited(s.reference, s)


class TargetRate(_RateLimit):
    name = "limited_target"

    def output(self, s: Signals) -> None:
        """The reference path may run a little faster than its ramp, so the target is limited too."""
        s.target = self._limited(s.target, s)


class DirectTarget(Block):
    """Stands in for the reference path."""

    def output(self, s: Signals) -> None:
        s.target = s.target + s.reference
