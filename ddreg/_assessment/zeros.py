"""The plant's gain at each regulated frequency. Where it has none, no controller can act."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._checks import describe_frequency
from .._numerics.spectrum import Polynomials
from ..errors import InfeasibleError
from .evidence import Evidence

_NEARBY = np.array([-0.3, -0.2, -0.1, 0.1, 0.2, 0.3])
_UNLESS = (
    " If a controller ran during the record, this may instead be its integrator: then say feedthrough=False, and add a "
    "stronger excitation to the input."
)


class Authority(NamedTuple):
    """For each mode, in the direction of the regulated outputs that is hardest to move."""

    gain: np.ndarray
    deviation: np.ndarray
    nearby: np.ndarray
    """The gain to either side."""

    @property
    def notched(self) -> np.ndarray:
        return self.gain < 0.1 * self.nearby


def _weakest(evidence: Evidence, polynomials: Polynomials) -> tuple[np.ndarray, np.ndarray]:
    (G, inverse), regulated = polynomials.plant(), evidence.frame.regulated
    left, sizes, right = np.linalg.svd(G[:, regulated], full_matrices=False)
    u = right[:, -1:].conj().swapaxes(1, 2)
    noise = np.linalg.norm(
        left[:, :, -1:].conj().swapaxes(1, 2) @ inverse[:, regulated] @ evidence.fit.noise, axis=(1, 2)
    )
    return sizes[:, -1], noise * polynomials.spread(np.concatenate([G @ u, u], axis=1))


def authority(evidence: Evidence) -> Authority:
    angles = evidence.frame.angles
    gain, deviation = _weakest(evidence, evidence.spectrum(np.exp(1j * angles)))
    around = evidence.transfer(np.exp(1j * (angles[:, None] + _NEARBY)).ravel())[:, evidence.frame.regulated]
    nearby = np.median(np.linalg.svd(around, compute_uv=False)[:, -1].reshape(len(angles), -1), axis=1)
    return Authority(gain, deviation, nearby)


def require_authority(evidence: Evidence) -> None:
    """Refuse a mode at which the record shows, beyond doubt, a zero."""
    frame, (gain, deviation, nearby) = evidence.frame, authority(evidence)
    weakest = np.linalg.svd(
        evidence.transfer(np.array([mode.value for mode in frame.modes]) + 1e-12)[:, frame.regulated]
    )
    for index, mode in enumerate(frame.modes):
        if mode.radius == 1:
            hidden = gain[index] < 3 * deviation[index] + 1e-9 * nearby[index]
            zero = hidden and gain[index] + 3 * deviation[index] < 0.05 * nearby[index]
        else:
            zero = weakest[1][index, -1] < 1e-8 * nearby[index]
        if zero:
            raise InfeasibleError(
                f"The plant has a zero at {describe_frequency(mode.angle, evidence.analysis.record.dt)}: its gain "
                "there cannot be told from none, so no input can cancel a disturbance at that frequency. "
                f"{'Drop the constant' if not mode.angle else 'Drop that frequency'} from the exosystem, "
                "or use another actuator or sensor." + _UNLESS * evidence.look.causality.in_doubt
            )
