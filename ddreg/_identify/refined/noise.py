"""The variance of the noise on each line, from what a fit leaves there."""

from __future__ import annotations

import numpy as np
import scipy.ndimage

from .lines import Lines

_WIDE = 24
_NARROW = 2.5
_FEWEST = 5
"""Lines to either side that are averaged: for the level, for a hump on it, and at least at an end of the spectrum.
Fewer would follow the noise more closely, and mistake more chance for structure."""

_HUMP = 2.0
_SPIKE = 6.0
"""How far a few lines, or one, may stand above the level before they are given a level of their own."""

_ACCURACY = 0.01
"""No line counts as more accurate than this share of its size. Less would spend states on details no loop feels."""

_NEIGHBOURHOOD = 129
_EXCITED = 0.1
"""A line counts in full when its input has this share of the mean power of so many neighbours. The lines of a periodic
input carry distortion, and the empty ones between them must not make it look small."""

_EULER = 0.5772
"""The mean logarithm of an exponentially distributed power lies this far below the logarithm of its mean."""


class NoiseLevels:
    """Smooths the power of residuals along the lines."""

    def __init__(self, lines: Lines) -> None:
        power = (np.abs(lines.u) ** 2).sum(axis=1)
        # A running median takes the slope out first, so that a falling spectrum is not taken for an empty one.
        level = power / scipy.ndimage.median_filter(power, _NEIGHBOURHOOD, mode="nearest")
        around = np.convolve(np.pad(level, _NEIGHBOURHOOD // 2, "edge"), np.ones(_NEIGHBOURHOOD), "valid")
        self._share = np.clip(level * _NEIGHBOURHOOD / (_EXCITED * around), 1e-4, 1)
        self._position = np.cumsum(self._share) - self._share / 2
        self._size = np.abs(lines.y) ** 2

    def _mean(self, values: np.ndarray, reach: np.ndarray | float) -> np.ndarray:
        low, high = (np.searchsorted(self._position, self._position + side * reach) for side in (-1, 1))
        total, count = (np.append(0, np.cumsum(self._share * part)) for part in (values, 1))
        return np.asarray((total[high] - total[low]) / (count[high] - count[low]))

    def __call__(self, power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From the squared residual, lines × outputs, to a variance for each line and a factor for each output."""
        floor = _ACCURACY**2 * self._size + 1e-16 * self._size.mean(axis=0)
        outputs = np.exp(np.average(np.log(power + floor), axis=0, weights=self._share))
        shares = (power + floor / 4) / outputs
        floor = (floor / outputs).max(axis=1)
        reach = np.clip(self._position / 2, _FEWEST, _WIDE)
        levels = np.array([np.exp(self._mean(np.log(share), reach) + _EULER) for share in shares.T])
        for level, share in zip(levels, shares.T, strict=True):
            hump = self._mean(np.minimum(share / level, 1e8), _NARROW)
            level *= np.where(hump > _HUMP, np.minimum(hump, 1 + 2 * (hump - _HUMP)), 1)
            np.maximum(level, share / _SPIKE, out=level)
        return np.maximum(levels.max(axis=0), floor), outputs
