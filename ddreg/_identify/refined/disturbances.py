"""Naming what the parametric model leaves in the outputs: drift, other tones, and named tones that wander."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from .lines import Transform

_NOTABLE = 0.02
"""A disturbance is named if it has this share of an output's variance."""

_STANDS_OUT = 30
_AROUND = 101
"""And if its bins have so many times the median power of so many bins around them."""

_DRIFT_BINS = 3
_MOST_TONES = 5

_WANDER = 0.1
"""The share of its frequency within which a hump belongs to a named tone."""


class Disturbances(NamedTuple):
    drifts: bool
    tones: list[float]
    """The angles of the strongest tones that are not named."""
    wandering: dict[float, float]
    """For each named angle that wanders, about how far."""


def disturbances(run: Transform, rest: np.ndarray, named: Sequence[float]) -> Disturbances:
    """`rest` is what the plant does not explain of the outputs, as bins × outputs."""
    power = (np.abs(rest) ** 2 / (np.abs(run.y) ** 2).sum(axis=0)).max(axis=1)
    inputs = (np.abs(run.u) ** 2).sum(axis=1)
    step = run.angles[1]
    level, usual = (scipy.ndimage.median_filter(one, _AROUND, mode="mirror") for one in (power, inputs))
    drift = power[: _DRIFT_BINS + 1].sum()
    wandering = {}
    tones = list[float]()
    # A line of a periodic input carries distortion, which is no disturbance.
    raised = np.where((power > _STANDS_OUT * level) & (inputs < _STANDS_OUT * usual), power, 0)
    drifts = bool(drift > _NOTABLE and drift > _STANDS_OUT * _DRIFT_BINS * level[1])
    raised[: 4 * _DRIFT_BINS] = 0
    for angle in named:
        offsets = np.abs(run.angles - angle)
        near = raised * (offsets < _WANDER * angle)
        sides = [near[run.angles < angle - step].sum(), near[run.angles > angle + step].sum()]
        if near.sum() > _NOTABLE and min(sides) > 0.1 * near.sum():
            wandering[angle] = float(np.sqrt(2 * np.average(offsets**2, weights=near)))
            raised[near > 0] = 0
    while len(tones) < _MOST_TONES and raised.any():
        peak = int(raised.argmax())
        line = slice(peak - 2, peak + 3)
        if raised[line].sum() < _NOTABLE:
            break
        tones.append(float(np.average(run.angles[line], weights=raised[line])))
        raised[max(peak - _AROUND // 8, 0) : peak + _AROUND // 8] = 0
    return Disturbances(drifts, sorted(tones), wandering)
