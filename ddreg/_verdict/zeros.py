"""The plant's gain at each regulated frequency. Where it has none, no controller can act."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._base.checks import describe_frequency
from .._identify.plant_set import PlantSet
from .._lti.modes import modal_pair
from .._lti.riccati import regulator
from .._lti.spectrum import Polynomials
from .._lti.systems import series, state_map
from ..errors import InfeasibleError

_NEARBY = np.array([-0.3, -0.2, -0.1, 0.1, 0.2, 0.3])


class ModeGains(NamedTuple):
    """For each mode, in the direction of the regulated outputs that is hardest to move."""

    gain: np.ndarray
    deviation: np.ndarray
    nearby: np.ndarray
    """The gain to either side."""

    @property
    def notched(self) -> np.ndarray:
        return self.gain < 0.1 * self.nearby


def _weakest(plant: PlantSet, polynomials: Polynomials) -> tuple[np.ndarray, np.ndarray]:
    G, inverse = polynomials.plant()
    regulated = plant.scaling.regulated
    left, sizes, right = np.linalg.svd(G[:, regulated], full_matrices=False)
    u = right[:, -1:].conj().swapaxes(1, 2)
    noise = np.linalg.norm(left[:, :, -1:].conj().swapaxes(1, 2) @ inverse[:, regulated] @ plant.fit.noise, axis=(1, 2))
    return sizes[:, -1], noise * polynomials.spread(np.concatenate([G @ u, u], axis=1))


def mode_gains(plant: PlantSet) -> ModeGains:
    angles = plant.scaling.angles
    gain, deviation = _weakest(plant, plant.spectrum(np.exp(1j * angles)))
    around = plant.transfer(np.exp(1j * (angles[:, None] + _NEARBY)).ravel())[:, plant.scaling.regulated]
    nearby = np.median(np.linalg.svd(around, compute_uv=False)[:, -1].reshape(len(angles), -1), axis=1)
    return ModeGains(gain, deviation, nearby)


def require_no_zero(plant: PlantSet) -> None:
    """Refuse a mode at which the record shows, beyond doubt, a zero."""
    scaling = plant.scaling
    gain, deviation, nearby = mode_gains(plant)
    weakest = np.linalg.svd(
        plant.transfer(np.array([mode.value for mode in scaling.modes]) + 1e-12)[:, scaling.regulated]
    )
    for index, mode in enumerate(scaling.modes):
        if mode.radius == 1:
            hidden = gain[index] < 3 * deviation[index] + 1e-9 * nearby[index]
            zero = hidden and gain[index] + 3 * deviation[index] < 0.05 * nearby[index]
        else:
            zero = weakest[1][index, -1] < 1e-8 * nearby[index]
        if zero and plant.estimate.wave_period and mode.angle < plant.edge:
            at, edge = (describe_frequency(one, plant.dt) for one in (mode.angle, plant.edge))
            raise InfeasibleError(
                f"The record does not show the plant's gain at {at}: its excitation is a regular wave, with no power "
                f"below {edge}. Record with steps of uneven length, or with the signal of 'ddreg excite'."
            )
        arx = plant.identification and plant.identification.best
        in_every_direction = weakest[1][index, 0] < 0.05 * nearby[index]
        if zero and arx and not mode.angle and in_every_direction and (arx.fed_back or arx.causality.in_doubt):
            raise InfeasibleError(
                "The record seems to show a controller, and not the plant: the input follows the output, and what fits "
                "has no gain at 0 Hz, as the inverse of an integrator has none. Add an excitation to the controller's "
                "output and record again; 'ddreg excite' writes one. If the record has one, the plant has a zero "
                "there: drop the constant from the exosystem."
            )
        if zero:
            raise InfeasibleError(
                f"The plant has a zero at {describe_frequency(mode.angle, plant.dt)}: its gain there cannot be told "
                "from none, so no input can cancel a disturbance at that frequency. "
                f"{'Drop that frequency' if mode.angle else 'Drop the constant'} from the exosystem, or use another "
                "actuator or sensor."
            )


def can_be_regulated(plant: PlantSet) -> bool:
    """Whether some gain stabilises the model together with an internal model.

    That depends neither on the weights nor on how often a mode repeats, so the best conditioned case is tried.
    """
    scaling = plant.scaling
    Phi, entry = modal_pair([mode._replace(multiplicity=1) for mode in scaling.modes])
    errors = np.eye(len(plant.model.C))[scaling.regulated]
    A, B, _, _ = series(plant.model, state_map(np.kron(Phi, np.eye(len(errors))), np.kron(entry, errors)))
    try:
        regulator(A, B, np.eye(len(A)), np.eye(B.shape[1]))
    except np.linalg.LinAlgError:
        return False
    return True
