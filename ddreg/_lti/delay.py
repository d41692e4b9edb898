"""A dead time as a state-space system."""

from __future__ import annotations

import math

import numpy as np

from . import orthonormal
from .systems import System, rational


def approximated(samples: float, most_states: int) -> System:
    """Exactly, with a fraction of a sample interpolated, if that takes no more states.

    Otherwise it is Padé's all-pass filter, whose phase is right up to about 2 · `most_states` radians.
    """
    if math.ceil(samples) <= most_states:
        whole, fraction = divmod(samples, 1)
        return rational(np.trim_zeros(np.append(np.zeros(int(whole)), [1 - fraction, fraction]), "b"), np.ones(1))
    from scipy.signal import besselap

    halves = besselap(most_states, "delay")[1] / samples
    halves = np.where(np.abs(halves.imag) < 1e-9 * np.abs(halves), halves.real, halves)
    return orthonormal.all_pass(orthonormal.upper_half((1 + halves) / (1 - halves)))
