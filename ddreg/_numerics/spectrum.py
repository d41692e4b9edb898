"""A fit, and the error of its coefficients, seen frequency by frequency."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg

from .regression import Fit

_BASE = np.concatenate([np.geomspace(1e-4, 0.08, 30), np.linspace(0.09, np.pi - 1e-4, 210)])
_NARROW = 0.04
_AROUND = np.array([-3, -1.5, -0.7, -0.15, 0, 0.15, 0.7, 1.5, 3])


def grid(poles: np.ndarray, avoid: np.ndarray) -> np.ndarray:
    """Rising angles in (0, π) that resolve every resonance of these poles, and keep off the angles `avoid`."""
    poles = poles[(np.abs(1 - np.abs(poles)) < _NARROW) & (poles.imag > -1e-9)]
    close = np.abs(np.angle(poles))[:, None] + np.abs(1 - np.abs(poles))[:, None] * _AROUND
    angles = np.unique(np.concatenate([_BASE, close.ravel()]))
    edges = np.sort(np.concatenate([[0, np.pi], avoid]))
    angles = angles[(angles > 0) & (angles < np.pi)]
    above = np.searchsorted(edges, angles)
    return angles[np.minimum(edges[above] - angles, angles - edges[above - 1]) > 1e-9]


class Polynomials(NamedTuple):
    """A(z) y = B(z) u + e, at each of some points."""

    A: np.ndarray
    B: np.ndarray
    leverage: np.ndarray
    """For a sinusoid (y, u) = s, the variance of the fit's prediction is s* `leverage` s times that of e."""

    def spread(self, signals: np.ndarray) -> np.ndarray:
        """The root of the summed variances for the columns of `signals`."""
        return np.sqrt(np.abs((signals.conj() * (self.leverage @ signals)).real.sum(axis=(1, 2))))


class Spectrum:
    def __init__(self, fit: Fit) -> None:
        p, width, size = fit.outputs, fit.outputs + fit.inputs, fit.lag * (fit.outputs + fit.inputs)
        self._outputs, self._taps = p, fit.taps
        root = np.zeros(((fit.lag + 1) * width, len(fit.R)))
        inverse = scipy.linalg.lapack.dtrtri(fit.R)[0]
        root[width:], root[p : p + len(fit.R) - size] = inverse[:size], inverse[size:]
        blocks = (root @ root.T).reshape(fit.lag + 1, width, fit.lag + 1, width)
        self._sums = np.array([np.trace(blocks, shift, axis1=0, axis2=2) for shift in range(fit.lag + 1)])
        self._sums[0] /= 2

    def __call__(self, z: np.ndarray) -> Polynomials:
        """For points on the unit circle."""
        powers = np.vander(z.conj(), len(self._taps), increasing=True)

        def summed(terms: np.ndarray) -> np.ndarray:
            return (powers @ terms.reshape(len(terms), -1)).reshape(len(z), *terms.shape[1:])

        taps, half, p = summed(self._taps), summed(self._sums), self._outputs
        return Polynomials(np.eye(p) - taps[..., :p], taps[..., p:], half + half.conj().swapaxes(1, 2))
