"""Sharing the work among more actuators than there are regulated outputs.

Some mixtures of the inputs do nothing to those outputs at rest. The reference path moves along them, with its model of
the plant, so the feedback does not notice. It takes the least mixture that is within the limits.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._blocks.block import Signals, Vector
from ..._blueprint import Blueprint
from ..._lti.systems import System
from ..._tracing.code import Code
from ..._tracing.filter import Filter
from ..._tracing.values import clip, differ, larger, select, smaller, vector
from ..output_limits.data import OutputLimit
from .data import ReferencePath, Spare

_COUPLED = 0.01
"""An input whose squared share in the idle mixtures is less than this is relieved only in part."""
_MOST_RELIEF = 10.0
"""An input is pushed back by at most this many times the sum of all violations. That bounds the search when no mixture
is within the limits."""
_LOOK_AHEAD = 0.5
"""The share of the room that the inputs have left for which the mixture is planned, on the way to a far set point."""
_MARGIN = 0.05
"""The share of its range that an input keeps free at each limit while the others can bear it, so that the loop is
linear again for small errors."""
_STRAINING = 0.01
_RELAXING = 2e-4
"""Where no mixture keeps those margins they shrink, by at most the first share in a step. They grow back by the second,
which is so much less that the inputs do not hunt."""


def replaceable(design: Blueprint) -> np.ndarray:
    """For each input, from 0 to 1: how far the others can stand in for it."""
    if design.path is None or design.path.spare is None:
        return np.zeros(len(design.inputs))
    idle = np.linalg.qr(design.path.spare.U / design.input_scale[:, None])[0]
    return np.asarray(np.minimum((idle**2).sum(axis=1) / _COUPLED, 1))


class Sharing:
    """It acts only where there are limits, so that a runtime without any is exactly the linear loop."""

    def __init__(
        self,
        code: Code,
        design: Blueprint,
        path: ReferencePath,
        spare: Spare,
        notch: System | None,
        limits: Sequence[OutputLimit],
    ) -> None:
        assert notch is not None
        self._limits = limits
        self._code, self._design, self._path, self._spare = code, design, path, spare
        self._reach = _MOST_RELIEF * replaceable(design) * design.input_scale
        sizes = np.maximum((spare.U**2).sum(axis=1), 1e-300)
        self._directions = spare.U.T / sizes * (self._reach > 1e-3 * design.input_scale)
        """For each input, the least idle mixture that changes it by 1."""
        self._pushes = code.state("relief", len(spare.U))
        self._strain = code.state("strain")
        # The path would pass a tone in the load on to the target, where it would stay as an error.
        self._notch = System(*(np.kron(M, np.eye(len(spare.U))) for M in notch))
        self._steady = Filter(code, "load_notch", self._notch.A, self._notch.B)

    def gap(self, s: Signals, resting: Vector, gap: Vector, span: Vector, levels: Vector) -> Vector:
        """How far to go along each idle mixture, with `gap` still to go in the regulated outputs.

        The inputs would now rest at `resting`, and the limited outputs at `levels`.
        """
        code = self._code
        spare = self._spare
        scale = self._design.input_scale
        idle_gap = code.variable("idle_gap", np.zeros(len(spare.coordinates)))
        with code.when(s.limited):
            code.comment("Share the work: the least input at rest that is within the limits.")
            push = code.let("to_come", self._path.U @ gap)
            rooms = vector(map(select, [one > 0.0 for one in push], s.upper - resting, resting - s.lower))
            room = code.let("room", _LOOK_AHEAD * sum(vector(larger(one, 0.0) for one in rooms) / scale))
            needed = code.let("needed", sum(abs(push) / scale))
            share = code.let("planned_share", select(needed > room, room / needed, 1.0))
            planned = code.let("planned_rest", resting + push * share)
            surplus = code.product("surplus", (spare.coordinates, code.let("deviation", planned - s.start_input)))[:]
            surplus = self._sparing(levels, gap * share, surplus)
            margin = code.let("margin", _MARGIN * (1.0 - self._strain) * span)
            least = code.let("least_rest", planned - spare.U @ surplus)
            lower = code.let("inner_lower", s.lower + margin)
            upper = code.let("inner_upper", s.upper - margin)
            shift = self._shift(least, lower, upper)
            best = code.let("best_rest", least + spare.U @ shift)
            unmet = sum(abs(vector(map(clip, best, lower, upper)) - best) / (_MARGIN * span + 1e-6 * scale))
            strain = (1 - _RELAXING) * self._strain + _STRAINING * smaller(unmet, 1.0)
            code.set([*idle_gap, self._strain], [*(shift - surplus), smaller(strain, 1.0)])
        return idle_gap

    def _sparing(self, levels: Vector, move: Vector, surplus: Vector) -> Vector:
        """The `surplus` that can be shed after this `move`, if the limited outputs are to keep their margins."""
        design = self._design
        idle = np.linalg.pinv(self._spare.U / design.input_scale[:, None])
        for limit, level in reversed(list(zip(self._limits, levels, strict=True))):
            row = limit.output
            effect = self._spare.Y[row]
            if np.linalg.norm(effect @ idle) > _COUPLED * design.output_scale[row]:
                margin = _MARGIN * limit.size(design.output_offset[row], design.output_scale[row])
                rest = self._code.let("planned_level", level + self._path.Y[row] @ move - effect @ surplus)
                excess = self._code.let("level_excess", rest - clip(rest, limit.lower + margin, limit.upper - margin))
                least = idle @ idle.T @ effect
                surplus = self._code.let("spared", surplus + least / (effect @ least) * vector([excess]))
        return surplus

    def _shift(self, u: Vector, lower: Vector, upper: Vector) -> Vector:
        """The least idle mixture that brings `u` within the limits.

        Each step makes one sweep of Hildreth's method, from where the last one ended. That is exact if one limit binds.
        """
        code = self._code
        pushes = self._pushes
        scale = self._design.input_scale
        violation = code.let("violation", sum(abs(vector(map(clip, u, lower, upper)) - u) / scale))
        shift = code.variable("shift", self._directions @ pushes[:])
        for i in np.flatnonzero(self._directions.any(axis=0)):
            alone = code.let("alone", u[i] + self._spare.U[i] @ shift - pushes[i])
            most = self._reach[i] * violation
            push = code.let("relieving", clip(clip(alone, lower[i], upper[i]) - alone, -most, most))
            code.add(shift, self._directions[:, i] * (push - pushes[i]))
            code.set(pushes[i], push)
        return shift

    def needed(self, s: Signals, own: Vector) -> Vector:
        """What the feedback's part of the input would come to without limits, given what it is now."""
        code = self._code
        spare = self._spare
        beyond = code.let("beyond", s.wanted - vector(map(clip, s.wanted, s.lower, s.upper)))
        at_limit = code.let("at_limit", sum(select(differ(one, 0.0), 1.0, 0.0) for one in beyond))
        # A command past its limit is passed on while enough inputs are free. After that it would only wind up.
        own = code.let(
            "own", own + beyond * code.let("passed_on", select(at_limit <= len(spare.coordinates), 1.0, 0.0))
        )
        if s.load is not None:
            own = code.let("needed_own", spare.U @ code.product("idle_part", (spare.coordinates, own))[:] - s.load)
        steady = code.product("steady_own", self._steady.times(self._notch.C), (self._notch.D, own))[:]
        self._steady.advance(own)
        return steady
