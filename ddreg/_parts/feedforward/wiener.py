"""The stable, causal filter F that makes ∫ ‖T F H + R‖² least, for responses T, H and R on a grid of frequencies."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..._lti import orthonormal
from ..._lti.riccati import balance, truncated
from ..._lti.stability import spectral_radius
from ..._lti.systems import System, Transfer

_ORDERS = (0, 1, 2, 3, 4, 6, 8, 10, 12, 16, 20, 24, 32, 48)
_RIDGE = 1e-11


class Term(NamedTuple):
    """One part of the cost. Each is points × rows × columns, and holds the root of the quadrature's weight once."""

    T: np.ndarray
    H: np.ndarray
    R: np.ndarray

    def residual(self, F: np.ndarray) -> np.ndarray:
        return np.asarray(self.T @ F @ self.H + self.R)

    def cost(self, F: np.ndarray) -> float:
        return float(np.sum(np.abs(self.residual(F)) ** 2))

    def times(self, weight: float) -> Term:
        return Term(self.T * np.sqrt(weight), self.H, self.R * np.sqrt(weight))


class Filters:
    """The filters C (zI − A)⁻¹ B + D with given A and B. The cost is quadratic in (C, D). D is zero unless `direct`."""

    def __init__(self, A: np.ndarray, B: np.ndarray, z: np.ndarray, states: np.ndarray, direct: bool) -> None:
        self.A = A
        self.B = B
        self.z = z
        self.direct = direct
        q = B.shape[1]
        self.basis = np.concatenate([states, np.tile(np.eye(q * direct, q), (len(z), 1, 1))], axis=1)

    @classmethod
    def with_poles(cls, poles: orthonormal.Poles, inputs: int, z: np.ndarray, direct: bool) -> Filters:
        A, B, _, _ = orthonormal.all_pass(poles)
        copies = np.eye(inputs)
        states = np.kron(orthonormal.responses(poles, z)[:, :, None], copies)
        return cls(np.kron(A, copies), np.kron(B, copies), z, states, direct)

    def normal_equations(self, term: Term) -> tuple[np.ndarray, np.ndarray]:
        """The cost is θᵀ M θ + 2 θᵀ v and a constant, for the rows of (C, D) end to end. Returns M and v."""
        X = self.basis @ term.H
        Th = term.T.conj().swapaxes(1, 2)
        m, size = (Th.shape[1], X.shape[1])
        products = Th @ term.T
        flat = X.swapaxes(0, 1).reshape(size, len(X) * X.shape[2])
        blocks = [
            [((flat.conj() * np.repeat(products[:, i, j], X.shape[2])) @ flat.T).real for j in range(m)]
            for i in range(m)
        ]
        return np.block(blocks), np.einsum("kie,kse->is", Th @ term.R, X.conj()).real.ravel()

    def solve(self, M: np.ndarray, v: np.ndarray, outputs: int) -> tuple[System, np.ndarray]:
        """The best filter, and its response."""
        sizes = np.sqrt(np.abs(np.diag(M))) + 1e-150
        theta = -np.linalg.solve(M / sizes / sizes[:, None] + _RIDGE * np.eye(len(M)), v / sizes) / sizes
        theta = theta.reshape(outputs, self.basis.shape[1])
        n = len(self.A)
        D = theta[:, n:] if self.direct else np.zeros((outputs, self.B.shape[1]))
        return System(self.A, self.B, theta[:, :n], D), theta @ self.basis

    def best(self, terms: Sequence[Term]) -> tuple[System, np.ndarray]:
        M, v = (np.sum(parts, axis=0) for parts in zip(*map(self.normal_equations, terms), strict=True))
        return self.solve(M, v, terms[0].T.shape[2])

    def smallest(self, terms: Sequence[Term], slack: float, floor: float = 0.0) -> tuple[System, np.ndarray]:
        """The filter of lowest order whose cost, with `floor` added, is within a share `slack` of the least.

        Balanced truncation gives its poles, and (C, D) are then solved for again.
        """
        whole, response = self.best(terms)
        enough = (1 + slack) * (sum(term.cost(response) for term in terms) + floor) - floor
        found = []
        for filters in self._reductions(whole, terms):
            system, response = filters.best(terms)
            found.append((sum(term.cost(response) for term in terms), system, response))
            if found[-1][0] <= enough:
                break
        return min(found, key=lambda one: one[0])[1:]

    def _reductions(self, whole: System, terms: Sequence[Term]) -> Iterator[Filters]:
        """By rising order. The Gramians are weighted as the cost weighs the filter's inputs and outputs."""
        n, q = self.B.shape
        driven = np.hstack([(self.basis[:, :n] @ term.H).swapaxes(0, 1).reshape(n, -1) for term in terms])
        exits = Transfer(System(self.A.T, whole.C.T, np.eye(n), 0 * whole.C.T))(self.z)
        seen = np.hstack([(exits @ term.T.swapaxes(1, 2)).swapaxes(0, 1).reshape(n, -1) for term in terms])
        balanced = balance(whole, (driven @ driven.conj().T).real, (seen @ seen.conj().T).real)[0]
        for order in dict.fromkeys(min(order, len(balanced.A)) for order in _ORDERS):
            A, B, _, _ = truncated(balanced, order)
            with contextlib.suppress(np.linalg.LinAlgError):
                A, Z = scipy.linalg.schur(A) if order else (A, A)
                A = _within(A, spectral_radius(self.A))
                states = Transfer(System(A, Z.T @ B, np.eye(order), np.zeros((order, q))))(self.z)
                yield Filters(A, Z.T @ B, self.z, states, self.direct)


def _within(T: np.ndarray, radius: float) -> np.ndarray:
    """A quasi-triangular matrix with its unstable poles mirrored, and none beyond `radius`."""
    T = T.copy()
    start = 0
    while start < len(T):
        block = slice(start, start + 1 + (start + 1 < len(T) and T[start + 1, start] != 0))
        if (size := spectral_radius(T[block, block])) > radius:
            T[block, block] *= min(radius, 1 / size) / size
        start = block.stop
    return T
