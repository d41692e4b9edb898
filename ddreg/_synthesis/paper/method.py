"""The paper's method as it is printed: the solver picks any gain that satisfies the inequality."""

from __future__ import annotations

import numpy as np

from ..._lti.law import Law
from ..._lti.shift_register import ShiftRegister
from ..._lti.systems import System
from ...errors import InfeasibleError
from ..lmi.hooks import Wiring
from ..lmi.solver import Solver
from .conditions import conditions
from .data import PaperData


def solved(data: PaperData, solver: Solver) -> tuple[Law, str]:
    """The law u = K(χ, η) in the log's units, and the name of the solver that chose K."""
    from .sdp import stabilisable_problem

    for condition in conditions(data):
        if not condition.holds and condition.name != "exact":  # noisy data get a controller that is not trusted
            raise InfeasibleError(
                f"The paper's program is infeasible on this record. {condition.sentence} Here it is "
                f"{condition.figure:.3g}. designer.conditions() lists them all. The default method and "
                "method='direct' ask for less."
            )
    problem = stabilisable_problem(data)
    m = len(data.U1)
    p = data.G.shape[1]
    window = data.lag * (m + p)
    register = ShiftRegister.of(data.lag, m, p)

    def law(K: np.ndarray) -> Law:
        return Law(*register, data.Phi, data.G, K[:, :window], K[:, window:], np.zeros((len(K), p)))

    A = problem.A[:window, :window]
    B = problem.B[:window]
    model = System(A, B, register.By.T @ A, register.By.T @ B)
    identity = np.eye(data.states)
    wiring = Wiring(model, law(identity), np.ones(m), np.ones(p), identity)
    answer = solver.feasible_point(problem, wiring)
    return law(answer.K), answer.solver
