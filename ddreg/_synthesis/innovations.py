"""The record's broadband disturbance, as a state-space model of the plant can carry it."""

from __future__ import annotations

import numpy as np

from .._identify.plant_set import PlantSet
from .._lti.grids import grid
from .._lti.systems import System, Transfer


def innovation_gain(model: System, plant: PlantSet) -> np.ndarray:
    """K in x⁺ = Ax + Bu + Ke, y = Cx + Du + e, for the white noise e of the plant's fit A(z) y = B(z) u + e.

    It brings A(z) (I + C (zI − A)⁻¹ K) closest to the identity over all frequencies, which is linear least squares.
    """
    A, _, C, _ = model
    p, n = model.C.shape
    if not n:
        return np.zeros((0, p))
    states = Transfer(System(A, np.eye(n), C, np.zeros((p, n))))
    angles = grid(states.poles, np.abs(np.angle(states.poles[np.abs(np.abs(states.poles) - 1) < 1e-9])))
    z = np.exp(1j * angles)
    weights = np.sqrt(np.gradient(angles))[:, None, None]
    whitening = plant.spectrum(z).A
    terms = (weights * whitening @ states(z)).reshape(-1, n)
    targets = (weights * (np.eye(p) - whitening)).reshape(-1, p)
    return np.linalg.lstsq(np.vstack([terms.real, terms.imag]), np.vstack([targets.real, targets.imag]), rcond=1e-12)[0]
