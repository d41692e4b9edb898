"""A ripple that grows with the speed, as an unbalance or a back-EMF does.

The learner's rate falls with the speed. So as a shaft slows down, it would go on playing the ripple of a higher speed,
and at a crawl add more than it takes away. For each order this finds the power of the speed to which the learnt ripple
is proportional. If that is clearly above zero, the ripple is scaled down as soon as the speed falls. Nothing here acts
at a steady speed, so the loop that was judged is unchanged.
"""

from __future__ import annotations

import math
from typing import Any

from ...._tracing.code import Code
from ...._tracing.values import Array, Operand, clip, select
from .data import Learner

_LEARNT = 0.97
"""The ripple's size counts once learning has come this far."""
_APART = 0.25
"""Sizes are compared at speeds that differ by this share of their mean."""
_SLOWEST = 0.08
"""The share of the top speed under which they are not compared."""
_HIGHEST_POWER = 2.0
_LEAST_POWER = 0.6
"""A lower power is taken for noise on a ripple that is the same at every speed, as cogging is."""
_RENEWAL = 0.45
"""The share by which each comparison renews the power."""
_SLACK = 0.9
"""The ripple is scaled down once the speed is under this share of the one at which it was learnt."""
_SHRINKING = 0.02
"""The share by which that speed then falls in each step."""


class Growth:
    """`ripple` is inputs × orders × 2, and speeds are in turns per sample."""

    def __init__(self, code: Code, learner: Learner, ripple: Array, input_scale: Any) -> None:
        count = len(learner.band.orders)
        self._code, self._ripple, self._scale = code, ripple, input_scale
        self._slowest = _SLOWEST * learner.band.fastest / (2 * math.pi)
        self._progress = code.state("learning_progress", count)
        self._speed = code.state("learnt_at_speed", count)
        """The speed, filtered as the ripple is by learning. So the two belong together even while the speed moves."""
        self._compared_speed = code.state("compared_speed", count)
        self._compared_square = code.state("compared_square", count)
        self._power = code.state("speed_power", count)

    def learn(self, k: Any, rate: Operand, speed: Operand) -> None:
        """Follow a step of learning of order `k` at this `rate`."""
        code = self._code
        learnt_at = self._speed[k]
        before = self._compared_speed[k]
        code.add(self._progress[k], rate * (1.0 - self._progress[k]))
        code.add(learnt_at, rate * (speed - learnt_at))
        apart = abs(learnt_at - before) > _APART / 2 * (learnt_at + before)
        with code.when(apart & (self._progress[k] > _LEARNT) & (learnt_at > self._slowest)):
            amplitudes = [self._ripple[row, k][:] * (1 / scale) for row, scale in enumerate(self._scale)]
            square = code.let("ripple_square", sum(one @ one for one in amplitudes) + 1e-20)
            with code.when(before > 0.0):
                # (a - b) / (a + b) is close to half the logarithm of a / b.
                growth = (square - self._compared_square[k]) / (square + self._compared_square[k])
                power = code.let("power", 0.5 * growth * (learnt_at + before) / (learnt_at - before))
                code.add(self._power[k], _RENEWAL * (clip(power, 0.0, _HIGHEST_POWER) - self._power[k]))
            code.set([before, self._compared_square[k]], [learnt_at, square])

    def slow_down(self, k: Any, speed: Operand) -> None:
        """Scale order `k` down, if it grows with the speed and was learnt at a higher one."""
        code = self._code
        learnt_at = self._speed[k]
        with code.when((self._power[k] > _LEAST_POWER) & (speed < _SLACK * learnt_at)):
            factor = code.let("shrinking", 1.0 - _SHRINKING * self._power[k])
            code.set(learnt_at, select(learnt_at > 1e-3 * self._slowest, (1 - _SHRINKING) * learnt_at, 0.0))
            for row in range(len(self._scale)):
                code.set(self._ripple[row, k], factor * self._ripple[row, k][:])
