"""From an ARX model's coefficients to a small state-space model whose state is a linear function of the regressor."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from .regression import Factor, Fit, coefficients
from .systems import System, upper

_ROUNDING = 1e-15


class Realization:
    """The directions of the regressor that predict the future outputs, strongest first.

    This is predictor-based subspace identification, which stays consistent on closed-loop records. On exact data the
    directions above rounding are the plant's minimal state.
    """

    def __init__(self, factor: Factor, fit: Fit) -> None:
        self._factor = factor.shortened(fit.lag).floored()
        p = fit.outputs
        width = factor.width
        size = fit.lag * factor.width
        self._feedthrough = fit.theta.shape[1] > size
        spread = upper(np.vstack([fit.noise.T, np.diag(factor.floor[:p])])).T
        whitened = scipy.linalg.solve_triangular(spread, fit.theta[:, :size], lower=True)
        hankel = np.zeros((fit.lag * p, size))
        for step in range(fit.lag):
            hankel[step * p : (step + 1) * p, : size - step * width] = whitened[:, step * width :]
        U, strengths, _ = np.linalg.svd(hankel @ self._factor.R[:size, :size].T, full_matrices=False)
        self.strengths = strengths / (np.sqrt(fit.lag * p) + np.sqrt(size))
        """In units of what the error of the fit alone would give."""
        self._map = (U.T @ hankel) * (np.sqrt(fit.rows) / np.maximum(strengths, 1e-3))[:, None]

    def state_map(self, order: int) -> np.ndarray:
        """T in x(k) = T · regressor(k)."""
        return self._map[:order]

    def model(self, order: int) -> System:
        factor = self._factor
        T = self.state_map(order)
        m = factor.inputs
        p = factor.outputs
        R = factor.R
        size = T.shape[1]
        x = R[:, :size] @ T.T
        u = R[:, size:-p]
        y = R[:, -p:]
        following = np.hstack([y, u, R[:, : size - m - p]]) @ T.T
        regressors = np.hstack([x, u]) if self._feedthrough else x
        CD = coefficients(y.T, regressors.T, _ROUNDING)
        innovation = y - regressors @ CD.T
        ABK = coefficients(following.T, np.hstack([x, u, innovation]).T, _ROUNDING)
        D = CD[:, order:] if self._feedthrough else np.zeros((p, m))
        return System(ABK[:, :order], ABK[:, order : order + m], CD[:, :order], D)
