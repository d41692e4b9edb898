"""The guard: it notices that the loop has lost the plant, and goes to a safe input.

Nearly every dangerous fault ends with an input at its limit. So does a large change of the set point, but then the plant
answers as its model does. The guard counts the time at a limit that the model does not explain.
"""

from __future__ import annotations

import math

import numpy as np

from ..._blueprint import Blueprint
from ..._tracing.filter import Filter
from ..._tracing.values import (
    COUNT,
    FLAG,
    WHOLE,
    Operand,
    Value,
    differ,
    equal,
    larger,
    select,
    smaller,
    some,
    vector,
)
from ...errors import DataError
from ..bandwidth import time_constant
from ..block import Block, Signals, Vector
from ..options import Options
from .allocation import replaceable
from .load import observer_of

FAULTS = {
    "no_response": "An input stayed at its limit, and the output did not answer as it did in the record. Look for a dead "
    "actuator, a sensor that has come off, a wrong sign, or a load that is more than the actuator can hold.",
    "oscillation": "An input kept running into its limits. The loop may have gone unstable through more gain or delay, "
    "or a wrong sign; or a tone needs more than the limits allow.",
    "sensor_frozen": "A reading did not change at all while an input was at its limit. Look at the sensor, and then at "
    "the actuator.",
    "sensor_missing": "A sensor has given no valid reading for too long. Look at it and at its wiring.",
    "not_finite": "The controller's state is no longer finite. Its memory may have been overwritten.",
}
"""Their codes in C count from 1 in this order, so a new one goes at the end."""
_CODE = {name: number for number, name in enumerate(FAULTS, 1)}

_PATIENCE = 1.0
_LEAST_PATIENCE = 10
_FORGETTING = 0.05
"""What a step away from the limits takes off the count. An input that is clipped less often than this never trips."""
_UNEXPLAINED = 0.85
"""The share of a change in the input that may be missing in its effect. A dead actuator or sensor leaves all of it."""
_CAUGHT_UP = 0.25
"""The share of that change which must have passed the observer's filter before the test means anything."""
_NEAR = 0.075
"""The share of its range within which an input is near a limit. What is usual is not learnt there."""
_LEARNING = 4.0
"""The time constants over which the usual input and load are averaged."""
_SAGGED = 0.8
"""Limits for one step that are narrower than this share of the usual ones explain a tone that is clipped."""
_FAR = 20.0
"""A side without a limit counts as having one, at this many times the input's RMS in the record."""
_RETURNS = 3
"""The times that an input must come back to a limit for the fault to be called an oscillation."""
_LONGEST = 2**31 - 1


def patience(design: Blueprint, options: Options) -> float:
    """In samples."""
    if not design.report.spectral_radius < 1 or not math.isfinite(design.report.settling_time):
        raise DataError(
            "The guard takes its times from a loop that settles on the fitted plant, and this controller's report has "
            "none. Design it again from a record of the plant, or leave safe= out."
        )
    return options.guard_patience * max(_PATIENCE * time_constant(design), _LEAST_PATIENCE)


