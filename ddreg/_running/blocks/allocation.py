"""Sharing the work among more actuators than there are regulated outputs.

Some mixtures of the inputs do nothing to those outputs at rest. The reference path moves along them, with its model of
the plant, so the feedback does not notice. It takes the least mixture that is within the limits.
"""

from __future__ import annotations

import numpy as np

from ..._blueprint import Blueprint
from ..._numerics.reference_path import Spare
from ..._tracing.code import Code
from ..._tracing.values import clip, larger, select, smaller, vector
from ..block import Signals, Vector

_COUPLED = 0.01
"""An input whose squared share in the idle mixtures is less than this is relieved only in part."""
_MOST_RELIEF = 10.0
"""An input is pushed back by at most this many times the sum of all violations. That bounds the search when no mixture
is within the limits."""
_LOOK_AHEAD = 0.5
"""The share of the room that the inputs have left for which the mixture is planned, on the way to a far set point."""


def replaceable(design: Blueprint) -> np.ndarray:
    """For each input, from 0 to 1: how far the others can stand in for it."""
    if design.path is None or design.path.spare is None:
        return np.zeros(len(design.inputs))
    idle = np.linalg.qr(design.path.spare.U / design.input_scale[:, None])[0]
    return np.asarray(np.minimum((idle**2).sum(axis=1) / _COUPLED, 1))


class _Nearest:
    """The least shift along the idle mixtures that brings an input within its limits.

    Each step makes one sweep of Hildreth's method, from where the last one ended. That is exact if one limit binds.
    """

    def __init__(self, code: Code, name: str, design: Blueprint, idle: np.ndarray) -> None:
        self._code, self._name, self._idle, self._scale = code, name, idle, design.input_scale
        self._reach = _MOST_RELIEF * replaceable(design) * design.input_scale
        self._directions = idle.T / np.maximum((idle**2).sum(axis=1), 1e-300) * (self._reach > 1e-3 * self._scale)
        self._pushes = code.state(name, len(idle))

    def shift(self, s: Signals, u: Vector) -> Vector:
        code, pushes = self._code, self._pushes
        u = code.let(f"{self._name}_base", u)
        violation = code.let("violation", sum(abs(vector(map(clip, u, s.lower, s.upper)) - u) / self._scale))
        shift = code.variable("shift", self._directions @ pushes[:])
        for i in np.flatnonzero(self._directions.any(axis=0)):
            alone, most = code.let("alone", u[i] + self._idle[i] @ shift - pushes[i]), self._reach[i] * violation
            push = code.let("relief", clip(clip(alone, s.lower[i], s.upper[i]) - alone, -most, most))
            code.add(shift, self._directions[:, i] * (push - pushes[i]))
            code.set(pushes[i], push)
        return shift


class Sharing:
    """It acts only where there are limits, so that a runtime without any is exactly the linear loop."""

    def __init__(self, code: Code, design: Blueprint, U: np.ndarray, spare: Spare) -> None:
        self._code, self._U, self._spare, self._scale = code, U, spare, design.input_scale
        self._at_rest, self._now = (_Nearest(code, name, design, spare.U) for name in ("rest_relief", "relief_now"))

    def gap(self, s: Signals, resting: Vector, gap: Vector, position: Vector) -> Vector:
        """How far the idle coordinates are from the best ones, with `gap` still to go in the regulated outputs."""
        code, spare = self._code, self._spare
        idle_gap = code.variable("idle_gap", np.zeros(len(position)))
        with code.when(s.limited):
            code.comment("Share the work: the least input at rest that is within the limits.")
            push = code.let("to_come", self._U @ gap)
            rooms = vector(map(select, [one > 0.0 for one in push], s.upper - resting, resting - s.lower))
            room = code.let("room", _LOOK_AHEAD * sum(vector(larger(one, 0.0) for one in rooms) / self._scale))
            needed = code.let("needed", sum(abs(push) / self._scale))
            planned = code.let("planned_rest", resting + push * select(needed > room, room / needed, 1.0))
            surplus = code.product("surplus", (spare.coordinates, code.let("deviation", planned - s.start_input)))[:]
            code.set(idle_gap, self._at_rest.shift(s, planned - spare.U @ surplus) - surplus)
        return idle_gap

    def relieve(self, s: Signals) -> Vector:
        """Keep from the anti-windup the part of each excess that the other inputs can take over, and return it."""
        code = self._code
        shifted = code.let("shifted", s.wanted + self._spare.U @ self._now.shift(s, s.wanted))
        over = code.let("over", s.wanted - vector(map(clip, s.wanted, s.lower, s.upper)))
        left = shifted - vector(map(clip, shifted, s.lower, s.upper))
        pairs = zip(over, left, strict=True)
        relieved = code.let("relieved", [a - clip(b, smaller(a, 0.0), larger(a, 0.0)) for a, b in pairs])
        code.add(s.excess, relieved)
        return relieved
