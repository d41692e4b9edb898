"""The actuators: their limits, what they really did, and the input that they get."""

from __future__ import annotations

import math

import numpy as np

from .._tracing.summation import ramped
from .._tracing.values import FLAG, between, clip, differ, every, larger, select, smaller, some, vector
from .block import Block, Signals
from .options import ABSURD

LARGEST = 1e30
"""A command past this counts as not finite. It leaves room for a few more operations in single precision."""
_GAIN_ERROR = 0.06
_OFFSET = 0.05
"""The default tolerance of a readback: a share of the input's size, plus a share of its RMS in the record."""
_OFFSET_OF_RANGE = 0.025
_MOST_OFFSET = 0.25
"""The second part is raised to this share of the range between the limits, up to this share of that RMS."""


class StepLimits(Block):
    def output(self, s: Signals) -> None:
        """This step's limits, within the fixed ones. NaN stands for the fixed one."""
        code = self.code
        options = self.options
        lower = s.given["lower"]
        upper = s.given["upper"]
        least, most = np.clip([options.lower, options.upper], -LARGEST, LARGEST)
        s.lower = code.variable("least", least)
        s.upper = code.variable("most", most)
        with code.when(lower.given):
            code.set(s.lower, map(clip, lower, least, most))
        with code.when(upper.given):
            code.set(s.upper, map(larger, map(smaller, upper, most), s.lower))
        s.limited = options.limited | (lower.given | upper.given)


class Readback(Block):
    """No actuator does quite what it is told. Taking each small difference for saturation would leak the internal
    model, so only what lies outside a dead band counts. Inside it the loop is the one that was judged."""

    def declare(self) -> None:
        self._stepped = self.code.state("has_stepped", kind=FLAG)

    def output(self, s: Signals) -> None:
        """By how much the actuators missed the last input, beyond the tolerance of their readback."""
        code = self.code
        applied = s.given["applied"]
        scale = self.design.input_scale
        options = self.options
        span = np.nan_to_num(np.subtract(options.upper, options.lower), posinf=0.0)
        offset = np.clip(_OFFSET_OF_RANGE * span, _OFFSET * scale, _MOST_OFFSET * scale)
        s.slip = code.variable("slip", [0.0] * self.inputs)
        s.slipped = code.variable("slipped", False)
        with code.when(applied.given & self._stepped):
            for i, last in enumerate(s.last_input):
                given = options.readback_tolerance
                band = code.let("band", min(given[i], LARGEST) if given else _GAIN_ERROR * abs(last) + offset[i])
                miss = code.let("miss", applied[i] - last)
                with code.when(abs(miss) <= ABSURD * scale[i]):
                    code.set(s.slip[i], miss - clip(miss, -band, band))
            code.set(s.slipped, some(differ(one, 0.0) for one in s.slip))
        code.set(self._stepped, True)


class Limiter(Block):
    def declare(self) -> None:
        about = "whether the last step clipped each input"
        self._saturated = self.code.state("saturated", self.inputs, FLAG, about=about)
        self._carry = self.code.state("input_carry", self.inputs if self.options.slewing else 0)

    def output(self, s: Signals) -> None:
        """The input: the command within the limits. The last one is held if the command cannot be relied on."""
        code = self.code
        patience = self.design.law.coasting_time
        s.sound = code.let("sound", every(between(one, -LARGEST, LARGEST) for one in s.command))
        held = ~s.sound | (patience < 2**31 and s.missing > int(patience))
        s.wanted = code.let(
            "wanted", [select(held, *pair) for pair in zip(s.last_input + s.slip, s.command, strict=True)]
        )
        slewed = vector(s.wanted)
        for i, rate in enumerate(self.options.input_rate):
            if math.isfinite(rate):
                slewed[i] = ramped(code, s.last_input[i], s.wanted[i], rate, self._carry[i])
        s.u = code.let("input", list(map(clip, slewed, s.lower, s.upper)))
        s.clipped = list(code.let("clipped", list(map(differ, s.u, s.wanted))))
        s.excess = code.let("excess", s.u - s.command)
        code.set(self._saturated, s.clipped)
