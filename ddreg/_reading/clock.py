"""The sample time that a column of times shows, and where the sampling breaks."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..errors import DataError

_BREAK = 0.5
"""A step that is off by this share of the sample time, or more, is a break."""

_MOST_JITTER = 0.25
"""The RMS error of the steps, as a share of the sample time."""

_MOST_RATE_CHANGE = 0.05
AGREEMENT = 0.02
"""How far a stated sample time may be from the clock's."""

IGNORE = "If the samples are in fact evenly spaced, give dt= and time=False (--dt, --no-time)."


class Clock(NamedTuple):
    step: float
    """In the unit of the times."""
    breaks: np.ndarray
    """The rows that do not follow their predecessor by one step."""
    jitter: float = 0.0
    """The largest error of any other step, as a share of `step`."""
    repeats_start: bool = False


def read(times: np.ndarray, resolution: float, expected: float | None, place: Callable[[int], str]) -> Clock:
    """`times` may hold NaN. `resolution` is the rounding error of the numbers that they were stored in."""
    steps = np.diff(times)
    if not (steps > 0).any() or (steps < 0).mean() > 0.25:
        raise DataError(f"does not rise. Sort the rows by time, or name the right column with time= (--time). {IGNORE}")
    if _is_coarse(times, steps):
        mean = (times[-1] - times[0]) / len(steps)
        if expected is not None and abs(expected / mean - 1) < AGREEMENT:
            return Clock(expected, np.zeros(0, int))
        raise DataError(
            f"moves in steps of both {steps.min():.6g} and {steps.max():.6g}, on average {mean:.6g}. Either it is "
            "rounded too coarsely, or samples are lost at regular intervals. If it is rounded, give dt= (--dt)."
        )
    median = np.quantile(steps[steps > 0], 0.5, method="lower")
    typical = steps[np.abs(steps - median) <= 1.001 * _BREAK * median].mean()
    even = np.abs(steps - typical) < _BREAK * typical
    broken = ~even & np.isfinite(steps)
    repeats_start = bool(steps[0] == 0 and even[1:2].all())  # the state at rest, logged before the first step
    broken[0] &= not repeats_start
    errors = steps[even] / typical - 1
    if np.sqrt(np.mean(errors**2)) > _MOST_JITTER or (broken.sum() > 10 and broken.mean() > 0.2):
        row = int(np.argmax(np.nan_to_num(np.abs(steps - typical)))) + 1
        raise DataError(
            f"is not evenly spaced: its steps range from {np.nanmin(steps):.6g} to {np.nanmax(steps):.6g} (see "
            f"{place(row)}). Log at a fixed rate. {IGNORE}"
        )
    _check_rate(steps[even], np.flatnonzero(even), place)
    spans = 1 + np.count_nonzero(np.diff(even.astype(int)) > 0)
    step, jitter = float(steps[even].mean()), float(np.abs(errors).max())
    doubt = 2 * spans * (jitter * step + resolution) / even.sum() + 1e-13 * step
    return Clock(_roundest(step, doubt), np.flatnonzero(broken) + 1, jitter, repeats_start)


def _is_coarse(times: np.ndarray, steps: np.ndarray) -> bool:
    """Whether the times could be an even grid, rounded to a tick that is half a step or more."""
    tick = np.ptp(steps)
    if not tick > 0.49 * steps.max() or steps.min() < 0:
        return False
    long = np.count_nonzero(steps > steps.min() + tick / 2)
    drift = times - np.linspace(times[0], times[-1], len(times))
    two_sizes = np.minimum(steps - steps.min(), steps.max() - steps).max() < 0.01 * tick
    return bool(two_sizes and min(long, len(steps) - long) >= 5 and np.ptp(drift) < 2 * tick)


def _check_rate(steps: np.ndarray, rows: np.ndarray, place: Callable[[int], str]) -> None:
    """Refuse a rate that changes along the log by more than its jitter explains."""
    count = min(20, len(steps) // 10)
    if count < 2:
        return
    means = np.array([part.mean() for part in np.array_split(steps, count)])
    chance = 5 * np.diff(steps).std() / np.sqrt(len(steps) / count)
    if np.ptp(means) > _MOST_RATE_CHANGE * means.mean() + chance:
        row = rows[np.argmax(np.abs(np.cumsum(steps - steps.mean())))] + 1
        raise DataError(
            f"changes its rate near {place(int(row))}: the mean step ranges from {means.min():.4g} to "
            f"{means.max():.4g}. Use a part with one rate: crop= (--crop). {IGNORE}"
        )


def _roundest(step: float, doubt: float) -> float:
    """The step, or the rate, with the fewest digits that the clock cannot tell from `step`."""
    for digits in range(15):
        for candidate in (float(f"{step:.{digits}e}"), 1 / float(f"{1 / step:.{digits}e}")):
            if abs(candidate - step) <= doubt:
                return candidate
    return step
