"""The block that changes the input as little as keeps the forecast of each limited output within its limits."""

from __future__ import annotations

import math

from ..._blocks.block import Block, Signals, Start, Vector
from ..._blocks.interpolation import Interpolation
from ..._tracing.filter import Filter
from ..._tracing.values import FLAG, Operand, clip, differ, larger, negated, select, some, vector
from ..._verdict.bandwidth import time_constant
from ..schedule.data import Schedule

_GIVING = 0.2
"""The share of the error by which the set point gives way in one time constant of the loop."""

_SLIGHT = 1e-6
"""Of the inputs' whole effect on a forecast. It keeps a divisor from being zero when all are at their limits."""


class OutputLimiter(Block):
    """It acts within the inputs' own limits. The limit that was named first acts last, and so goes before the rest."""

    def declare(self) -> None:
        code = self.code
        self._rows = [limit.output for limit in self.options.output_limits]
        about = "for each output, whether its limit set the input in the last step"
        self._limited = code.state("limited", self.outputs, FLAG, about=about)
        self._last = code.state("last_limited", self.outputs)
        self._filters = [Filter(code, "forecast", one.A, one.Bu, one.By) for one in self.settings.forecasts]

    def start(self, start: Start) -> None:
        self.code.set(self._last, start.y)

    def output(self, s: Signals) -> None:
        """The limits on the outputs. Each moves the input until its output's forecast lies within them."""
        code = self.code
        readings = list(map(select, s.good, s.y, self._last))
        self._changes = code.let("limited_change", vector(readings) - self._last[:])
        code.add(self._last, self._changes)
        self._before = code.let("applied_before", s.last_input + s.slip)
        with code.when(s.slipped):
            for one in self._filters:
                one.amend(s.slip, None)
        schedule = self.design.part(Schedule)
        self._here = schedule and Interpolation(code, schedule.levels, s.level)
        self._least, self._most = self._range(s)
        u = code.variable("within_limits", s.u)
        for index in reversed(range(len(self._rows))):
            self._hold(s, index, u)
        s.overruled = code.let("overruled", some(self._limited[row] for row in self._rows))
        s.u = u
        s.wanted = code.let("allowed_input", [select(s.overruled, *pair) for pair in zip(u, s.wanted, strict=True)])
        s.excess = code.let("limited_excess", u - s.command)

    def _range(self, s: Signals) -> tuple[Vector, Vector]:
        least, most = vector(s.lower), vector(s.upper)
        for i, rate in enumerate(self.options.input_rate):
            if math.isfinite(rate):
                least[i], most[i] = (clip(s.last_input[i] + step, s.lower[i], s.upper[i]) for step in (-rate, rate))
        return self.code.let("lowest_input", least), self.code.let("highest_input", most)

    def _hold(self, s: Signals, index: int, u: Vector) -> None:
        code = self.code
        limit = self.options.output_limits[index]
        forecast = self.settings.forecasts[index]
        C, D, effect = (self._here.of("forecast_gain", one) if self._here else one[0] for one in forecast[-3:])
        state = self._filters[index].state[:]
        unmoved = code.let("unmoved", self._last[limit.output] + C @ state + D @ self._changes)
        ruled = self._limited[limit.output]
        expected = code.let("expected", unmoved + effect @ (u - self._before))
        excess = code.variable("past_limit", expected - clip(expected, limit.lower, limit.upper))
        with code.when(ruled & ~s.good[limit.output]):  # without its reading, a limit that rules holds the input
            code.set(excess, expected - unmoved)
        code.set(ruled, differ(excess, 0.0) & negated(s.awaiting))
        with code.when(ruled):
            if self.inputs == 1 and not self._here:
                code.set(u, [clip(u[0] - excess * (1 / effect[0]), self._least[0], self._most[0])])
            else:
                weights = self.design.input_scale**2
                self._share(u, excess, effect, _SLIGHT * float((forecast.effect**2 @ weights).min()))

    def _share(self, u: Vector, excess: Operand, effect: Vector, slight: float) -> None:
        """The least change takes the `excess` away. In each pass, inputs that are at a limit leave it to the others."""
        code = self.code
        for _ in code.each("pass", self.inputs):
            pulls = code.let("pull", effect * self.design.input_scale**2)
            free = [
                select(pull * excess > 0.0, one > least, one < most)
                for pull, one, least, most in zip(pulls, u, self._least, self._most, strict=True)
            ]
            pulls = code.let("free_pull", [select(*pair, 0.0) for pair in zip(free, pulls, strict=True)])
            size = code.let("pull_size", excess / larger(effect @ pulls, slight))
            moved = code.let("shared_input", list(map(clip, u - pulls * size, self._least, self._most)))
            code.set([excess, *u], [excess + effect @ (moved - u), *moved])

    def update(self, s: Signals) -> None:
        change = self.code.let("input_step", s.u - self._before)
        for one in self._filters:
            one.advance(change, self._changes)


def give_way(path: Block, s: Signals, w: Vector) -> None:
    """While a limit rules, a reference path's set point `w` follows the outputs, so that no error builds up."""
    with path.code.when(s.overruled):
        path.code.add(w, _GIVING / min(time_constant(path.design), 1e9) * s.error[path.regulated])
