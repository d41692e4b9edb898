"""A canceller in closed loop, frequency by frequency, for speeds that stand still anywhere in its band."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._lti.band import Band
from ..._lti.grids import grid
from ..._lti.systems import System, Transfer, gains, inverses
from ..._verdict.verdict import Verdict
from .canceller.data import Canceller

DEVIATIONS = 3.0
"""The error of the fit that the loop must bear, as for every design."""
_AMPLE = 400
"""With fewer equations a fit understates its error, so that is scaled up."""
_IN_BAND = 160
_AROUND = 80
"""The points of the sweep across the tones' range, and across the octaves on either side. More cost time."""
_TRACKING = 2.0
"""A tracked speed moves with the residual's phase, which reaches about this many times as far as the notch alone."""


class _Closed(NamedTuple):
    """The ordinary law in closed loop with one plant. `drive` is the input of the shaping filter."""

    sensitivity: np.ndarray
    disturbance_to_residual: np.ndarray
    drive_to_error: np.ndarray
    drive_to_residual: np.ndarray


class BandSweep:
    """What does not depend on the notches' width or on the speeds. `inner` judges the ordinary law on each plant."""

    def __init__(
        self, inner: Sequence[Verdict], band: Band, residual: System, shaping: System, more: Sequence[float] = ()
    ) -> None:
        """`more` are further angles for the sweep."""
        filters = Transfer(residual), Transfer(shaping)
        near = [
            np.array(more),
            np.geomspace(band.lowest, band.highest, _IN_BAND),
            np.geomspace(band.lowest / 2, min(2 * band.highest, np.pi), _AROUND, endpoint=False),
        ]
        fixed = inner[0].loop.plant.scaling.angles
        angles = np.unique(np.concatenate([grid(filters[1].poles, fixed), *(one.loop.angles for one in inner), *near]))
        self.angles = angles[np.abs(angles[:, None] - fixed).min(axis=1) > 1e-9]
        self.z = np.exp(1j * self.angles)
        self._controller = Transfer(inner[0].loop.law.system())(self.z)
        self._residual, self._shaping = (one(self.z) for one in filters)
        self._regulated = inner[0].loop.plant.scaling.regulated
        self._closed = [self._close(one.loop.plant.transfer(self.z)) for one in inner]
        self.mismatch = np.max([self._mismatch(one) for one in inner], axis=0)
        """At each angle, the most that the plant may pass from the drive to the residual. The model passes nothing."""
        self.gain = gains(self._closed[0].drive_to_error)
        self.inner_peak = max(float(gains(one.sensitivity).max()) for one in self._closed)

    def _stack(self, y: np.ndarray, driven: bool) -> np.ndarray:
        """(y, u) in the closed loop, with the drive acting or not."""
        return np.concatenate([y, self._controller @ y + (self._shaping if driven else 0)], axis=1)

    def _close(self, G: np.ndarray) -> _Closed:
        rows = self._regulated
        S = inverses(np.eye(G.shape[1]) - G @ self._controller)
        disturbed = self._stack(S[:, :, rows], False)
        driven = self._stack(S @ G @ self._shaping, True)
        return _Closed(disturbed[:, rows], self._residual @ disturbed, driven[:, rows], self._residual @ driven)

    def _mismatch(self, inner: Verdict) -> np.ndarray:
        fit = inner.loop.plant.fit
        A, B, spread = inner.loop.plant.spectrum(self.z)[:3]
        reaction = inverses(A - B @ self._controller)
        driven = self._stack(reaction @ B @ self._shaping, True)
        deviation = gains(self._residual @ self._stack(reaction @ fit.noise, False)) * spread(driven)
        return gains(self._residual @ driven) + DEVIATIONS * max(1.0, np.sqrt(_AMPLE / fit.rows)) * deviation

    def loop_gain(self, canceller: Canceller, points: int) -> np.ndarray:
        """At each angle, a bound on the gain around the loop that the model's error closes, whatever the speeds."""
        return self.mismatch * resonator_bound(canceller, self.angles, points)

    def sensitivities(self, canceller: Canceller, speeds: np.ndarray) -> np.ndarray:
        """The largest over the plants, as combinations × angles. `speeds` has a row for each combination."""
        return self.sensitivities_with(resonator_response(canceller, speeds, self.z))

    def mismatch_on(self, G: np.ndarray) -> np.ndarray:
        """What a plant with the response `G` passes from the drive to the residual."""
        return gains(self._close(G).drive_to_residual)

    def residual_noise(self, inner: Verdict) -> np.ndarray:
        """From unit white noise to the residual, through the broadband disturbance that the record shows."""
        A, B, _ = inner.loop.plant.spectrum(self.z)[:3]
        return self._residual @ self._stack(inverses(A - B @ self._controller) @ inner.loop.plant.fit.noise, False)

    def regulated_part(self, plant: np.ndarray) -> np.ndarray:
        """From the residual to the regulated errors, for a disturbance at any output of this plant."""
        S = inverses(np.eye(plant.shape[1]) - plant @ self._controller)
        return S[:, self._regulated] @ inverses(self._residual @ self._stack(S, False))

    def sensitivities_with(self, Q: np.ndarray) -> np.ndarray:
        """The same for any responses from the residual to the drive."""
        sizes = []
        for S, to_residual, to_error, around in self._closed:
            drive = _product(Q, to_residual)
            if np.abs(around).max() > 1e-8:  # on the canceller's own model there is no loop
                drive = _product(inverses(np.eye(Q.shape[2]) - _product(Q, around)), drive)
            sizes.append(gains(S + _product(to_error, drive)))
        return np.max(sizes, axis=0)


