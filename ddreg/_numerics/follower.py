"""The part of a controller that cancels moving tones: an adaptive canceller.

It wraps an ordinary law, and adds a correction w to its input::

    r  = residual(e, u)           the error that the ordinary law would leave by itself, without its constant part
    zᵢ ← (1 − leak) exp(jωᵢ) zᵢ   a resonator for each tone turns,
    zᵢ ← zᵢ + 2 rate (r − Σ Re z) and is corrected by what they all leave unexplained
    w  = shaping(Σ Re W(ωᵢ) zᵢ)   W inverts the path from there to the error, at ωᵢ

This is the Youla form. On the model r does not depend on w, so no motion of the ωᵢ can destabilise the loop.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .law import Law
from .systems import System, Transfer, gains

_MARGIN = 0.25
"""How far past its band a tone is still followed, in notch half-widths. More forgives a noisy speed at the edge, and
uses the edge's gain where it is less right."""

_PLAUSIBLE = 0.2
"""A reading further than this share outside the band is a glitch, or a speed of no concern, and turns nothing."""

NEAR_NYQUIST = 0.98 * np.pi
"""Nearer to the Nyquist frequency a tone meets its own mirror image, and no notch is narrow enough to part them."""

_SLOW = 0.25
"""As a share of the top speed."""

CUBIC = np.array([[6, 0, 0, 0], [-11, 18, -9, 2], [6, -15, 12, -3], [-1, 3, -3, 1]]) / 6
"""Takes a function's values at 0, 1, 2 and 3 to the coefficients of 1, t, t² and t³."""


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


class Tracker(NamedTuple):
    """What finds and tracks speeds that are not measured. Rates are per sample."""

    rate: float
    """Of the tracker's own resonators, which are faster than the notches."""
    bandwidth: float
    """Of the phase-locked loop that moves each speed."""
    block: int
    """The samples in each spectrum that is searched for new tones."""
    first: float
    """The speed of that spectrum's first bin."""
    spacing: float
    bins: int
    staggered: bool = False
    """Whether the review of a spectrum is spread over several steps, so that no step takes long."""
    high_pass: float = 0.0
    """The pole of the residual's high-pass. With it the error is held against the residual, and the correction backs
    off while it does harm. At 0 it never does."""


