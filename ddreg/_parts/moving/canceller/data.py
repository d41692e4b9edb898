"""The part of a controller that cancels moving tones: an adaptive canceller.

It wraps an ordinary law, and adds a correction w to its input::

    r  = residual(e, u)           the error that the ordinary law would leave by itself, without its constant part
    zᵢ ← (1 − leak) exp(jωᵢ) zᵢ   a resonator for each tone turns,
    zᵢ ← zᵢ + 2 rate (r − Σ Re z) and is corrected by what they all leave unexplained
    w  = shaping(Σ Re W(ωᵢ) zᵢ)   W inverts the path from there to the error, at ωᵢ

This is the Youla form. On the model r does not depend on w, so no motion of the ωᵢ can destabilise the loop.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg

from ...._lti.band import Band
from ...._lti.law import Law
from ...._lti.systems import System, Transfer, gains, series
from ..wrapping import around, correction_path

_MARGIN = 0.25
"""How far past its band a tone is still followed, in notch half-widths. More forgives a noisy speed at the edge, and
uses the edge's gain where it is less right."""

_PLAUSIBLE = 0.2
"""A reading further than this share outside the band is a glitch, or a speed of no concern, and turns nothing."""

CUBIC = np.array([[6, 0, 0, 0], [-11, 18, -9, 2], [6, -15, 12, -3], [-1, 3, -3, 1]]) / 6
"""Takes a function's values at 0, 1, 2 and 3 to the coefficients of 1, t, t² and t³."""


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


class Canceller(NamedTuple):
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
        entries = self.entries
        low, high, *_ = self.band
        position = (np.clip(speeds, low, high) - low) * ((len(entries) - 1) / (high - low))
        first = np.clip(position.astype(int) - 1, 0, len(entries) - 4)
        weights = (position - first)[:, None] ** np.arange(4) @ CUBIC
        return np.einsum("sk,skomq->somq", weights, entries[first[:, None] + np.arange(4)])

    def remaining(self, speeds: np.ndarray) -> np.ndarray:
        """The share of a steady tone that is not cancelled, as speeds × orders."""
        path = Transfer(series(self.shaping, correction_path(self.residual, len(self.shaping.D))))
        W = self.gains(speeds)
        cancelled = path(np.exp(1j * np.outer(speeds, self.band.orders).ravel())) @ W.reshape(-1, *W.shape[2:])
        left = np.eye(W.shape[3]) + cancelled / (1 - self.leak + self.leak / self.rate)
        return np.where(self.covers(speeds)[:, None], gains(left).reshape(W.shape[:2]), 1.0)

    def covers(self, speeds: np.ndarray) -> np.ndarray:
        return (speeds >= self.band.low - self.margin) & (speeds <= self.band.high + self.margin)

    def rescaled(self, input_unit: np.ndarray, output_unit: np.ndarray) -> Canceller:
        """The same canceller, with the same states, for the signals u / `input_unit` and e / `output_unit`."""
        return self._replace(
            residual=self.residual.rescaled(np.concatenate([output_unit, input_unit]), np.ones(len(self.residual.D))),
            shaping=self.shaping.rescaled(np.ones(len(input_unit)), input_unit),
        )

    def resonators(self, speeds: np.ndarray) -> System:
        """From r to the input of `shaping`, while the speeds stand still."""
        m = len(self.shaping.D)
        q = len(self.residual.D)
        angles = np.outer(speeds, self.band.orders).ravel()
        turns = [np.kron([[np.cos(a), -np.sin(a)], [np.sin(a), np.cos(a)]], np.eye(q)) for a in angles]
        rotation = (1 - self.leak) * scipy.linalg.block_diag(np.zeros((0, 0)), *turns)
        real_parts = np.tile(np.eye(q, 2 * q), len(angles))
        B = 2 * self.rate * rotation @ real_parts.T
        W = self.gains(speeds).reshape(len(angles), m, q)
        C = np.concatenate([W.real, -W.imag], axis=2).swapaxes(0, 1).reshape(m, len(B))
        D = 2 * self.rate * C @ real_parts.T
        return System(rotation - B @ real_parts, B, C - D @ real_parts, D)

    def frozen(self, law: Law, speeds: np.ndarray) -> Law:
        """`law` and this canceller as one ordinary law, while the speeds stand still."""
        return around(law, series(self.residual, self.resonators(speeds), self.shaping))
