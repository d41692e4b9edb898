"""How a known plant's output follows from a window of its past."""

from __future__ import annotations

import numpy as np

from .._lti.systems import System


def observability(plant: System) -> tuple[int, int]:
    """The observability index, and the number of states that show in the output."""
    seen = np.zeros((len(plant.A), 0))
    new = plant.C.T / (np.linalg.norm(plant.C, axis=1) + 1e-300)
    index = 0
    while True:
        size = np.linalg.norm(new, 2)
        for _ in range(2):
            new = new - seen @ (seen.T @ new)
        directions, values, _ = np.linalg.svd(new, full_matrices=False)
        if not (values > 1e-11 * size).any():
            return max(index, 1), seen.shape[1]
        new = directions[:, values > 1e-11 * size]
        seen = np.hstack([seen, new])
        new = plant.A.T @ new
        index = index + 1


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
