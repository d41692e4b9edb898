"""The user's blocks in the runtime.

The feedback's anti-windup was chosen for limits that act on its command at once. Through a block's gain and lag it
could lock into a swing. So the command is limited before the blocks too, a little past where they reach the actuators'
limits, and the anti-windup answers to that.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from ..._blocks.actuator import LARGEST
from ..._blocks.block import Block, Signals, Start, Vector
from ..._blueprint import Blueprint
from ..._tracing.values import FLAG, between, clip, every, select, vector
from .data import UserBlocks

_OVERDRIVE = 0.25
"""How far past a limit the blocks are driven, as a share of the input's RMS in the record. The actuators then really
reach the limit, and the guard sees that."""

_COUPLED = 1e-6
"""The blocks mix the inputs if their gain at rest has more than this share off its diagonal."""


def _data(design: Blueprint) -> UserBlocks:
    data = design.part(UserBlocks)
    assert data is not None
    return data


def _gain_at_rest(design: Blueprint) -> np.ndarray:
    if (linear := _data(design).linear) is None:
        return np.eye(len(design.inputs))
    A, B, C, D = linear
    return np.asarray(D + C @ np.linalg.pinv(np.eye(len(A)) - A) @ B)


class Replay(Block):
    def declare(self) -> None:
        self._recordings = _data(self.design).recordings
        self._states = [self.code.state("block_state", len(one.start.results)) for one in self._recordings]
        self._started = self.code.state("blocks_started", kind=FLAG)

    def start(self, start: Start) -> None:
        self.code.set(self._started, False)

    def output(self, s: Signals) -> None:
        """The user's own blocks act on the command."""
        code = self.code
        m = self.inputs
        s.before_blocks = s.command
        s.into_blocks = self._limited(s)
        command = list(s.into_blocks)
        named = partial(code.let, "block_value")
        for recording, state in zip(self._recordings, self._states, strict=True):
            with code.when(~self._started):
                code.set(state, recording.start.evaluate(command, named))
            results = code.let("block_result", recording.step.evaluate([*command, *state], named))
            code.set(state, results[m:])
            command = list(results[:m])
        code.set(self._started, True)
        # A limit must not hide a command that is no longer finite.
        finite = code.let("finite_command", every(between(one, -LARGEST, LARGEST) for one in s.command))
        s.command = code.let("changed", [select(finite, *pair) for pair in zip(command, s.command, strict=True)])

    def _limited(self, s: Signals) -> Vector:
        """The command within what the limits are before the blocks. Blocks that mix the inputs have no such limits."""
        offset = self.design.input_offset
        scale = self.design.input_scale
        gain = _gain_at_rest(self.design)
        slopes = np.diag(gain)
        if (
            slopes.min() <= 0
            or np.abs((gain - np.diag(slopes)) * scale / scale[:, None]).max() > _COUPLED * slopes.min()
        ):
            return s.command
        level = offset.tolist()
        for _, start, step in self._recordings:
            level = step.evaluate([*level, *start.evaluate(level)])[: self.inputs]
        lower = offset + (s.lower - (level + _OVERDRIVE * scale)) * (1 / slopes)
        upper = offset + (s.upper - (level - _OVERDRIVE * scale)) * (1 / slopes)
        return self.code.let("into_blocks", list(map(clip, s.command, lower, upper)))


class BackThroughBlocks(Block):
    def output(self, s: Signals) -> None:
        """What the limits did, as the feedback would see it before the user's blocks."""
        code = self.code
        reached = s.command if s.into_blocks is s.before_blocks else vector(map(clip, s.command, s.lower, s.upper))
        held_back = code.product(
            "held_back", (np.linalg.pinv(_gain_at_rest(self.design)), code.let("short", s.u - reached))
        )
        s.excess = code.let("excess_before_blocks", s.into_blocks - s.before_blocks + held_back[:])
        s.correction = code.let("with_blocks", s.correction + (s.u - s.before_blocks - s.excess))
