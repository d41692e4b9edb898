"""The modes of an exosystem: finding them in a matrix, and the matrices and signals that they stand for."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

SAME = 1e-9
"""Eigenvalues closer than this are one mode, and one this close to the unit circle or the real axis lies on it."""

_ROUNDING = 50 * np.finfo(float).eps
_WIDEST_CLUSTER = 0.5
_BLOCK = 4_000_000
"""Entries of a basis that are held at once."""

_SHORT_CHAIN = 4
_WEAK_COUPLING = 0.01
"""Past this multiplicity a mode's states are coupled by this factor, best near the loop's decay per sample."""


class Mode(NamedTuple):
    """A root of the minimal polynomial, standing also for its conjugate."""

    radius: float
    angle: float
    """In rad/sample, from 0 to π."""
    multiplicity: int = 1

    @property
    def is_real(self) -> bool:
        return self.angle in (0.0, np.pi)

    @property
    def value(self) -> complex:
        return complex(self.radius * np.cos(self.angle), 0 if self.is_real else self.radius * np.sin(self.angle))

    @property
    def degree(self) -> int:
        return self.multiplicity * (1 if self.is_real else 2)


CONSTANT = Mode(1.0, 0.0)


def degree(modes: Iterable[Mode]) -> int:
    return sum(mode.degree for mode in modes)


def merge(modes: Iterable[Mode]) -> tuple[Mode, ...]:
    """The least common multiple: each root once, with its highest multiplicity, by rising frequency."""
    merged: list[Mode] = []
    for radius, angle, multiplicity in sorted(modes, key=lambda mode: mode.angle):
        angle = 0.0 if angle < SAME else np.pi if angle > np.pi - SAME else float(angle)
        mode = Mode(1.0 if abs(radius - 1) < SAME else float(radius), angle, int(multiplicity))
        for index, known in enumerate(merged):
            if abs(known.angle - angle) < SAME and abs(known.radius - radius) < SAME:
                merged[index] = known._replace(multiplicity=max(known.multiplicity, mode.multiplicity))
                break
        else:
            merged.append(mode)
    return tuple(merged)


def find_modes(S: np.ndarray) -> tuple[Mode, ...]:
    """The roots of the minimal polynomial of `S`.

    Rounding scatters a k-fold eigenvalue by eps^(1/k), but leaves the mean of the cluster accurate. So clusters are
    tried from the widest down, and one counts as a single root when its Schur block is nilpotent about its mean.
    """
    from scipy.cluster.hierarchy import linkage, to_tree

    if len(S) == 1:
        return merge([Mode(abs(S[0, 0]), 0.0 if S[0, 0] >= 0 else np.pi)])
    T, _ = scipy.linalg.schur(scipy.linalg.matrix_balance(S, permute=False)[0], output="complex")
    values = np.diag(T)
    distances = np.abs(values[:, None] - values)[np.triu_indices(len(T), 1)]
    found = []
    pending = [to_tree(linkage(distances, "single"))]
    while pending:
        cluster = pending.pop()
        members = cluster.pre_order()
        multiplicity = 1 if cluster.is_leaf() else _nilpotency(T, members)
        if multiplicity:
            mean = values[members].mean()
            found.append(Mode(abs(mean), abs(float(np.angle(mean))), multiplicity))
        else:
            pending += [cluster.left, cluster.right]
    return merge(found)


def _nilpotency(T: np.ndarray, members: list[int]) -> int:
    """The size of the largest Jordan block if these eigenvalues of `T` are one up to rounding, else 0."""
    size = len(members)
    values = np.diag(T)[members]
    if np.abs(values - values.mean()).max() > _WIDEST_CLUSTER * abs(values.mean()):
        return 0
    select = np.isin(np.arange(len(T)), members)
    ordered, _, _, _, separation, _, _ = scipy.linalg.lapack.ztrsen(
        select, T, np.eye(len(T)), job="E", wantq=0, lwork=len(T) ** 2
    )
    error = _ROUNDING * np.linalg.norm(T) / max(separation, 1e-4)
    N = ordered[:size, :size] - values.mean() * np.eye(size)
    power = np.eye(size)
    norms = [1.0]
    for k in range(1, size + 1):
        power = power @ N
        if abs(np.trace(power)) > k * error * norms[-1] * np.sqrt(size):
            return 0
        if np.linalg.norm(power) <= error * np.dot(norms, norms[::-1]):
            return k
        norms.append(float(np.linalg.norm(power)))
    return 0


def block(mode: Mode) -> np.ndarray:
    """The real Jordan block of a mode: rotations on the diagonal, identities above it."""
    a = mode.value.real
    b = mode.value.imag
    cell = np.array([[a]] if mode.is_real else [[a, b], [-b, a]])
    return np.kron(np.eye(mode.multiplicity), cell) + np.eye(mode.degree, k=len(cell))


def modal_pair(modes: Sequence[Mode]) -> tuple[np.ndarray, np.ndarray]:
    """A controllable pair with these modes: Jordan blocks, each driven through its last state."""
    entry = np.zeros((degree(modes), 1))
    entry[np.cumsum([mode.degree for mode in modes]) - 1] = 1
    return scipy.linalg.block_diag(*map(block, modes)), entry


def coupling(mode: Mode) -> float:
    """What `balanced_pair` puts above the diagonal of a mode's Jordan block."""
    return _WEAK_COUPLING if mode.multiplicity > _SHORT_CHAIN else 1.0


