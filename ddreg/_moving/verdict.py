"""The verdict on a canceller over its whole band, and its worst figures."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._assessment import reporting
from .._assessment.margins import REJECTED
from .._assessment.scaled import ScaledEstimate
from .._assessment.verdict import MOST_UNCERTAINTY, Verdict
from .._base.checks import SampleTime, describe_frequency
from .._numerics.follower import Band, Follower, correction_path, series
from .._numerics.law import Law
from .._numerics.modes import Mode, merge
from .._numerics.systems import Transfer, gains
from ..report import BandReport, Report
from .any_speed import holds_at_any_speed
from .sweep import BandSweep

CANCELLED = 0.02
"""A tone counts as followed where no more than this share of it is left. It has to be well under the 5% of settling."""
_LEAST_COVERAGE = 0.5
"""The share of the band in which each tone must be followed for the design to be trusted."""
_POINTS, _PARTNERS = 129, 3
"""The speeds along the band at which the figures are given, and the placings of the other tones for each."""
_FINDING_BLOCKS = 3
"""A new tone waits for its block to end, is seen in the next at the latest, and is confirmed in a third."""
_TRACKING_LAG = 0.5
"""The largest error of a tracked speed as a sweep sets in, in units of its rate over the loop's bandwidth."""
_WORST = {
    max: ("spectral_radius", "sensitivity_peak", "settling_time", "load_recovery_time", "noise_gain", "uncertainty"),
    min: ("gain_margin", "phase_margin", "disk_margin", "delay_margin"),
}


def with_tones(plant: ScaledEstimate, fixed: Sequence[Mode], angles: np.ndarray) -> ScaledEstimate:
    """The same estimate, for a law that regulates these angles besides the `fixed` modes."""
    other = copy.copy(plant)
    other.scaling = plant.scaling._replace(modes=merge([*fixed, *(Mode(1.0, angle) for angle in angles)]))
    return other


def inner_verdict(law: Law, plant: ScaledEstimate, band: Band) -> Verdict:
    """On the ordinary law alone. A verdict needs a frequency to look at, which a law with no fixed modes lacks."""
    return Verdict(law, plant if plant.scaling.modes else with_tones(plant, (), np.array([band.lowest])))