def _product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return left * right if left.shape[-1] == 1 else left @ right


def resonator_response(canceller: Canceller, speeds: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The transfer matrix of `Canceller.resonators`: combinations × points × inputs × regulated outputs."""
    W = canceller.gains(speeds.ravel())
    poles = (1 - canceller.leak) * np.exp(1j * speeds[:, :, None] * canceller.band.orders).reshape(len(speeds), 1, -1)
    poles, entries = np.concatenate([poles, poles.conj()], axis=2), W.reshape(len(speeds), poles.shape[2], -1)
    each = canceller.rate / (z[:, None] - poles)
    total = each @ np.concatenate([entries, entries.conj()], axis=1) * z[:, None]
    total /= 1 + (each * poles).sum(axis=2, keepdims=True)
    return total.reshape(len(speeds), len(z), *W.shape[2:])


def resonator_bound(canceller: Canceller, angles: np.ndarray, points: int) -> np.ndarray:
    """At each angle, a bound on the size of `resonator_response` over every combination of speeds.

    With Rᵢ for the resonators, the response is N ΣWᵢRᵢ, where N = 1 / (1 + ΣRᵢ). For any W₀ that is
    W₀ (1 − N) + N Σ(Wᵢ − W₀)Rᵢ. The resonators are passive, so N stays in a disc wherever they are. With W₀ = W at the
    angle itself, each term of the sum is smooth in its own speed, and is bounded alone, on `points` speeds.
    """
    band = canceller.band
    rate = canceller.rate
    speeds = np.concatenate(
        [[band.low - canceller.margin, band.high + canceller.margin], np.linspace(*band[:2], points)]
    )
    fundamentals = angles[:, None] / band.orders
    nearest = np.argmin(np.abs(fundamentals - np.clip(fundamentals, *band[:2])) * band.orders, axis=1)
    own = fundamentals[np.arange(len(angles)), nearest]
    W0 = canceller.gains(own)[np.arange(len(angles)), nearest]
    W = canceller.gains(speeds)
    # Orders never meet, so one that is next to the angle acts alone, and no more than fully.
    closest = rate * (1.0 if len(band.orders) > 1 else 0.01)

    flat = W0.reshape(len(angles), -1) * np.exp(-1j * angles)[:, None]  # W acts after the correction: a sample ahead
    near, far = np.zeros((2, len(angles)))
    for index, order in enumerate(band.orders):
        entries = W[:, index].reshape(len(speeds), -1) * np.exp(-1j * order * speeds)[:, None]
        weights = [
            rate / np.maximum(np.abs(2 * np.sin((angles[:, None] - sign * order * speeds) / 2)), closest)
            for sign in (1, -1)
        ]
        near += (weights[0] * _distances(flat, entries) + weights[1] * _distances(flat, entries.conj())).max(axis=1)
        far += ((weights[0] + weights[1]) * np.linalg.norm(entries, axis=1)).max(axis=1)
    count = band.speeds * (1.0 if band.measured else _TRACKING)
    disc = 1 / (1 - band.tones * rate)
    bound = np.hypot(disc, disc - 1) * np.hypot(gains(W0), count * near)
    return np.where(canceller.covers(own), bound, np.minimum(bound, disc * count * far))  # outside, W₀ = 0 serves too


def _distances(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Between each row of `left` and each of `right`."""
    squares = (np.abs(left) ** 2).sum(axis=1)[:, None] + (np.abs(right) ** 2).sum(axis=1)
    return np.sqrt(np.maximum(squares - 2 * (left @ right.conj().T).real, 0))
