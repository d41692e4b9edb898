"""The states that inputs reach, or that outputs show."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .systems import System


class Reach(NamedTuple):
    basis: np.ndarray
    """Orthonormal columns."""
    steps: int
    """The samples that it takes to reach them all."""


def reach(A: np.ndarray, B: np.ndarray, tolerance: float, floor: float = 0.0) -> Reach:
    """A direction counts if more than the share `tolerance` of it is new, and that is more than `floor`."""
    basis = np.zeros((len(A), 0))
    new = B
    steps = 0
    while new.size and basis.shape[1] < len(A):
        size = np.linalg.norm(new, 2)
        for _ in range(2):  # a second pass, for rounding
            new = new - basis @ (basis.T @ new)
        directions, sizes, _ = np.linalg.svd(new, full_matrices=False)
        kept = directions[:, sizes > max(tolerance * size, floor)]
        basis = np.hstack([basis, kept])
        steps += bool(kept.size)
        new = A @ kept
    return Reach(basis, steps)


def minimal(system: System, tolerance: float, floor: float = 0.0) -> System:
    """Without the states that the inputs do not reach or the outputs do not show. Channels should be of size 1."""
    A, B, C, D = system
    for _ in range(2):  # the system, and then its dual
        basis = reach(A, B, tolerance, floor).basis
        if basis.shape[1] < len(A):
            A = basis.T @ A @ basis
            B = basis.T @ B
            C = C @ basis
        A, B, C = A.T, C.T, B.T
    return System(A, B, C, D)
