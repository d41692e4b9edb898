"""A learner's observer, its rates along the band, and where it fades an order out."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.ndimage

from ...._lti.band import NEAR_NYQUIST, Band
from ...._lti.riccati import regulator
from ...._lti.stability import spectral_radius
from ...._lti.systems import System, Transfer, gains, inverses, static
from ...._verdict.loop import DETUNING
from ...._verdict.verdict import Verdict
from ....errors import InfeasibleError
from ..filters import sparse
from ..sweep import BandSweep
from .data import LEAK, Learner, Schedule, incremental

_USUAL_RATE = 0.1
_HIGHEST_RATE = 0.3
"""The rate of learning over the distance to the nearest other order, or to 0 Hz: by default, and on demand. Higher
follows a change sooner, and mistakes more of a step in the load for ripple."""
_BANDWIDTHS = (0.5, 0.1, 2.0)
"""Those of the observer that are tried, over the highest tone. A fast one allows high rates, and passes more noise."""
_DRIFT = 0.1
"""The corner below which the observer takes a drift of the outputs for an offset, over its bandwidth."""
_CREEP = 0.02
"""Below this share of the top speed the rate falls with the square of the speed, so that friction is not learnt."""
_MARGIN = 0.1
"""The share by which a speed may lie outside the band before the correction fades."""
_DOUBTFUL = 0.5
_LEAKY = 0.35
"""The most gain that one order may give to the loop that the model's error closes, and to its own loop away from its
frequency."""
_LOOP_GAIN = 0.8
_RISE = 1.3
_STEP = 0.7
_STEPS = 10
"""For all orders together: the most of the first gain, and of the sensitivity peak over the ordinary law's. A speed
at which either is passed has its rates lowered, by this factor and at most so many times."""
_JITTER = 0.05
_QUIETEST = 0.2
"""The RMS by which noise may move a coefficient, over that of the input in the record, and the share of its usual rate
down to which an order is slowed for that."""
_SLOWEST = 0.04
"""An order is faded out where it could not be learnt at this share of its usual rate."""
_WEAK = 0.15
"""It is also faded out where the plant's gain dips under this share of that on both sides."""
_STEEP = 0.35
"""Where the logarithm of the plant's gain changes by this much across `DETUNING` either way, the model is taken to be
out of tune by that share."""
_FINE = 256
_TABLES = (64, 128, 256)
_TABLE_ERROR = 0.25
_TABLE_LOSS = 0.04
"""The intervals on which the schedule is computed, those that its table may have, the error that is allowed between
its rows, and the share of the band that a smaller table may give up."""
_COVERAGE_WEIGHT = 6.0
_GOOD_ENOUGH = -0.35
"""The logarithm of the rate that the whole band is worth, and the merit at which no other observer is tried."""
_SWEEP = 200
_WARM_UP = 10.0
"""In time constants."""


class Tuned(NamedTuple):
    learner: Learner
    merit: float


