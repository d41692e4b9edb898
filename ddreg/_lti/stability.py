"""What stable, decaying, growing and free mean, for a pole of some radius.

A loop is stable or it is not. A plant is seen only for so long, so its poles are judged over a span of samples: one
decays, or grows, if it changes by a factor of e within that span. One that does neither is free.
"""

from __future__ import annotations

import numpy as np

STABLE = 1 - 1e-9
"""Rounding may put a pole that is on the unit circle just inside it."""


def spectral_radius(A: np.ndarray) -> float:
    return float(np.abs(np.linalg.eigvals(A)).max(initial=0.0))


def is_stable(dynamics: np.ndarray | float) -> bool:
    """Of a state matrix, or of its spectral radius."""
    return bool(_radius(dynamics) < STABLE)


def decays(dynamics: np.ndarray | float, within: float) -> bool:
    """Whether every mode does, `within` so many samples."""
    return bool(_radius(dynamics) < 1 - 1 / within)


def grows(dynamics: np.ndarray | float, within: float) -> bool:
    """Whether any mode does, `within` so many samples."""
    return bool(_radius(dynamics) > 1 + 1 / within)


def _radius(dynamics: np.ndarray | float) -> float:
    return spectral_radius(dynamics) if isinstance(dynamics, np.ndarray) else dynamics
