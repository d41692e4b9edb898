"""The reference as the caller gives it, and the limit on how fast the target moves."""

from __future__ import annotations

import numpy as np

from .._tracing.summation import ramped
from .._tracing.values import between, vector
from .block import Block, Signals, Start, Vector
from .options import ABSURD


class SetPoint(Block):
    def declare(self) -> None:
        self._last = self.code.state("set_point", self.outputs)

    def start(self, start: Start) -> None:
        self.code.set(self._last, start.reference)

    def output(self, s: Signals) -> None:
        """The reference. One that is left out, NaN or absurd keeps the last."""
        given = s.given["reference"]
        offset = self.design.output_offset
        far = ABSURD * self.design.output_scale
        s.asked = [given.given & usable for usable in map(between, given, offset - far, offset + far)]
        for asked, last, new in zip(s.asked, self._last, given, strict=True):
            with self.code.when(asked):
                self.code.set(last, new)
        s.set_point = s.reference = self._last[:]


class _RateLimit(Block):
    """It starts from the outputs."""

    name = ""

    def declare(self) -> None:
        self._rows = np.flatnonzero(np.isfinite(self.options.reference_rate)).tolist()
        self._value = self.code.state(self.name, len(self._rows))
        self._carry = self.code.state(f"{self.name}_carry", len(self._rows))

    def start(self, start: Start) -> None:
        self.code.set(self._value, start.y[self._rows])

    def _limited(self, signal: Vector) -> Vector:
        limited = vector(signal)
        for row, value, carry in zip(self._rows, self._value, self._carry, strict=True):
            self.code.set(value, ramped(self.code, value, signal[row], self.options.reference_rate[row], carry))
            limited[row] = value
        return limited


class ReferenceRate(_RateLimit):
    name = "ramp"

    def output(self, s: Signals) -> None:
        """The reference becomes a ramp at the rate that is allowed."""
        s.reference = self._limited(s.reference)


class TargetRate(_RateLimit):
    name = "limited_target"

    def output(self, s: Signals) -> None:
        """The reference path may run a little faster than its ramp, so the target is limited too."""
        s.target = self._limited(s.target)


class DirectTarget(Block):
    """Stands in for the reference path."""

    def output(self, s: Signals) -> None:
        s.target = s.target + s.reference
