"""A point of the paper's LMI for a gain that is already known."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._lti.riccati import gramian_root
from ..._lti.stability import is_stable, spectral_radius
from ...errors import InfeasibleError, SolverError
from .data import PaperData

_STRICTNESS = 0.25
"""The share of the loop's distance from the unit circle that is spent on making the inequality strict."""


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
    """Rows that span the exosignal, and a constant if the record has a column to spare."""


def certificate(data: PaperData, K: np.ndarray) -> Certificate:
    """X is a Lyapunov matrix of the loop that the data give, and Y is the one of least norm that goes with it."""
    A, B = data.open_loop()
    gain = K @ data.span
    root = _lyapunov_root(A + B @ gain)
    X = root @ root.T
    wanted = np.vstack([gain @ X, X])
    Y = data.right_inverse @ wanted
    Y += data.right_inverse @ (wanted - data.stack @ Y)  # one step of refinement
    X = data.span @ X @ data.span.T
    return Certificate((X + X.T) / 2, Y @ data.span.T, K, data.Psi0, data.Psi1, data.U1, data.filtered)


def _lyapunov_root(loop: np.ndarray) -> np.ndarray:
    """A factor of a well-conditioned X with loop X loopᵀ ≺ X.

    The reachability Gramian is such an X, and so is the inverse of the observability Gramian. Their geometric mean is
    one too. Its condition number comes close to the least there is, which is the largest ‖loopᵏ‖².
    """
    radius = spectral_radius(loop)
    if not is_stable(radius):
        raise InfeasibleError(
            f"No certificate exists: on the plant of this record the controller leaves a pole of size {radius:.6g}. "
            "Ask the designer that made the controller, or design again from this record."
        )
    slower = loop / (1 - _STRICTNESS * (1 - radius))
    reach = gramian_root(slower, np.eye(len(loop)))
    see = gramian_root(slower.T, np.eye(len(loop)))
    _, hankel_values, directions = np.linalg.svd(see.T @ reach)
    root: np.ndarray = reach @ directions.T / np.sqrt(hankel_values)
    if not np.linalg.norm(np.linalg.solve(root, loop @ root), 2) < 1:
        raise SolverError(
            "The loop is stable on this record, but too badly conditioned for a certificate that survives rounding. "
            "Give a shorter lag or fewer frequencies."
        )
    return root
