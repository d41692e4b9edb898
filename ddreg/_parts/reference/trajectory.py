"""Feedforward for a reference that a planner has already made smooth."""

from __future__ import annotations

import numpy as np

from ..._blocks.actuator import LARGEST
from ..._blocks.block import Block, Signals, Start
from ..._tracing.filter import Filter
from ..._tracing.values import FLAG, clip, vector


class Trajectory(Block):
    """It takes every change of the reference after the first step. The reference path is left with the way from the
    plant to that first reference."""

    def declare(self) -> None:
        code = self.code
        q = len(self.regulated)
        assert self.settings.trajectory
        self._steady, self._transient = self.settings.trajectory
        self._filter = Filter(code, "lead", self._transient.A, self._transient.B)
        self._origin = code.state("origin", q)
        self._last = code.state("last_on_trajectory", q)
        self._started = code.state("on_trajectory", kind=FLAG)

    def start(self, start: Start) -> None:
        self.code.set(self._started, False)

    def output(self, s: Signals) -> None:
        """The trajectory goes to the target as it is, and the input that it needs is fed forward."""
        code = self.code
        rows = self.regulated
        _, _, C, D = self._transient
        p = self.outputs
        with code.when(~self._started):
            code.set([*self._origin, *self._last, self._started], [*s.reference[rows], *s.reference[rows], True])
        step = code.let("advance", s.reference[rows] - self._last[:])
        steady = code.product("level", (self._steady, code.let("along", s.reference[rows] - self._origin[:])))[:]
        transient = code.product("lead", self._filter.times(C), (D, step))[:]
        self._filter.advance(step)
        code.set(self._last, s.reference[rows])
        # A jump in the reference asks for a pulse that no actuator can give, and that would upset the anti-windup.
        span = np.minimum(np.subtract(self.options.upper, self.options.lower), LARGEST)
        s.feedforward = s.feedforward + code.let("tracking", steady[p:] + vector(map(clip, transient[p:], -span, span)))
        s.target, s.reference, s.set_point = (
            s.target + steady[:p] + transient[:p],
            vector(s.reference),
            vector(s.set_point),
        )
        s.reference[rows] = self._origin[:]
