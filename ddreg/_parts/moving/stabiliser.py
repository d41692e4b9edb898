"""The ordinary law inside a canceller when the exosystem has no fixed frequency. It only keeps the plant stable."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Sequence

import numpy as np
import scipy.linalg

from ..._identify.plant_set import PlantSet
from ..._lti.law import Law
from ..._lti.riccati import regulator
from ..._lti.stability import decays, is_stable, spectral_radius
from ..._lti.systems import System, gains, typical_gain
from ..._verdict.loop import ClosedLoop
from ...errors import InfeasibleError

_WEIGHTS = (1e-6, 1e-3, 0.1, 10.0, 1e3)
"""The weights of the outputs, and the sizes of the input noise, that are tried. More find a better law, more slowly."""
_SEEN = 2.0
"""A plant counts as stable if the record lasts this many of its time constants. Less would take more integrators for
slow poles."""
_DOUBT_WEIGHT = 6.0
_SLOWNESS_WEIGHT = 0.05
"""Against the logarithm of the sensitivity peak: the weight of the uncertainty, and of the log of the time constant."""
HARMLESS = 1.1
_HARM_WEIGHT = 5.0
"""The sensitivity, under 1 dB, up to which a tone counts as left alone, and the weight of the logarithm of more."""


def amplification(loop: ClosedLoop, span: tuple[float, float]) -> float:
    """The sensitivity's peak between two angles."""
    return float(loop.sensitivity[(loop.angles >= span[0]) & (loop.angles <= span[1])].max(initial=0))


def stabiliser(plants: Sequence[PlantSet], exposed: tuple[float, float] | None = None) -> Law:
    """A law that does nothing if the plants are stable, or else the best of some LQG laws. For scaled signals.

    It should amplify little between the angles `exposed`.
    """
    model = plants[0].model
    p, m = model.D.shape
    if all(map(_comes_to_rest, plants)):
        return _without_modes(np.zeros((0, 0)), np.zeros((0, m)), np.zeros((0, p)), np.zeros((m, 0)), np.zeros((m, p)))
    laws = []
    size = typical_gain(plants[0].transfer) ** 2
    for weight, noise in itertools.product(_WEIGHTS, repeat=2):
        with contextlib.suppress(np.linalg.LinAlgError):
            law = _lqg(model, weight / size, noise / size)
            laws.append((max(_cost(ClosedLoop(law, plant), exposed) for plant in plants), law))
    if not laws:
        raise InfeasibleError(
            "No controller stabilises the plant that fits the record: it has an unstable mode that the inputs do not "
            "reach. Check the choice of channels."
        )
    return min(laws, key=lambda pair: pair[0])[1]


def _comes_to_rest(plant: PlantSet) -> bool:
    radius = max(spectral_radius(plant.model.A), spectral_radius(plant.fit.system().A))
    return decays(radius, plant.fit.rows / _SEEN)


def _without_modes(F: np.ndarray, Bu: np.ndarray, By: np.ndarray, Kx: np.ndarray, D: np.ndarray) -> Law:
    """Every law has an internal model, so this one gets a state that nothing drives."""
    m, p = D.shape
    return Law(F, Bu, By, np.zeros((1, 1)), np.zeros((1, p)), Kx, np.zeros((m, 1)), D)


def _lqg(model: System, weight: float, noise: float) -> Law:
    A, B, C, D = model
    p, m = D.shape
    K = regulator(A, B, weight * C.T @ C, np.eye(m)).K
    P = regulator(A.T, C.T, noise * B @ B.T, np.eye(p)).P
    update = np.linalg.solve(np.eye(p) + C @ P @ C.T, C @ P).T
    direct = K @ update * (not D.any())
    L = A @ update
    F, Z = scipy.linalg.schur(A - L @ C)
    return _without_modes(F, Z.T @ (B - L @ D), Z.T @ L, (K - direct @ C) @ Z, direct)


def _cost(loop: ClosedLoop, exposed: tuple[float, float] | None) -> float:
    if not is_stable(loop.radius):
        return 1e3 * loop.radius
    peak = max(loop.sensitivity.max(), gains(loop.input_sensitivity).max())
    doubt = (loop.uncertainty + loop.gap / 3).max()
    harm = _HARM_WEIGHT * math.log(max(amplification(loop, exposed) / HARMLESS, 1)) if exposed else 0.0
    return float(math.log(peak) + harm + _DOUBT_WEIGHT * doubt - _SLOWNESS_WEIGHT * math.log(1 - loop.radius))
