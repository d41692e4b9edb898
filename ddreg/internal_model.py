"""The copy of the exosystem that a regulator carries."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ._base import checks
from ._base.checks import SampleTime
from ._base.limits import MAX_CHANNELS, MAX_INTERNAL_STATES
from ._base.text import counted
from ._lti import modes as modal
from ._lti import python_control
from ._lti.systems import state_map
from .errors import DataError
from .exosystem import Exosystem, modes_of, require_fixed

if TYPE_CHECKING:
    import control

__all__ = ["InternalModel"]


class InternalModel(checks.ReadOnlyArrays):
    """η⁺ = Φη + Gy, with one copy of the exosystem's minimal polynomial for each regulated output.

    A subclass may override `Phi` and `G` with any other realisation of the same modes.

    Parameters
    ----------
    exosystem : Exosystem
    outputs : int
        The number of regulated outputs.
    form : {"modal", "companion"}
        The modal form is made of rotation blocks, and keeps its modes however many there are. The companion form is
        the paper's. Rounding moves its modes when they are many or close together, and the designer then refuses it.
    """

    def __init__(self, exosystem: Exosystem, outputs: int, form: str = "modal") -> None:
        self._exosystem = checks.instance(exosystem, Exosystem, "exosystem", "Exosystem.from_frequencies")
        require_fixed(exosystem, "An InternalModel")
        self._outputs = checks.whole(outputs, "outputs", most=MAX_CHANNELS)
        self._form = checks.one_of(form, "form", ("modal", "companion"))
        require_size(exosystem, self._outputs)
        pair = modal.modal_pair if form == "modal" else modal.companion_pair
        self._Phi, self._G = (checks.frozen(np.kron(one, np.eye(self._outputs))) for one in pair(modes_of(exosystem)))

    @property
    def Phi(self) -> np.ndarray:
        return self._Phi

    @property
    def G(self) -> np.ndarray:
        return self._G

    @property
    def exosystem(self) -> Exosystem:
        return self._exosystem

    @property
    def outputs(self) -> int:
        return self._outputs

    @property
    def form(self) -> str:
        return self._form

    @property
    def dt(self) -> SampleTime:
        return self._exosystem.dt

    def to_statespace(self) -> control.StateSpace:
        """The system from y to the states η."""
        size = len(self.Phi)
        states = checks.labels(None, size, "eta")
        system = state_map(self.Phi, self.G)
        inputs = checks.labels(None, self.outputs, "y")
        return python_control.to_statespace(system, self.dt, inputs=inputs, outputs=states, states=states)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.form}, {counted(len(self.Phi), 'state')} for {self.outputs} output(s)>"


def require_size(exosystem: Exosystem, outputs: int) -> None:
    """For the rest of the package: refuse an internal model that is past the limit, without building it."""
    if exosystem.degree * outputs > MAX_INTERNAL_STATES:
        raise DataError(
            f"The internal model would have {exosystem.degree * outputs} states, past the limit of "
            f"{MAX_INTERNAL_STATES}; name fewer frequencies or regulate fewer outputs."
        )
