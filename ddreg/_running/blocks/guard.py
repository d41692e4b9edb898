"""The guard: it notices that the loop has lost the plant, and goes to a safe input.

Nearly every dangerous fault ends with an input at its limit. So does a large change of the set point, but then the
plant answers as its model does. The guard counts the time at a limit that the model does not explain.
"""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable

import numpy as np

from ..._assessment.set_point import holds_set_points
from ..._blueprint import Blueprint
from ..._numerics.reference_path import runs_away
from ..._numerics.systems import System, spectral_radius
from ..._tracing.code import Code
from ..._tracing.filter import Filter
from ..._tracing.values import (
    COUNT,
    FAULT,
    FLAG,
    WHOLE,
    Operand,
    Value,
    between,
    clip,
    differ,
    equal,
    every,
    larger,
    select,
    smaller,
    some,
    vector,
)
from ...errors import DataError
from ..bandwidth import time_constant
from ..block import Block, Signals, Start, Vector
from ..options import Numbers, Options
from .allocation import replaceable
from .load import observer_of

FAULTS = {
    "no_response": "An input stayed at its limit, and the output did not answer as it did in the record. Look for "
    "a dead actuator, a sensor that has come off, a wrong sign, or a load that is more than the actuator can hold.",
    "oscillation": "An input kept running into its limits. The loop may have gone unstable through more gain or delay, "
    "or a wrong sign. Or a tone needs more than the actuator gives, as when that is dead.",
    "sensor_frozen": "A reading did not change at all while an input was at its limit, or moved far. Look at the "
    "sensor, and then at the actuator.",
    "sensor_missing": "A sensor has given no valid reading for too long. Look at it and at its wiring.",
    "not_finite": "The controller's state is no longer finite. Its memory may have been overwritten.",
}
"""Their codes in C count from 1 in this order, so a new one goes at the end."""
_CODE = {name: number for number, name in enumerate(FAULTS, 1)}

_TIME_CONSTANTS, _SETTLING, _LEAST_PATIENCE = 1.4, 0.1, 16.0
"""The guard waits for the longest of these: time constants of the loop, a share of its settling time, and samples."""
_RECOVERING, _MOST_RECOVERING = 1 / 6, 5.0
"""With a set point it also bears an overload for this share of the time in which the loop recovers from a load, up to
so many time constants."""
_FORGETTING = 0.05
"""What a step away from the limits takes off the count. An input that is clipped less often than this never trips."""
_RETREATING = 10.0
"""An adaptive canceller shrinks its input until that is rarely clipped, so the guard forgets this much more slowly."""
_COASTING = 3.0
"""How many times longer the guard waits for a missing sensor, unless the plant is unstable."""
_RECOVERY = 0.25
"""What a valid reading takes off the count of missing ones. A sensor may lose a fifth of its readings for ever."""
_SLEWING = 0.25
"""What a step at the rate limit counts, against one at a limit of size. It is less still for a slow actuator."""
_UNEXPLAINED = 0.85
"""The share of a change in the input that may be missing in its effect. A dead actuator or sensor leaves all of it."""
_CAUGHT_UP = 0.3
"""The share of that change which must have passed the observer's filter before the test means anything."""
_WEAKER = 0.5
"""Up to this share may be missing for good, as on a weak plant that cannot reach its set point."""
_DOUBT = 0.25
"""What a step counts if no change of the set point has asked for the limit, or if a reading is in doubt."""
_RESTING = 0.02
"""A plant comes to rest if its slowest mode decays by this share while the loop recovers from a load."""
_ARRIVED = 0.02
"""A target has arrived when it is within this share of the output's RMS in the record from the set point."""
_NEAR = 0.075
"""The share of its range within which an input is near a limit. What is usual is not learnt there."""
_LEARNING = 4.0
"""The usual input and load are averaged over this many of the guard's waiting times."""
_SAGGED = 0.8
"""Limits for one step that are narrower than this share of the usual ones explain a tone that is clipped."""
_FAR = 20.0
"""A side without a limit counts as having one, at this many times the input's RMS in the record."""
_RETURNS = 3
"""A fault is called an oscillation if an input came to a limit this often."""
_CREEP_START, _CREEP = 3.0, 0.1
"""Once a reading has not changed for so many waits, the input may move by this share of its range."""
_OPPOSITE, _FIRST_SETTLINGS = 1.5, 10.0
"""A wrong sign leaves twice the input's change unexplained. From this multiple on, and for so many settling times after
a reset, it counts even at a limit that is the safe input."""
_STILL = 0.75
"""A reading that has not changed at all for this share of the guard's wait may be frozen."""


