"""Several measured disturbances: whether the record tells their effects apart.

If two moved together, only the sum of their effects is known, and a feedforward would do harm once they part.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._identify.measured import MeasuredDisturbances
from .verdict import DisturbedLoop

_TIED = 0.005
"""A mixture of disturbances that has less than this share of their variance did not move in the record. So little may
be their sensors' noise, which has no effect and makes the fit look surer than it is."""
_DEVIATIONS = 5.0
_LEAST_ROOM = 0.02
"""On the machine such a mixture may move by so many times its RMS in the record, plus this share of theirs."""
_INVOLVED = 0.1
"""A disturbance is part of a mixture from this weight on."""
_PREDICTED = 0.015
_MOSTLY_PREDICTED = 0.5
"""The others predict a disturbance wholly, or mostly, if they leave less than these shares of its power."""
_MOST_DOUBT = 0.3
"""One deviation of a disturbance's effect, as a share of what is cancelled. An error of a half makes things worse."""


def ties(measured: Sequence[MeasuredDisturbances], offset: np.ndarray, scale: np.ndarray) -> np.ndarray | None:
    """`Feedforward.ties` for these records, or None if their disturbances moved freely."""
    runs = [(run.d - offset[:, None]) / scale[:, None] for one in measured for run in one.record.runs]
    variances, mixtures = np.linalg.eigh(sum(d @ d.T for d in runs) / sum(d.shape[1] for d in runs))
    tied = variances < _TIED
    if len(scale) == 1 or not tied.any():
        return None
    room = _DEVIATIONS * np.sqrt(np.abs(variances[tied])) + _LEAST_ROOM
    return np.asarray(mixtures[:, tied].T / room[:, None] / scale)


def in_ties(tied: np.ndarray | None, scale: np.ndarray) -> np.ndarray:
    """For each disturbance, whether it is part of a tie."""
    if tied is None:
        return np.zeros(len(scale), bool)
    weights = np.abs(tied * scale)
    return np.asarray((weights > _INVOLVED * weights.max(axis=1, keepdims=True)).any(axis=0))


def unproven(loops: Sequence[DisturbedLoop], F: np.ndarray) -> np.ndarray:
    """For each of several disturbances, whether the filter `F` might raise the error when that one moves alone."""
    if F.shape[2] == 1:
        return np.zeros(1, bool)
    doubts = np.min([loop.doubt_alone(F) for loop in loops], axis=0)
    own = np.max([loop.own_shares(F) for loop in loops], axis=0)
    # The effect of one that the others predict has been put down to those, so theirs is not known either.
    mixed_up = (own < _MOSTLY_PREDICTED) & (own.min() < _PREDICTED)
    return np.asarray((doubts > _MOST_DOUBT) | mixed_up)
