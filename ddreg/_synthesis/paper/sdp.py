"""The paper's semidefinite program, in unknowns that a solver can handle.

As printed, its unknown Y has a row for each sample, and its data span many decades. But once MY = 0, only U₁Y and
Ψ₀Y matter. So Y is written as a fixed right inverse of the data times the unknowns (KX, X), and those are taken in
coordinates that put X near the identity. Every equality of the program then holds by construction. A free Y has a
further unknown W, for its part outside the row space of the data.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import picos
import scipy.linalg

from ...errors import DataError, InfeasibleError, SolverError
from ..lmi import backends
from ..lmi.problem import GainProblem
from ..lmi.program import Program
from ..lmi.whole_loop import fixed
from .conditions import gain_problem
from .data import PaperData

_MOST_ENTRIES = 2e7
"""Of the coefficients that make up Y. Past it picos needs gigabytes."""

_MOST_FREE_ENTRIES = 4000
"""Of the part of Y that lies outside the data's row space. Each is an unknown of the solver."""

_FREE_WEIGHT = 1.0
"""In the default objective, the weight on the norm of that part, with the norm of the other part as its unit."""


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


def program(data: PaperData, backend: str, *, free: bool) -> SDP:
    """Unless it is `free`, Y stays in the row space of the data, where it cannot fit noise."""
    m, columns = data.U1.shape
    states = len(data.Psi0)
    if data.states > backends.most_states(backend) or columns * states * data.states**2 / 2 > _MOST_ENTRIES:
        raise DataError(
            f"The program would have {data.states} states and {columns} columns of data, which is more than {backend} "
            f"can hold. Crop the record, or give a shorter lag; the limit on the states is "
            f"{backends.most_states(backend)}. design(method='direct') has no such limit."
        )
    lmi = Program([stabilisable_problem(data)], symmetric=True)
    problem = picos.Problem()
    cost = lmi.cost(0, problem)
    back = data.span @ np.linalg.inv(lmi.T)
    M = data.M
    X = fixed(back) * lmi.S * fixed(back.T)
    Y = fixed(data.right_inverse[:, :m]) * lmi.V + fixed(data.right_inverse[:, m:] @ data.span.T @ back) * lmi.S
    if free and (outside := _outside(data, back)).size:
        W = picos.RealVariable("W", (outside.shape[1], data.states))
        size = picos.RealVariable("size")
        problem.add_constraint(abs(W) <= size)
        cost += _FREE_WEIGHT * size
        Y += fixed(outside) * W
        leak = fixed(lmi.T @ data.span.T @ data.Psi1 @ outside) * W
        lmi.blocks[0] += picos.block([[0, leak], [leak.T, 0]])
    problem.set_objective("min", cost)
    lmi.require_stability(problem)
    problem.options.update(solver=backend, **backends.options() | {"cvxopt_kktsolver": "qr"})
    return SDP(problem, X, Y * fixed(back.T), data.Psi0, data.Psi1, data.U1, M, lmi, data.span)


def _outside(data: PaperData, back: np.ndarray) -> np.ndarray:
    """A basis of what U₁, Ψ₀ and M all annihilate, as large as the part of Y that lies in their row space."""
    exosignal = data.exosignal_rows()
    spare = data.U1.shape[1] - len(data.stack) - len(exosignal)
    if spare * data.states > _MOST_FREE_ENTRIES:
        raise DataError(
            f"With free=True, Y would have {spare * data.states} further unknowns, past the limit of "
            f"{_MOST_FREE_ENTRIES}. Crop the record."
        )
    rows = np.vstack([data.stack / data.sizes[:, None], exosignal])
    complement = scipy.linalg.qr(rows.T)[0][:, len(rows) :]
    inside = data.right_inverse[:, len(data.U1) :] @ data.span.T @ back
    return np.asarray(complement * np.linalg.norm(inside, 2))


def stabilisable_problem(data: PaperData) -> GainProblem:
    try:
        return gain_problem(data)
    except np.linalg.LinAlgError:
        raise InfeasibleError(
            "The program has no solution that rounding leaves intact: no gain stabilises the loop that the data give. "
            "Check the lag, and that the plant has no zero at a regulated frequency."
        ) from None
