"""The control law, with its anti-windup."""

from __future__ import annotations

from .._tracing.filter import Filter
from .block import Block, Signals, Vector


class Feedback(Block):
    def declare(self) -> None:
        law = self.design.law
        self._x = Filter(self.code, "x", law.F, law.Bu, law.By)
        self._eta = Filter(self.code, "eta", law.Phi, law.G, self.settings.anti_windup)
        self._excess = self.code.state("last_excess", self.inputs)

    def output(self, s: Signals) -> None:
        """The command, v = u0 + f + Kx x + Keta eta + D e, after any correction of the previous step."""
        code = self.code
        with code.when(s.slipped | s.retracted):
            # A retracted step is taken to have given the command that the plausible error asks for, unclipped.
            undone = code.variable("undone", [0.0] * self.inputs)
            with code.when(s.retracted):
                code.set(undone, self._excess)
            unwinding = code.let("unwinding", s.slip - undone)
            self.amend(s, unwinding)
        feedback = self.feedback(s)
        s.feedforward, s.correction = code.let("planned", s.feedforward), code.let("added", s.correction)
        s.command = code.let("command", s.start_input + (s.feedforward + s.correction + feedback))

    def amend(self, s: Signals, unwinding: Vector) -> None:
        kick = self.code.product("kick", (self.design.law.D, s.retraction))
        self._x.amend(self.code.let("input_change", unwinding + kick[:]), s.retraction)
        self._eta.amend(s.retraction, unwinding)

    def feedback(self, s: Signals) -> Vector:
        law = self.design.law
        return self.code.product("feedback", self._x.times(law.Kx), self._eta.times(law.Keta), (law.D, s.error))[:]

    def update(self, s: Signals) -> None:
        """The filter, x+ = F x + Bu (u - u0 - f) + By e, and the internal model, eta+ = Phi eta + G e + L (u - v)."""
        own = self.code.let("own_input", s.own_input)
        self._x.advance(own, s.error)
        self._eta.advance(s.drive, s.excess)
        self.code.set(self._excess, s.excess)
