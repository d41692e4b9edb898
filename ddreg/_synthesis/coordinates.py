"""Laws are tuned in scaled units with a modal internal model. These put them in the coordinates that the user sees."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._identify.plant_set import Scaling
from .._lti.law import Law
from .._lti.modes import balanced_pair
from .._lti.shift_register import ShiftRegister
from .._lti.systems import System, Transfer
from ..internal_model import InternalModel


class InternalModelBasis(NamedTuple):
    """Another realisation of the internal model. The modal state is `T` times its state."""

    Phi: np.ndarray
    G: np.ndarray
    T: np.ndarray
    error: float
    """How far the two differ close to the modes, as a share. It is about the sensitivity that is left there."""

    @classmethod
    def of(cls, model: InternalModel, scaling: Scaling) -> InternalModelBasis:
        errors = np.eye(len(scaling.output_scale))[scaling.regulated]
        Phi, entry = (np.kron(one, np.eye(len(errors))) for one in balanced_pair(scaling.modes))
        G = model.G * scaling.output_scale[scaling.regulated]
        z = np.concatenate(
            [
                mode.value + 0.01 * np.exp(1j * (mode.angle + np.linspace(-1, 1, 2 * mode.multiplicity)))
                for mode in scaling.modes
            ]
        )
        theirs, ours = (
            np.hstack([states.real, states.imag])
            for A, B in ((model.Phi, G), (Phi, entry))
            for states in [Transfer(System(A, B, A[:0], B[:0])).states(z)]
        )
        sizes = np.linalg.norm(theirs, axis=1) + 1e-300
        T = np.linalg.lstsq(theirs.T / sizes, ours.T, rcond=1e-15)[0].T / sizes
        error = np.max(np.linalg.norm(T @ theirs - ours, axis=0) / np.linalg.norm(ours, axis=0))
        return cls(np.array(model.Phi), G @ errors, T, float(error) if theirs.shape == ours.shape else np.inf)

    def apply(self, law: Law) -> Law:
        return law._replace(Phi=self.Phi, G=self.G, Keta=law.Keta @ self.T)


def in_log_units(law: Law, scaling: Scaling, lag: int | None) -> Law:
    """If the filter is a shift register of `lag` samples, its states are then the samples themselves."""
    law = law.rescaled(1 / scaling.input_scale, 1 / scaling.output_scale)
    if lag is None:
        return law
    F, Bu, By = ShiftRegister.of(lag, *law.D.shape)
    return law._replace(F=F, Bu=Bu, By=By, Kx=law.Kx / register_sizes(scaling, lag))


def register_sizes(scaling: Scaling, lag: int) -> np.ndarray:
    """The scale of each sample in a shift register."""
    return np.concatenate([np.tile(scaling.output_scale, lag), np.tile(scaling.input_scale, lag)])
