"""The value that a signal has at each tick of another clock. Times are in seconds, and nothing is interpolated."""

from __future__ import annotations

import math

import numpy as np

_GAP = 1.5
"""A signal that is logged at a fixed rate has a gap where it is silent for this many of its periods."""

_EVIDENCE = 10
"""The fewest steps from which a fixed rate is concluded."""

_LOCKED = 0.5
"""The mean of the phasors of a signal's times within the sample, above which they follow the clock."""


def period(times: np.ndarray, values: np.ndarray, step: float) -> float:
    """The time between the samples of a signal that is logged at a fixed rate; infinite if it is logged on change.

    A fixed rate shows in values that are written again unchanged. Or nearly all its times are at that rate, and chance
    does not explain the others, as it would if the signal were drawn from a few levels more slowly than `step`.
    """
    steps = np.diff(times)
    if np.count_nonzero(steps > 0) < _EVIDENCE:
        return math.inf
    usual = float(np.median(steps[steps > 0]))
    regular = np.abs(steps - usual) < 0.3 * usual
    repeats = np.count_nonzero(regular & (np.diff(values) == 0))
    varied = repeats or usual < _GAP * step or len(np.unique(values[:100])) > 0.9 * len(values[:100])
    fixed = regular.mean() > 0.9 if varied else False
    return float(steps[regular].mean()) if fixed or 10 * repeats > regular.sum() > len(steps) / 2 else math.inf


def nearest(times: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    return np.searchsorted((times[1:] + times[:-1]) / 2, wanted)


def skew(times: np.ndarray, ticks: np.ndarray, step: float) -> float:
    """How long after the ticks the times usually lie, within half a step; 0 if they follow no tick.

    It comes off first, or else jitter would flip the partners of samples that lie half a step apart.
    """
    offsets = times - ticks[nearest(ticks, times)]
    phasors = np.exp(2j * np.pi * offsets[np.abs(offsets) < step] / step)
    locked = len(phasors) and abs(phasors.mean()) > _LOCKED
    return float(step * np.angle(phasors.mean()) / (2 * np.pi)) if locked else 0.0


def held(times: np.ndarray, values: np.ndarray, at: np.ndarray, longest: float) -> np.ndarray:
    """The latest value at each instant; NaN if there is none, or if it is older than `longest`."""
    latest = np.searchsorted(times, at, side="right") - 1
    return np.where((latest >= 0) & (at - times[latest] <= longest), values[latest], np.nan)


def held_at_rate(times: np.ndarray, values: np.ndarray, at: np.ndarray, own: float) -> np.ndarray:
    """Like `held`, for a signal whose period is `own`: before a gap, a value counts for one period."""
    ends = np.append(np.diff(times) > _GAP * own, True)
    latest = np.searchsorted(times, at, side="right") - 1
    return np.where(ends[latest], held(times, values, at, own), held(times, values, at, math.inf))


def averaged(times: np.ndarray, values: np.ndarray, ticks: np.ndarray, step: float, own: float) -> np.ndarray:
    """The mean of a faster signal from each tick to the next, which is what a plant sees of it; NaN in its gaps."""
    following = np.append(ticks[1:], math.inf)
    ends = np.where(following - ticks < _GAP * step, following, ticks + step)
    first, stop = (np.searchsorted(times, edges - own / 2) for edges in (ticks, ends))
    sums = np.add.reduceat(np.append(values, 0.0), np.column_stack([first, stop]).ravel())[::2]
    return np.where(stop - first > max(0.9 * step / own - 1, 0), sums / np.maximum(stop - first, 1), np.nan)
