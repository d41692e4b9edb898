"""What every estimate of a plant has: a fit, and its error at each frequency."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._lti import cells
from .._lti.modes import Mode
from .._lti.spectrum import Polynomials
from .._lti.systems import System
from .coverage import Coverage
from .dependence import Dependence, GainChange
from .rivals import Family, Rival

_FEW_CYCLES = 15
"""Up to so many cycles in the record, an ARX fit of a slow plant owes its certainty to the higher frequencies."""


class Estimate(ABC):
    """Its errors concern the signals divided by `units`. The defaults are those of a plant that has no record."""

    kind = "a given model"
    """What it is, in words."""
    modes: Sequence[Mode]
    units: tuple[np.ndarray, np.ndarray]
    """The RMS of each input, and of each output."""
    exact: bool
    """Whether the residual is mere rounding."""
    drifts = False
    """Whether the fit has a drift of its own beside the plant."""

    def __getstate__(self) -> dict[str, Any]:
        """`polynomials` holds a local function, which cannot be pickled. It and its source are made again on demand."""
        return {name: value for name, value in vars(self).items() if name not in ("polynomials", "_spectrum")}

    @property
    @abstractmethod
    def fit(self) -> Any:
        """A `Fit` or a `RationalFit`."""

    @property
    @abstractmethod
    def model(self) -> System: ...

    @property
    def samples(self) -> int:
        """The length of the longest run, or of one that would show as much."""
        return int(self.fit.rows)

    @property
    def closed_loop(self) -> bool:
        """Whether a controller may have run during the record, so that the plant may be unstable."""
        return False

    @property
    def excited(self) -> tuple[float, float]:
        """The angles between which the inputs' power counts."""
        return 0.0, np.pi

    @property
    def wave_period(self) -> float:
        """The samples after which the inputs repeat, if they are a regular wave."""
        return 0.0

    @property
    def sweep_start(self) -> float:
        """The angle of a sweep's slowest swing, if the input is one."""
        return 0.0

    @property
    def outside(self) -> np.ndarray:
        """For each cell, whether it lies outside those angles."""
        return np.asarray((np.arange(cells.COUNT) - cells.index(np.array(self.excited))[:, None]).prod(axis=0) > 0)

    @cached_property
    def lowest_shown(self) -> float:
        """The angle of one cycle in the record, or that from which on the inputs have usable power."""
        blind = self.coverage.blind.any(axis=1) if self.coverage else self.outside
        cycle = min(self.samples, self.wave_period or self.samples)
        return float(max(2 * np.pi / cycle, self.excited[0], cells.EDGES[np.argmin(blind)]))

    @cached_property
    def slow_band(self) -> float:
        """The angle below which the record holds only a few cycles, if it does not outlast a pole of the plant."""
        if self.exact:
            return 0.0
        cycle = 2 * np.pi / self.samples
        return _FEW_CYCLES * cycle * bool(np.abs(np.linalg.eigvals(self.model.A) - 1).min() < cycle)

    @abstractmethod
    def spectrum(self, input_unit: np.ndarray, output_unit: np.ndarray) -> Callable[[np.ndarray], Polynomials]:
        """The fit at points of the unit circle, for the signals in these units."""

    @cached_property
    def _spectrum(self) -> Callable[[np.ndarray], Polynomials]:
        return self.spectrum(*self.units)

    @cached_property
    def polynomials(self) -> Polynomials:
        """At the centres of the cells."""
        return self._spectrum(np.exp(1j * cells.CENTRES))

    @property
    def misfit(self) -> np.ndarray:
        """For each cell, the response to an input that the fit demonstrably lacks, in units of the fit's noise."""
        return np.zeros(cells.COUNT)

    @property
    def coverage(self) -> Coverage | None:
        """What the evidence supports by itself, if the fit's own uncertainty may be too small."""
        return None

    @cached_property
    def model_error(self) -> np.ndarray:
        """Cells × inputs: the deviation to add to the fit's own, in units of its noise."""
        if self.coverage is None:
            return np.outer(self.misfit, np.ones(len(self.units[0])))
        measured, assumed, _ = self.coverage
        return np.where(self.coverage.blind, assumed, np.hypot(self.misfit[:, None], measured))

    @property
    def few_cycles(self) -> np.ndarray:
        """Like `model_error`: what a record supports by itself in `slow_band`, unless that is part of it already."""
        return np.zeros((cells.COUNT, len(self.units[0])))

    @property
    def dependences(self) -> list[Dependence | GainChange]:
        """The changes with amplitude or time that chance does not explain."""
        return []

    @property
    def families(self) -> list[Family]:
        """The plants of other structures that explain the record as well, if the estimate has sought them."""
        return []

    def rivals(self, model: System) -> Iterator[Rival]:
        """Single plants that the evidence shows beside `model`, which is in the log's units as they are."""
        return iter(())
