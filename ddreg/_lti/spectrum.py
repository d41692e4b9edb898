"""A fit, and the error of its coefficients, seen frequency by frequency."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .regression import Fit
from .systems import inverses

_CONDITION = 1e5
"""Up to this condition number of a fit, its covariance may be formed."""


class Polynomials(NamedTuple):
    """A(z) y = B(z) u + e, at each of some points."""

    A: np.ndarray
    B: np.ndarray
    spread: Callable[[np.ndarray], np.ndarray]
    """For sinusoids (y, u), a column each, the deviation of the fit's prediction in units of that of e. The columns'
    variances add up."""

    def plant(self) -> tuple[np.ndarray, np.ndarray]:
        """The responses of y to u and to e."""
        inverse = inverses(self.A + 1e-15 * np.eye(self.A.shape[1]))
        return inverse @ self.B, inverse


class Spectrum:
    """For a fit in units that make each channel about 1 in size."""

    def __init__(self, fit: Fit) -> None:
        p = fit.outputs
        width = fit.outputs + fit.inputs
        size = fit.lag * (fit.outputs + fit.inputs)
        self._outputs = p
        self._taps = fit.taps
        self._root = np.zeros(((fit.lag + 1) * width, fit.unknowns))
        self._root[width:], self._root[p : p + len(fit.root) - size] = fit.root[:size], fit.root[size:]
        # Summing the covariance along its diagonals makes each point far cheaper, but squares the condition number.
        self._sums = None
        if np.abs(fit.root).max() * np.sqrt(fit.rows) < _CONDITION:
            blocks = (self._root @ self._root.T).reshape(fit.lag + 1, width, fit.lag + 1, width)
            self._sums = np.array([np.trace(blocks, shift, axis1=0, axis2=2) for shift in range(fit.lag + 1)])
            self._sums[0] /= 2

    def __call__(self, z: np.ndarray) -> Polynomials:
        """For points on the unit circle."""
        powers = np.vander(z.conj(), len(self._taps), increasing=True)

        def summed(terms: np.ndarray) -> np.ndarray:
            return (powers @ terms.reshape(len(terms), -1)).reshape(len(z), *terms.shape[1:])

        taps = summed(self._taps)
        p = self._outputs
        half = None if self._sums is None else summed(self._sums)

        def spread(signals: np.ndarray) -> np.ndarray:
            if half is not None:
                return np.sqrt(2 * np.abs((signals.conj() * (half @ signals)).real.sum(axis=(1, 2))))
            windows = np.multiply(powers.T[:, None, :, None], signals.swapaxes(0, 1), order="C")
            errors = self._root.T @ windows.reshape(len(self._root), -1).view(float)
            return np.sqrt(np.einsum("ij,ij->j", errors, errors).reshape(len(z), -1).sum(axis=1))

        return Polynomials(np.eye(p) - taps[..., :p], taps[..., p:], spread)
