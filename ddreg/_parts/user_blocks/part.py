"""The user's blocks as a part of a controller."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Iterator

import numpy as np

from ..._base.checks import misfits
from ..._blocks.block import Block, Stage
from ..._blocks.options import Options
from ..._blueprint import Blueprint
from ..part import Part
from .block import BackThroughBlocks, Replay
from .data import UserBlocks


class UserBlocksPart(Part[UserBlocks]):
    name = "blocks"
    kind = UserBlocks
    has_own_levels = True

    def faults(self) -> Iterator[str]:
        m = len(self.design.inputs)
        p = len(self.design.outputs)
        if (self.data.feedback is None) != (self.data.linear is None):
            yield "has blocks whose linear model is not complete"
        if self.data.feedback:
            yield from self.data.feedback.faults(m, p)
        if linear := self.data.linear:
            n = len(linear.A)
            yield from misfits("the blocks' ", linear._asdict(), [(n, n), (n, m), (m, n), (m, m)])
        for _, start, step in self.data.recordings:
            states = len(start.results)
            if not (start.is_sound(m, states) and step.is_sound(m + states, m + states)):
                yield "has a block whose arithmetic is not valid"

    def as_run(self, options: Options) -> Blueprint:
        return dataclasses.replace(self.design, law=self.data.feedback or self.design.law)

    def blocks(self, options: Options) -> Iterator[tuple[Stage, type[Block]]]:
        yield Stage.COMMAND, Replay
        yield Stage.LIMITS, BackThroughBlocks

    def matrices(self) -> Iterable[np.ndarray]:
        return self.data.feedback or ()