def patience(design: Blueprint) -> float:
    """In samples."""
    settling, bandwidth = design.report.settling_time / design.dt, time_constant(design)
    if not math.isfinite(settling + bandwidth):
        raise DataError(
            "The guard takes its times from a loop that settles on the fitted plant, and this controller has none. "
            "Design it again from a record of the plant, or leave safe= out."
        )
    recovery = (design.report.load_recovery_time or 0.0) / design.dt if holds_set_points(design.modes) else 0.0
    recovering = min(_RECOVERING * recovery, _MOST_RECOVERING * bandwidth)
    return max(_TIME_CONSTANTS * bandwidth, _SETTLING * settling, recovering, _LEAST_PATIENCE)


def absence(design: Blueprint, wait: float) -> float:
    """The samples for which a sensor may be missing. A plant that does not run away by itself can wait longer."""
    return wait * (1 if runs_away(design.models, wait) else _COASTING)


def sees_creep(design: Blueprint) -> bool:
    """Whether the input can move only if the reading does. Tones, feedforward or a second input move it unseen."""
    alone = len(design.inputs) == 1 and not (design.follower or design.learner or design.feedforward)
    return alone and [(mode.angle, mode.multiplicity) for mode in design.modes] == [(0, 1)]


class Guard(Block):
    def declare(self) -> None:
        code, design, options = self.code, self.design, self.options
        self._patience = options.guard_patience * options.guard_wait
        self._fault = code.state("fault", kind=FAULT, about="what tripped the guard")
        self._step = code.state("fault_step", kind=COUNT, about="the steps since the reset, until the guard tripped")
        self._count, self._absence = code.state("time_at_limit"), code.state("time_missing")
        self._returns, self._was_near = code.state("returns", kind=WHOLE), code.state("was_near", kind=FLAG)
        self._last_y, self._still = (code.state(name, len(self.regulated)) for name in ("last_y", "time_still"))
        self._input_then = code.state("input_when_still")
        far = design.input_offset + _FAR * np.outer([-1, 1], design.input_scale)
        fixed = np.array([options.lower, options.upper])
        self._least, self._most = np.where(np.isfinite(fixed), fixed, far)
        # An input with a rate limit may need this long to get anywhere.
        self._slow = np.clip(options.guard_wait / ((self._most - self._least) / options.input_rate + 1e-9), 0, 1)
        observer = observer_of(design, measured=True)
        rate = 1 / (_LEARNING * options.guard_wait)
        self._cause = _Response(code, design, options, observer, rate) if observer else _Sag(code, design, rate)

    def reset(self, start: Start) -> None:
        if isinstance(self._cause, _Response):
            self.code.set(self._cause.input_given, start.u_given)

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

    def _watch(self, s: Signals) -> None:
        code, count, returns, wait = self.code, self._count, self._returns, self.options.guard_wait
        least = code.let("floor", _with_default(larger, s.lower, self.options.lower, self._least))
        most = code.let("ceiling", _with_default(smaller, s.upper, self.options.upper, self._most))
        span = code.let("width", most - least)
        pairs = zip(s.u, least + _NEAR * span, most - _NEAR * span, strict=True)
        near = code.let("near_limit", some((u <= low) | (u >= high) for u, low, high in pairs))
        for row, still, last in zip(self.regulated, self._still, self._last_y, strict=True):
            code.set([still, last], [select(equal(s.y[row], last), still + 1.0, 0.0), s.y[row]])
        frozen = code.let("frozen", some(still >= _STILL * wait for still in self._still))

        suspicion = self._cause.suspicion(s, near, span)
        with code.when(self._absence > 0.0):  # a dropout jolts the observer, which then needs a while
            code.set(suspicion, smaller(suspicion, _DOUBT))
        with code.when(frozen):
            code.set(suspicion, larger(suspicion, _DOUBT))
            if sees_creep(self.design):
                self._watch_creep(s, span)
        held = code.let("held_back", self._held_back(s, least, most) * suspicion)
        with code.when(held > 0.0):
            code.add(count, held)
            stayed = self._was_near & (returns > 0) & every(map(operator.lt, abs(s.u - s.last_input), 0.5 * span))
            code.set([returns, self._was_near], [select(stayed, returns, smaller(returns + 1, _RETURNS)), near])
        with code.otherwise(), code.when(count > 0.0):
            code.set(count, larger(count - _FORGETTING / (_RETREATING if self.design.follower else 1), 0.0))
            code.set([returns, self._was_near], [select(count > 0.0, returns, 0), self._was_near & near])
        code.set(self._absence, select(s.complete, larger(self._absence - _RECOVERY, 0.0), self._absence + 1.0))

        with code.when(count >= self._patience):
            swinging = (returns >= _RETURNS) | (not holds_set_points(self.design.modes))
            moving = select(swinging, _CODE["oscillation"], _CODE["no_response"], FAULT)
            code.set(self._fault, select(frozen, _CODE["sensor_frozen"], moving, FAULT))
        with code.when(self._absence >= absence(self.design, self._patience)):
            code.set(self._fault, _CODE["sensor_missing"])
        with code.when(~s.sound):
            code.set(self._fault, _CODE["not_finite"])

    def _watch_creep(self, s: Signals, span: Vector) -> None:
        """A reading that is frozen just off the set point takes the input away long before that is at a limit."""
        code, settled = self.code, self._still[0] > _CREEP_START * self.options.guard_wait
        with code.when(~settled):
            code.set(self._input_then, s.u[0])
        with (
            code.otherwise(),
            code.when(abs(s.u[0] - self._input_then) > _CREEP * self.options.guard_patience * span[0]),
        ):
            code.set(self._fault, _CODE["sensor_frozen"])

    def _held_back(self, s: Signals, least: Vector, most: Vector) -> Operand:
        """How much this step counts, from 0 to 1. A limit that is itself the safe input is no danger."""
        assert self.options.safe is not None
        counts, first = [], min(_FIRST_SETTLINGS * self.design.report.settling_time / self.design.dt, 2**31)
        backwards = self._cause.backwards & (self._step < int(first))
        for i, (wanted, safe) in enumerate(zip(s.wanted, self.options.safe, strict=True)):
            low, high = (safe > self._least[i]) | backwards, (safe < self._most[i]) | backwards
            stuck = ((wanted < least[i]) & low) | ((wanted > most[i]) & high)
            slewing = math.isfinite(self.options.input_rate[i]) & s.clipped[i] & between(wanted, least[i], most[i])
            counts.append(select(stuck, 1.0, select(slewing, _SLEWING * self._slow[i], 0.0)))
        spare = replaceable(self.design) >= 1
        alone = [count for count, others in zip(counts, spare, strict=True) if not others]
        # Inputs that others can stand in for count once too few are left.
        together = [clip(sum(counts) - float(self.inputs - len(self.regulated)), 0.0, 1.0)] * bool(spare.any())
        return functools.reduce(larger, alone + together)


