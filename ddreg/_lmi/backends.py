"""Which solver runs, and how it is called."""

from __future__ import annotations

import functools
from importlib.util import find_spec
from typing import Any

from ..errors import SolverError

SOLVERS = ("auto", "mosek", "cvxopt", "riccati")

QUICK_STATES = 20
"""Past this many states ``"auto"`` takes the Riccati solution, when it may. docs/method.md has the measurement."""

MOST_STATES = {"cvxopt": 40, "mosek": 100}
"""Past this many an LMI is refused, since its cost grows with about the sixth power."""

_ITERATIONS, _TOLERANCE = 50, 1e-6

_TOLERANCES = ("abs_ipm_opt", "rel_ipm_opt", "abs_prim_fsb", "abs_dual_fsb", "rel_prim_fsb", "rel_dual_fsb")
"""picos takes MOSEK's tolerances on feasibility from the absolute options, and CVXOPT's from the relative ones."""

_FACTORISATIONS = ("chol", "qr", "ldl")
"""CVXOPT's, from the quickest to the sturdiest. Only the last bears equalities that repeat each other."""


def options(care: int = 0) -> dict[str, Any]:
    """For picos. With more `care` a run stops sooner, on a sturdier factorisation.

    Left to itself, picos would repeat every stalled run with the sturdiest, which is twenty times slower.
    """
    return {
        "max_iterations": _ITERATIONS,
        "cvxopt_kktsolver": _FACTORISATIONS[care],
        "cvxopt_kktreg": 1e-9 if _FACTORISATIONS[care] == "ldl" else None,
        **{f"{kind}_tol": _TOLERANCE * (100 if care else 1) for kind in _TOLERANCES},
    }


def run(problem: Any, backend: str, care: int = 0) -> Any:
    """Solve, and return picos's solution without applying or believing it."""
    return problem.solve(solver=backend, primals=None, duals=False, apply_solution=False, verbosity=-1, **options(care))


@functools.cache
def obstacle(backend: str) -> str:
    """Why this solver cannot run here, or nothing. A trial solve is the only test that covers every licence error."""
    if find_spec(backend) is None:
        return f"it is not installed (pip install {backend})"
    import picos

    x, problem = picos.SymmetricVariable("x", 2), picos.Problem()
    problem.set_objective("min", picos.trace(x))
    problem.add_constraint(x >> picos.I(2))
    try:
        run(problem, backend)
    except Exception as error:
        return f"a trial run failed, as it does without a licence ({str(error).strip().rstrip('.')})"
    return ""


def choose(solver: str) -> str:
    """The solver to hand an LMI to. For ``"auto"`` it is MOSEK if that is licensed, or else CVXOPT."""
    for backend in ("mosek", "cvxopt") if solver == "auto" else (solver,):
        if not (reason := obstacle(backend)):
            return backend
    raise SolverError(f"The solver {backend} cannot run: {reason}. Choose another; 'riccati' needs none.")
