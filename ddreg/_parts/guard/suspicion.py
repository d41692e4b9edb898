"""Why an input may be at its limit: how far the guard is to suspect a step there."""

from __future__ import annotations

import math

import numpy as np

from ..._blocks.block import Signals, Vector
from ..._blocks.options import Options
from ..._blueprint import Blueprint
from ..._lti.stability import decays
from ..._lti.systems import System
from ..._tracing.code import Code
from ..._tracing.filter import Filter
from ..._tracing.values import FLAG, Operand, Value, larger, select, smaller, some

_UNEXPLAINED = 0.85
"""The share of a change in the input that may be missing in its effect. A dead actuator or sensor leaves all of it."""
_CAUGHT_UP = 0.3
"""The share of that change which must have passed the observer's filter before the test means anything."""
_WEAKER = 0.5
"""Up to this share may be missing for good, as on a weak plant that cannot reach its set point."""
DOUBT = 0.25
"""What a step counts if no change of the set point has asked for the limit, or if a reading is in doubt."""
_RESTING = 0.02
"""A plant comes to rest if its slowest mode decays by this share while the loop recovers from a load."""
ARRIVED = 0.02
"""A target has arrived when it is within this share of the output's RMS in the record from the set point."""
NEAR = 0.075
"""The share of its range within which an input is near a limit. What is usual is not learnt there."""
LEARNING = 4.0
"""The usual input and load are averaged over this many of the guard's waiting times."""
_SAGGED = 0.8
"""Limits for one step that are narrower than this share of the usual ones explain a tone that is clipped."""
_OPPOSITE = 1.5
FIRST_SETTLINGS = 10.0
"""A wrong sign leaves twice the input's change unexplained. From this multiple on, and for so many settling times after
a reset, it counts even at a limit that is the safe input."""


class Response:
    """A limit is explained while the plant does a fair part of what its model does with the change in the input."""

    backwards: Operand = False
    """After `suspicion`: whether the plant moves against its model."""

    def __init__(self, code: Code, design: Blueprint, options: Options, observer: System, rate: float) -> None:
        m, p = design.law.D.shape
        self._code = code
        self._C = observer.C
        self._rate = rate
        recovery = (design.report.load_recovery_time or 0.0) / design.dt
        rests = all(decays(model.A, max(recovery, 1 / rate) / _RESTING) for model in design.models)
        self._partly = rests * DOUBT / max(DOUBT * LEARNING * rate * min(recovery, 1e9), 1.0)
        """What a step counts in which a move is answered only in part, as when a load sets in with it. That is borne
        for at least as long as the loop takes to recover from a load. A plant that coasts gets there in the end."""
        self._scale = design.input_scale / design.input_scale[0]
        Bu, Bd, By = np.split(observer.B, [m, observer.B.shape[1] - p], axis=1)
        self._seen = Filter(code, "seen_input", observer.A, -Bu)
        self._felt = Filter(code, "felt_input", observer.A, By, Bd)
        """The input as the observer's filter passes it, and the input that the outputs answer to."""
        self._options = options
        self._calming = min(LEARNING * rate, 1 / max(design.report.settling_time / design.dt, recovery, 1.0))
        self._origin = code.state("first_reading", p + Bd.shape[1])
        self._started = code.state("has_read", kind=FLAG)
        self._design = design
        self._calm = code.state("calm_time")
        self._last_set_point = code.state("last_asked", p)
        self._usual_input = code.state("usual_input", m)
        self._usual_load = code.state("usual_load", m)

    def suspicion(self, s: Signals, near: Operand, span: Vector) -> Value:
        """How much a step at a limit counts, from 0 to 1."""
        code = self._code
        p = len(s.y)
        readings = code.let("reading", [*(s.target + s.error), *(() if s.disturbance is None else s.disturbance)])
        with code.when(~self._started):
            code.set([*self._origin, self._started], [*readings, s.complete])
        with code.when(s.slipped):
            self._seen.amend(s.slip)
        seen = code.product("seen", self._seen.times(self._C))[:]
        felt = code.product("felt", self._felt.times(self._C))[:]
        change = code.let("seen_change", seen - self._usual_input[:])
        load = code.let("load_change", felt - seen - self._usual_load[:])
        moved = code.let("moved", s.u - s.start_input - s.known)
        passed = code.let("seen_size", sum(abs(change) / self._scale))
        lacking = code.let("load_size", sum(abs(load) / self._scale))
        least = code.let("least_seen", _CAUGHT_UP * sum(abs(moved - self._usual_input[:]) / self._scale))
        self.backwards = (lacking >= _OPPOSITE * passed) & (passed >= NEAR * span[0])
        suspicion = code.variable("suspicion", 1.0)
        full = np.subtract(self._options.upper, self._options.lower)
        sag = code.let(
            "sag",
            sum(
                0.5 * (one - now) / unit
                for one, now, unit in zip(full, span, self._scale, strict=True)
                if one < math.inf
            )
            + 0.0,
        )
        with code.when(self._asked(s, near, s.slipped | s.overruled | (sag > 0.0))):
            size = code.let("asked_size", larger(larger(passed, least), sag))
            with code.when(lacking <= _UNEXPLAINED * size):
                code.set(suspicion, select(lacking <= _WEAKER * size, 0.0, self._partly))
        with code.otherwise(), code.when((lacking <= _UNEXPLAINED * passed) & (passed >= least)):
            code.set(suspicion, DOUBT)
        with code.when(~near):
            code.add(self._usual_input, self._rate * change)
            code.add(self._usual_load, self._rate * load)
        readings = code.let("since_start", readings - self._origin[:])
        self._seen.advance(moved)
        self._felt.advance(readings[:p], readings[p:])
        return suspicion

    def _asked(self, s: Signals, near: Operand, overridden: Operand) -> Value:
        """Whether the set point is on the move or the input is `overridden`, or the loop has not settled since."""
        code = self._code
        rows = list(self._design.regulated)
        apart = abs(s.set_point - s.target) + abs(s.set_point - self._last_set_point[:])
        with code.when(overridden | some(apart[row] > ARRIVED * self._design.output_scale[row] for row in rows)):
            code.set([self._calm, *self._last_set_point], [0.0, *s.set_point])
        with code.otherwise(), code.when(~near & ~some(s.clipped)):
            code.set(self._calm, smaller(self._calm + self._calming, 1.0))
        return self._calm < 1.0


class Sag:
    """Without a set point nothing asks for a limit. Only one that has come closer, for the time being, is excused."""

    backwards = False

    def __init__(self, code: Code, design: Blueprint, rate: float) -> None:
        self._code, self._rate = code, rate
        self._usual = code.state("usual_range", len(design.inputs))
        self._calm = code.state("calm_time")

    def suspicion(self, s: Signals, near: Operand, span: Vector) -> Value:
        """Narrower limits become the usual ones once the input has kept away from them for long."""
        code = self._code
        usual = self._usual
        code.set(self._calm, select(near, 0.0, smaller(self._calm + self._rate, 1.0)))
        code.set(usual, [select(self._calm < 1.0, larger(now, one), now) for now, one in zip(span, usual, strict=True)])
        sagged = some(now < _SAGGED * one for now, one in zip(span, usual, strict=True))
        return code.variable("suspicion", select(sagged, 0.0, 1.0))
