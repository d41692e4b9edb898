"""The data of the LMI, and the coordinates in which it is well conditioned."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..._lti.riccati import gramian_root
from ..._lti.stability import spectral_radius
from ..._lti.systems import upper


class Ellipsoid(NamedTuple):
    """The plants [A B] + `entry` Υ [`state` `input`], for every Υ of norm at most 1."""

    entry: np.ndarray
    state: np.ndarray
    input: np.ndarray


class GainProblem(NamedTuple):
    """x⁺ = Ax + Bu, with the gain u = Kx that is best for it alone."""

    A: np.ndarray
    B: np.ndarray
    K: np.ndarray
    P: np.ndarray
    """The cost under that gain is xᵀPx."""
    curvature: np.ndarray
    """Each step with another input costs (u − Kx)ᵀ `curvature` (u − Kx) more."""
    shrink: float = 1.0
    """A and B were divided by this, so that a stable loop has its true poles within it."""
    ellipsoid: Ellipsoid | None = None

    def radius(self, K: np.ndarray) -> float:
        return spectral_radius(self.A + self.B @ K)


def precondition(plants: Sequence[GainProblem]) -> tuple[list[GainProblem], np.ndarray]:
    """The same plants in the state Tx, and T. There the identity is a Lyapunov matrix of a single plant's best loop."""
    roots = []
    for plant in plants:
        sizes = np.sqrt(np.abs(np.diag(plant.P)))
        loop = (plant.A + plant.B @ plant.K) / ((1 + plant.radius(plant.K)) / 2)
        root = gramian_root(loop.T, np.diag(np.maximum(sizes, 1e-6 * sizes.max())))
        roots.append(root / np.linalg.norm(root.T @ plant.B @ np.linalg.inv(np.linalg.cholesky(plant.curvature).T)))
    T = upper(np.hstack(roots).T)
    back = scipy.linalg.lapack.dtrtri(T)[0]

    def moved(plant: GainProblem) -> GainProblem:
        A, B, K, P, curvature, shrink, spread = plant
        spread = spread and Ellipsoid(T @ spread.entry, spread.state @ back, spread.input)
        return GainProblem(T @ A @ back, T @ B, K @ back, back.T @ P @ back, curvature, shrink, spread)

    return [moved(plant) for plant in plants], T


def satisfies(plant: GainProblem) -> bool:
    """Whether the plant's own gain, with X = I after preconditioning, is a strictly feasible point of the LMI."""
    (moved,), _ = precondition([plant])
    loop = moved.A + moved.B @ moved.K
    return bool(np.linalg.eigvalsh(np.eye(len(loop)) - loop @ loop.T)[0] > 0)
