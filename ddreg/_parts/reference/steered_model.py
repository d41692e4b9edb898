"""A model of the plant under optimal control, which the reference path and a trajectory's feedforward both run."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..._lti.riccati import regulator
from ..._lti.stability import spectral_radius
from ..._lti.systems import System, Transfer
from ..._verdict.set_point import StepResponse

_ROLL_OFF = 2.5
"""The frequency past which the input's changes cost more than the error, times the time constant. A higher one
gives a response nearer to first order, for a sharper input."""
_WEAK_DIRECTION = 1e-3
"""The least weight of an input direction, as a share of the greatest. It slows what the plant can barely do."""


def rise_times(step: StepResponse) -> np.ndarray:
    """For each output, the samples in which it goes from a tenth to two thirds: a time constant without the delay."""
    end = (step.outputs >= 2 / 3).argmax(axis=0)
    start = [
        np.flatnonzero(output[: last + 1] <= 0.1).max(initial=0)
        for output, last in zip(step.outputs.T, end, strict=True)
    ]
    return np.maximum(step.times[end] - step.times[start], 1.0)


class SteeredModel(NamedTuple):
    """z⁺ = Az + B move. The outputs are Yw + Cy z and the inputs Uw + Cu z, where w is the sum of the moves."""

    A: np.ndarray
    B: np.ndarray
    Cy: np.ndarray
    Cu: np.ndarray
    Y: np.ndarray
    U: np.ndarray
    coordinates: np.ndarray
    """As in `Spare`. w has an entry for each regulated output, and then one for each row of this."""


def steered(
    model: System, transfer: Transfer, regulated: list[int], lags: np.ndarray, radius: float, weights: Sequence[float]
) -> SteeredModel:
    """The model under the control that minimises Σ (e / lag)² + Δe² + a weight on Δu, with e its distance to w.

    The first two terms alone would give each output a first-order response with its own time constant in `lags`. The
    optimum comes as near to that as delays and zeros outside the unit circle allow, and never inverts them.

    With spare inputs, the position along each idle mixture counts as one more output. The model is then square, and
    rests at the least input under `weights`.
    """
    A, B, C, D = model
    n = len(model.A)
    p = len(model.C)
    q = len(regulated)
    angles = np.minimum(_ROLL_OFF / lags, 2.0)
    around = np.outer([0.8, 1.0, 1.25], angles)  # three frequencies, so that no sharp zero or resonance sets the weight
    G = transfer(np.exp(1j * around.ravel())).reshape(3, q, *D.shape)[:, range(q), regulated]
    size = np.linalg.norm(G, axis=2, keepdims=True) + 1e-300
    G = (G / size * np.median(size, axis=0)).reshape(3 * q, -1)
    coordinates = idle_coordinates(model, regulated, weights) * np.median(size)
    R = (G.conj().T @ G).real / 3 + coordinates.T @ coordinates
    C = np.pad(C, [(0, len(coordinates)), (0, 0)])
    D = np.vstack([D, coordinates])
    regulated = [*regulated, *range(p, len(C))]
    q = q + len(coordinates)
    lags = np.append(lags, [lags.max()] * len(coordinates))
    weight = np.sqrt(R.diagonal().clip(_WEAK_DIRECTION * R.diagonal().max()))
    R = R + _WEAK_DIRECTION * np.diag(weight**2)

    # The state is (Δx, the previous e), and the input Δu.
    change = np.hstack([C, np.zeros((len(C), q))])
    error = change[regulated] + np.eye(q, n + q, n)
    direct = D[regulated]
    Av = np.vstack([np.hstack([A, np.zeros((n, q))]), error])
    Bv = np.vstack([B, direct])
    Cz = np.vstack([error / lags[:, None], change[regulated]])
    Dz = np.vstack([direct / lags[:, None], direct])
    costs = Cz.T @ Cz, R + Dz.T @ Dz, Cz.T @ Dz
    K = regulator(Av, Bv, *costs).K
    if radius < 1 and spectral_radius(Av + Bv @ K) > radius:
        K = regulator(Av / radius, Bv / radius, *costs).K
    closed = Av + Bv @ K
    entry = -np.eye(n + q, q, -n)

    # A signal whose change is Hz equals its final value plus H A (A − I)⁻¹ z.
    sums = np.linalg.solve((closed - np.eye(n + q)).T, np.vstack([change + D @ K, K]).T).T
    Cy, Cu = np.split(sums @ closed, [len(C)])
    Y, U = np.split(-sums @ entry, [len(C)])
    Cy[regulated], Y[regulated] = error + direct @ K, np.eye(q)
    balanced, _, _, scale, _ = scipy.linalg.lapack.dgebal(closed, scale=1)
    T, Z = scipy.linalg.schur(balanced)  # half of the products in each step
    back = scale[:, None] * Z
    return SteeredModel(T, Z.T @ (entry / scale[:, None]), Cy[:p] @ back, Cu @ back, Y[:p], U, coordinates)


def idle_coordinates(model: System, regulated: list[int], weights: Sequence[float]) -> np.ndarray:
    """Rows that are zero on an input exactly when no cheaper one gives the same regulated outputs at rest.

    Under `weights` the idle mixtures that they measure are orthogonal, and all of one size.
    """
    A, B, C, D = model
    n = len(model.A)
    m = model.D.shape[1]
    if m == len(regulated):
        return np.zeros((0, m))
    roots = np.sqrt(weights or np.ones(m))
    at_rest = np.block([[A - np.eye(n), B], [C[regulated], D[regulated]]])
    idle = np.linalg.svd(at_rest)[2][n + len(regulated) :, n:]
    rows = np.linalg.qr((idle * roots).T)[0].T * roots
    return np.asarray(rows / np.linalg.norm(rows, 2))
