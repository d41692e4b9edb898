"""Whether an input that is logged slowly stood still between its samples, or was thinned by its logger.

Holding a thinned input makes the plant seem to answer earlier than it does.
"""

from __future__ import annotations

import numpy as np
import scipy.special

from .._lti.regression import unexplained

_FEWEST = 20
_CLOCKED = 0.8
_RESTLESS = 0.3
"""A thinned input has so many samples, of which these shares follow at the usual step and bring a new value."""

_SMOOTH = 0.6
_LEVELS = 8
"""An input of more levels whose samples correlate by this is a smooth signal. A planned sequence of levels is not."""

_LAGS = 16
_MOST_SAMPLES = 20_000
_UNEVEN = 1.5
_CHANCE = 1e-4
"""The outputs show unlogged moves if the variance of their prediction error varies by this factor between the input's
samples, and by more than chance explains."""


def keeps_changing(times: np.ndarray, values: np.ndarray) -> bool:
    """Whether it is logged by a clock and is often new, so that it may have moved between its samples too."""
    steps = np.diff(times)
    if len(steps) < _FEWEST:
        return False
    usual = np.median(steps)
    return bool(np.mean(np.abs(steps - usual) < usual / 2) > _CLOCKED and np.mean(np.diff(values) != 0) > _RESTLESS)


def is_smooth(values: np.ndarray) -> bool:
    known = values[np.isfinite(values)]
    return len(np.unique(known)) > _LEVELS and bool(np.diff(known).var() < 2 * (1 - _SMOOTH) * known.var())


def shows_unlogged_moves(held: np.ndarray, output: np.ndarray, ages: np.ndarray) -> bool:
    """By Bartlett's test. `ages` counts the samples since the input was last logged."""
    signals = np.array([output, held])[:, :_MOST_SAMPLES]
    if signals.shape[1] < 10 * _LAGS:
        return False
    windows = np.lib.stride_tricks.sliding_window_view(signals, _LAGS + 1, axis=1)
    whole = np.isfinite(windows).all(axis=(0, 2))
    windows, ages = windows[:, whole], ages[_LAGS:_MOST_SAMPLES][whole]
    if len(ages) < 5 * _LAGS:
        return False
    past = np.vstack([windows[0, :, :-1].T, windows[1].T, np.ones(len(ages))])
    errors = unexplained(windows[0, None, :, -1], past)[0]
    counts = np.bincount(ages)
    variances = np.bincount(ages, errors**2 + 1e-12 * windows[0].var())[counts >= _FEWEST] / counts[counts >= _FEWEST]
    counts = counts[counts >= _FEWEST]
    if len(counts) < 2 or variances.max() <= _UNEVEN * variances.min():
        return False
    deviance = counts @ np.log(np.average(variances, weights=counts) / variances)
    return bool(scipy.special.chdtrc(len(counts) - 1, deviance) < _CHANCE)