class Follower(NamedTuple):
    band: Band
    rate: float
    """The decay per sample of a tone's error, which is also the half-width of its notch in rad/sample."""
    leak: float
    residual: System
    """From the stack (e, u) to r, which has a row for each regulated output, divided by its size in the record.
    It has no feedthrough from u."""
    shaping: System
    table: np.ndarray
    """W at evenly spaced speeds over the band, a row for each: orders × inputs × regulated outputs × (real, imag)."""
    tracker: Tracker | None = None

    @property
    def margin(self) -> float:
        """How far outside the band a speed may be before its tones are let go."""
        return _MARGIN * self.rate / self.band.orders[-1]

    @property
    def plausible(self) -> tuple[float, float]:
        """The least and the most speed at which a resonator ever turns while it is driven."""
        band = self.band
        return band.low * (1 - _PLAUSIBLE), min(band.high * (1 + _PLAUSIBLE), (band.high + np.pi / band.orders[-1]) / 2)

    @property
    def entries(self) -> np.ndarray:
        """`table` as complex numbers: speeds × orders × inputs × regulated outputs."""
        shape = len(self.table), len(self.band.orders), len(self.shaping.D), len(self.residual.D)
        return (self.table[:, ::2] + 1j * self.table[:, 1::2]).reshape(shape)

    def gains(self, speeds: np.ndarray) -> np.ndarray:
        """W at each speed, by cubic interpolation. Past the band it is that of the edge."""
        entries, (low, high, *_) = self.entries, self.band
        position = (np.clip(speeds, low, high) - low) * ((len(entries) - 1) / (high - low))
        first = np.clip(position.astype(int) - 1, 0, len(entries) - 4)
        weights = (position - first)[:, None] ** np.arange(4) @ CUBIC
        return np.einsum("sk,skomq->somq", weights, entries[first[:, None] + np.arange(4)])

    def remaining(self, speeds: np.ndarray) -> np.ndarray:
        """The share of a steady tone that is not cancelled, as speeds × orders."""
        path = Transfer(series([self.shaping, correction_path(self.residual, len(self.shaping.D))]))
        W = self.gains(speeds)
        cancelled = path(np.exp(1j * np.outer(speeds, self.band.orders).ravel())) @ W.reshape(-1, *W.shape[2:])
        left = np.eye(W.shape[3]) + cancelled / (1 - self.leak + self.leak / self.rate)
        return np.where(self.covers(speeds)[:, None], gains(left).reshape(W.shape[:2]), 1.0)

    def covers(self, speeds: np.ndarray) -> np.ndarray:
        return (speeds >= self.band.low - self.margin) & (speeds <= self.band.high + self.margin)

    def rescaled(self, input_unit: np.ndarray, output_unit: np.ndarray) -> Follower:
        """The same canceller, with the same states, for the signals u / `input_unit` and e / `output_unit`."""
        return self._replace(
            residual=self.residual.rescaled(np.concatenate([output_unit, input_unit]), np.ones(len(self.residual.D))),
            shaping=self.shaping.rescaled(np.ones(len(input_unit)), input_unit),
        )

    def resonators(self, speeds: np.ndarray) -> System:
        """From r to the input of `shaping`, while the speeds stand still."""
        m, q = len(self.shaping.D), len(self.residual.D)
        angles = np.outer(speeds, self.band.orders).ravel()
        turns = [np.kron([[np.cos(a), -np.sin(a)], [np.sin(a), np.cos(a)]], np.eye(q)) for a in angles]
        rotation = (1 - self.leak) * scipy.linalg.block_diag(np.zeros((0, 0)), *turns)
        real_parts = np.tile(np.eye(q, 2 * q), len(angles))
        B, W = 2 * self.rate * rotation @ real_parts.T, self.gains(speeds).reshape(len(angles), m, q)
        C = np.concatenate([W.real, -W.imag], axis=2).swapaxes(0, 1).reshape(m, len(B))
        D = 2 * self.rate * C @ real_parts.T
        return System(rotation - B @ real_parts, B, C - D @ real_parts, D)

    def frozen(self, law: Law, speeds: np.ndarray) -> Law:
        """`law` and this canceller as one ordinary law, while the speeds stand still."""
        return around(law, series([self.residual, self.resonators(speeds), self.shaping]))


def around(law: Law, added: System) -> Law:
    """`law` with the output w of `added` on its input. `added` takes the stack (e, u), and joins the law's filter."""
    (A, B, C, D), p, n = added, law.D.shape[1], len(law.F)
    return law._replace(
        F=np.block([[law.F, -law.Bu @ C], [np.zeros((len(A), n)), A]]),  # the law's own filter is not told of w
        Bu=np.vstack([law.Bu, B[:, p:]]),
        By=np.vstack([law.By - law.Bu @ D[:, :p], B[:, :p]]),
        Kx=np.hstack([law.Kx, C]),
        D=law.D + D[:, :p],
    )


def correction_path(residual: System, inputs: int) -> System:
    """From w to the part of the residual that it would make if the filter did not take that off again."""
    A, B, C, D = residual
    return System(A, -B[:, -inputs:], C, -D[:, -inputs:])


def series(systems: Sequence[System]) -> System:
    """Each system's output drives the next."""
    A, B, C, D = systems[0]
    for after in systems[1:]:
        A = np.block([[A, np.zeros((len(A), len(after.A)))], [after.B @ C, after.A]])
        B, C, D = np.vstack([B, after.B @ D]), np.hstack([after.D @ C, after.C]), after.D @ D
    return System(A, B, C, D)
