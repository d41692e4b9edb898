"""Demands of your own on the closed loop."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ._base import checks
from ._base.checks import SampleTime
from ._lti.systems import System, inverses, response
from .errors import DataError

__all__ = ["Demand", "Loop"]


class Loop:
    """A stable loop u = controller(y), y = plant(u) on the fitted plant, in the log's units and with no minus sign.

    Each method gives a frequency response as outputs × inputs × frequencies. Frequencies are in rad/s, or in rad/sample
    when the record has no `dt`. They are by default those of `omega`.

    Attributes
    ----------
    omega : ndarray
        A sweep up to the Nyquist frequency that resolves the loop's resonances.
    dt : float or True
    """

    def __init__(self, plant: System, controller: System, angles: np.ndarray, dt: SampleTime) -> None:
        self._plant, self._controller = plant, controller
        self.omega = angles / dt
        self.dt = dt

    def _responses(self, system: System, omega: ArrayLike | None) -> np.ndarray:
        frequencies = self.omega if omega is None else checks.real_array(omega, "omega").ravel()
        return response(system, np.exp(1j * frequencies * self.dt))

    def plant(self, omega: ArrayLike | None = None) -> np.ndarray:
        return self._responses(self._plant, omega).transpose(1, 2, 0)

    def controller(self, omega: ArrayLike | None = None) -> np.ndarray:
        return self._responses(self._controller, omega).transpose(1, 2, 0)

    def sensitivity(self, omega: ArrayLike | None = None) -> np.ndarray:
        """From a disturbance at the outputs to the outputs: (I − plant · controller)⁻¹."""
        gain = self._responses(self._plant, omega) @ self._responses(self._controller, omega)
        return inverses(np.eye(gain.shape[1]) - gain).transpose(1, 2, 0)

    def complementary_sensitivity(self, omega: ArrayLike | None = None) -> np.ndarray:
        """The identity less the sensitivity."""
        sensitivity = self.sensitivity(omega)
        return np.asarray(np.eye(len(sensitivity))[..., None] - sensitivity)


@dataclass(frozen=True)
class Demand:
    """A limit on a figure of the loop. `RegulatorDesigner.design` tunes until it is met at every operating point.

    Parameters
    ----------
    name : str
        What messages call the figure.
    figure : callable
        Takes a `Loop`, and returns a number that is not negative and of which less is better. Tuning works best if it
        changes smoothly with the controller.
    limit : float
        The most that the figure may be.
    """

    name: str
    figure: Callable[[Loop], float]
    limit: float

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not callable(self.figure):
            raise DataError("A Demand takes a name, a function of the loop, and a limit.")
        checks.positive(self.limit, f"The limit on {self.name}")

    def measure(self, loop: Loop) -> float:
        """The figure of `loop`."""
        value = checks.real_array(self.figure(loop), f"The figure {self.name}")
        if value.size != 1 or value.item() < 0:
            raise DataError(f"The figure {self.name} must be one number, and not negative; take abs(...).max().")
        return float(value.item())
