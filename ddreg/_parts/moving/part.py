"""The canceller and the learner as parts of a controller."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from functools import partial
from typing import ClassVar, TypeVar

import numpy as np

from ..._base import checks
from ..._blocks.block import Block, Stage
from ..._blocks.options import Options
from ..part import MOST_LEFT, Figure, Measured, Part, Rounding
from .canceller.block import CancellerBlock
from .canceller.data import Canceller
from .learner.block import LearnerBlock
from .learner.data import Learner
from .plot import plot_band
from .stored import canceller_faults, left_by_rounding

_Data = TypeVar("_Data", Canceller, Learner)

_TEST_SWEEP = 0.4
"""The share of its part of the band by which a speed moves either way in a self-test."""

_TEST_SPECTRA = 4
"""A tracker needs so many spectra to find the tones and follow them."""


class _MovingPart(Part[_Data]):
    changes_in_time = True
    third_plot: ClassVar[str]

    def faults(self) -> Iterator[str]:
        return canceller_faults(self.design)

    def after_rounding(self, rounding: Rounding) -> Iterator[tuple[bool, str]]:
        left, speed = left_by_rounding(self.design, rounding.rounded, rounding.eps)
        if left == math.inf:
            yield (
                False,
                f"In {rounding.name} the loop is unstable at {checks.describe_frequency(speed, self.design.dt)}.",
            )
        else:
            decibels = math.floor(-20 * math.log10(left))
            yield left <= MOST_LEFT, f"In {rounding.name} rounding leaves a moving tone {decibels} dB down, at worst."

    def figures(self) -> Iterator[Figure]:
        caption = f"What is left of a steady tone, the sensitivity's peak, and {self.third_plot}, at each speed."
        yield Figure("Along the band", caption, partial(plot_band, self.design), rows=3)

    def _swept(self, steps: int) -> np.ndarray:
        """Steps × speeds, in rad/sample."""
        band = self.data.band
        shares = np.linspace(-_TEST_SWEEP, _TEST_SWEEP, steps)[:, None]
        return np.asarray(band.spread() + shares * (band.high - band.low) / band.speeds)


class CancellerPart(_MovingPart[Canceller]):
    name = "canceller"
    kind = Canceller
    third_plot = "how fast the speed may move"

    def blocks(self, options: Options) -> Iterator[tuple[Stage, type[Block]]]:
        yield Stage.CORRECTION, CancellerBlock

    def measured(self) -> Iterator[Measured]:
        band = self.data.band
        one_hz = 2 * np.pi * self.design.dt
        if band.measured:
            steady = itertools.repeat((band.spread() / one_hz).tolist())
            yield Measured(
                "hz", checks.labels(None, band.speeds, "hz"), steady, lambda steps: self._swept(steps) / one_hz
            )

    def quiet_test_steps(self) -> int:
        return _TEST_SPECTRA * self.data.tracker.block if self.data.tracker else 0

    def macros(self) -> Iterator[tuple[str, int, str]]:
        yield "SPEEDS", self.data.band.speeds, "the length of hz"


class LearnerPart(_MovingPart[Learner]):
    name = "learner"
    kind = Learner
    third_plot = "the time to learn each order"

    def blocks(self, options: Options) -> Iterator[tuple[Stage, type[Block]]]:
        yield Stage.CORRECTION, LearnerBlock

    def measured(self) -> Iterator[Measured]:
        turning = ([angle % math.tau] for angle in itertools.count(0.0, float(self.data.band.spread()[0])))
        yield Measured("angle", ("angle",), turning, lambda steps: self._swept(steps).cumsum(axis=0) % math.tau)

    def macros(self) -> Iterator[tuple[str, int, str]]:
        yield "RIPPLE", 2 * len(self.design.inputs) * len(self.data.band.orders), "the length of a stored ripple"
