"""From the raw measurement to the error that the feedback acts on."""

from __future__ import annotations

import numpy as np

from ..._tracing.code import Code
from ..._tracing.values import COUNT, Operand, Value, between, differ, every, select, some, vector
from .. import antiwindup
from ..block import Block, Signals, Start
from ..options import ABSURD

_MOST_COUNTED = 2**32 - 1
_WILD, _JUMP_SMOOTHING = 6.0, 1 / 32
"""An error is wild if it jumps by this many times its usual jump, which is renewed by this share in each step. An error
that stays at its new level is therefore plausible again after six steps."""


def count_missing(code: Code, missing: Value, complete: Operand) -> None:
    """Count the steps in a row that were not `complete`. The count stops before it would wrap."""
    with code.when(complete):
        code.set(missing, 0)
    with code.otherwise(), code.when(missing < _MOST_COUNTED):
        code.add(missing, 1)


class Sensor(Block):
    def declare(self) -> None:
        self._missing = self.code.state("missing", kind=COUNT, about="the steps in a row that lacked a measurement")

    def output(self, s: Signals) -> None:
        """A reading that is NaN, absurd or outside the sensor's range is missing."""
        code, offset, far = self.code, self.design.output_offset, ABSURD * self.design.output_scale
        least = np.maximum(self.options.sensor_lower, offset - far)
        most = np.minimum(self.options.sensor_upper, offset + far)
        s.y = code.let("measured", s.given["y"])
        s.good = list(code.let("good", list(map(between, s.y, least, most))))
        s.complete = s.good[0] if self.outputs == 1 else code.let("complete", every(s.good))
        count_missing(code, self._missing, s.complete)
        s.missing = self._missing


class Error(Block):
    """A sensor that fails often gives one wild value first. Holding that would drive the input away."""

    def declare(self) -> None:
        code, p = self.code, self.outputs
        self._target = code.state("target", p, about="the reference of the last step, once shaped")
        self._start, self._last = code.state("start_error", p), code.state("last_error", p)
        self._plausible, self._usual = code.state("plausible_error", p), code.state("usual_jump", p)

    def reset(self, start: Start) -> None:
        error = start.y - start.reference
        for row in self.regulated:
            # A path, or a rate limit, starts the target at the output, so the feedback sees no error there.
            if self.design.path is not None or np.isfinite(self.options.reference_rate[row]):
                error[row] = 0.0
        self.code.set(self._start, error)
        self.code.set(self._target, start.y)
        self.code.set(self._usual, self.design.output_scale)

    def output(self, s: Signals) -> None:
        """The error. A missing one is replaced by the last plausible one, and a wild one before it is taken back."""
        code = self.code
        s.target = code.let("aim", s.target)
        code.set(self._target, s.target)
        s.error, s.retraction = code.variable("error", self._plausible), code.variable("retraction", [0.0] * len(s.y))
        whole = code.let("whole_error", s.y - s.target)
        for i, good in enumerate(s.good):
            with code.when(good):
                code.set(s.error[i], whole[i] - self._start[i])
                jump = code.let("jump", abs(s.error[i] - self._plausible[i]))
                with code.when(jump <= _WILD * self._usual[i]):
                    code.set(self._plausible[i], s.error[i])
                code.add(self._usual[i], _JUMP_SMOOTHING * (jump - self._usual[i]))
            with code.otherwise():
                code.set(s.retraction[i], s.error[i] - self._last[i])
        code.set(self._last, s.error)
        s.retracted = ~s.complete & some(differ(one, 0.0) for one in s.retraction)
        s.drive = s.error
        if antiwindup.integrates(self.design.law):  # it must see the whole error, and must not add up a stale one
            s.drive = code.let("drive", vector(map(select, s.good, whole, [0.0] * len(whole))))
