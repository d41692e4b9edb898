"""Riccati and Lyapunov equations, and the balancing that their solutions define."""

from __future__ import annotations

import contextlib
import itertools
import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .stability import spectral_radius
from .systems import System, Transfer, typical_gain, upper

_DOUBLINGS = 45

_SLIGHT = (1e-9, 1e-5, 1e-1)
"""The noise on the states of an observer that is to have the least gain. Rounding may call for the larger ones."""


class Regulator(NamedTuple):
    """The optimal feedback u = Kx, with its cost xᵀPx."""

    K: np.ndarray
    P: np.ndarray


def regulator(A: np.ndarray, B: np.ndarray, Q: np.ndarray, R: np.ndarray, N: np.ndarray | None = None) -> Regulator:
    """Minimise Σ xᵀQx + 2xᵀNu + uᵀRu. Raises `LinAlgError` unless the eigenvalues show a stable loop."""
    shift = np.zeros(B.T.shape) if N is None else np.linalg.solve(R, N.T)
    A = A - B @ shift
    Q = Q - shift.T @ R @ shift
    # Doubling is several times faster than the Schur method, which is the surer on the few badly scaled cases.
    for method in (_doubling, scipy.linalg.solve_discrete_are):
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("ignore", scipy.linalg.LinAlgWarning)
                P = method(A, B, (Q + Q.T) / 2, R) if len(A) else Q
                K = -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
                if spectral_radius(A + B @ K) < 1:
                    return Regulator(K - shift, P)
        except (np.linalg.LinAlgError, ValueError):
            continue
    raise np.linalg.LinAlgError("the Riccati equation has no stabilising solution")


def _doubling(A: np.ndarray, B: np.ndarray, Q: np.ndarray, R: np.ndarray) -> np.ndarray:
    """The structure-preserving doubling algorithm: each step doubles the horizon of the cost."""
    n = len(A)
    G = B @ np.linalg.solve(R, B.T)
    P = Q
    identity = np.eye(len(A))
    for _ in range(_DOUBLINGS):
        *_, solved, singular = scipy.linalg.lapack.dgesv(identity + G.dot(P), np.concatenate([A, G], axis=1))
        if singular:
            break
        step = A.T.dot(P).dot(solved[:, :n])
        both = A.dot(solved)
        P = P + 0.5 * (step + step.T)
        G = G + both[:, n:].dot(A.T)
        A = both[:, :n]
        if not (step.diagonal() > 1e-13 * P.diagonal()).any():
            return P
    raise np.linalg.LinAlgError("doubling did not converge")


def gramian_root(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """A triangular L with LLᵀ = Σ AᵏBBᵀ(Aᵀ)ᵏ, for stable `A`. Summing in root form keeps the small directions."""
    root = np.hstack([B, np.zeros_like(A)])
    for _ in range(_DOUBLINGS):
        root = upper(np.hstack([root, A @ root]).T).T
        A = A @ A
        if not 1e-10 < np.abs(A).max(initial=0) < 1e50:  # rounding can make the powers of a barely stable A grow
            break
    return root


def psd_root(matrix: np.ndarray) -> np.ndarray:
    """L with LLᵀ = `matrix`, ignoring the negative eigenvalues that rounding leaves."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.maximum(values, 0))


def balance(system: System, reach: np.ndarray, see: np.ndarray) -> tuple[System, np.ndarray, np.ndarray]:
    """Coordinates in which the matrices `reach` and `see` are equal and diagonal, most important state first.

    Returns the system, that diagonal, and the map from the old state to the new. States lost in rounding are dropped.
    """
    right = psd_root(reach)
    left = psd_root(see)
    U, values, Vt = np.linalg.svd(left.T @ right)
    kept = values > 1e-12 * values.max(initial=0)
    root = np.sqrt(values[kept])
    forward = (left @ U[:, kept] / root).T
    back = right @ Vt[kept].T / root
    A, B, C, D = system
    return System(forward @ A @ back, forward @ B, C @ back, D), values[kept], forward


def hankel_balance(system: System) -> tuple[System, np.ndarray]:
    """A stable system in balanced form, and its Hankel singular values."""
    reach = gramian_root(system.A, system.B)
    see = gramian_root(system.A.T, system.C.T)
    return balance(system, reach @ reach.T, see @ see.T)[:2]


def truncated(system: System, order: int) -> System:
    A, B, C, D = system
    return System(A[:order, :order], B[:order], C[:, :order], D)


def on_shared_states(filters: Sequence[System], least: int) -> Iterator[list[System]]:
    """Stable `filters` of the same inputs on one quasi-triangular state, of `least` entries and then ever more."""
    sizes = [float(np.linalg.norm(one.C) * np.linalg.norm(one.B) + np.linalg.norm(one.D)) or 1.0 for one in filters]
    whole = System(
        scipy.linalg.block_diag(*(one.A for one in filters)),
        np.vstack([one.B for one in filters]),
        scipy.linalg.block_diag(*(one.C / size for one, size in zip(filters, sizes, strict=True))),
        np.vstack([one.D for one in filters]),
    )
    if not len(whole.A):
        yield list(filters)
        return
    balanced = hankel_balance(whole)[0]
    for order in range(min(least, len(balanced.A)), len(balanced.A) + 1):
        A, B, C, _ = truncated(balanced, order)
        F, Z = scipy.linalg.schur(A)
        each = zip(filters, sizes, np.split(C @ Z, len(filters)), strict=True)
        yield [System(F, Z.T @ B, size * rows, one.D) for one, size, rows in each]


def reduced(system: System, order: int) -> System:
    """The states that matter most to a feedback loop, by LQG balancing. Unstable ones matter, however faint."""
    A, B, C, D = system
    gain = typical_gain(Transfer(system))
    p, m = D.shape
    see = regulator(A, B, C.T @ C / gain**2, np.eye(m)).P
    reach = regulator(A.T, C.T, B @ B.T / gain**2, np.eye(p)).P
    return truncated(balance(system, reach, see)[0], order)


def least_observer_gain(A: np.ndarray, C: np.ndarray, rate: float) -> np.ndarray:
    """The least L for which A − LC decays at this `rate`. Slower poles are mirrored there, and the others stay.

    If a slow pole does not show in C, it is only made stable. Raises `LinAlgError` if even that fails.
    """
    for radius, slight in itertools.product((np.exp(-rate), 1.0), _SLIGHT):
        with contextlib.suppress(np.linalg.LinAlgError):
            noise = slight * np.eye(len(A)) / (np.sum(C**2) or 1)
            return np.asarray(-radius * regulator(A.T / radius, C.T, noise, np.eye(len(C))).K.T)
    raise np.linalg.LinAlgError("an unstable mode does not show in the outputs")
