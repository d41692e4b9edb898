"""The weighted fit of a(z) y = B(z) u + T(z) for given poles, and the step that moves the poles.

B and T are sums of orthonormal functions with the plant's poles, which all channels share. A pole outside the unit
circle enters them by its mirror image, and a(z) is the all-pass factor that puts it back; otherwise a(z) is 1.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..._lti import orthonormal
from ..._lti.orthonormal import Poles
from ..._lti.regression import triangle
from .lines import Lines

_RIDGE = 1e-9
"""Keeps columns that the record cannot tell apart from breaking the factorisation."""

_CLOSEST = 1e-8
"""The least distance of a basis function's pole from the unit circle."""


class Problem(NamedTuple):
    """Lines, the weight of each, and the terms that are fitted besides the plant's poles."""

    lines: Lines
    weights: np.ndarray
    """One over the deviation of the noise, in units of `sizes`."""
    sizes: np.ndarray
    """For each output."""
    feedthrough: bool
    trend: int
    """The degree of a polynomial drift."""
    ringing: Poles = ()
    """Poles of signals that the inputs do not drive."""
    focus: np.ndarray | float = 1.0
    """The part of `weights` that stresses some lines on purpose, and says nothing about the noise."""


class Denominator:
    """A set of poles as a basis, and the factor a(z) = 1 + `row` · basis."""

    def __init__(self, poles: Poles) -> None:
        outside = tuple(1 / pole.conjugate() for pole in poles if abs(pole) > 1)
        inside = [*outside, *(pole for pole in poles if abs(pole) <= 1)]
        self.poles = poles
        self.unstable = orthonormal.count(outside)
        self.mirrored = tuple(pole * min(1, (1 - _CLOSEST) / (abs(pole) + 1e-300)) for pole in inside)
        self.order = orthonormal.count(poles)
        _, _, C, D = orthonormal.all_pass(self.mirrored[: len(outside)])
        self.gain = 1 / abs(D[0, 0])
        """The size of a(z) on the unit circle."""
        self.row = np.pad(C[0] / D[0, 0], (0, self.order - self.unstable))

    def roots(self, change: np.ndarray) -> Poles:
        """The zeros of a(z) + `change` · basis."""
        A, B, _, _ = orthonormal.all_pass(self.mirrored)
        return orthonormal.upper_half(np.linalg.eigvals(A - B * (self.row + change)))


def products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Each column of `first` times each of `second`."""
    return (first[:, :, None] * second[:, None]).reshape(len(first), -1)


def input_terms(basis: np.ndarray, u: np.ndarray, feedthrough: bool) -> np.ndarray:
    """The columns that B(z) weighs."""
    return products(np.hstack([np.ones((len(u), int(feedthrough))), basis]), u)


def free_terms(problem: Problem, basis: np.ndarray, z: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The columns of all that the inputs do not cause: the effect of each run's ends, its drift and its ringing."""
    drift = (1 / (z[:, None] - 1)) ** np.arange(1, problem.trend + 1)
    return products(z[:, None] * np.hstack([basis, drift, orthonormal.responses(problem.ringing, z)]), edges)


def stacked(columns: np.ndarray) -> np.ndarray:
    return np.vstack([columns.real, columns.imag])


class Solution:
    """The best B and T for given poles. Weighted real and imaginary parts each have unit variance."""

    def __init__(self, problem: Problem, poles: Poles) -> None:
        self.problem = problem
        self.denominator = Denominator(poles)
        lines = problem.lines
        z = np.exp(1j * lines.angles)
        self.basis = orthonormal.responses(self.denominator.mirrored, z)
        self.weights = (np.sqrt(2) * problem.weights / self.denominator.gain)[:, None]
        self.factor = (1 + self.basis @ self.denominator.row)[:, None]
        free = free_terms(problem, self.basis, z, lines.edges)
        driven = input_terms(self.basis, lines.u, problem.feedthrough)
        self.free = free.shape[1]
        """How many of the coefficients are T's. They come first."""
        self.columns = stacked(self.weights * np.hstack([free, driven]))
        target = stacked(self.weights * self.factor * lines.y / problem.sizes)
        count = self.columns.shape[1]
        ridge = (
            np.eye(count, count + target.shape[1]) * (_RIDGE * np.linalg.norm(self.columns, axis=0) + 1e-100)[:, None]
        )
        R = triangle(np.asfortranarray(np.vstack([np.hstack([self.columns, target]), ridge])))
        self.R = R[:count, :count]
        self.explained = R[:count, count:]
        self.coefficients = self.explained
        if count:  # older versions of SciPy refuse an empty system
            self.coefficients = scipy.linalg.solve_triangular(self.R, self.explained, check_finite=False)
        self.residual = target - self.columns @ self.coefficients
        self.misfit = float(np.sum(self.residual**2))

    @cached_property
    def Q(self) -> np.ndarray:
        """Orthonormal columns with the span of `columns`."""
        return np.asarray(self.columns @ scipy.linalg.lapack.dtrtri(self.R)[0])

    @property
    def errors(self) -> np.ndarray:
        """y less the model's, lines × outputs, in units of the problem's `sizes`."""
        real, imaginary = np.split(self.residual, 2)
        return np.asarray((real + 1j * imaginary) / (self.weights * self.factor))

    def pole_terms(self, measured: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The columns of a change in a(z): their parts along `Q`, and the rest, each outputs × rows × poles.

        On the model's output they make a Gauss–Newton step. On the `measured` one they make a step of Sanathanan and
        Koerner, which noise biases but which finds its way from further off.
        """
        y = self.problem.lines.y / self.problem.sizes - (0 if measured else self.errors)
        terms = np.array([stacked(self.weights * self.basis * output[:, None]) for output in y.T])
        along = self.Q.T @ terms
        return along, terms - self.Q @ along

    def step(self, measured: bool) -> np.ndarray:
        """The change in a(z) that lowers the misfit most, to first order."""
        terms = np.vstack(list(self.pole_terms(measured)[1]))
        sizes = np.linalg.norm(terms, axis=0) + 1e-100
        gram = (terms.T @ terms) / np.outer(sizes, sizes) + 1e-12 * np.eye(len(sizes))
        return np.asarray(-np.linalg.solve(gram, terms.T @ self.residual.T.ravel() / sizes) / sizes)

    def leverage(self) -> np.ndarray:
        """For each line, the share of its noise that the fit has absorbed."""
        terms = self.pole_terms()[1]
        poles = np.linalg.qr(np.vstack(list(terms)))[0].reshape(terms.shape)
        return np.asarray(((self.Q**2).sum(axis=1) + (poles**2).sum(axis=2).mean(axis=0)).reshape(2, -1).mean(axis=0))
