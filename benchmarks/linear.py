"""The linear algebra of the suite. It shares no code with ddreg, so that a fault there cannot mark its own work."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg


class Linear(NamedTuple):
    """A discrete-time state-space system."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray

    def balanced(self) -> Linear:
        """The same system with its states scaled to similar sizes."""
        n, side = len(self.A), max(self.D.shape)
        border = np.zeros((n + side, n + side))
        border[:n, :n], border[:n, n : n + self.B.shape[1]], border[n : n + len(self.C), :n] = self[:3]
        size = scipy.linalg.matrix_balance(border, permute=False, separate=True)[1][0][:n]
        return Linear(self.A * size / size[:, None], self.B / size[:, None], self.C * size, self.D)

    def at(self, angles: np.ndarray) -> np.ndarray:
        """The frequency response, as angles × outputs × inputs."""
        triangle, basis = scipy.linalg.schur(self.A, output="complex")
        z = np.exp(1j * np.asarray(angles))[:, None]
        columns = np.empty((len(self.A), len(z), len(self.C)), complex)  # of C (zI − A)⁻¹, in the Schur basis
        for index, seen in enumerate((self.C @ basis).T):
            earlier = np.tensordot(triangle[:index, index], columns[:index], 1)
            columns[index] = (seen + earlier) / (z - triangle[index, index])
        return np.tensordot(columns, basis.conj().T @ self.B, (0, 0)) + self.D

    def minimal(self) -> tuple[Linear, int]:
        """The part that the inputs move and the outputs show, and its observability index."""
        A, B, C, D = self.balanced()
        moved, _ = _krylov(A, B)
        shown, steps = _krylov((moved.T @ A @ moved).T, (C @ moved).T)
        basis = moved @ shown
        return Linear(basis.T @ A @ basis, basis.T @ B, C @ basis, D), steps


def _krylov(A: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, int]:
    """An orthonormal basis of the span of start, A start, …, and how many of these blocks it took."""
    basis, block, steps = np.zeros((len(A), 0)), start / (np.linalg.norm(start) or 1), 0
    while basis.shape[1] < len(A):
        for _ in range(2):  # a second pass restores the orthogonality that rounding takes away
            block = block - basis @ (basis.T @ block)
        directions, sizes, _ = np.linalg.svd(block, full_matrices=False)
        fresh = directions[:, sizes > 1e-10][:, : len(A) - basis.shape[1]]
        if not fresh.size:
            break
        basis, block, steps = np.hstack([basis, fresh]), A @ fresh, steps + 1
    return basis, steps


def pole_radius(A: np.ndarray) -> float:
    return float(max(abs(np.linalg.eigvals(A)), default=0.0))


def lq_feedback(A: np.ndarray, B: np.ndarray, state_cost: np.ndarray) -> np.ndarray:
    """The optimal K of u = −Kx, for a unit cost on u."""
    identity = np.eye(B.shape[1])
    weighted = B.T @ scipy.linalg.solve_discrete_are(A, B, (state_cost + state_cost.T) / 2, identity)
    return np.linalg.solve(identity + weighted @ B, weighted @ A)


def kalman_gain(model: Linear, process_noise: float) -> np.ndarray:
    """The predictor's gain, for white noise of that variance at the inputs and of unit variance at the outputs."""
    return lq_feedback(model.A.T, model.C.T, process_noise * model.B @ model.B.T).T


def is_real_mode(angle: float) -> bool:
    """Whether the mode is a constant or alternates, so that it needs one state and not two."""
    return abs(np.sin(angle)) < 1e-12


def tones(angles: tuple[float, ...], times: np.ndarray) -> np.ndarray:
    """The rows that span every signal at those angles: cosines, then the sines that do not vanish."""
    turning = [angle for angle in angles if not is_real_mode(angle)]
    return np.vstack([np.cos(np.outer(angles, times)), np.sin(np.outer(turning, times))])