def balanced_pair(modes: Sequence[Mode]) -> tuple[np.ndarray, np.ndarray]:
    """`modal_pair`, with the states of a long chain of integrators scaled to be of one size in a closed loop.

    Unscaled, their gains span so many decades that rounding moves the loop's eigenvalues across the unit circle.
    """
    Phi, entry = modal_pair(modes)
    sizes = np.concatenate(
        [np.repeat(coupling(mode) ** np.arange(mode.multiplicity)[::-1], 2 - mode.is_real) for mode in modes]
    )
    return Phi * (sizes[:, None] / sizes), entry


def companion_pair(modes: Sequence[Mode]) -> tuple[np.ndarray, np.ndarray]:
    """The same modes as a companion matrix, with the coefficients in its last row."""
    size = degree(modes)
    matrix = np.eye(size, k=1)
    matrix[-1] = -polynomial(modes)[:0:-1]
    return matrix, np.eye(size, 1, k=1 - size)


def polynomial(modes: Iterable[Mode]) -> np.ndarray:
    """The monic polynomial with these roots, highest power first."""
    roots = np.array(
        [r for m in modes for r in ([m.value] if m.is_real else [m.value, m.value.conjugate()]) * m.multiplicity]
    )
    # Multiplying in Leja order (each root far from those before it) keeps the partial products small.
    coefficients = np.ones(1, complex)
    distance = np.zeros(len(roots))
    while len(roots):
        index = int(np.argmax(distance))
        root = roots[index]
        roots = np.delete(roots, index)
        distance = np.delete(distance, index)
        coefficients = np.convolve(coefficients, [1, -root])
        distance += np.log(np.abs(roots - root) + SAME)
    return coefficients.real


def basis(modes: Iterable[Mode], times: np.ndarray, length: int) -> np.ndarray:
    """Signals × `times` that span all that the modes generate, each at most 1 in size over a record of `length`."""
    rows = []
    for mode in modes:
        phase = mode.angle * times
        waves = [np.cos(phase)] if mode.is_real else [np.cos(phase), np.sin(phase)]
        if mode.radius != 1:
            waves = [wave * mode.radius ** (times - float(length)) for wave in waves]
        rows += waves
        for power in range(1, mode.multiplicity):
            envelope = np.polynomial.Chebyshev.basis(power)(2 * times / length - 1)
            rows += [wave * envelope for wave in waves]
    return np.array(rows)


def without_modes(signals: np.ndarray, modes: Sequence[Mode]) -> np.ndarray:
    """Signals × time, less their least-squares fit by the modes. Long signals are taken in blocks."""
    length = signals.shape[1]
    size = degree(modes)
    blocks = [slice(first, first + _BLOCK // size) for first in range(0, length, _BLOCK // size)]
    gram = np.zeros((size, size))
    cross = np.zeros((size, len(signals)))
    times = np.arange(length)
    for part in blocks:
        known = basis(modes, times[part], length)
        gram += known @ known.T
        cross += known @ signals[:, part].T
    weights = np.linalg.solve(gram + 1e-13 * np.diag(np.diag(gram)), cross).T
    rest = signals.copy()
    for part in blocks:
        rest[:, part] -= weights @ (known if len(blocks) == 1 else basis(modes, times[part], length))
    return rest
