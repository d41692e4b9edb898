"""The operating points of a machine that changes along its range."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._lti.law import Law
from ..reference.data import ReferencePath

LAGS = 4
"""The target follows the set point through so many equal lags."""

SHARED = ("F", "Bu", "Phi")
"""The matrices that the laws of all points have in common."""


class Move(NamedTuple):
    """How the plant is moved near one point. With z the gaps across the lags, for each regulated output in turn::

    target      = w − Σ z
    feedforward = the input at rest for the target + `lead` z
    """

    rate: float
    """The share of its gap that a lag passes on in a sample."""
    lead: np.ndarray
    """It has a row for each input, and then one for the target of each output."""
    U: np.ndarray
    """With `Y`: the change of the inputs and of the outputs at rest, for a change of the regulated outputs."""
    Y: np.ndarray
    push: np.ndarray
    """Inputs × regulated outputs: the largest lead while the first gap is held at 1."""
    slowness: float = 0.0
    """The inverse of the largest first gap with which the scheduling output may pass this point. 0 sets no limit."""
    final_slowness: float = 0.0
    """The same for a move that ends here."""

    def path(self) -> ReferencePath:
        """For small moves, which no limit slows."""
        m, q = self.U.shape
        each = np.eye(q)
        A = np.kron(each, (1 - self.rate) * np.eye(LAGS) + self.rate * np.eye(LAGS, k=-1))
        Bm = np.kron(each, np.eye(LAGS, 1))
        behind = np.kron(each, np.ones((1, LAGS)))
        Cy, Cu = self.lead[m:] - self.Y @ behind, self.lead[:m] - self.U @ behind
        return ReferencePath(A, 0 * Bm, 0 * Bm, Bm, 0 * Bm.T, Cy, Cu, self.Y, self.U, LAGS / self.rate)


class Point(NamedTuple):
    level: float
    """Of the scheduling signal."""
    plant: int
    """Its position among `Blueprint.models`."""
    input: np.ndarray
    """With `output`, where the machine rests."""
    output: np.ndarray
    peak: float
    """Of the sensitivity there."""
    move: Move | None = None
    """None unless the controller holds set points."""
    law: Law | None = None
    """Those of all points have the same F, Bu and Φ. It is None if one law serves every point."""
    gains: tuple[float, ...] = ()
    """Of a PID: kp, ki, kd and the filter's time. A PID gets no feedforward, since a PLC would give it none."""
    gain_ratio: float = 1.0
    """The plant's gain at the next point over its gain here. It skews the interpolation of the laws and the moves."""
    rest_ratio: float = 1.0
    """It skews the interpolation of the input at rest, so that this curves as the static gains say."""

    def path(self) -> ReferencePath | None:
        return self.move.path() if self.move and not self.gains else None


class Schedule(NamedTuple):
    """Outside the `points` the nearest holds. At the share s of the way between two, the second has the weight s, or
    with a ratio r the weight rs / (1 − s + rs)."""

    signal: str
    output: int | None
    """Its position among the outputs, or None if it is one of the `disturbances`."""
    points: tuple[Point, ...]
    """From the lowest level to the highest."""
    disturbances: tuple[str, ...] = ()
    gentlest: int = 0
    """The point whose law runs until the signal has been read."""

    @property
    def blends(self) -> bool:
        return self.points[0].law is not None

    @property
    def levels(self) -> np.ndarray:
        return np.array([point.level for point in self.points])

    @property
    def moves(self) -> list[Move]:
        return [point.move for point in self.points if point.move]

    @property
    def gain_ratios(self) -> list[float]:
        return [point.gain_ratio for point in self.points[:-1]]

    @property
    def rest_ratios(self) -> list[float]:
        return [point.rest_ratio for point in self.points[:-1]]

    def weights(self, level: float, ratios: Sequence[float] = ()) -> np.ndarray:
        """Of each point."""
        weights = np.array([np.interp(level, self.levels, one) for one in np.eye(len(self.points))])
        weights *= np.cumprod([1.0, *ratios])
        return np.asarray(weights / weights.sum())
