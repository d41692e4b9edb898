"""The semidefinite program of Bisoffi, Liu, Hu and De Persis, with the variables and data matrices as printed."""

from __future__ import annotations

import math

import numpy as np
import scipy.linalg

from ddreg import SolverError

from ..linear import Linear, is_real_mode, tones
from ..task import Design, Task, in_units

_ITERATIONS = 100
_SPARE_COLUMNS = 1.3
"""The paper's example has 17 data columns for the 13 rows that must be independent."""


def printed_sdp(task: Task, solver: str) -> Design:
    """The printed design at its best: the true lag, channels of unit size, and a record as short as the paper's.

    The program grows with the record and gains nothing from more exact samples, so it gets only the first few.
    """
    (m, p), lag, degree = (len(task.u), len(task.y)), task.truth.lag, len(_roots(task.angles))
    samples = lag + math.ceil(_SPARE_COLUMNS * ((m + p) * lag + p * degree + m + degree))
    u, y = task.u[:, :samples], task.y[:, :samples]
    input_size, output_size = u.std(axis=1), y.std(axis=1)
    design = solve(u / input_size[:, None], y / output_size[:, None], task.angles, lag, solver)
    return design._replace(controller=in_units(design.controller, input_size, output_size))


def solve(u: np.ndarray, y: np.ndarray, angles: tuple[float, ...], lag: int, solver: str) -> Design:
    """Find X and Y with Ψ₀Y = X, MY = 0 and [[X, Ψ₁Y], [(Ψ₁Y)ᵀ, X]] ≻ 0, and take K = U₁YX⁻¹.

    The constraints are homogeneous, so "≻ 0" is posed as "⪰ I", which also implies X ≻ 0. The last iterate is used
    whatever the solver says of it, and is vouched for only if the solver calls it optimal.
    """
    import picos

    F, from_y, from_u = _controller_dynamics(len(u), len(y), lag, angles)
    states = [np.zeros(len(F))]
    for inputs, outputs in zip(u.T, y.T, strict=True):
        states.append(F @ states[-1] + from_y @ outputs + from_u @ inputs)
    Psi0, Psi1 = np.transpose(states[lag:-1]), np.transpose(states[lag + 1 :])
    M = tones(angles, np.arange(lag, u.shape[1]))

    X, Y = picos.SymmetricVariable("X", len(F)), picos.RealVariable("Y", Psi0.T.shape)
    successor = picos.Constant(Psi1) * Y
    problem = picos.Problem()
    problem.add_constraint(picos.Constant(Psi0) * Y == X)
    problem.add_constraint(picos.Constant(M) * Y == 0)
    problem.add_constraint(picos.block([[X, successor], [successor.T, X]]) >> picos.I(2 * len(F)))
    try:
        solution = problem.solve(solver=solver, max_iterations=_ITERATIONS, primals=None, duals=None)
        if X.value is None or Y.value is None:
            raise ValueError(f"it ended with the status {solution.problemStatus!r}")
        K = np.linalg.solve(np.array(X.value), (u[:, lag:] @ np.array(Y.value)).T).T
    except (ArithmeticError, ValueError, MemoryError, picos.SolutionFailure) as error:
        raise SolverError(f"{solver} gave no solution: {error or type(error).__name__}") from None
    return Design(Linear(F + from_u @ K, from_y, K, np.zeros((len(u), len(y)))), solution.claimedStatus == "optimal")


def _roots(angles: tuple[float, ...]) -> np.ndarray:
    return np.exp(1j * np.array([*angles, *(-angle for angle in angles if not is_real_mode(angle))]))


def _controller_dynamics(m: int, p: int, lag: int, angles: tuple[float, ...]) -> tuple[np.ndarray, ...]:
    """How (past y, past u, η) moves by itself, with y and with u. The internal model is in companion form."""
    coefficients = np.poly(_roots(angles)).real[:0:-1]
    companion = np.eye(len(coefficients), k=1)
    companion[-1] -= coefficients
    F = scipy.linalg.block_diag(np.eye(p * lag, k=p), np.eye(m * lag, k=m), np.kron(companion, np.eye(p)))
    newest_y, newest_u, last_eta = (
        np.eye(len(F), width, k=width - end) for width, end in [(p, p * lag), (m, (p + m) * lag), (p, len(F))]
    )
    return F, newest_y + last_eta, newest_u
