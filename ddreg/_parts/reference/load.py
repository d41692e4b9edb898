"""The load that the feedback has to cancel, estimated without regard to the limits."""

from __future__ import annotations

from ..._blocks.block import Block, Signals
from ..._blueprint import Blueprint
from ..._lti.systems import System
from ..._tracing.filter import Filter
from ..._verdict.bandwidth import time_constant
from ..._verdict.set_point import holds_set_points
from .load_observer import load_observer

_SPEED = 2.0
"""How many times faster the observer is than the loop. More tells a load sooner, and with more noise."""


def observer_of(design: Blueprint, *, measured: bool = False) -> System | None:
    """It takes the `measured` disturbances too, if that is asked for and the design has any."""
    if not holds_set_points(design.modes):
        return None
    plant = design.feedforward.plant if measured and design.feedforward else design.models[len(design.models) // 2]
    return load_observer(design, plant, min(time_constant(design), 1e9) / _SPEED)


class LoadEstimate(Block):
    """The anti-windup keeps the command near a limit, however much input is lacking. This tells how much.

    It sees what the feedback does, so whatever the feedforward gets wrong counts as a load too.
    """

    def declare(self) -> None:
        self._observer = observer = observer_of(self.design)
        if observer is not None:
            entries = observer.B[:, : self.inputs], observer.B[:, self.inputs :]
            self._filter = Filter(self.code, "load_observer", observer.A, *entries)

    def output(self, s: Signals) -> None:
        """The load at the plant's input, from an observer."""
        if self._observer is not None:
            with self.code.when(s.slipped | s.retracted):
                self._filter.amend(s.slip, s.retraction)
            s.load = self.code.product("estimated_load", self._filter.times(self._observer.C))[:]

    def update(self, s: Signals) -> None:
        if self._observer is not None:
            self._filter.advance(s.own_input, s.error)
