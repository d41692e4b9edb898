"""The paper's semidefinite program, in unknowns that a solver can handle.

As printed, its unknown Y has a row for each sample, and its data span many decades. But once MY = 0, only U₁Y and
Ψ₀Y matter. So Y is written as a fixed right inverse of the data times the unknowns (KX, X), and those are taken in
coordinates that put X near the identity. Every equality of the program then holds by construction.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import picos
import scipy.linalg

from .._numerics.riccati import regulator
from .._numerics.systems import System, Transfer
from ..errors import DataError, InfeasibleError, SolverError
from . import backends
from .problem import GainProblem
from .program import Program
from .whole_loop import fixed

_MOST_ENTRIES = 2e7
"""Of the coefficients that make up Y. Past it picos needs gigabytes."""

_DEPENDENT = 1e-9
"""A row of M that differs from the span of the others by less than this adds nothing."""

_ANGLES = np.linspace(0.05, 3.1, 40)


@dataclass(frozen=True, eq=False)
class SDP:
    """Find X ≻ 0 and Y with Ψ₀Y = X, MY = 0 and [[X, Ψ₁Y], [(Ψ₁Y)ᵀ, X]] ≻ 0. Then K = U₁YX⁻¹ regulates.

    When pℓ > n the printed program is infeasible. This one then asks for X ≻ 0 only on the states that can occur, and
    the inverse is a pseudo-inverse.
    """

    problem: Any
    """The picos problem, unsolved. The paper has no objective. This one picks an LQ gain with equal weights, which
    keeps X well conditioned and is not tuned for margins. You may set another, and add constraints."""
    X: Any
    """With `Y`, a picos expression in the paper's coordinates."""
    Y: Any
    Psi0: np.ndarray
    Psi1: np.ndarray
    U1: np.ndarray
    M: np.ndarray
    _program: Program
    _span: np.ndarray

    def gain(self) -> np.ndarray:
        """K = U₁YX⁻¹, once `problem` is solved. It is worked out in the solver's coordinates, which is more accurate.

        Raises `SolverError` unless eigenvalues show that it stabilises the loop that the data give.
        """
        if not self.X.valued:
            raise DataError("The program is not solved yet; call problem.solve() first.")
        if (K := self._program.gain()) is None:
            raise SolverError("The solver's answer fails the check by eigenvalues. Loosen what you added.")
        return K @ self._span.T

    def __repr__(self) -> str:
        return f"<SDP: X of {self.X.shape[0]} states, from {self.U1.shape[1]} columns of data>"


def program(data: Sequence[np.ndarray], M: np.ndarray, unseen: np.ndarray, rank: int, backend: str) -> SDP:
    """`data` are U₁, Ψ₀ and Ψ₁, and `rank` is the dimension of the states that can occur.

    Y also annihilates the rows of `unseen`, which hold the record's operating point.
    """
    (m, columns), states = data[0].shape, len(data[1])
    if rank > backends.MOST_STATES[backend] or columns * states * rank**2 / 2 > _MOST_ENTRIES:
        raise DataError(
            f"The program would have {rank} states and {columns} columns of data, which is more than {backend} can "
            f"hold. Crop the record, or give a shorter lag; the limit on the states is "
            f"{backends.MOST_STATES[backend]}. design(method='direct') has no such limit."
        )
    known = np.vstack([M, unseen])
    known = scipy.linalg.orth(known.T / (np.abs(known).max(axis=1) + 1e-300), _DEPENDENT)
    U1, Psi0 = (part - part @ known @ known.T for part in data[:2])
    span, sizes = np.eye(states), np.linalg.norm(Psi0, axis=1, keepdims=True)
    if rank < states:
        span = np.linalg.qr(sizes * np.linalg.svd(Psi0 / sizes, full_matrices=False)[0][:, :rank])[0]
    stack = np.vstack([U1, span.T @ Psi0])
    sizes = np.linalg.norm(stack, axis=1)
    inverse = np.linalg.pinv(stack / sizes[:, None], 1e-15) / sizes
    inverse -= known @ (known.T @ inverse)
    try:
        inverse = inverse @ np.linalg.inv(np.vstack([data[0], span.T @ data[1]]) @ inverse)  # mends the rounding
        B, A = np.split(span.T @ data[2] @ inverse, [m], axis=1)
        lmi, problem = Program.of([_regulated(A, B, sizes[:m])], symmetric=True), picos.Problem()
    except np.linalg.LinAlgError:
        raise InfeasibleError(
            "The program has no solution that rounding leaves intact: no gain stabilises the loop that the data give. "
            "Check the lag, and that the plant has no zero at a regulated frequency."
        ) from None
    problem.set_objective("min", lmi.cost(0, problem))
    lmi.require_stability(problem)
    problem.options.update(solver=backend, **backends.options() | {"cvxopt_kktsolver": "qr"})
    back = span @ np.linalg.inv(lmi.T)
    X = fixed(back) * lmi.S * fixed(back.T)
    Y = fixed(inverse[:, :m]) * (lmi.V * fixed(back.T)) + fixed(inverse[:, m:] @ span.T) * X
    return SDP(problem, X, Y, data[1], data[2], data[0], M, lmi, span)


def _regulated(A: np.ndarray, B: np.ndarray, input_sizes: np.ndarray) -> GainProblem:
    """With the LQ gain for which every state and input weighs the same, each at its typical size."""
    sizes = input_sizes / np.linalg.norm(input_sizes)
    responses = Transfer(System(A, B * sizes, np.eye(len(A)), 0 * B))(np.exp(1j * _ANGLES))
    Q, R = np.diag(np.median(np.linalg.norm(responses, axis=2), axis=0) ** -2.0), np.diag(sizes**-2.0)
    K, P = regulator(A, B, Q, R)
    return GainProblem(A, B, K, P, R + B.T @ P @ B)
