"""The part of a report that concerns a ripple which is learnt against the shaft's angle."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ...._base.checks import SampleTime, describe_frequency


@dataclass(frozen=True)
class RippleReport:
    """Speeds are in rad/s, or rad/sample when the record has no `dt`. They hold for both directions."""

    orders: tuple[float, ...]
    turns: tuple[float, ...]
    """For each order, the turns of the shaft in which 95% of it is learnt, at the median speed of those that learn."""
    faded: tuple[tuple[float, ...], ...]
    """Each (order, low, high) range of speeds in which an order is not cancelled."""
    held_below: float
    """Under this speed the ripple is still cancelled, but learnt at less than half of the usual rate, or not at all."""

    def rows(self, dt: SampleTime) -> list[tuple[str, str]]:
        each = ", ".join(
            f"order {order:g} in {turns:.2g}"
            for order, turns in zip(self.orders, self.turns, strict=True)
            if turns < math.inf
        )
        slow = describe_frequency(self.held_below * dt, dt, digits=2)
        held = [("at low speed", f"the ripple is kept, and learnt ever more slowly under {slow}")]
        return [("turns to learn", each), *held * (self.held_below > 0)]
