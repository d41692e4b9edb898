"""The paper's semidefinite program, in unknowns that a solver can handle.

As printed, its unknown Y has a row for each sample, and its data span many decades. But once MY = 0, only U₁Y and
Ψ₀Y matter. So Y is written as a fixed right inverse of the data times the unknowns (KX, X), and those are taken in
coordinates that put X near the identity. Every equality of the program then holds by construction.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import picos
import scipy.linalg

from .._identification.theorem import Certificate
from .._numerics.riccati import gramian_root
from ..errors import DataError, SolverError
from . import backends
from .problem import GainProblem
from .program import Program
from .whole_loop import fixed

_MOST_ENTRIES = 2e7
"""Of the coefficients that make up Y. Past it picos needs gigabytes."""


@dataclass(frozen=True, eq=False)
class SDP:
    """Find X ≻ 0 and Y with Ψ₀Y = X, MY = 0 and [[X, Ψ₁Y], [(Ψ₁Y)ᵀ, X]] ≻ 0. Then K = U₁YX⁻¹ regulates.

    When pℓ > n the printed program is infeasible. This one then asks for X ≻ 0 only on the states that can occur, and
    the inverse is a pseudo-inverse.
    """

    problem: Any
    """The picos problem, unsolved. Its objective picks the gain of the direct design; you may set another one, and add
    constraints."""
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


def program(known: Certificate, M: np.ndarray, rank: int, backend: str) -> SDP:
    """Around a `known` point of it. `rank` is the dimension of the states that can occur."""
    (m, columns), states = known.U1.shape, len(known.X)
    if rank > backends.MOST_STATES[backend] or columns * states * rank**2 / 2 > _MOST_ENTRIES:
        raise DataError(
            f"The program would have {rank} states and {columns} columns of data, which is more than {backend} "
            f"can hold. Crop the record, or give a shorter lag; the limit on the states is "
            f"{backends.MOST_STATES[backend]}. design(method='direct') has no such limit."
        )
    exosignal = scipy.linalg.orth(np.vstack([known.M, M / np.abs(M).max(axis=1, keepdims=True).clip(1e-300)]).T, 1e-9)
    U1, Psi0, Psi1 = (data - data @ exosignal @ exosignal.T for data in (known.U1, known.Psi0, known.Psi1))
    span = np.eye(states) if rank == states else np.linalg.eigh(known.X)[1][:, -rank:]
    data = np.vstack([U1, span.T @ Psi0])
    sizes = np.linalg.norm(data, axis=1)
    inverse = np.linalg.pinv(data / sizes[:, None], 1e-15) / sizes
    inverse -= exosignal @ (exosignal.T @ inverse)
    inverse = inverse @ np.linalg.inv(np.vstack([known.U1, span.T @ known.Psi0]) @ inverse)  # mends the rounding
    B, A = np.split(span.T @ Psi1 @ inverse, [m], axis=1)
    K = known.K @ span
    root = gramian_root((A + B @ K).T, np.hstack([K.T / sizes[:m], np.diag(1 / np.linalg.norm(sizes[m:]) + 0 * K[0])]))
    P = root @ root.T

    lmi, problem = (
        Program.of([GainProblem(A, B, K, P, np.diag(sizes[:m] ** -2.0) + B.T @ P @ B)], True),
        picos.Problem(),
    )
    problem.set_objective("min", lmi.cost(0, problem))
    lmi.require_stability(problem)
    problem.options.update(solver=backend, **backends.options())
    back = span @ np.linalg.inv(lmi.T)
    X = fixed(back) * lmi.S * fixed(back.T)
    Y = fixed(inverse[:, :m]) * (lmi.V * fixed(back.T)) + fixed(inverse[:, m:] @ span.T) * X
    return SDP(problem, X, Y, known.Psi0, known.Psi1, known.U1, M, lmi, span)
