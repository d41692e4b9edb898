"""A bank of resonators in the runtime: a phasor for each speed, each of its orders and each regulated output."""

from __future__ import annotations

from typing import Any

from ...._blocks.block import Vector
from ...._lti.band import Band
from ...._tracing.code import Code
from ...._tracing.values import Array, Operand, select


def rotated(phasor: Array, cosine: Operand, sine: Operand) -> list[Operand]:
    """A phasor is a pair: its real and its imaginary part."""
    return [phasor[0] * cosine - phasor[1] * sine, phasor[0] * sine + phasor[1] * cosine]


def power(phasors: Array) -> Operand:
    """Of one phasor for each output."""
    return sum(real * real + imaginary * imaginary for real, imaginary in phasors)


class Resonators:
    def __init__(self, code: Code, name: str, band: Band, channels: int) -> None:
        self._code = code
        self._speeds = band.speeds
        self.channels = channels
        self.orders = code.table(f"{name}_order", band.orders)
        self.state = code.state(name, (band.speeds, len(band.orders), channels, 2))

    def turn(self, i: Any, speed: Operand, kept: Operand = 1.0) -> None:
        """Turn one speed's phasors through a sample, and keep a share of each."""
        code = self._code
        for order in code.each("order", len(self.orders)):
            turn = code.let("turn", [kept * one for one in code.rotation("angle", self.orders[order] * speed)])
            for phasor in self.state[i, order]:
                code.set(phasor, rotated(phasor, *turn))

    def unexplained(self, residual: Vector, complete: Operand) -> Vector:
        """The residual less the real parts of all the phasors; zero while a measurement is missing."""
        code = self._code
        rest = code.variable("rest", residual)
        for i in code.each("tone", self._speeds):
            for order in code.each("order", len(self.orders)):
                code.add(rest, [-phasor[0] for phasor in self.state[i, order]])
        return code.let("unexplained", [select(complete, one, 0.0) for one in rest])

    def excite(self, i: Any, push: Vector) -> None:
        for order in self._code.each("order", len(self.orders)):
            self._code.add([phasor[0] for phasor in self.state[i, order]], push)
