"""How a known plant's output follows from a window of its past."""

from __future__ import annotations

import numpy as np

from .._lti.krylov import reach
from .._lti.systems import System

_ROUNDING = 1e-11


def observability(plant: System) -> tuple[int, int]:
    """The observability index, and the number of states that show in the output."""
    shown = reach(plant.A.T, plant.C.T / (np.linalg.norm(plant.C, axis=1) + 1e-300), _ROUNDING)
    return max(shown.steps, 1), shown.basis.shape[1]


def window_coefficients(plant: System, lag: int) -> np.ndarray:
    """Z in y(k) = Z (y(k−ℓ) … y(k−1), u(k−ℓ) … u(k)), for a known plant whose observability index is at most `lag`."""
    A, B, C, D = plant
    p, m = D.shape
    rows = [C]
    for _ in range(lag):
        rows.append(rows[-1] @ A)
    markov = [D, *(row @ B for row in rows[:-1])]
    response = np.block(
        [[markov[i - j] if i >= j else np.zeros((p, m)) for j in range(lag + 1)] for i in range(lag + 1)]
    )
    outputs = rows[-1] @ np.linalg.pinv(np.vstack(rows[:-1]), 1e-13)
    return np.hstack([outputs, response[-p:] - outputs @ response[:-p]])