def _with_default(within: Callable[..., Operand], limits: Vector, fixed: Numbers, far: np.ndarray) -> list[Operand]:
    """This step's limits on one side, and `far` where that side has no fixed one."""
    return [now if math.isfinite(own) else within(now, end) for now, own, end in zip(limits, fixed, far, strict=True)]


class _Response:
    """A limit is explained while the plant does a fair part of what its model does with the change in the input."""

    backwards: Operand = False
    """After `suspicion`: whether the plant moves against its model."""

    def __init__(self, code: Code, design: Blueprint, options: Options, observer: System, rate: float) -> None:
        m, p = design.law.D.shape
        self._code, self._C, self._rate = code, observer.C, rate
        recovery = (design.report.load_recovery_time or 0.0) / design.dt
        rests = max(spectral_radius(model.A) for model in design.models) < 1 - _RESTING / max(recovery, 1 / rate)
        self._partly = rests * _DOUBT / max(_DOUBT * _LEARNING * rate * min(recovery, 1e9), 1.0)
        """What a step counts in which a move is answered only in part, as when a load sets in with it. That is borne
        for at least as long as the loop takes to recover from a load. A plant that coasts gets there in the end."""
        self._scale = design.input_scale / design.input_scale[0]
        Bu, Bd, By = np.split(observer.B, [m, observer.B.shape[1] - p], axis=1)
        self._seen = Filter(code, "seen_input", observer.A, -Bu)
        self._felt = Filter(code, "felt_input", observer.A, By, Bd)
        """The input as the observer's filter passes it, and the input that the outputs answer to."""
        self._options, self.input_given = options, code.state("rested_at_input", kind=FLAG)
        self._rest = code.state("first_input", m)
        self._calming = min(_LEARNING * rate, 1 / max(design.report.settling_time / design.dt, recovery, 1.0))
        self._origin, self._started = code.state("first_reading", p + Bd.shape[1]), code.state("has_read", kind=FLAG)
        self._design, self._calm, self._last_set_point = design, code.state("calm_time"), code.state("last_asked", p)
        self._usual_input, self._usual_load = code.state("usual_input", m), code.state("usual_load", m)

    def suspicion(self, s: Signals, near: Operand, span: Vector) -> Value:
        """How much a step at a limit counts, from 0 to 1."""
        code, p = self._code, len(s.y)
        readings = code.let("reading", [*(s.target + s.error), *(() if s.disturbance is None else s.disturbance)])
        with code.when(~self._started):
            code.set([*self._origin, self._started], [*readings, s.complete])
            code.set(
                self._rest,
                [
                    select(self.input_given, *pair)
                    for pair in zip(s.start_input, self._holding(s, readings[:p]), strict=True)
                ],
            )
        with code.when(s.slipped):
            self._seen.amend(s.slip)
        seen = code.product("seen", self._seen.times(self._C))[:]
        felt = code.product("felt", self._felt.times(self._C))[:]
        change = code.let("seen_change", seen - self._usual_input[:])
        load = code.let("load_change", felt - seen - self._usual_load[:])
        moved = code.let("moved", s.u - self._rest[:])
        passed = code.let("seen_size", sum(abs(change) / self._scale))
        lacking = code.let("load_size", sum(abs(load) / self._scale))
        least = code.let("least_seen", _CAUGHT_UP * sum(abs(moved - self._usual_input[:]) / self._scale))
        self.backwards = (lacking >= _OPPOSITE * passed) & (passed >= _NEAR * span[0])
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
        with code.when(self._asked(s, near, s.slipped | (sag > 0.0))):
            size = code.let("asked_size", larger(larger(passed, least), sag))
            with code.when(lacking <= _UNEXPLAINED * size):
                code.set(suspicion, select(lacking <= _WEAKER * size, 0.0, self._partly))
        with code.otherwise(), code.when((lacking <= _UNEXPLAINED * passed) & (passed >= least)):
            code.set(suspicion, _DOUBT)
        with code.when(~near):
            code.add(self._usual_input, self._rate * change)
            code.add(self._usual_load, self._rate * load)
        readings = code.let("since_start", readings - self._origin[:])
        self._seen.advance(moved)
        self._felt.advance(readings[:p], readings[p:])
        return suspicion

    def _holding(self, s: Signals, y: Vector) -> Vector:
        """The input under which the plant rests at `y`, for a start at which the caller did not give it."""
        design, rows = self._design, list(self._design.regulated)
        A, B, C, D = design.models[0].rescaled(design.input_scale, design.output_scale)
        steady = np.linalg.pinv(np.block([[A - np.eye(len(A)), B], [C[rows], D[rows]]]))[len(A) :, len(A) :]
        gain = design.input_scale[:, None] * steady / design.output_scale[rows]
        return vector(map(clip, design.input_offset + gain @ (y - design.output_offset)[rows], s.lower, s.upper))

    def _asked(self, s: Signals, near: Operand, overridden: Operand) -> Value:
        """Whether the set point is on the move or the input is `overridden`, or the loop has not settled since."""
        code, rows = self._code, list(self._design.regulated)
        apart = abs(s.set_point - s.target) + abs(s.set_point - self._last_set_point[:])
        with code.when(overridden | some(apart[row] > _ARRIVED * self._design.output_scale[row] for row in rows)):
            code.set([self._calm, *self._last_set_point], [0.0, *s.set_point])
        with code.otherwise(), code.when(~near & ~some(s.clipped)):
            code.set(self._calm, smaller(self._calm + self._calming, 1.0))
        return self._calm < 1.0


class _Sag:
    """Without a set point nothing asks for a limit. Only one that has come closer, for the time being, is excused."""

    backwards = False

    def __init__(self, code: Code, design: Blueprint, rate: float) -> None:
        self._code, self._rate = code, rate
        self._usual, self._calm = code.state("usual_range", len(design.inputs)), code.state("calm_time")

    def suspicion(self, s: Signals, near: Operand, span: Vector) -> Value:
        """Narrower limits become the usual ones once the input has kept away from them for long."""
        code, usual = self._code, self._usual
        code.set(self._calm, select(near, 0.0, smaller(self._calm + self._rate, 1.0)))
        code.set(usual, [select(self._calm < 1.0, larger(now, one), now) for now, one in zip(span, usual, strict=True)])
        sagged = some(now < _SAGGED * one for now, one in zip(span, usual, strict=True))
        return code.variable("suspicion", select(sagged, 0.0, 1.0))
