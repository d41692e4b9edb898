"""A fixed partition of the frequencies from 0 to π: a constant ratio at the low end, and a constant step above it."""

from __future__ import annotations

import numpy as np

_RATIO = 1.12
_STEP = 0.0075
"""Finer cells would place a narrow feature better, at more cost in every design."""

_KNEE = _STEP / (_RATIO - 1)
EDGES = np.concatenate(
    [[0], _KNEE / _RATIO ** np.arange(110, 0, -1), np.arange(_KNEE, np.pi - _STEP / 2, _STEP), [np.pi]]
)
CENTRES = (EDGES[1:] + EDGES[:-1]) / 2
COUNT = len(CENTRES)


def index(angles: np.ndarray) -> np.ndarray:
    """The cell that holds each angle."""
    return np.clip(np.searchsorted(EDGES, angles, "right") - 1, 0, COUNT - 1)


def sums(angles: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each cell, the sum of the `values` at the rising `angles` in it."""
    held, starts = np.unique(index(angles), return_index=True)
    total = np.zeros((COUNT, *values.shape[1:]), values.dtype)
    total[held] = np.add.reduceat(values, starts)
    return total