class BandVerdict:
    """For scaled signals. `inner` judges the ordinary law alone on each plant, and `fixed` are its modes."""

    def __init__(self, canceller: Follower, inner: Sequence[Verdict], fixed: Sequence[Mode], dt: SampleTime) -> None:
        band = canceller.band
        self._canceller, self._inner, self._fixed, self._dt = canceller, inner, fixed, dt
        self._sweep = BandSweep(inner, band, canceller.residual, canceller.shaping)
        self._speeds = np.linspace(band.low, band.high, _POINTS)
        self._remaining = canceller.remaining(self._speeds)
        self._loop_gain = self._sweep.loop_gain(canceller, max(2 * len(canceller.table) - 1, _POINTS))

        # Each speed alone, with all the others on it, and with the others spread over the band in a few ways.
        places = [self._speeds[:, None]]
        if band.speeds > 1:
            shifts = np.outer(np.arange(_PARTNERS + 1), np.arange(band.speeds)) * _POINTS // (_PARTNERS * band.speeds)
            places += [self._speeds[(np.arange(_POINTS)[:, None] + shift) % _POINTS] for shift in shifts]
        self._peaks = np.max([self._sweep.sensitivities(canceller, one).max(axis=1) for one in places], axis=0)

    def _at(self, angle: float) -> str:
        return describe_frequency(angle, self._dt, digits=3)

    def report(self, **made: Any) -> Report:
        """`made` says how the design was made, as for `reporting.report`."""
        frozen = [self._frozen(speeds, made) for speeds in self._checked_speeds()]
        worst = max(frozen, key=lambda one: (not one.trusted, one.sensitivity_peak))
        figures = {name: pick(getattr(one, name) for one in frozen) for pick in _WORST for name in _WORST[pick]}
        tracker, reasons = self._canceller.tracker, worst.reasons or tuple(self._reasons())[:1]
        finding = _FINDING_BLOCKS * tracker.block * self._dt if tracker else 0.0
        figures["sensitivity_peak"] = max(figures["sensitivity_peak"], float(self._peaks.max()))
        figures["settling_time"] += finding
        modes = sorted((mode for one in frozen for mode in one.modes), key=lambda one: (one.omega, one.settling_time))
        return dataclasses.replace(
            worst,
            trusted=not reasons,
            reasons=reasons,
            modes=tuple({mode.omega: mode for mode in modes}.values()),
            notes=(*worst.notes, *self._notes()),
            band=self._band(finding, proved=not reasons and holds_at_any_speed(self._canceller, self._sweep.mismatch)),
            **figures,
        )

    def _checked_speeds(self) -> list[np.ndarray]:
        """Where the ordinary checks and figures are taken: at both ends of what is followed, and at the worst peak."""
        band, followed = self._canceller.band, self._remaining <= CANCELLED
        usable = np.flatnonzero(followed.sum(axis=1) == followed.sum(axis=1).max())
        firsts = dict.fromkeys([0, int(np.argmax(self._peaks[usable])), len(usable) - 1])
        others = np.arange(band.speeds) * len(usable) // band.speeds
        return [np.unique(self._speeds[usable[(first + others) % len(usable)]]) for first in firsts]

    def _frozen(self, speeds: np.ndarray, made: dict[str, Any]) -> Report:
        canceller = self._canceller
        angles, followed = np.outer(speeds, canceller.band.orders), canceller.remaining(speeds) <= CANCELLED
        law: Law = canceller.frozen(self._inner[0].loop.law, speeds)
        angles = angles[followed] if followed.any() or self._fixed else angles.ravel()
        verdicts = [Verdict(law, with_tones(one.loop.plant, self._fixed, angles)) for one in self._inner]
        return reporting.report(verdicts, self._dt, **made)

    def _reasons(self) -> Iterator[str]:
        """What the ordinary checks at a few speeds cannot see."""
        for verdict in self._inner:
            if not verdict.stable or verdict.uncertainty.max() > MOST_UNCERTAINTY:
                at = self._at(verdict.loop.angles[verdict.uncertainty.argmax()])
                yield (
                    "The record does not show that the loop is stable while no tone is followed. "
                    f"Excite more near {at}, and record longer."
                )
        if not self._loop_gain.max() < 1:
            at = self._at(self._sweep.angles[self._loop_gain.argmax()])
            yield (
                f"For some speeds in the band, the error of the fit near {at} could destabilise the loop: the bound on "
                f"its loop gain is {self._loop_gain.max():.2g}, and must be under 1. Excite more near {at}, record "
                "longer, narrow the band, or ask for slower settling."
            )
        coverage = (self._remaining <= REJECTED).mean(axis=0)
        if coverage.min() < _LEAST_COVERAGE:
            low, high = (
                self._at(self._canceller.band.orders[coverage.argmin()] * end) for end in self._speeds[[0, -1]]
            )
            yield (
                f"A tone from {low} to {high} is cancelled in only {coverage.min():.0%} of that range. Elsewhere the "
                "plant's gain is too small, or too uncertain. Excite more there, record longer, or narrow the band."
            )

    def _let_go(self) -> list[tuple[float, float]]:
        """The ranges of a tone's own angle in which it is cut by less than 20 dB, rounded outward."""
        band, ranges = self._canceller.band, []
        speeds = np.linspace(band.low, band.high, 4 * len(self._canceller.table))
        for order, remaining in zip(band.orders, self._canceller.remaining(speeds).T, strict=True):
            edges = np.flatnonzero(np.diff(np.pad(remaining > REJECTED, 1).astype(int))).reshape(-1, 2)
            ranges += (order * speeds[np.clip(edges - [1, 0], 0, len(speeds) - 1)]).tolist()
        return sorted((low, high) for low, high in ranges)

    def _notes(self) -> Iterator[str]:
        if ranges := self._let_go():
            where = ", and ".join(f"from {self._at(low)} to {self._at(high)}" for low, high in ranges)
            yield f"The controller lets go of a tone {where}: the plant's gain there is too small, or too uncertain."

    def _sweep_rates(self) -> np.ndarray:
        """At each speed, the rate in rad/sample² at which a sweep leaves a tenth of a tone, to first order."""
        canceller, band, m = self._canceller, self._canceller.band, len(self._canceller.shaping.D)
        step = (band.high - band.low) / (8 * len(canceller.table))
        speeds = (np.clip(self._speeds, band.low + step, band.high - step) + step * np.array([[-1], [0], [1]])).ravel()
        path = Transfer(series([canceller.shaping, correction_path(canceller.residual, m)]))
        W = canceller.gains(speeds).reshape(3, _POINTS, len(band.orders), m, -1)
        P = path(np.exp(1j * np.outer(speeds, band.orders).ravel())).reshape(*W.shape[:3], -1, m)
        orders = np.array(band.orders)
        lag = gains((P[2] - P[0]) @ (W[2] - W[0]) / 4 + (P[2] - 2 * P[1] + P[0]) @ W[1] / 2) / (step * orders) ** 2
        late = _TRACKING_LAG / canceller.tracker.bandwidth if canceller.tracker else 1.0  # readings are a sample old
        rates = REJECTED / ((lag + late / canceller.rate) * orders)
        followed = self._remaining <= CANCELLED
        return np.where(followed.any(axis=1), np.where(followed, rates, np.inf).min(axis=1), 0.0)

    def _band(self, finding: float, proved: bool) -> BandReport:
        dt, rates = self._dt, self._sweep_rates()

        def curve(values: np.ndarray) -> tuple[float, ...]:
            return tuple(float(f"{value:.8g}") for value in values)

        return BandReport(
            omega=curve(self._speeds / dt),
            remaining=curve(self._remaining.max(axis=1)),
            sensitivity_peaks=curve(self._peaks),
            sweep_rates=curve(rates / dt**2),
            let_go=tuple((low / dt, high / dt) for low, high in self._let_go()),
            loop_gain=float(self._loop_gain.max()),
            finding_time=finding,
            any_speed=proved,
        )
