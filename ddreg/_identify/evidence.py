"""What is known of one plant, whether from a record, a model or a frequency response."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base import checks
from .._base.checks import SampleTime
from .._findings import Finding
from .._lti.modes import CONSTANT, Mode, merge
from .._lti.systems import System
from .clamps import Clamp
from .model_error import Estimate
from .run import Run

ASSUMPTIONS = ("stable", "free")

Names = tuple[tuple[str, ...], tuple[str, ...]]
"""Of the inputs, and of the outputs."""


class Channels(NamedTuple):
    """A plant's signals. A unit that is not known is empty."""

    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    input_units: tuple[str, ...]
    output_units: tuple[str, ...]
    dt: SampleTime
    offset: np.ndarray
    """The operating point, as (y, u)."""


class Evidence(ABC):
    """An `Identification` rests on a record, and a `Given` plant has none.

    Attributes
    ----------
    modes : tuple of Mode
        The exosystem's and a constant, and any others that were taken out of a record.
    assume : {"stable", "free"} or None
        What the engineer knows of the plant below the band that the evidence shows.
    notes : list of Finding
        What was done to the evidence, or assumed about it. A serious one withdraws trust.
    model : System or None
        The user's own model, in the log's units. The design rests on it, and the verdict on `estimate`.
    clamps : tuple of Clamp
        The limits to which inputs of a record were clipped, since the plant responds to nothing past them.
    """

    lag: int
    given_lag: int | None = None
    model: System | None = None
    clamps: tuple[Clamp, ...] = ()

    def __init__(self, modes: Sequence[Mode], assume: str | None) -> None:
        self.modes = merge([*modes, CONSTANT])
        self.assume = None if assume is None else checks.one_of(assume, "assume", ASSUMPTIONS)
        self.notes = list[Finding]()

    @property
    @abstractmethod
    def channels(self) -> Channels: ...

    @property
    @abstractmethod
    def estimate(self) -> Estimate:
        """The one that tuning and the verdict rest on."""

    @property
    def runs(self) -> Sequence[Run]:
        """The record as it was logged, if there is one."""
        return ()


class Given(Evidence):
    """A model or a frequency response. Neither shows an operating point."""

    def __init__(
        self, estimate: Estimate, names: Names, dt: SampleTime, lag: int, notes: Sequence[Finding], assume: str | None
    ) -> None:
        super().__init__(estimate.modes, assume)
        inputs, outputs = names
        self._channels = Channels(
            inputs, outputs, ("",) * len(inputs), ("",) * len(outputs), dt, np.zeros(len(inputs) + len(outputs))
        )
        self._estimate = estimate
        self.lag = lag
        self.notes += notes

    @property
    def channels(self) -> Channels:
        return self._channels

    @property
    def estimate(self) -> Estimate:
        return self._estimate
