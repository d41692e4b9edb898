"""What keeps a law's state bounded while its loop is open: the input saturated, or the sensor silent."""

from __future__ import annotations

import math

import numpy as np
import scipy.linalg

from .law import Law
from .systems import System, spectral_radius


def gain(law: Law, models: tuple[System, ...], input_scale: np.ndarray) -> np.ndarray:
    """The anti-windup gain L, which makes Phi - L Keta stable."""
    C = law.Keta / input_scale[:, None]
    P = scipy.linalg.solve_discrete_are(law.Phi.T, C.T, np.eye(len(law.Phi)) / np.sum(C**2), np.eye(len(C)))
    return law.Phi @ P @ C.T @ np.linalg.inv(np.eye(len(C)) + C @ P @ C.T) / input_scale


def integrates(law: Law) -> bool:
    """Whether the internal model has a mode at 0 Hz."""
    return bool(np.linalg.svd(law.Phi - np.eye(len(law.Phi)), compute_uv=False)[-1] < 1e-12)


def patience(law: Law) -> float:
    """The samples that the law can run without measurements before its own dynamics have grown tenfold."""
    radius = spectral_radius(law.F + law.Bu @ law.Kx)
    return math.ceil(math.log(10) / math.log(radius)) if radius > 1 + 1e-9 else math.inf
