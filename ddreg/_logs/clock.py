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
_SAME_RATE = 0.005
"""The shares by which the rate may change along a clock with jitter, and along one without."""

_STRETCH = 10
"""Steps that show a rate."""

AGREEMENT = 0.02
"""How far a stated sample time may be from the clock's."""

_BLOCK = 1_000_000
"""Steps that are worked on at a time, which bounds the memory that a long clock needs."""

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
        advice = "" if (steps < 0).any() else IGNORE
        raise DataError(
            f"does not rise. Sort the rows by time, or name the right column with time= (--time). {advice}".strip()
        )
    if _is_coarse(times, steps):
        mean = (times[-1] - times[0]) / len(steps)
        if expected is not None and abs(expected / mean - 1) < AGREEMENT:
            return Clock(expected, np.zeros(0, int))
        raise DataError(
            f"moves in steps of both {steps.min():.6g} and {steps.max():.6g}, on average {mean:.6g}. Either it is "
            "rounded too coarsely, or samples are lost at regular intervals. If it is rounded, give dt= (--dt)."
        )
    _check_one_rate(steps, place)
    even = _near(steps, np.quantile(_sample(steps)[_sample(steps) > 0], 0.5, method="lower"), 1.001 * _BREAK)
    typical = steps[even].mean()
    even = _near(steps, typical, _BREAK)
    broken = ~even & np.isfinite(steps)
    repeats_start = bool(steps[0] == 0 and even[1:2].all())  # the state at rest, logged before the first step
    broken[0] &= not repeats_start
    steps = steps[even]  # on a long record there is no room for both
    if _rms(steps, typical) > _MOST_JITTER * typical or (broken.sum() > 10 and broken.mean() > 0.2):
        steps = np.diff(times)
        row = int(np.argmax(np.nan_to_num(np.abs(steps - typical)))) + 1
        raise DataError(
            f"is not evenly spaced: its steps range from {np.nanmin(steps):.6g} to {np.nanmax(steps):.6g} (see "
            f"{place(row)}). Log at a fixed rate, or hold each value on an even clock with dt= and max_hold= (--dt, "
            f"--max-hold). {IGNORE}"
        )
    _check_rate(steps, even, place)
    spans = 1 + np.count_nonzero(even[1:] & ~even[:-1])
    step = float(steps.mean())
    jitter = float(max(steps.max() / typical - 1, 1 - steps.min() / typical))
    doubt = 2 * spans * (jitter * step + resolution) / len(steps) + 1e-13 * step
    return Clock(_roundest(step, doubt), np.flatnonzero(broken) + 1, jitter, repeats_start)


def _blocks(values: np.ndarray) -> list[np.ndarray]:
    return np.array_split(values, len(values) // _BLOCK + 1)


def _sample(steps: np.ndarray) -> np.ndarray:
    """All the steps of a short record, and of a long one the block in which the time rises most often."""
    return max(_blocks(steps), key=lambda block: np.count_nonzero(block > 0))


def _near(steps: np.ndarray, usual: float, share: float) -> np.ndarray:
    return np.concatenate([np.abs(block - usual) < share * usual for block in _blocks(steps)])


def _rms(steps: np.ndarray, usual: float) -> float:
    return float(np.sqrt(sum(np.sum((block - usual) ** 2) for block in _blocks(steps)) / max(len(steps), 1)))


def _is_coarse(times: np.ndarray, steps: np.ndarray) -> bool:
    """Whether the times could be an even grid, rounded to a tick that is half a step or more."""
    least = steps.min()
    most = steps.max()
    tick = most - least
    if not tick > 0.49 * most or least < 0:
        return False
    long = np.count_nonzero(steps > least + tick / 2)
    two_sizes = all(np.minimum(block - least, most - block).max() < 0.01 * tick for block in _blocks(steps))
    if not two_sizes or min(long, len(steps) - long) < 5:
        return False
    return bool(np.ptp(times - np.linspace(times[0], times[-1], len(times))) < 2 * tick)


def _check_one_rate(steps: np.ndarray, place: Callable[[int], str]) -> None:
    """Refuse stretches that are each evenly spaced, but not alike."""
    count = min(len(steps) // _STRETCH, 200)
    if count < 2:
        return
    starts = np.linspace(0, len(steps) - _STRETCH, count).astype(int)
    stretches = steps[starts[:, None] + np.arange(_STRETCH)]
    usual = np.median(stretches, axis=1)
    scatter = np.ptp(stretches, axis=1)
    even = (usual > 0) & (scatter < _BREAK * usual)
    if even.mean() < 0.5:
        return
    usual = usual[even]
    starts = starts[even]
    jitter = np.sort(scatter[even])[:-1].max(initial=0)  # one stretch may hold the change itself
    apart = np.abs(usual - usual[0]) > _SAME_RATE * usual[0] + 5 * jitter
    if apart.any() and (jitter < _SAME_RATE * usual[0] or np.ptp(usual) > _BREAK * usual.min()):
        index = int(np.argmax(apart))
        between = steps[starts[index - 1] : starts[index] + 1]
        row = starts[index - 1] + int(np.argmax(np.abs(between - usual[index]) < np.abs(between - usual[0]))) + 1
        raise DataError(
            f"changes its rate near {place(int(row))}: the step goes from {usual[0]:.6g} to {usual[index]:.6g}. Use a "
            f"part with one rate: crop= (--crop). {IGNORE}"
        )


def _check_rate(steps: np.ndarray, even: np.ndarray, place: Callable[[int], str]) -> None:
    """Refuse a rate that changes along the log by more than its jitter explains. `even` marks the rows of `steps`."""
    count = min(20, len(steps) // 10)
    if count < 2:
        return
    means = np.array([part.mean() for part in np.array_split(steps, count)])
    chance = 5 * np.diff(_sample(steps)).std() / np.sqrt(len(steps) / count)
    if np.ptp(means) > _MOST_RATE_CHANGE * means.mean() + chance:
        row = np.flatnonzero(even)[np.argmax(np.abs(np.cumsum(steps - steps.mean())))] + 1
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
