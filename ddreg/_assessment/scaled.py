"""What one record says about its plant, in the units of a design."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._identification.identify import Identification
from .._numerics import cells
from .._numerics.modes import Mode
from .._numerics.regression import Fit
from .._numerics.spectrum import Polynomials
from .._numerics.systems import System, Transfer


class Scaling(NamedTuple):
    """What all the operating points of a design share."""

    modes: tuple[Mode, ...]
    regulated: list[int]
    input_scale: np.ndarray
    output_scale: np.ndarray

    @classmethod
    def of(
        cls, identifications: Sequence[Identification], modes: tuple[Mode, ...], regulated: Sequence[int]
    ) -> Scaling:
        inputs, outputs = (
            np.exp(np.log(side).mean(axis=0)) for side in zip(*(a.best.units for a in identifications), strict=True)
        )
        return cls(modes, list(regulated), inputs, outputs)

    @property
    def units(self) -> tuple[np.ndarray, np.ndarray]:
        return self.input_scale, self.output_scale

    @property
    def angles(self) -> np.ndarray:
        return np.array([mode.angle for mode in self.modes])


class ScaledEstimate:
    """The fit, against which a law is checked, and a small model of it, which gives the figures."""

    def __init__(self, identification: Identification, scaling: Scaling, model: System | None = None) -> None:
        self.identification, self.scaling = identification, scaling
        self.estimate, source = identification.best, identification.estimate
        self.fit = source.fit.rescaled(*scaling.units)
        self.model = (model or identification.model or source.model).rescaled(*scaling.units)
        self.transfer, self._spectrum = Transfer(self.model), source.spectrum(*scaling.units)
        self._model_error = source.model_error * scaling.input_scale / source.units[0]

    def spectrum(self, z: np.ndarray) -> Polynomials:
        """The fit at points of the unit circle. Its spread includes what the model-free checks add."""
        return self.with_model_error(self._spectrum(z), z)

    def with_model_error(self, polynomials: Polynomials, z: np.ndarray) -> Polynomials:
        if not self._model_error.any():
            return polynomials
        error = self._model_error[cells.index(np.abs(np.angle(z)))][:, :, None]

        def spread(signals: np.ndarray) -> np.ndarray:
            added = np.linalg.norm(error * signals[:, self.fit.outputs :], axis=(1, 2))
            return np.asarray(np.hypot(polynomials.spread(signals), added))

        return polynomials._replace(spread=spread)

    def _refit(self, lag: int, feedthrough: bool) -> Fit:
        return self.estimate.fit_on(self.estimate.factor, lag, feedthrough).rescaled(*self.scaling.units)

    @cached_property
    def longer(self) -> Fit | None:
        """A refit on a longer window. It shows the bias of a short one, and the doubt that a short one hides."""
        factor, best = self.estimate.factor, self.estimate.lags.best
        least = 0 if self.estimate.lags.exact else 20
        lag = min(max(2 * best, least), factor.depth, factor.rows // (3 * factor.width))
        return self._refit(lag, self.estimate.feedthrough) if lag > best else None

    @cached_property
    def longest(self) -> Fit | None:
        """A refit on the longest window that the record supports."""
        factor = self.estimate.factor
        lag = min(factor.depth, factor.rows // (3 * factor.width))
        return self._refit(lag, self.estimate.feedthrough) if lag > self.estimate.lags.best else None

    @property
    def halves(self) -> list[Fit]:
        return [fit.rescaled(*self.scaling.units) for fit in self.estimate.half_fits]

    @cached_property
    def other_feedthrough(self) -> Fit | None:
        """The fit under the opposite assumption about feedthrough, when the record leaves that open."""
        estimate = self.estimate
        return self._refit(estimate.lags.best, not estimate.feedthrough) if estimate.causality.in_doubt else None
