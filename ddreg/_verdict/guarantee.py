"""The set of plants that fit a record within a bound, and the proof that a law stabilises all of them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from .._identify.identify import Identification, kept
from .._identify.plant_set import PlantSet
from .._lti.law import Law
from .._lti.modes import Mode, degree, merge
from .._lti.shift_register import ShiftRegister, from_newest_first
from .._lti.spectrum import Spectrum
from .._lti.stability import spectral_radius
from .._lti.systems import System, gains, response
from ..errors import DataError

_LEVEL = 0.9999


def covering(identification: Identification, modes: Sequence[Mode]) -> Identification:
    """The identification with `modes` projected out too, which is the same one if they are already.

    The noise bound does not cover the exosignal. A tone that is left in the record would use up the bound, and the set
    of plants would shrink around the wrong fit.
    """
    if identification.assumes_rest:
        raise DataError(
            "The input moves only at the very start of the record, so nothing can be proved from it. Record again with "
            "a broadband input, or leave out noise_bound."
        )
    both = merge([*identification.modes, *modes])
    if degree(both) == degree(identification.modes):
        return identification
    return _with_modes(identification, both)


@kept
def _with_modes(identification: Identification, modes: tuple[Mode, ...]) -> Identification:
    return identification.again(identification.record, modes, [])


def least_bound(identification: Identification, lag: int) -> np.ndarray:
    """The RMS equation error of the best fit, for each output in the log's units. No plant of this lag does better."""
    fit = identification.plain.refit(lag)
    energy = (fit.noise**2).sum(axis=1) * max(fit.rows - fit.unknowns, 1)
    return np.sqrt(energy / identification.record.equations(lag))


class Guarantee:
    """Every plant of this lag that fits within the bound has Θ = `fit.theta` + `fit.noise` Υ R⁻ᵀ, ‖Υ‖ ≤ 1.

    For one output, the error's energy is the fit's plus |(Θ − Θ̂) Rᵀ|², so what the bound leaves limits that row.
    Projecting out the modes and skipping the first samples can only lower the energy.
    """

    def __init__(self, plant: PlantSet, lag: int, bound: np.ndarray) -> None:
        identification = plant.recorded
        least = least_bound(identification, lag)
        if (bound < least).any():
            index = np.argmax(bound < least)
            raise DataError(
                f"No plant of lag {lag} fits the record within noise_bound: the best leaves an equation error of "
                f"{least[index]:.3g} RMS on {identification.record.outputs[index]!r}, and the bound is "
                f"{bound[index]:.3g}. The bound is on the equation error, which is larger than the sensor noise. "
                "Raise it, or the lag."
            )
        room = np.sqrt(len(bound) * identification.record.equations(lag) * (bound**2 - least**2))
        self.fit = identification.plain.refit(lag)._replace(noise=np.diag(room)).rescaled(*plant.scaling.units)
        self.spectrum = Spectrum(self.fit)

    def exposure(self) -> tuple[np.ndarray, np.ndarray]:
        """R⁻ᵀ, split into its columns for the regressor χ and for the present input."""
        fit = self.fit
        order = from_newest_first(fit.lag, fit.inputs, fit.outputs)
        inverse = fit.root.T
        present = inverse[:, len(order) :]
        return inverse[:, order], present if present.size else np.zeros((len(inverse), fit.inputs))

    def _loop(self, law: Law) -> System:
        """What Υ sees: from its output to its input, with the loop closed."""
        fit = self.fit
        regressor, present = self.exposure()
        register = ShiftRegister.of(fit.lag, fit.inputs, fit.outputs)
        Ac, Bc, Cc, Dc = law.system()
        _, _, Z, D = register.fitted(fit)
        n = len(register.F)
        size = len(register.F) + len(Ac)
        y = np.linalg.solve(np.eye(len(Z)) - D @ Dc, np.hstack([Z, D @ Cc, fit.noise]))
        u = Dc @ y
        u[:, n:size] += Cc
        update = np.vstack([register.By @ y + register.Bu @ u, Bc @ y])
        update[:, :size] += scipy.linalg.block_diag(register.F, Ac)
        seen = present @ u
        seen[:, :n] += regressor
        return System(update[:, :size], update[:, size:], seen[:, :size], seen[:, size:])

    def holds(self, law: Law, radius: float = 1.0) -> bool:
        """Whether every plant of the set has all its closed-loop poles within `radius`, by the small-gain theorem.

        The gain can only cross a level at an eigenvalue of the symplectic pencil, so testing it at the angles of those
        eigenvalues and between them covers all frequencies.
        """
        A, B, C, D = self._loop(law)
        if D.any() or spectral_radius(A) >= radius:
            return False
        A, _, _, balance, _ = scipy.linalg.lapack.dgebal(A / radius, scale=1)
        B = B / (balance[:, None] * radius * _LEVEL)
        C = C * balance
        even = np.sqrt((np.linalg.norm(B) + 1e-100) / np.linalg.norm(C))
        B = B / even
        C = C * even
        one = np.eye(len(A))
        zero = np.zeros_like(A)
        pencil = np.block([[A, B @ B.T], [zero, one]]), np.block([[one, zero], [C.T @ C, A.T]])
        alpha, beta = scipy.linalg.eigvals(*pencil, homogeneous_eigvals=True)
        angles = np.unique(np.concatenate([np.abs(np.angle(alpha * beta.conj())), np.linspace(0, np.pi, 65)]))
        angles = np.concatenate([angles, (angles[1:] + angles[:-1]) / 2])
        return bool(gains(response(System(A, B, C, D), np.exp(1j * angles))).max() < 1)
