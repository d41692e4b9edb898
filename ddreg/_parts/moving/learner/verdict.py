"""The verdict on a learner over its whole band, in both directions and at rest."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...._base.checks import SampleTime
from ...._findings import Finding, finding
from ...._lti.band import NEAR_NYQUIST
from ...._lti.modes import Mode
from ...._lti.rounding import rounded
from ...._lti.stability import is_stable
from ...._verdict.loop import SETTLED
from ...._verdict.verdict import Verdict
from ....report import BandReport, Report, amended
from ..verdict import CANCELLED, LEAST_COVERAGE, AlongBand, stretches
from .data import Learner
from .report import RippleReport
from .tuning import LearnerSweep, detuned, is_weak

_POINTS = 129
"""The speeds along the band at which the figures are given."""
_PLAYED = 0.7
"""The size of h under which an order counts as faded. Interpolation takes a little off it everywhere."""


class LearnerVerdict:
    """With the arguments of `AlongBand`. The loop is the same in both directions, so only sizes of speeds are tried."""

    def __init__(self, learner: Learner, inner: Sequence[Verdict], fixed: Sequence[Mode], dt: SampleTime) -> None:
        band = learner.band
        self._learner = learner
        self._dt = dt
        self._along = AlongBand(learner, inner, fixed, dt)
        self._plant = inner[0].loop.plant
        self._sweep = LearnerSweep(inner, learner)
        self._speeds = np.linspace(learner.first, learner.speeds[-1], max(2 * len(learner.table) - 1, _POINTS))
        self._schedule, self._angles = learner.schedule(self._speeds), np.outer(self._speeds, band.orders)
        self._inside = (self._speeds >= band.low) & (self._speeds <= band.fastest)
        self._peaks, self._loop_gain = self._sweep.figures(self._speeds, self._schedule)
        self._learnt = (learner.remaining(self._speeds) <= CANCELLED) & self._inside[:, None]
        self._faded = (np.abs(self._schedule.lead) < _PLAYED) & self._inside[:, None]

    def report(self, **made: Any) -> Report:
        """A ripple is learnt in so many turns, which take for ever at rest. So the times are those at the ends of the
        band, or at its top speed alone if it holds zero."""
        counts = self._learnt.sum(axis=1)
        band = self._learner.band
        learning = np.flatnonzero(self._inside & (counts >= min(counts.max(), 1)))
        fullest = np.flatnonzero(self._inside & (counts == counts.max()))
        ends = dict.fromkeys([learning[-1], *learning[: int(band.low > 0)]])
        timed = [self._along.frozen(self._speeds[[index]], made) for index in ends]
        peak = fullest[self._peaks[fullest].argmax()]
        others = [self._along.frozen(self._speeds[[peak]], made)] if peak not in ends else []
        times = {"settling_time": 0.0, "load_recovery_time": 0.0, "spectral_radius": 0.0, "modes": ()}
        frozen = [*timed, *(dataclasses.replace(one, **times) for one in others)]  # type: ignore[arg-type]
        worst = self._along.worst(frozen, self._peaks, self._doubts())
        ripple = self._ripple()
        notes = [
            finding("order_faded", self._dt, order=order, low=low, high=high, cause=self._cause(order, low, high))
            for order, low, high in self._faded_ranges()
        ]
        return amended(worst, *notes, band=self._band(), ripple=ripple)

    def _doubts(self) -> Iterator[Finding]:
        loop_gain = self._loop_gain.max(axis=0)
        band = self._learner.band
        for speed in self._speeds[self._schedule.rate.any(axis=1)]:
            if not is_stable(self._learner.system(speed).A):
                yield finding("learner_unstable", self._dt, speed=speed)
                return
        if not loop_gain.max() < 1:
            omega = self._sweep.band.angles[loop_gain.argmax()]
            yield finding("band_uncertain", self._dt, omega=omega, loop_gain=loop_gain.max())
        possible = self._inside[:, None] & (self._angles < NEAR_NYQUIST)
        shares = self._learnt.sum(axis=0) / np.maximum(possible.sum(axis=0), 1)
        if not shares.min() or shares.max() < LEAST_COVERAGE:
            order = band.orders[shares.argmin()]
            cause = self._cause(order, band.low, band.fastest)
            ends = order * self._speeds[self._inside][[0, -1]]
            low, high = np.minimum(ends, np.pi)
            yield finding(
                "order_not_learnt", self._dt, order=order, share=shares.min(), cause=cause, low=low, high=high
            )

    def _faded_ranges(self) -> list[tuple[float, float, float]]:
        band = self._learner.band
        return [
            (order, max(float(low), band.low), min(float(high), band.fastest))
            for order, faded in zip(band.orders, self._faded.T, strict=True)
            for low, high in stretches(faded, self._speeds)
        ]

    def _cause(self, order: float, low: float, high: float) -> str:
        plant = self._plant
        sweep = self._sweep.band
        inside = (sweep.angles >= order * low) & (sweep.angles <= order * high)
        weak = is_weak(plant.transfer, plant.scaling.regulated, sweep.angles[inside]).any()
        causes = {
            "the plant has a zero": weak,
            "the plant has a sharp resonance or notch": not weak and detuned(sweep, plant.transfer)[inside].any(),
            "it reaches the Nyquist frequency": order * high >= NEAR_NYQUIST,
        }
        named = [cause for cause, holds in causes.items() if holds]
        return " and ".join(named) or "the plant's gain is too small, or too uncertain"

    def _ripple(self) -> RippleReport:
        dt = self._dt
        band = self._learner.band
        per_radian = self._schedule.rate / (self._speeds[:, None] + 1e-300)
        usual = np.array(
            [np.median(one[on]) if on.any() else 0 for one, on in zip(per_radian.T, self._learnt.T, strict=True)]
        )
        slow = np.cumsum((per_radian >= usual / 2)[:, usual > 0].all(axis=1)) == 0
        return RippleReport(
            orders=band.orders,
            turns=rounded(np.array([-math.log(SETTLED) / (2 * math.pi * one) if one else math.inf for one in usual])),
            faded=tuple((order, low / dt, high / dt) for order, low, high in self._faded_ranges()),
            held_below=float(self._speeds[min(slow.sum(), len(slow) - 1)] / dt) if band.low <= 0 else 0.0,
        )

    def _band(self) -> BandReport:
        """An order that is played but not learnt counts as cancelled, as it is once it has been learnt elsewhere."""
        dt = self._dt
        band = self._learner.band
        speeds = np.linspace(band.low, band.high, _POINTS)
        played = np.abs(self._learner.schedule(speeds).lead)
        left = np.where(played < _PLAYED, 1 - played, np.minimum(self._learner.remaining(speeds), CANCELLED / 20))
        return BandReport(
            omega=rounded(speeds / dt),
            remaining=rounded(left.max(axis=1)),
            sensitivity_peaks=rounded(np.interp(np.abs(speeds), self._speeds, self._peaks)),
            sweep_rates=(0.0,) * _POINTS,
            let_go=tuple(sorted((order * low / dt, order * high / dt) for order, low, high in self._faded_ranges())),
            loop_gain=float(self._loop_gain.max()),
            finding_time=0.0,
            any_speed=False,
        )
