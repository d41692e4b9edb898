"""A canceller's shaping, the width of its notches, and where in the band it lets go."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...._lti.band import Band
from ...._lti.systems import System, Transfer, series
from ...._verdict.verdict import Verdict
from ....errors import InfeasibleError
from ..filters import high_pass_pole, residual_filter, shaping_filter
from ..sweep import BandSweep
from ..wrapping import correction_path
from .data import Canceller, Tracker

_SHAPES = ((3.0, False), (1.4, False), (0.5, True), (3.0, True))
_TRACKED_SHAPES = ((3.0, False), (0.7, False), (0.5, True), (3.0, True))
"""The flatness and the band-pass of each shaping filter that is tried, the likeliest first. A tracker's jitter spreads
the correction wider than the notch does, so resonances beside the band must then be levelled more."""
_USUAL_WIDTH = 1 / 22
_WIDEST = 1 / 6
"""The notch's half-width over the distance to the nearest other tone or mirror image: by default, and on demand."""
_RINGING = 0.1
"""If a measured tone crosses a resonance with less damping than this, tuning starts from the widest notch."""
_TOTAL_RATE = 0.25
"""The most that the rates of all tones add up to. More brings the resonators' own loop nearer to instability."""
_STEP = 0.75
"""Each rate that is tried is this share of the last. Finer steps gain a little speed, and take longer."""
_NARROWEST = 1 / 25
"""The least rate, as a share of the usual one. A narrower notch would lose a tone as soon as it moves."""
_USUAL_PEAK = 1.4
_RARE_PEAK = 2.0
_MERGED_PEAK = 3.5
_USUAL_SHARE = 0.8
"""By default the sensitivity may rise over that of the ordinary law by the first factor in `_USUAL_SHARE` of the band,
by the second anywhere, and by the third when all tones meet. Higher is faster, and amplifies more."""
_LOOP_GAIN = 0.8
"""The most that the bound on the loop gain may be. The verdict needs less than 1; the rest is reserve."""
_WEAK = 0.03
_DOUBTFUL = 0.5
_LEAKY = 1.6
"""A tone is let go where the path's gain is under the first share of its typical one, where the path's error is over
the second share of it, or where the notch would leak elsewhere by more than the third factor."""
_COVERAGE_WEIGHT = 12.0
"""The logarithm of the rate that the whole band is worth: a notch half as wide must win 6% of the band."""
_LEAK = 1e-4
_LEAST_LEAK = 5e-7
"""The resonators' own decay, over their rate, and at least per sample. It outweighs rounding in float."""
_FINE = 512
_TABLES = (16, 32, 64, 128, 256)
_TABLE_ERROR = 3e-5
"""The intervals on which W is computed, those that its table may have, and the error at which a table will do."""
_SEARCH_POINTS = 33
"""The speeds at which the peak is computed while tuning."""

_BLOCK = 2.5
_FEWEST_PERIODS = 3.0
_MOST_BINS = 128
_OUTER_BINS = 8
"""The spectrum that finds tones lasts this many time constants of a notch: longer parts closer tones, and finds them
later. It holds some periods of the lowest tone, has a bounded cost, and reaches past the band to see the noise."""
_TRACKER_RATE = 6.0
"""The time constants of the tracker's resonators in a block. More pulls in from further, and mixes close tones."""


class Tuned(NamedTuple):
    canceller: Canceller
    sweep: BandSweep
    coverage: float
    """The share of the band in which the tones are cancelled in full."""
    peak: float
    acceptable: bool

    @property
    def merit(self) -> tuple[bool, float]:
        return self.acceptable, math.log(self.canceller.rate) + _COVERAGE_WEIGHT * self.coverage


def rate_limits(band: Band) -> tuple[float, float]:
    """The rate that a design starts from by default, and the most that it may have."""
    room = min(band.lowest, 2 * (np.pi - band.highest), 2 * band.low * np.diff(band.orders).min(initial=np.inf))
    apart = (band.high - band.low) / (4 * band.speeds) if band.speeds > 1 else np.inf
    return min(_USUAL_WIDTH * room, apart, _TOTAL_RATE / band.tones), min(_WIDEST * room, _TOTAL_RATE / band.tones)


