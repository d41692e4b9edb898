"""What keeps a law's state bounded while its loop is open: the input saturated, or the sensor silent."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._numerics.law import Law
from .._numerics.riccati import gramian_root, regulator
from .._numerics.systems import System, close_loop, spectral_radius

RULES = ("recovery", "fastest")

_SHARES = (1.0, 0.3, 0.1, 0.03, 0.0)
"""Of the fast gain in the blend, in order of preference."""
_PASSED = (0.6, 0.35, 0.2, 0.1, 0.03, 0.005)
"""The share of the command that gets through, as saturation deepens."""


def gain(law: Law, plants: Sequence[System]) -> np.ndarray:
    """The anti-windup gain L in η⁺ = Φη + Ge + L(u − v), for scaled signals. It makes Φ − L Keta stable.

    A fast gain recovers soonest, but can lock the loop into an oscillation between the limits. Saturation acts on an
    oscillation as a loss of gain, so the blend of a fast and a gentle gain is taken that bears the greatest loss.
    """
    loops = [_opened(law, plant) for plant in plants]
    fast, gentle = _fast(law), _gentle(law, loops)
    best, depth = None, -1
    for share in _SHARES:
        L = share * fast + (1 - share) * gentle
        if spectral_radius(law.Phi - L @ law.Keta) < 1:
            borne = _depth(loops, L)
            if borne > depth:
                best, depth = L, borne
        if depth == len(_PASSED):
            break
    return fast if best is None else best


def _opened(law: Law, plant: System) -> System:
    """The closed loop from the clipped part u − v to the command v, with L = 0."""
    p, n = len(plant.C), len(plant.A)
    A, B, C, D = close_loop(plant, law.system())
    entry = B @ plant.D
    entry[: n + len(law.F)] += np.vstack([plant.B, law.Bu])
    return System(A, entry, C[p:], D[p:] @ plant.D)


def _fast(law: Law) -> np.ndarray:
    """The Kalman gain that estimates η from the input. Zero if there is none, which no stabilising law allows."""
    C = law.Keta
    try:
        return -regulator(law.Phi.T, C.T, np.eye(len(law.Phi)) / (np.sum(C**2) or 1), np.eye(len(C))).K.T
    except np.linalg.LinAlgError:
        return np.zeros(C.T.shape)


def _gentle(law: Law, loops: Sequence[System]) -> np.ndarray:
    """The gain with which clipping changes the later commands least, in the H2 norm.

    If it changed them not at all, the loop around a stable plant would be stable under any saturation.
    """
    d = len(law.Phi)
    roots = [(gramian_root(A.T, C.T).T, B) for A, B, C, _ in loops if spectral_radius(A) < 1]
    if not roots:
        return np.zeros(law.Keta.T.shape)
    through_eta, direct = np.vstack([R[:, -d:] for R, _ in roots]), np.vstack([R @ B for R, B in roots])
    return -np.linalg.lstsq(through_eta, direct, rcond=None)[0]


def _depth(loops: Sequence[System], L: np.ndarray) -> int:
    """How many of the losses in `_PASSED` every loop bears, one after the other."""
    for count, passed in enumerate(_PASSED):
        for A, B, C, D in loops:
            entry = B + np.pad(L, [(len(A) - len(L), 0), (0, 0)])
            if spectral_radius(A - entry @ np.linalg.solve(np.eye(len(D)) / (1 - passed) + D, C)) >= 1:
                return count
    return len(_PASSED)


def integrates(law: Law) -> bool:
    """Whether the internal model has a mode at 0 Hz."""
    return bool(np.linalg.svd(law.Phi - np.eye(len(law.Phi)), compute_uv=False)[-1] < 1e-12)


def patience(law: Law) -> float:
    """The samples that the law can run without measurements before its own dynamics have grown tenfold."""
    radius = spectral_radius(law.F + law.Bu @ law.Kx)
    return math.ceil(math.log(10) / math.log(radius)) if radius > 1 + 1e-9 else math.inf
