"""A proof of stability for one tone whose speed may move at any rate, on every plant within the fit's uncertainty.

One quadratic form P for the whole band bounds the resonator's gain from the residual to its state, however the speed
moves. The rest of the loop does not vary in time, so the small-gain theorem closes the argument.
"""

from __future__ import annotations

import math

import numpy as np

from ...._lti.systems import gains
from .data import Canceller

_TRIALS = np.geomspace(1.05, 6, 14)
"""The multiples of their least useful values at which P's two parts are tried. More find a slightly lower gain."""


def resonator_gain(canceller: Canceller) -> float:
    """A γ with Σ|z|² ≤ γ² Σr² for every motion of the speed; infinite if none is found.

    It solves the inequality z⁺ᵀPz⁺ − zᵀPz + |z⁺|² ≤ γ²r², both for a driven resonator and for one that is let go. That
    is convex in the cosine and the sine of the angle, so the corners of a polygon around their arc are enough.
    """
    rate = canceller.rate
    order = canceller.band.orders[0]
    least, most = (order * speed for speed in canceller.plausible)
    count = math.ceil((most - least) / math.sqrt(rate / 10)) + 1
    angles = np.linspace(least, most, count + 1)
    outward = 1 / math.cos((most - least) / (2 * count))
    corners = np.concatenate([np.exp(1j * angles[[0, -1]]), outward * np.exp(1j * angles)])
    turns = np.array([[corners.real, -corners.imag], [corners.imag, corners.real]]).transpose(2, 0, 1)
    driven = np.diag([1 - 2 * rate, 1]) @ turns * (1 - canceller.leak)
    idle = turns * (1 - rate)
    entry = np.array([2 * rate, 0.0])
    sine = np.abs(corners.imag).min()
    best = math.inf
    for skew in _TRIALS / (2 * sine + 1e-12):
        for size in _TRIALS * (1 + skew * np.abs(corners.imag).max()) / (2 * rate):
            P = np.array([[size, skew], [skew, size]])
            after = P + np.eye(2)
            slack = P - driven.swapaxes(1, 2) @ after @ driven
            if min(np.linalg.eigvalsh(one).min() for one in (P, slack, P - idle.swapaxes(1, 2) @ after @ idle)) > 0:
                cross = (driven.swapaxes(1, 2) @ after @ entry)[:, :, None]
                best = min(best, entry @ after @ entry + (cross * np.linalg.solve(slack, cross)).sum(axis=1).max())
    return math.sqrt(best)


def holds_at_any_speed(canceller: Canceller, mismatch: np.ndarray) -> bool:
    """`mismatch` bounds, at each frequency, what the plant passes from the drive to the residual."""
    if canceller.band.tones > 1:
        return False
    largest = gains(canceller.gains(np.linspace(*canceller.band[:2], 4 * len(canceller.table)))).max()
    return bool(mismatch.max() * largest < 1 and mismatch.max() * largest * resonator_gain(canceller) < 1)