def tracker_for(band: Band, rate: float) -> Tracker:
    width = band.high - band.low
    top = band.orders[-1]
    block = min(_BLOCK / rate, np.pi * (_MOST_BINS - 2 * _OUTER_BINS) / (top * width))
    block = math.ceil(max(block, 2 * np.pi * _FEWEST_PERIODS / band.lowest))
    spacing = np.pi / (block * top)
    below, above = (min(_OUTER_BINS, max(int(gap / spacing) - 1, 2)) for gap in (band.low, np.pi / top - band.high))
    own = min(_TRACKER_RATE / block, 1.5 * rate_limits(band)[1])
    bins = below + math.ceil(width / spacing) + above + 1
    return Tracker(
        own, min(rate, own / 2), block, band.low - below * spacing, spacing, bins, True, high_pass_pole(band)
    )


class _Shape:
    """The cancellers that share a shaping filter."""

    def __init__(self, inner: Sequence[Verdict], band: Band, residual: System, shaping: System) -> None:
        self._band, self._residual, self._shaping = band, residual, shaping
        self._sweep = BandSweep(inner, band, residual, shaping)
        self._angles = np.outer(_speeds(band), band.orders)
        path = Transfer(series(shaping, correction_path(residual, len(shaping.D))))(np.exp(1j * self._angles.ravel()))
        self._left, self._sizes, self._right = np.linalg.svd(path, full_matrices=False)
        self._distances = (self._angles[::4].reshape(-1, 1) - self._sweep.angles) ** 2

    def _held(self, rate: float) -> np.ndarray:
        """The share of a tone that is cancelled, for each fine speed and order, and each direction of the path."""
        sweep = self._sweep
        speeds = _speeds(self._band)
        demand = np.maximum(sweep.mismatch / _DOUBTFUL, sweep.gain / _LEAKY) ** 2
        coarse = np.sqrt((demand / (1 + self._distances / rate**2)).max(axis=1)).reshape(-1, len(self._band.orders))
        least = np.column_stack([np.interp(speeds, speeds[::4], column) for column in coarse.T]).reshape(-1, 1)
        share = np.clip(2 * self._sizes / np.maximum(least, _WEAK * np.median(self._sizes[:, -1])) - 1, 0, 1)
        return share**2 * (3 - 2 * share)

    def coverage(self, rate: float) -> float:
        return float(np.mean(self._held(rate).min(axis=1) == 1))

    def tuned(self, rate: float, peak: float | None) -> Tuned:
        """`peak` is the most that the sensitivity may be, or None for the usual limits."""
        band = self._band
        sweep = self._sweep
        leak = max(_LEAK * rate, _LEAST_LEAK)
        held = self._held(rate)
        weights = held / np.maximum(self._sizes, 1e-300) * (1 - leak + leak / rate)
        exact = -(self._right.conj().swapaxes(1, 2) * weights[:, None]) @ self._left.conj().swapaxes(1, 2)
        full = (held.min(axis=1) == 1).reshape(self._angles.shape)
        tracker = None if band.measured else tracker_for(band, rate)
        canceller = Canceller(band, rate, leak, self._residual, self._shaping, np.zeros((0, 0)), tracker)
        canceller = _tabulated(canceller, exact.reshape(*full.shape, *exact.shape[1:]), full)

        speeds = np.linspace(band.low, band.high, _SEARCH_POINTS)[:, None]
        alone = merged = sweep.sensitivities(canceller, speeds).max(axis=1)
        if band.speeds > 1:
            merged = sweep.sensitivities(canceller, np.tile(speeds, band.speeds)).max(axis=1)
        rises = np.array([np.quantile(alone, _USUAL_SHARE), alone.max(), merged.max()]) / max(sweep.inner_peak, 1)
        worst = float(max(alone.max(), merged.max()))
        modest = worst <= peak if peak else (rises <= (_USUAL_PEAK, _RARE_PEAK, _MERGED_PEAK)).all()
        robust = modest and sweep.loop_gain(canceller, max(len(canceller.table), 65)).max() <= _LOOP_GAIN
        return Tuned(canceller, sweep, float(full.mean()), worst, bool(robust))


