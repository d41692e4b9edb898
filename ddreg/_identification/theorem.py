"""The paper's matrices, in the paper's coordinates. A design never forms them; they are there to be checked."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from .._numerics.law import Law
from .._numerics.modes import Mode, basis
from .._numerics.riccati import gramian_root
from .._numerics.systems import System, simulate, spectral_radius
from ..errors import InfeasibleError, SolverError
from .run import Run


@dataclass(frozen=True, eq=False)
class Certificate:
    """A point of the paper's LMI: Ψ₀Y = X, MY = 0, [[X, Ψ₁Y], [(Ψ₁Y)ᵀ, X]] ≻ 0, and U₁Y = KX.

    When the window has more outputs than the plant has states (pℓ > n), the windows that can occur form a subspace.
    X is then singular, and the inequality is strict on its range.
    """

    X: np.ndarray
    Y: np.ndarray
    K: np.ndarray
    Psi0: np.ndarray
    Psi1: np.ndarray
    U1: np.ndarray
    M: np.ndarray
    """Rows that span the exosignal and a constant."""


def data_matrices(
    runs: Sequence[Run], lag: int, Phi: np.ndarray, G: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The paper's data matrices U₁, Ψ₀ and Ψ₁, with the runs side by side. η starts each run at rest."""
    parts = []
    for run in (run for run in runs if run.samples > lag):
        columns = run.samples - lag + 1
        eta = simulate(System(Phi, G, np.eye(len(Phi)), 0 * G), np.pad(run.y, [(0, 0), (0, 1)]))
        shifted = [signals[:, start : start + columns] for signals in (run.y, run.u) for start in range(lag)]
        states = np.vstack([*shifted, eta[:, lag:]])
        parts.append((run.u[:, lag:], states[:, :-1], states[:, 1:]))
    U1, Psi0, Psi1 = map(np.hstack, zip(*parts, strict=True))
    return U1, Psi0, Psi1


def observability(plant: System) -> tuple[int, int]:
    """The observability index, and the number of states that show in the output."""
    seen, new, index = np.zeros((len(plant.A), 0)), plant.C.T / (np.linalg.norm(plant.C, axis=1) + 1e-300), 0
    while True:
        size = np.linalg.norm(new, 2)
        for _ in range(2):
            new = new - seen @ (seen.T @ new)
        directions, values, _ = np.linalg.svd(new, full_matrices=False)
        if not (values > 1e-11 * size).any():
            return max(index, 1), seen.shape[1]
        new = directions[:, values > 1e-11 * size]
        seen, new, index = np.hstack([seen, new]), plant.A.T @ new, index + 1


def window_coefficients(plant: System, lag: int) -> np.ndarray:
    """Z in y(k) = Z (y(k−ℓ) … y(k−1), u(k−ℓ) … u(k)), for a known plant whose observability index is at most `lag`."""
    A, B, C, D = plant
    (p, m), rows = D.shape, [C]
    for _ in range(lag):
        rows.append(rows[-1] @ A)
    markov = [D, *(row @ B for row in rows[:-1])]
    response = np.block(
        [[markov[i - j] if i >= j else np.zeros((p, m)) for j in range(lag + 1)] for i in range(lag + 1)]
    )
    outputs = rows[-1] @ np.linalg.pinv(np.vstack(rows[:-1]), 1e-13)
    return np.hstack([outputs, response[-p:] - outputs @ response[:-p]])


def certificate(runs: Sequence[Run], modes: Sequence[Mode], lag: int, order: int, law: Law) -> Certificate:
    """X from the Lyapunov equation of the loop that the data give, and the Y of least norm that goes with it."""
    U1, Psi0, Psi1 = data_matrices(runs, lag, law.Phi, law.G)
    lengths = [run.samples - lag for run in runs if run.samples > lag]
    M = scipy.linalg.block_diag(*(basis(modes, np.arange(length), length) for length in lengths))
    known, K = scipy.linalg.orth(M.T), np.hstack([law.Kx, law.Keta])
    inputs, states, following = (data - data @ known @ known.T for data in (U1, Psi0, Psi1))

    sizes = np.linalg.norm(states, axis=1, keepdims=True)
    rank = min(order + len(U1) * lag + len(law.Phi), len(states))
    span = np.linalg.qr(sizes * np.linalg.svd(states / sizes, full_matrices=False)[0][:, :rank])[0]
    span = np.eye(rank) if rank == len(states) else span
    data, wanted = np.vstack([inputs, span.T @ states]), np.vstack([K @ span, np.eye(rank)])
    sizes = np.linalg.norm(data, axis=1, keepdims=True)
    selection = np.linalg.lstsq(data / sizes, wanted / sizes, rcond=1e-15)[0]
    selection -= known @ (known.T @ selection)
    loop = span.T @ following @ selection
    if not (radius := spectral_radius(loop)) < 1:
        raise InfeasibleError(
            f"No certificate exists: on the plant of this record the controller leaves a pole of size {radius:.6g}. "
            "Ask the designer that made the controller, or design again from this record."
        )
    root = gramian_root(loop / ((1 + radius) / 2), np.eye(rank))
    if not np.linalg.norm(np.linalg.solve(root, loop @ root), 2) < 1:
        raise SolverError(
            "The loop is stable on this record, but too badly conditioned for a certificate that survives rounding. "
            "Give a shorter lag or fewer frequencies."
        )
    X = span @ root @ root.T @ span.T
    return Certificate((X + X.T) / 2, selection @ root @ root.T @ span.T, K, Psi0, Psi1, U1, M)
