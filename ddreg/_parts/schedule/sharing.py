"""The laws of all operating points, written on one state, so that their gains can be interpolated.

Each law is the sum of an internal model and a filter of the error. The internal models are brought to one basis, in
which their state is the input that they ask for. The filters are reduced together to one that serves them all. At rest
the error is zero, so the filter adds nothing, and a change of the gains causes no bump. Between two points the
controller's frequency response is the weighted mean of theirs.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..._lti.grids import grid
from ..._lti.law import Law
from ..._lti.riccati import least_observer_gain, on_shared_states
from ..._lti.stability import spectral_radius
from ..._lti.systems import System, Transfer, close_loop, gains, inverses

_TOLERANCE = 0.002
"""The reduction may change the return difference of a loop by this share, at any frequency."""

_SLOWEST = 0.02
"""A filter that decays at less than this share of the loop's bandwidth is run as an observer of its own output."""


class _Sum(NamedTuple):
    """u = h + Keta η, with η⁺ = Φη + Ge. The stable `filter` goes from (e, h) to h."""

    filter: System
    G: np.ndarray
    Keta: np.ndarray


def on_one_state(laws: Sequence[Law], plants: Sequence[System], bandwidth: float) -> list[Law]:
    """All have the same F, Bu and Φ. `laws` and `plants` are scaled alike, and `bandwidth` is in rad/sample."""
    Phi = laws[len(laws) // 2].Phi
    basis = _separated(laws[len(laws) // 2], bandwidth).Keta
    sums = [_in_basis(_separated(law, bandwidth), law.Phi, Phi, basis, bandwidth) for law in laws]
    loops = [_Loop(law, plant) for law, plant in zip(laws, plants, strict=True)]
    for filters in on_shared_states([one.filter for one in sums], min(len(one.filter.A) for one in sums) or 1):
        shared = [_joined(one._replace(filter=part), Phi) for one, part in zip(sums, filters, strict=True)]
        if all(loop.change(law) <= _TOLERANCE for loop, law in zip(loops, shared, strict=True)):
            break
    return shared


def separated(law: Law, bandwidth: float) -> Law:
    """The same response, in the form that the law has in a schedule. It winds up differently."""
    return _joined(_separated(law, bandwidth), law.Phi)


def mixed(laws: Sequence[Law], weights: np.ndarray) -> Law:
    """Of laws on one state."""
    first = laws[0]
    return Law(*(one + np.tensordot(weights, np.array(each) - one, 1) for one, *each in zip(first, *laws, strict=True)))


def _separated(law: Law, bandwidth: float) -> _Sum:
    A = law.F + law.Bu @ law.Kx
    X = _sylvester(A, law.Phi, -law.Bu @ law.Keta)
    B = law.By + law.Bu @ law.D - X @ law.G
    L = np.zeros(law.Bu.shape)
    if len(A) and spectral_radius(A) > math.exp(-_SLOWEST * bandwidth):
        L = least_observer_gain(A, law.Kx, _SLOWEST * bandwidth)
    direct = np.pad(law.D, [(0, 0), (0, len(law.D))])
    return _Sum(System(A - L @ law.Kx, np.hstack([B - L @ law.D, L]), law.Kx, direct), law.G, law.Keta + law.Kx @ X)


def _joined(parts: _Sum, Phi: np.ndarray) -> Law:
    """The state of the filter is shifted by Tη, so that u can drive it in the place of h."""
    F, B, Kx, D = parts.filter
    p = parts.G.shape[1]
    T = _sylvester(F, Phi, -B[:, p:] @ parts.Keta)
    return Law(F, B[:, p:], B[:, :p] + T @ parts.G, Phi, parts.G, Kx, parts.Keta - Kx @ T, D[:, :p])


def _sylvester(A: np.ndarray, B: np.ndarray, C: np.ndarray) -> np.ndarray:
    """X in AX − XB = C."""
    return np.asarray(scipy.linalg.solve_sylvester(A, -B, C)) if C.any() else np.zeros(C.shape)


def _in_basis(parts: _Sum, own: np.ndarray, Phi: np.ndarray, Keta: np.ndarray, bandwidth: float) -> _Sum:
    """With the internal model (`Phi`, `Keta`) in the place of its `own`. Spare inputs keep their share of the work."""
    copies = np.linalg.matrix_rank(parts.G)
    directions = np.linalg.svd(Keta)[0][:, :copies].T
    L = least_observer_gain(own, directions @ parts.Keta, bandwidth / 10) @ directions
    T = _sylvester(own - L @ parts.Keta, Phi, -L @ Keta)
    aligned = parts.Keta @ T if copies < len(Keta) else Keta
    return parts._replace(G=np.linalg.solve(T, parts.G), Keta=aligned)


class _Loop:
    def __init__(self, law: Law, plant: System) -> None:
        poles = np.linalg.eigvals(close_loop(plant, law.system()).A)
        self._z = np.exp(1j * grid(poles, np.abs(np.angle(np.linalg.eigvals(law.Phi)))))
        self._law, G = law.response(self._z), Transfer(plant)(self._z)
        self._seen = inverses(np.eye(len(plant.C)) - G @ self._law) @ G

    def change(self, other: Law) -> float:
        return float(gains(self._seen @ (other.response(self._z) - self._law)).max())