def _speeds(band: Band) -> np.ndarray:
    return np.linspace(band.low, band.high, _FINE + 1)


def _tabulated(canceller: Canceller, exact: np.ndarray, full: np.ndarray) -> Canceller:
    """With the smallest table that reproduces `exact` where tones are cancelled in `full`, and roughly elsewhere."""
    sizes = np.linalg.norm(exact, axis=(2, 3))
    for intervals in _TABLES:
        stride = _FINE // intervals
        canceller = canceller._replace(
            table=np.ascontiguousarray(exact[::stride]).view(float).reshape(intervals + 1, -1)
        )
        errors = np.linalg.norm(canceller.gains(_speeds(canceller.band)) - exact, axis=(2, 3))
        if (errors <= np.where(full, _TABLE_ERROR * sizes, 0.01 * sizes.max())).all():
            break
    return canceller


class CancellerTuner:
    """For scaled signals. `inner` judges the ordinary law on each plant; the first is the canceller's model."""

    def __init__(self, inner: Sequence[Verdict], band: Band, input_weights: np.ndarray, output_weights: np.ndarray):
        loop = inner[0].loop
        regulated = inner[0].loop.plant.scaling.regulated
        self._inner = inner
        self._band = band
        self._weights = (input_weights, output_weights[regulated])
        delayed = any(one.loop.plant.model.D.any() for one in inner)
        self._residual = residual_filter(loop.plant.model, loop.law, regulated, band, delayed)
        self._shapes: dict[tuple[float, bool], _Shape] = {}
        self._usual, most = rate_limits(band)
        # A force on the machine rings its resonances, so the size and phase of its tone change quickly there.
        poles = loop.plant.transfer.poles
        angles = np.abs(np.angle(poles))
        crossed = np.outer([band.low, band.high], band.orders)[:, :, None]
        rings = (1 - np.abs(poles) < _RINGING * angles) & ((angles > crossed[0]) & (angles < crossed[1])).any(axis=0)
        self.rates = most if band.measured and rings.any() else self._usual, most

    def _shape(self, key: tuple[float, bool]) -> _Shape:
        if key not in self._shapes:
            path = correction_path(self._residual, len(self._weights[0]))
            shaping = shaping_filter(path, self._band, *key, *self._weights)
            self._shapes[key] = _Shape(self._inner, self._band, self._residual, shaping)
        return self._shapes[key]

    def best(self, rate: float, peak: float | None, hurried: bool) -> tuple[Canceller, float, float]:
        """The canceller of most merit up to this rate."""
        fastest = rate
        slowest = fastest if hurried else min(_NARROWEST * self._usual, fastest)
        best = None
        rates = fastest * _STEP ** np.arange(1 + int(math.log(slowest / fastest, _STEP)))
        for key in _SHAPES if self._band.measured else _TRACKED_SHAPES:
            coverage = 1.0
            with contextlib.suppress(np.linalg.LinAlgError):
                for rate in rates:
                    if best and best.merit >= (True, math.log(rate) + _COVERAGE_WEIGHT * coverage):
                        break
                    tuned = self._shape(key).tuned(rate, peak)
                    if not best or not best.acceptable or tuned.merit > best.merit:
                        best = tuned
                    if tuned.coverage < 1 and rate == fastest:
                        coverage = self._shape(key).coverage(rates[-1])  # no rate covers more
        if best is None:
            raise InfeasibleError(
                "The inputs have no effect on the regulated outputs in the band. Check the channels and the band."
            )
        return best.canceller, best.canceller.rate, best.coverage**2 * best.canceller.rate / self._usual
