"""What one record says about its plant, in the units of a design."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._analysis import Analysis
from .._numerics.modes import Mode
from .._numerics.regression import Fit
from .._numerics.spectrum import Spectrum
from .._numerics.systems import System, Transfer


class Frame(NamedTuple):
    """What all the operating points of a design share."""

    modes: tuple[Mode, ...]
    regulated: list[int]
    input_scale: np.ndarray
    output_scale: np.ndarray

    @classmethod
    def of(cls, analyses: Sequence[Analysis], modes: tuple[Mode, ...], regulated: Sequence[int]) -> Frame:
        inputs, outputs = (
            np.exp(np.log(side).mean(axis=0)) for side in zip(*(a.best.units for a in analyses), strict=True)
        )
        return cls(modes, list(regulated), inputs, outputs)

    @property
    def units(self) -> tuple[np.ndarray, np.ndarray]:
        return self.input_scale, self.output_scale

    @property
    def angles(self) -> np.ndarray:
        return np.array([mode.angle for mode in self.modes])


class Evidence:
    """The fit on a long window, which is the witness, and a small model drawn from it, which gives the figures."""

    def __init__(self, analysis: Analysis, frame: Frame, model: System | None = None) -> None:
        self.analysis, self.frame = analysis, frame
        self.look = look = analysis.best
        self.fit = look.fit.rescaled(*frame.units)
        self.model = (look.model if model is None else model).rescaled(*frame.units)
        self.spectrum, self.transfer = Spectrum(self.fit), Transfer(self.model)

    def _refit(self, lag: int, feedthrough: bool) -> Fit:
        return self.look.fit_on(self.look.factor, lag, feedthrough).rescaled(*self.frame.units)

    @cached_property
    def longer(self) -> Fit | None:
        """A refit on a longer window. It shows the bias of a short one, and the doubt that a short one hides."""
        factor, best = self.look.factor, self.look.window.best
        least = 0 if self.look.window.clean else 20
        lag = min(max(2 * best, least), factor.depth, factor.rows // (3 * factor.width))
        return self._refit(lag, self.look.feedthrough) if lag > best else None

    @property
    def halves(self) -> list[Fit]:
        return [fit.rescaled(*self.frame.units) for fit in self.look.half_fits]

    @cached_property
    def other_feedthrough(self) -> Fit | None:
        """The fit under the opposite assumption about feedthrough, when the record leaves that open."""
        look = self.look
        return self._refit(look.window.best, not look.feedthrough) if look.causality.in_doubt else None
