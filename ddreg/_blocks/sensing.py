"""From the raw measurement to the error that the feedback acts on."""

from __future__ import annotations

import functools

import numpy as np

from .._blueprint import Blueprint
from .._tracing.code import Code
from .._tracing.values import (
    COUNT,
    Operand,
    Value,
    between,
    clip,
    differ,
    every,
    larger,
    select,
    some,
    truncated,
    vector,
    weighted_sum,
)
from .block import Block, Signals, Start
from .options import ABSURD, Options

_MOST_COUNTED = 2**32 - 1
_WILD = 6.0
_JUMP_SMOOTHING = 1 / 32
"""An error is wild if it jumps by this many times its usual jump, which is renewed by this share in each step. An error
that stays at its new level is therefore plausible again after six steps."""
_GATE_WIDENING = 2.0
_GATE_NARROWING = 0.9
"""The factors by which the gate changes with a reading that is ignored, and at most with one that is believed."""
_CONFIRMING = 0.9
"""A reading confirms a jump if its distance from that is under this share of its distance from the last good one."""
_MOST_DELAY = 200
"""The samples of the plant's impulse response that set the gate."""
_MOST_TURNS = 2.0**30


def count_missing(code: Code, missing: Value, complete: Operand) -> None:
    """Count the steps in a row that were not `complete`. The count stops before it would wrap."""
    with code.when(complete):
        code.set(missing, 0)
    with code.otherwise(), code.when(missing < _MOST_COUNTED):
        code.add(missing, 1)


class Sensor(Block):
    """A reading is believed if it lies within a gate around the last one. The gate follows the recent changes. It
    is never narrower than the output's RMS in the record, or than what a full swing of the inputs can do.

    A jump past it is believed once the next reading goes on from there. An error code repeats itself exactly, so a
    reading that does only widens the gate, and the larger its jump the longer it is ignored.
    """

    def declare(self) -> None:
        code = self.code
        p = self.outputs
        self._missing = code.state("missing", kind=COUNT, about="the steps in a row that lacked a measurement")
        self._last = code.state("last_reading", p)
        self._gate = code.state("gate", p)
        self._suspect = code.state("suspect_reading", p)
        self._surprise = _surprise(self.design)
        self._unlimited = np.flatnonzero(np.isinf(np.subtract(self.options.upper, self.options.lower)))
        self._excursion = code.state("largest_excursion", len(self._unlimited))
        self._least_gate = least_gate(self.design, self.options)

    def start(self, start: Start) -> None:
        self.code.set([*self._last, *self._suspect, *self._gate], [*start.y, *start.y, *self._least_gate])

    def output(self, s: Signals) -> None:
        """A reading is missing if it is NaN, absurd, outside the sensor's range, or a jump that is not confirmed."""
        code = self.code
        offset = self.design.output_offset
        far = ABSURD * self.design.output_scale
        least = np.maximum(self.options.sensor_lower, offset - far)
        most = np.minimum(self.options.sensor_upper, offset + far)
        s.y = code.let("measured", s.given["y"])
        s.in_range = list(code.let("in_range", list(map(between, s.y, least, most))))
        for i, period in enumerate(self.design.output_periods):
            if period:
                s.y[i] = self._unwrapped(s.y[i], select(s.awaiting, s.y[i], self._last[i]), period)
        s.good = [self._believed(i, s) for i in range(self.outputs)]
        s.complete = s.good[0] if self.outputs == 1 else code.let("complete", every(s.good))
        count_missing(code, self._missing, s.complete)
        s.missing = self._missing

    def _unwrapped(self, y: Value, near: Operand, period: float) -> Operand:
        """`y` with the whole turns that bring it closest to `near`. A larger value than a wrapping sensor gives is an
        angle that is unwrapped already, or an error code, and stays as it is."""
        turns = self.code.let("turns_apart", clip((near - y) * (1 / period), -_MOST_TURNS, _MOST_TURNS))
        whole = truncated(turns + select(turns < 0.0, -0.5, 0.5))
        return self.code.variable("unwrapped", select(abs(y) < 2 * period, y + period * whole, y))

    def _believed(self, i: int, s: Signals) -> Operand:
        code = self.code
        y = s.y[i]
        gate = self._gate[i]
        suspect = self._suspect[i]
        jump = code.let("reading_jump", abs(y - self._last[i]))
        good = code.variable("good", s.in_range[i])
        with code.when(good & (jump > gate)):
            goes_on = (abs(y - suspect) < _CONFIRMING * jump) & differ(y, suspect)
            driven = jump <= weighted_sum(2 * self._surprise[i, self._unlimited], self._excursion)
            code.set(good, ((self._missing > 0) & goes_on) | (driven if len(self._unlimited) else False))
            code.set([suspect, gate], [y, _GATE_WIDENING * gate])
        with code.when(good):
            following = larger(self._least_gate[i] + _WILD * jump, _GATE_NARROWING * gate)
            code.set([self._last[i], gate], [y, following])
        return good

    def update(self, s: Signals) -> None:
        # Limits say how hard the plant can be driven. Without them, only the input itself does.
        for excursion, i in zip(self._excursion, self._unlimited, strict=True):
            self.code.set(excursion, larger(abs(s.u[i] - s.start_input[i]), excursion))


def least_gate(design: Blueprint, options: Options) -> np.ndarray:
    """For each output, the largest change in a sample that is never a jump."""
    span = np.nan_to_num(np.subtract(options.upper, options.lower), posinf=0.0)
    swing = np.maximum(span, 2 * design.input_scale)
    scale = design.output_scale
    return np.asarray(np.clip(_surprise(design) @ swing, scale, ABSURD * scale))


@functools.lru_cache(maxsize=2)
def _surprise(design: Blueprint) -> np.ndarray:
    """Outputs × inputs: the most by which a unit step of an input can make an output's change outrun the gate."""
    most = np.zeros(design.law.D.T.shape)
    for A, B, C, D in design.models:
        change = np.abs(D)
        states = B
        most = np.maximum(most, change)
        for _ in range(min(len(A), _MOST_DELAY)):
            before = change
            change = np.abs(C @ states)
            states = A @ states
            most = np.maximum(most, change - _WILD * before)
    return most


class Error(Block):
    """A sensor that fails often gives one wild value first. Holding that would drive the input away."""

    def declare(self) -> None:
        code = self.code
        p = self.outputs
        self._target = code.state("target", p, about="the reference of the last step, once shaped")
        self._start = code.state("start_error", p)
        self._last = code.state("last_error", p)
        self._plausible = code.state("plausible_error", p)
        self._usual = code.state("usual_jump", p)

    def start(self, start: Start) -> None:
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
        if self.design.law.integrates:  # it must see the whole error, and must not add up a stale one
            s.drive = code.let("drive", vector(map(select, s.good, whole, [0.0] * len(whole))))
