"""Responses in time on a grid that thins as it goes, so that a slow one costs little more than a quick one."""

from __future__ import annotations

import numpy as np


def free_response(A: np.ndarray, start: np.ndarray, samples: float, points: int) -> tuple[np.ndarray, np.ndarray]:
    """Times k that reach at least `samples`, and Aᵏ `start` at each, as states × times × columns of `start`.

    The first `points` samples, a power of two, are all there. After that each doubling of the time has half as many.
    """
    n, width = start.shape
    even = start[:, None]
    power = A
    span = 1
    times = [np.zeros(1, int)]
    states = [even]
    while span <= samples:
        if even.shape[1] == points:
            even = even[:, ::2]
        later = (power @ even.reshape(n, -1)).reshape(n, -1, width)
        times.append(span + np.arange(even.shape[1]) * (span // even.shape[1]))
        states.append(later)
        even = np.concatenate([even, later], axis=1)
        span = 2 * span
        if span <= samples:
            power = power @ power
    return np.concatenate(times), np.concatenate(states, axis=1)