class Guard(Block):
    def declare(self) -> None:
        code, design, options, m = self.code, self.design, self.options, self.inputs
        self._patience = patience(design, options)
        self._fault = code.state("fault", kind=WHOLE, about="0, or what tripped the guard")
        self._step = code.state("fault_step", kind=COUNT, about="the steps since the reset, until the guard tripped")
        self._count, self._absence = code.state("time_at_limit"), code.state("time_missing")
        self._returns, self._was_near = code.state("returns", kind=WHOLE), code.state("was_near", kind=FLAG)
        self._last_y, self._unchanged = code.state("last_y", self.outputs), code.state("time_unchanged", self.outputs)
        self._least = np.where(
            np.isfinite(options.lower), options.lower, design.input_offset - _FAR * design.input_scale
        )
        self._most = np.where(
            np.isfinite(options.upper), options.upper, design.input_offset + _FAR * design.input_scale
        )
        self._rate = 1 / (_LEARNING * self._patience)
        self._usual_span = code.state("usual_span", m)
        self._observer = observer_of(design)
        if self._observer is not None:
            self._seen = Filter(code, "seen_input", self._observer.A, -self._observer.B[:, :m])
            self._usual_input, self._usual_load = code.state("usual_input", m), code.state("usual_load", m)

    def output(self, s: Signals) -> None:
        """The guard. It counts the time at a limit that the model does not explain, and a trip latches."""
        code, safe = self.code, self.options.safe
        assert safe is not None
        with code.when(equal(self._fault, 0)):
            self._watch(s)
            with code.when(equal(self._fault, 0) & (self._step < 2**32 - 1)):
                code.add(self._step, 1)
        tripped = code.let("tripped", differ(self._fault, 0))
        s.u = code.let("guarded", [select(tripped, *pair) for pair in zip(safe, s.u, strict=True)])
        s.excess = code.let("guarded_excess", s.u - s.command)

    def update(self, s: Signals) -> None:
        if self._observer is not None:
            self._seen.advance(self.code.let("moved", s.u - s.start_input))

    def _watch(self, s: Signals) -> None:
        code, count = self.code, self._count
        least, most = (
            code.let("floor", map_(larger, s.lower, self._least)),
            code.let("ceiling", map_(smaller, s.upper, self._most)),
        )
        span = code.let("range", most - least)
        pairs = zip(s.u, least + _NEAR * span, most - _NEAR * span, strict=True)
        near = code.let("near_limit", some((u <= low) | (u >= high) for u, low, high in pairs))
        explained = self._explained(s, near, span)
        with code.when(self._stuck(s, least, most) & ~explained):
            code.add(count, 1.0)
            with code.when(~self._was_near | equal(self._returns, 0)):
                code.set(self._returns, smaller(self._returns + 1, _RETURNS))
            code.set(self._was_near, True)
        with code.otherwise():
            code.set(count, larger(count - _FORGETTING, 0.0))
            code.set([self._returns, self._was_near], [select(count > 0.0, self._returns, 0), self._was_near & near])
        code.set(
            self._unchanged,
            [
                select(equal(*pair), time + 1.0, 0.0)
                for *pair, time in zip(s.y, self._last_y, self._unchanged, strict=True)
            ],
        )
        code.set(self._last_y, s.y)
        with code.when(s.complete):
            code.set(self._absence, larger(self._absence - 1.0, 0.0))
        with code.otherwise():
            code.add(self._absence, 1.0)

        with code.when(count >= self._patience):
            frozen = some(self._unchanged[row] >= self._patience / 2 for row in self.regulated)
            moving = select(self._returns >= _RETURNS, _CODE["oscillation"], _CODE["no_response"], WHOLE)
            code.set(self._fault, select(frozen, _CODE["sensor_frozen"], moving))
        with code.when(self._absence >= self._patience):
            code.set(self._fault, _CODE["sensor_missing"])
        with code.when(~s.sound):
            code.set(self._fault, _CODE["not_finite"])

    def _stuck(self, s: Signals, least: Vector, most: Vector) -> Operand:
        """Whether the limits hold the loop back. One that is the safe input itself is no danger, and does not count."""
        assert self.options.safe is not None
        held = [
            ((wanted < low) & (safe > lowest)) | ((wanted > high) & (safe < highest))
            for wanted, low, high, safe, lowest, highest in zip(
                s.wanted, least, most, self.options.safe, self._least, self._most, strict=True
            )
        ]
        for i in np.flatnonzero(np.isfinite(self.options.input_rate)):
            held[i] = held[i] | (s.clipped[i] & differ(s.u[i], s.last_input[i]))
        spare = replaceable(self.design) >= 1
        too_many = (
            sum(select(one, 1.0, 0.0) for one in held) > self.inputs - len(self.regulated) if spare.any() else False
        )
        return some(one for one, others in zip(held, spare, strict=True) if not others) | too_many

    def _explained(self, s: Signals, near: Operand, span: Vector) -> Value:
        code, scale = self.code, self.design.input_scale
        if self._observer is None:
            sagged = some(now < _SAGGED * usual for now, usual in zip(span, self._usual_span, strict=True))
            with code.when(~near):
                code.add(self._usual_span, self._rate * (span - self._usual_span[:]))
            code.set(self._usual_span, map_(larger, self._usual_span, span))
            return code.let("explained", sagged)
        seen = code.let(
            "seen_change", code.product("seen", self._seen.times(self._observer.C))[:] - self._usual_input[:]
        )
        load = code.let("load_change", s.load - self._usual_load[:])
        sizes = [
            code.let(name, sum(abs(one) / (scale / scale[0])))
            for name, one in (
                ("seen_size", seen),
                ("load_size", load),
                ("input_size", s.u - s.start_input - self._usual_input[:]),
            )
        ]
        with code.when(~near):
            code.add(self._usual_input, self._rate * seen)
            code.add(self._usual_load, self._rate * load)
        return code.let("explained", (sizes[1] <= _UNEXPLAINED * sizes[0]) & (_CAUGHT_UP * sizes[2] <= sizes[0]))


def map_(function, *vectors):
    return vector(map(function, *vectors))
