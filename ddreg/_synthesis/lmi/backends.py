"""Which solver runs, and how it is called."""

from __future__ import annotations

import functools
from typing import Any

from ...errors import DataError, SolverError

SOLVERS = ("auto", "mosek", "cvxopt", "riccati")
"""The usual ones. Any other that picos knows may be named too."""

QUICK_STATES = 20
"""Past this many states ``"auto"`` takes the Riccati solution, when it may. docs/method.md has the measurement."""

_MOST_STATES = 40
_MOST_STATES_FOR_MOSEK = 100
"""Past this many an LMI is refused, since its cost grows with about the sixth power."""

_ITERATIONS = 50
_TOLERANCE = 1e-6

_TOLERANCES = ("abs_ipm_opt", "rel_ipm_opt", "abs_prim_fsb", "abs_dual_fsb", "rel_prim_fsb", "rel_dual_fsb")
"""picos takes MOSEK's tolerances on feasibility from the absolute options, and CVXOPT's from the relative ones."""

_FACTORISATIONS = ("chol", "qr", "ldl")
"""CVXOPT's, from the quickest to the sturdiest. Only the last bears equalities that repeat each other."""


def checked_name(solver: Any) -> str:
    if isinstance(solver, str) and solver in SOLVERS:
        return solver
    import picos

    known = dict.fromkeys([*SOLVERS, *picos.solvers.all_solvers()])
    if not isinstance(solver, str) or solver not in known:
        raise DataError(f"solver must be one of {', '.join(map(repr, known))}, not {solver!r}.")
    return solver


def most_states(backend: str) -> int:
    return _MOST_STATES_FOR_MOSEK if backend == "mosek" else _MOST_STATES


def require_size(states: int, backend: str) -> None:
    if states > most_states(backend):
        raise SolverError(
            f"The LMI has {states} states, past the limit of {most_states(backend)} for {backend}. Give a shorter lag "
            "or fewer frequencies. A plain design of any size runs with solver='auto'."
        )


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
    import picos

    if not picos.solvers.get_solver(backend).available():
        return f"it is not installed (pip install {backend})"
    x = picos.SymmetricVariable("x", 2)
    problem = picos.Problem()
    problem.set_objective("min", picos.trace(x))
    problem.add_constraint(x >> picos.I(2))
    try:
        run(problem, backend)
    except Exception as error:
        cause = str(error).strip().rstrip(".")
        return f"a trial run failed, as it does without a licence or if it takes no LMI ({cause})"
    return ""


def choose(solver: str) -> str:
    """The solver to hand an LMI to. For ``"auto"`` it is MOSEK if that is licensed, or else CVXOPT."""
    for backend in ("mosek", "cvxopt") if solver == "auto" else (solver,):
        if not (reason := obstacle(backend)):
            return backend
    raise SolverError(f"The solver {backend} cannot run: {reason}. Choose another; 'riccati' needs none.")
