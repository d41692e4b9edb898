"""The user's blocks in the runtime."""

from __future__ import annotations

from functools import partial

from ..._blocks.actuator import LARGEST
from ..._blocks.block import Block, Signals, Start
from ..._tracing.values import FLAG, between, every, select, vector
from .data import UserBlocks


class Replay(Block):
    def declare(self) -> None:
        data = self.design.part(UserBlocks)
        assert data is not None
        self._recordings = data.recordings
        self._states = [self.code.state("block_state", len(one.start.results)) for one in self._recordings]
        self._started = self.code.state("blocks_started", kind=FLAG)

    def start(self, start: Start) -> None:
        self.code.set(self._started, False)

    def output(self, s: Signals) -> None:
        """The user's own blocks act on the command. The feedback does not take what they change for saturation."""
        code, command, m = self.code, list(s.command), self.inputs
        named = partial(code.let, "block_value")
        for recording, state in zip(self._recordings, self._states, strict=True):
            with code.when(~self._started):
                code.set(state, recording.start.evaluate(command, named))
            results = code.let("block_result", recording.step.evaluate([*command, *state], named))
            code.set(state, results[m:])
            command = list(results[:m])
        code.set(self._started, True)
        # A block that clips must not hide a command that is no longer finite.
        finite = code.let("finite_command", every(between(one, -LARGEST, LARGEST) for one in s.command))
        changed = code.let("changed", vector(select(finite, *pair) for pair in zip(command, s.command, strict=True)))
        s.correction = code.let("with_blocks", s.correction + (changed - s.command))
        s.command = changed
