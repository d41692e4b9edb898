"""The band in which tones move."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

NEAR_NYQUIST = 0.98 * np.pi
"""Nearer to the Nyquist frequency a tone meets its own mirror image, and no notch is narrow enough to part them."""

_SLOW = 0.25
"""As a share of the top speed."""


class Band(NamedTuple):
    """`speeds` frequencies, each anywhere from `low` to `high` rad/sample. Each has a tone at every one of `orders`.

    A band that holds zero is that of a shaft whose angle is measured.
    """

    low: float
    high: float
    speeds: int
    orders: tuple[float, ...]
    measured: bool

    @property
    def tones(self) -> int:
        return self.speeds * len(self.orders)

    @property
    def fastest(self) -> float:
        return max(self.high, -self.low)

    @property
    def lowest(self) -> float:
        """Of the tones. Standstill has none, so a slow speed stands for it."""
        return (self.low if self.low > 0 else _SLOW * self.fastest) * self.orders[0]

    @property
    def highest(self) -> float:
        return min(self.fastest * self.orders[-1], NEAR_NYQUIST)

    def samples(self) -> list[float]:
        """A few angles that stand for all that the tones may have, as those where an estimate must be good."""
        return list(np.geomspace(self.lowest, self.highest, 5))

    def spread(self) -> np.ndarray:
        """A typical value for each speed: the middles of equal parts of the band."""
        low = max(self.low, 0.0)
        return low + (self.fastest - low) * (np.arange(self.speeds) + 0.5) / self.speeds
