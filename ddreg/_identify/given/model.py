"""A model that is taken on trust, in the form of an estimate with no error."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._lti.grids import grid
from ..._lti.modes import Mode
from ..._lti.riccati import regulator
from ..._lti.spectrum import Polynomials
from ..._lti.systems import System, Transfer, response
from ...errors import InfeasibleError
from ..evidence import Names
from ..model_error import Estimate
from .sizes import nominal_sizes

_NOMINAL_SAMPLES = 2000
"""The channels get the sizes that they would have in a record of so many samples."""

_QUIET = 1e-9
"""The sensors' noise, as a share of each output's size. A model says nothing about it."""


class ExactFit(NamedTuple):
    """A(z) y = B(z) u, where A and B are the stable factors that an observer with the gain `L` gives."""

    model: System
    L: np.ndarray
    noise: np.ndarray
    rows: int

    @property
    def outputs(self) -> int:
        return len(self.model.D)

    @property
    def inputs(self) -> int:
        return int(self.model.D.shape[1])

    def system(self) -> System:
        return self.model

    def rescaled(self, input_unit: np.ndarray, output_unit: np.ndarray) -> ExactFit:
        model = self.model.rescaled(input_unit, output_unit)
        return self._replace(model=model, L=self.L * output_unit, noise=self.noise / output_unit[:, None])


class _Factors:
    def __init__(self, fit: ExactFit) -> None:
        A, B, C, D = fit.model
        L = fit.L
        self._outputs = fit.outputs
        self._transfer = Transfer(System(A - L @ C, np.hstack([-L, B - L @ D]), C, np.hstack([np.eye(len(D)), D])))

    def __call__(self, z: np.ndarray) -> Polynomials:
        A, B = np.split(self._transfer(z), [self._outputs], axis=2)
        return Polynomials(A, B, lambda signals: np.zeros(len(signals)))


class TrustedModel(Estimate):
    exact = True

    def __init__(self, model: System, modes: Sequence[Mode], names: Names) -> None:
        self.modes = modes
        self._model = model
        # A resonance builds up only for as long as a record lasts, so the response is taken just off the unit circle.
        blur = 1 + np.pi / _NOMINAL_SAMPLES
        angles = grid(np.linalg.eigvals(model.A) / blur, np.zeros(0))
        self.units = nominal_sizes(angles, response(model, blur * np.exp(1j * angles)), names)

    @cached_property
    def fit(self) -> ExactFit:
        A, B, C, _ = self._model.rescaled(*self.units)
        try:
            L = -regulator(A.T, C.T, B @ B.T, np.eye(len(C))).K.T / self.units[1]
        except np.linalg.LinAlgError:
            raise InfeasibleError(
                "No controller stabilises this model: it has an unstable or undamped mode that the inputs do not reach "
                "or the outputs do not show. If that mode is no part of the plant, remove it with control.minreal."
            ) from None
        return ExactFit(self._model, L, _QUIET * np.diag(self.units[1]), _NOMINAL_SAMPLES)

    @property
    def samples(self) -> int:
        return _NOMINAL_SAMPLES

    @property
    def model(self) -> System:
        return self._model

    def spectrum(self, input_unit: np.ndarray, output_unit: np.ndarray) -> _Factors:
        return _Factors(self.fit.rescaled(input_unit, output_unit))
