"""The load that the feedback has to cancel, estimated without regard to the limits."""

from __future__ import annotations

from ..._blocks.block import Block, Signals
from ..._tracing.filter import Filter


class LoadEstimate(Block):
    """The anti-windup keeps the command near a limit, however much input is lacking. This tells how much.

    It sees what the feedback does, so whatever the feedforward gets wrong counts as a load too.
    """

    def declare(self) -> None:
        self._observer = observer = self.settings.load_observer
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