class LearnerSweep:
    """A learner in closed loop at steady speeds. `inner` judges the ordinary law on each plant."""

    def __init__(self, inner: Sequence[Verdict], learner: Learner) -> None:
        """Only the observer of `learner` counts."""
        band = learner.band
        m = learner.model.D.shape[1]
        top = min(band.highest * (1 + _MARGIN), NEAR_NYQUIST)
        direct = static(np.eye(m))
        more = [*np.geomspace(band.lowest / 64, band.lowest, _SWEEP // 4), *np.linspace(band.lowest, top, _SWEEP)]
        self.band = BandSweep(inner, band, learner.observer(), direct, more)
        # At low speeds an order lies below what the record shows, where the plant may go on in several ways.
        others = [G(self.band.z) for one in inner for _, G in one.loop.plant.rivals]
        self.band.mismatch = np.max([self.band.mismatch, *map(self.band.mismatch_on, others)], axis=0)
        self.path = Transfer(learner.input_path())
        self.response = self.path(self.band.z)
        self._orders = np.array(band.orders)

    def figures(self, speeds: np.ndarray, schedule: Schedule) -> tuple[np.ndarray, np.ndarray]:
        """For each speed, the sensitivity peak, and at each of the sweep's angles the gain of the loop that the
        model's error closes."""
        rate, lead, gain = schedule
        sweep = self.band
        angles = np.outer(speeds, self._orders)
        m, p = gain.shape[2:]
        turns = np.exp(1j * angles)
        poles = turns * (1 - LEAK * rate) * (rate > 0)
        residues = -(lead * turns)[..., None] * gain.reshape(*rate.shape, -1) / 2
        Q = sum(
            1 / (sweep.z[:, None] - side(poles)[:, None]) @ side(residues) for side in (np.asarray, np.conj)
        ).reshape(len(speeds), -1, m, p)  # type: ignore[union-attr]
        closed = Q / (1 - Q * self.response) if m == p == 1 else inverses(np.eye(m) - Q @ self.response) @ Q
        # A notch may be narrower than the sweep's steps, so its centre is looked at too.
        centres = np.abs(lead) * gains(gain) / (2 * rate + 1e-300) * np.interp(angles, sweep.angles, sweep.mismatch)
        loop_gain = gains(closed) * sweep.mismatch
        nearest = np.searchsorted(sweep.angles[:-1], angles)
        np.maximum.at(loop_gain, (np.arange(len(speeds))[:, None], nearest), centres)
        return sweep.sensitivities_with(closed).max(axis=1), loop_gain


class _Observer:
    """The learners that share an observer."""

    def __init__(self, inner: Sequence[Verdict], band: Band, bandwidth: float, input_weights: np.ndarray) -> None:
        plant = inner[0].loop.plant
        self._orders = np.array(band.orders)
        model = sparse(plant.model)
        rows = plant.scaling.regulated
        correction = _kalman_gain(model, bandwidth)
        margin = max(_MARGIN * band.fastest, 3 * band.fastest / _TABLES[0])
        first = max(band.low - max(_MARGIN * band.low, 4 * band.fastest / _TABLES[0]), 0.0)
        self._speeds = np.linspace(first, band.fastest + margin, _FINE + 1)
        self._angles = np.outer(self._speeds, band.orders).clip(1e-9, np.pi)
        self._inside = (self._speeds > band.low) & (self._speeds <= band.fastest)

        A, _, C, _ = incremental(model)
        smoothing = min(band.highest / 2, 0.25)
        slowest = max(1 - spectral_radius(A - correction @ C), _DRIFT * bandwidth)
        warm_up = math.ceil(_WARM_UP / min(slowest, smoothing))
        corner = min(2 * math.tan(band.highest / 2), 3)
        step = max([2 * self._speeds[-1], *(2 * _largest_step(one) for one in inner)])
        pole = (1 - corner) / (1 + corner)
        self._learner = Learner(band, model, correction, pole, first, 1.0, np.zeros((0, 0)), smoothing, step, warm_up)
        self._sweep = LearnerSweep(inner, self._learner)

        sweep = self._sweep.band
        own = self._sweep.path(np.exp(1j * self._angles.ravel()))
        seen = np.eye(len(model.C))[None]
        if len(rows) < len(model.C):
            nearest = np.searchsorted(sweep.angles, self._angles.ravel()).clip(max=len(sweep.z) - 1)
            seen = sweep.regulated_part(plant.transfer(sweep.z))[nearest]
        cost = 1 / np.sqrt(input_weights)
        self._inverse = cost[:, None] * np.linalg.pinv(seen @ own * cost) @ seen
        self._dead_time = _dead_time(model, rows, band)
        self._most = self._highest_rates(own, np.maximum(sweep.mismatch, detuned(sweep, plant.transfer)))
        self._noise = np.max([gains(sweep.residual_noise(one)) for one in inner], axis=0)
        self._most[is_weak(plant.transfer, rows, self._angles)] = 0

    def _highest_rates(self, own: np.ndarray, mismatch: np.ndarray) -> np.ndarray:
        """For each order alone. Near its frequency it closes a loop like rate / (rate + j·distance)."""
        angles = self._sweep.band.angles
        response = self._sweep.response
        rates = []
        for some in np.array_split(np.arange(len(own)), self._angles.shape[1] * response[0].size):
            inverse = self._inverse[some]
            centre = self._angles.ravel()[some]
            reached = inverse @ own[some]
            drift = np.einsum("smp,apk->samk", inverse, response) - reached[:, None]
            leak = gains(drift @ reached[:, None] if reached.shape[1] > 1 else drift)
            size = gains(inverse)
            demand = np.maximum(leak / _LEAKY, size[:, None] * mismatch / _DOUBTFUL)
            allowed = np.abs(angles - centre[:, None]) / np.sqrt(np.maximum(demand**2 - 1, 1e-300))
            known = size * np.interp(centre, angles, mismatch) < _DOUBTFUL
            rates.append(known * np.where(demand > 1, allowed, 1).min(axis=1))
        return np.concatenate(rates).reshape(self._angles.shape)

    def tuned(self, per_radian: float, peak: float | None) -> Tuned:
        gaps = np.diff([0, *self._orders, np.inf])
        room = np.minimum(np.outer(self._speeds, np.minimum(gaps[:-1], gaps[1:])), 2 * (np.pi - self._angles))
        usual = per_radian * np.minimum(room, 1 / (1 + self._dead_time))
        rate = np.minimum(self._quiet(usual, _JITTER * max(per_radian / _USUAL_RATE, 1) ** 2), self._most)
        rate = self._together(rate * (rate > _SLOWEST * usual * min(_USUAL_RATE / per_radian, 1)), peak)
        good = (rate > _SLOWEST**1.5 * usual * min(_USUAL_RATE / per_radian, 1)) & (self._angles < NEAR_NYQUIST)
        creep = (self._speeds**2 / (self._speeds**2 + (_CREEP * self._learner.band.fastest) ** 2))[:, None]

        options = []
        possible = self._inside[:, None] & (self._angles < NEAR_NYQUIST)
        for intervals in _TABLES:
            learner = self._tabulated(rate * (creep if self._speeds[0] == 0 else 1), good, intervals)
            share = (learner.schedule(self._speeds).rate / (creep * usual + 1e-300))[possible]
            options.append((float(np.mean(share > 0)), float(np.log(share[share > 0]).sum()) / share.size, learner))
        most = max(option[0] for option in options)
        coverage, slowness, learner = next(option for option in options if option[0] >= most - _TABLE_LOSS)
        return Tuned(learner, slowness + _COVERAGE_WEIGHT * (coverage - 1))

    def _quiet(self, usual: np.ndarray, jitter: float) -> np.ndarray:
        """The rates, lowered until the record's noise moves a coefficient by no more than `jitter`."""
        angles = self._sweep.band.angles
        rate = usual.copy()
        edges = np.concatenate([[0], (angles[1:] + angles[:-1]) / 2, [np.pi]])
        sizes = 2 * gains(self._inverse).reshape(usual.shape)
        for index, centre in enumerate(self._angles.T[:, :, None]):
            for _ in range(3):
                own = rate[:, index, None] + 1e-300
                shares = sum(np.diff(np.arctan2(edges - side * centre, own)) for side in (1, -1)) * own / (2 * np.pi)
                moved = sizes[:, index] * np.sqrt(shares @ self._noise**2)
                rate[:, index] *= np.minimum(jitter / (moved + 1e-300), 1)
        return np.maximum(rate, _QUIETEST * usual)

    def _schedule(self, rate: np.ndarray, rows: slice | np.ndarray = np.s_[:]) -> Schedule:
        lead = np.exp(1j * self._dead_time * self._angles[rows])
        inverse = self._inverse.reshape(*self._angles.shape, *self._inverse.shape[1:])[rows]
        return Schedule(rate, lead, (2 * rate / lead)[..., None, None] * inverse)

    def _together(self, rate: np.ndarray, peak: float | None) -> np.ndarray:
        """The rates, lowered at the speeds where all orders together ask too much."""
        factor = np.ones(len(rate))
        pending = np.arange(2, len(rate), 2)
        limit = peak or _RISE * max(self._sweep.band.inner_peak, 1)
        for _ in range(_STEPS):
            schedule = self._schedule(factor[pending, None] * rate[pending], pending)
            peaks, loop_gain = self._sweep.figures(self._speeds[pending], schedule)
            pending = pending[(peaks > 0.99 * limit) | (loop_gain.max(axis=1) > _LOOP_GAIN)]
            if not len(pending):
                break
            factor[pending] *= _STEP
        else:
            factor[pending] = 0
        return np.asarray(scipy.ndimage.minimum_filter1d(factor, 5)[:, None] * rate)

    def _tabulated(self, rate: np.ndarray, good: np.ndarray, intervals: int) -> Learner:
        """An order stops learning a row before it fades, so that its coefficient does not grow to make up for that."""
        stride = _FINE // intervals
        exact = self._schedule(np.ones(rate.shape))
        learner = self._learner._replace(spacing=float(self._speeds[stride] - self._speeds[0]))
        slowest = scipy.ndimage.minimum_filter1d(rate / (self._speeds[:, None] + 1e-300), 2 * stride - 1, axis=0)
        rows = np.s_[::stride]
        schedule = self._schedule((slowest * self._speeds[:, None])[rows], rows)
        between = learner._replace(table=schedule.packed()).schedule(self._speeds)
        wanted = (exact.lead * between.rate)[..., None, None] * exact.gain
        error = gains(between.lead[..., None, None] * between.gain - wanted)
        good = good & (error <= _TABLE_ERROR * gains(wanted))

        played = scipy.ndimage.minimum_filter1d(good, stride + 1, axis=0)[rows]
        played[-1] = played[0] = False
        # What was learnt is played down to standstill, also where the record says too little to learn any more.
        held = (np.cumsum(played, axis=0) == 0) & played.any(axis=0) & (self._speeds[0] == 0)
        learnt = played & scipy.ndimage.minimum_filter1d(played | held, 3, axis=0)
        gain = schedule.gain * learnt[..., None, None]
        return learner._replace(table=Schedule(schedule.rate * learnt, schedule.lead * (played | held), gain).packed())


def _kalman_gain(model: System, bandwidth: float) -> np.ndarray:
    """For loads that wander at the inputs, and for sensor noise that is as large as their effect at `bandwidth`."""
    A, B, C, D = incremental(model)
    near = np.minimum(bandwidth * np.geomspace(0.5, 2, 9), np.pi)
    sizes = np.linalg.norm(Transfer(model)(np.exp(1j * near)), axis=2) / near[:, None]
    noise = np.diag(np.exp(2 * np.log(sizes + 1e-9 * sizes.max()).mean(axis=0)))
    drift = scipy.linalg.block_diag(0 * model.A, (_DRIFT * bandwidth) ** 2 * noise)
    return -regulator(A.T, C.T, B @ B.T + drift, noise + D @ D.T, B @ D.T).K.T


def _dead_time(model: System, rows: Sequence[int], band: Band) -> float:
    """In samples: the delay of the all-pass part of the strongest channel. A ripple is taken to act behind it."""
    A, B, C, D = model
    sizes = np.log(np.abs(Transfer(model)(np.exp(1j * np.array(band.samples())))[:, rows]) + 1e-300).mean(axis=0)
    row, column = np.unravel_index(sizes.argmax(), sizes.shape)
    pencil = np.block([[A, B[:, [column]]], [C[[rows[row]]], D[rows[row], column]]])
    above, below = scipy.linalg.eigvals(pencil, np.diag([*[1.0] * len(A), 0]), homogeneous_eigvals=True)
    # A zero next to the unit circle is a notch, on whichever side the fit has put it.
    outside = np.abs(above) > (1 + 1 / (len(A) + 1)) * np.abs(below)
    mirrored = below[outside] / above[outside]
    delays = (1 - np.abs(mirrored) ** 2) / np.abs(1 - mirrored) ** 2
    return max(float(np.minimum(delays, 2).sum()) - 1, 0.0)


def detuned(sweep: BandSweep, plant: Transfer) -> np.ndarray:
    """The mismatch that a sharp resonance or notch makes if it moves a little, as it does with temperature and load."""
    shifted = [plant(np.exp(1j * sweep.angles * (1 + side * DETUNING))) for side in (-1, 1)]
    below, above = (np.log(np.linalg.svd(G, compute_uv=False) + 1e-300) for G in shifted)
    steep = sweep.angles[np.abs(above - below).max(axis=1) > _STEEP]
    near = (np.abs(sweep.angles[:, None] / steep - 1) < 3 * DETUNING).any(axis=1)
    return np.asarray(near * np.maximum(*map(sweep.mismatch_on, shifted)))


def is_weak(plant: Transfer, rows: Sequence[int], angles: np.ndarray) -> np.ndarray:
    """Whether the plant has a zero near each angle, so that a ripple at the output would take a very large input."""
    z = np.exp(1j * np.minimum(np.outer([1 / 1.5, 1, 1.5], angles), np.pi).ravel())
    below, own, above = np.linalg.svd(plant(z)[:, rows], compute_uv=False)[:, -1].reshape(3, *angles.shape)
    return np.asarray(own < _WEAK * np.minimum(below, above))


def _largest_step(inner: Verdict) -> float:
    """Of the angle in the record, which shows a coarse encoder. It is at least that of a set of Hall sensors."""
    runs = inner.loop.plant.evidence.runs
    return max([math.pi / 8, *(float(np.abs(np.diff(run.angle)).max()) for run in runs if run.angle is not None)])


class LearnerTuner:
    """For scaled signals. `inner` judges the ordinary law on each plant; the first is the learner's model."""

    def __init__(self, inner: Sequence[Verdict], band: Band, input_weights: np.ndarray) -> None:
        self._inner, self._band, self._weights = inner, band, input_weights
        self._observers: dict[float, _Observer] = {}
        self.rates = _USUAL_RATE, _HIGHEST_RATE

    def best(self, rate: float, peak: float | None, hurried: bool) -> tuple[Learner, float, float]:
        """The learner of most merit at this rate per radian. One that has to be slower takes a slow observer too."""
        found = []
        for share in [min(_BANDWIDTHS)] if rate < _USUAL_RATE else _BANDWIDTHS:
            with contextlib.suppress(np.linalg.LinAlgError):
                if share not in self._observers:
                    bandwidth = min(share * self._band.highest, np.pi / 2)
                    self._observers[share] = _Observer(self._inner, self._band, bandwidth, self._weights)
                found.append(self._observers[share].tuned(rate, peak))
                if found[-1].merit > _GOOD_ENOUGH:
                    break
        if not found:
            raise InfeasibleError(
                "The inputs have no effect on the outputs in the band. Check the channels and the band."
            )
        learner, merit = max(found, key=lambda one: one.merit)
        return learner, rate, math.exp(2 * merit / _COVERAGE_WEIGHT)
