"""The closed loop with its filter and a disturbance, in a form that is still linear in the LMI's unknowns.

The law applies K to an estimate ζ of the state. The estimate's error is the filter's response to the disturbance alone,
with a state q that K does not reach. In the state (ζ, q) the gain is [K 0]. The Lyapunov matrix is given the form
[[S, SM], [MᵀS, Z]], with M fixed, so that [K 0] times it is [V, VM]. A good M comes from a first solve in which K
is the tuned gain and M is free. The further a subclass moves K from that gain, the more cautious a bound becomes.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import picos

from ..._base import checks
from ..._lti.riccati import gramian_root, hankel_balance, truncated
from ..._lti.systems import System
from .hooks import LoopLMI, Wiring
from .problem import GainProblem

_NEGLIGIBLE = 1e-7
"""A state of the filter's error with less than this share of the largest Hankel singular value is dropped."""

_RIDGE = 1e-9
"""Keeps M moderate in the directions that the disturbance hardly reaches."""


def fixed(matrix: np.ndarray) -> Any:
    return picos.Constant("data", np.ascontiguousarray(matrix))


def _error_system(wiring: Wiring, to_input: np.ndarray, to_output: np.ndarray) -> System:
    """From the disturbance to the stack of the estimate's error and the delayed disturbance."""
    law = wiring.estimator
    k = to_input.shape[1]
    n = len(law.F)
    A = np.block([[law.F, law.By @ to_output - law.Bu @ to_input], [np.zeros((k, n + k))]])
    B = np.eye(n + k, k, -n)
    C = np.block([[law.Kx, law.D @ to_output], [np.eye(k, n + k, n)]])
    ranked, values = hankel_balance(System(A, B, C, np.zeros((len(C), k))))
    A, B, C, D = truncated(ranked, int(np.sum(values > _NEGLIGIBLE * values[0])))
    root = np.sqrt(values[: len(A)])  # gives each state a variance of 1
    return System(A * root / root[:, None], B / root[:, None], C * root, D)


def coupling_of(loop: LoopLMI, states: int) -> np.ndarray:
    """M, from a solved `loop` whose ζ has so many `states`."""
    X = loop.X.np[:states]
    return np.asarray(np.linalg.solve(X[:, :states] + _RIDGE * np.trace(X) * np.eye(states), X[:, states:]))


def whole_loop(
    plant: GainProblem, T: np.ndarray, wiring: Wiring, S: Any, V: Any, source: str, M: np.ndarray | None
) -> LoopLMI:
    """`plant` is in the state T(x, η), and V = KS. With no `M` the gain must be the plant's own."""
    _, _, C, D = wiring.model
    p, m = wiring.model.D.shape
    load = checks.one_of(source, "the disturbance of lmi.loop", ("du", "dy")) == "du"
    to_input, to_output = (np.eye(m), np.zeros((p, m))) if load else (np.zeros((m, p)), np.eye(p))
    Aq, Bq, seen, _ = _error_system(wiring, to_input, to_output)
    A = plant.A * plant.shrink
    B = plant.B * plant.shrink
    n = len(T)
    H = T @ seen[:n]
    delayed = seen[n:]
    into_model = np.pad(wiring.estimator.G, [(len(wiring.model.A), 0), (0, 0)])
    coupling = (B @ to_input + T @ into_model @ to_output) @ delayed + H @ Aq - A @ H
    Cz = np.linalg.solve(T.T, np.pad(C, [(0, 0), (0, n - C.shape[1])]).T).T
    Cq = (D @ to_input + to_output) @ delayed - Cz @ H

    # Scale ζ so that its covariance under the tuned gain is of size 1.
    tuned = np.block([[A + B @ plant.K, coupling], [np.zeros((len(Aq), n)), Aq]])
    root = gramian_root(tuned, np.vstack([H @ Bq, Bq]))
    size = float(np.linalg.norm(root[:n], 2)) + 1e-150

    # One factor on the whole state keeps X a covariance, whatever the units of the disturbance.
    unit = wiring.input_scale if load else wiring.output_scale
    mean = float(np.exp(np.log(unit).mean()))
    name = f"{source}{id(plant)}"
    cross = picos.RealVariable(f"cross_{name}", (n, len(Aq))) if M is None else S * fixed(M)
    X = picos.block([[S, cross], [cross.T, picos.SymmetricVariable(f"Z_{name}", len(Aq))]])
    KX = size * picos.block([[V, fixed(plant.K) * cross if M is None else V * fixed(M)]])
    open_loop = np.block([[A, coupling / size], [np.zeros((len(Aq), n)), Aq]])
    return LoopLMI(
        X,
        fixed(open_loop) * X + fixed(np.pad(B / size, [(0, len(Aq)), (0, 0)])) * KX,
        fixed(np.vstack([H @ Bq / size, Bq]) * mean / unit),
        fixed(np.diag(wiring.output_scale / mean)) * (fixed(np.hstack([Cz * size, Cq])) * X + fixed(D) * KX),
        fixed(np.diag(wiring.input_scale / mean)) * KX,
    )
