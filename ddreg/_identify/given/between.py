"""Sharp modes that lie between the lines of a frequency response, and show only by their skirts."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..rivals import DEVIATIONS

_SIDE = 3
_PLACES = np.linspace(0.05, 0.95, 19)
"""A mode is fitted to so many lines on either side of a gap, at these shares of the way across it."""

_LEAST_DAMPING = 0.002
"""The skirts do not show a mode's damping ratio. It is taken to be at least this."""

_CHANCE = 1e-3
_EXPLAINED = 0.7
"""That noise passes for a mode somewhere, and the share of the errors around a gap that a mode must explain."""

_MOST_MODES = 3


class SharpMode(NamedTuple):
    residue: float
    """Its size."""
    low: float
    high: float
    """The angles between which the lines leave its place open."""

    def bound(self, angles: np.ndarray) -> np.ndarray:
        """The most that it adds to the response."""
        distance = np.abs(angles - angles.clip(self.low, self.high))
        return np.asarray(self.residue / np.maximum(distance, _LEAST_DAMPING * self.low))


def sharp_modes(angles: np.ndarray, errors: np.ndarray, noise: np.ndarray) -> Iterator[SharpMode]:
    """Those that the `errors` of a fit show.

    `noise` is the deviation of each complex line.
    """
    gaps = np.arange(_SIDE - 1, len(angles) - _SIDE)
    gaps = gaps[np.diff(angles)[gaps] > 2 * _LEAST_DAMPING * angles[gaps]]
    clear = np.abs(errors) > DEVIATIONS * noise
    gaps = gaps[clear[gaps] & clear[gaps + 1]]
    lines = gaps[:, None, None] + np.arange(1 - _SIDE, _SIDE + 1)
    places = angles[gaps, None] + np.diff(angles)[gaps, None] * _PLACES
    weights = 1 / noise[lines] ** 2

    def centred(values: np.ndarray) -> np.ndarray:
        """The fit has taken up the part of the skirts that is smooth."""
        return np.asarray(values - (weights * values).sum(axis=2, keepdims=True) / weights.sum(axis=2, keepdims=True))

    skirts = centred(1 / (np.exp(1j * angles[lines]) - np.exp(1j * places)[..., None]))
    match = (weights * skirts.conj() * centred(errors[lines])).sum(axis=2)
    residues = match / (weights * np.abs(skirts) ** 2).sum(axis=2)
    gains = 2 * (match.conj() * residues).real
    whole = 2 * (weights * np.abs(centred(errors[lines])) ** 2).sum(axis=(1, 2))
    best = gains.max(axis=1)
    shown = np.flatnonzero((best > 2 * math.log(len(angles) * _SIDE / _CHANCE)) & (best > _EXPLAINED * whole))
    for gap in shown[np.argsort(-best[shown])][:_MOST_MODES]:
        allowed = np.flatnonzero(gains[gap] > best[gap] - DEVIATIONS**2)
        step = places[gap, 1] - places[gap, 0]
        size = float(np.abs(residues[gap, allowed]).max())
        yield SharpMode(size, float(places[gap, allowed[0]] - step), float(places[gap, allowed[-1]] + step))
