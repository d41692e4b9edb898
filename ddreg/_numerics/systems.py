"""Discrete-time state-space systems as bare arrays."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg


class System(NamedTuple):
    """x⁺ = Ax + Bu, y = Cx + Du."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray

    def rescaled(self, input_unit: np.ndarray, output_unit: np.ndarray) -> System:
        """The same system for the signals u / `input_unit` and y / `output_unit`."""
        rows = output_unit[:, None]
        return System(self.A, self.B * input_unit, self.C / rows, self.D * input_unit / rows)


def spectral_radius(A: np.ndarray) -> float:
    return float(np.abs(np.linalg.eigvals(A)).max(initial=0.0))


def close_loop(plant: System, controller: System) -> System:
    """The loop u = controller(e), e = plant(u) + d, from d to the stack (e, u). The plant's states come first."""
    (A, B, C, D), (Ac, Bc, Cc, Dc) = plant, controller
    n, size, p = len(A), len(A) + len(Ac), len(C)
    error = np.hstack([C, D @ Cc, np.eye(p)])
    if D.any() and Dc.any():
        error = np.linalg.solve(np.eye(p) - D @ Dc, error)
    command = Dc @ error
    command[:, n:size] += Cc
    update = np.vstack([B @ command, Bc @ error])
    update[:n, :n] += A
    update[n:, n:size] += Ac
    outputs = np.vstack([error, command])
    return System(update[:, :size], update[:, size:], outputs[:, :size], outputs[:, size:])


def response(system: System, z: np.ndarray) -> np.ndarray:
    """The transfer matrix at the complex points `z`, as points × outputs × inputs."""
    A, B, C, D = system
    if not len(A):
        return np.broadcast_to(D, (len(z), *D.shape)).astype(complex)
    A, (balance, _) = scipy.linalg.matrix_balance(A, permute=False, separate=True)
    T, Z = scipy.linalg.schur(A, output="complex", check_finite=False)
    n, m = B.shape
    right, shifts = np.tile(Z.conj().T @ (B / balance[:, None]), len(z)), np.repeat(z, m)
    for row in range(n - 1, -1, -1):  # back substitution, for all points at once
        gap = shifts - T[row, row]
        right[row] = (right[row] + T[row, row + 1 :] @ right[row + 1 :]) / np.where(gap == 0, 1e-16, gap)
    return ((C * balance) @ Z @ right).reshape(len(C), len(z), m).transpose(1, 0, 2) + D


def simulate(system: System, inputs: np.ndarray, state: np.ndarray | None = None) -> np.ndarray:
    """The outputs, signals × time, for `inputs` given likewise."""
    A, B, C, D = system
    x = np.zeros(len(A)) if state is None else state
    states = inputs.T @ B.T
    for k in range(len(states)):
        x, states[k] = A @ x + states[k], x
    return C @ states.T + D @ inputs
