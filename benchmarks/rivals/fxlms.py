"""Narrowband FxLMS with a perfect tachometer, on a model of the plant from the same log."""

from __future__ import annotations

import numpy as np

from ..linear import Linear

STEPS = np.geomspace(1e-3, 0.3, 11)
"""The step sizes that are tried, each the decay per sample that it aims at."""
_REGULARISATION = 1e-3
"""Of the normalisation, as a share of the model's mean power gain at the tones."""


def errors(plant: Linear, model: Linear, angles: np.ndarray, disturbance: np.ndarray, limit: float) -> np.ndarray:
    """The error for each of `STEPS`, as steps × outputs × time. `angles` is time × tones, in rad/sample."""
    grid = np.linspace(angles.min(), angles.max() + 1e-9, 400)
    G = model.at(grid)
    power = np.linalg.norm(G, 2, axis=(1, 2)) ** 2
    filtered = G.conj() / (power + _REGULARISATION * power.mean())[:, None, None]
    nearest = np.rint((angles - grid[0]) / (grid[1] - grid[0])).astype(int)
    references, (A, B, C, _) = np.exp(1j * angles.cumsum(axis=0)), plant
    x, weights = np.zeros((len(STEPS), len(A))), np.zeros((angles.shape[1], len(STEPS), B.shape[1]), complex)
    found = np.empty((len(angles), len(STEPS), len(C)))
    for k, reference in enumerate(references[:, :, None, None]):
        found[k] = error = x @ C.T + disturbance[:, k]
        x = x @ A.T + np.clip((weights * reference).real.sum(axis=0), -limit, limit) @ B.T
        weights -= 2 * STEPS[:, None] * (error @ filtered[nearest[k]]) * reference.conj()
    return found.transpose(1, 2, 0)
