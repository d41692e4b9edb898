"""The reference path: a model of the plant that moves to the set point, as fast as the limits allow."""

from __future__ import annotations

import numpy as np

from ..._blocks.block import Block, Signals, Start, Vector
from ..._tracing.filter import Filter
from ..._tracing.summation import summed
from ..._tracing.values import clip, select, vector
from ..output_limits.block import give_way
from .allocation import Sharing
from .governor import Governor, load_smoothing


class Path(Block):
    """`ReferencePath` has the equations. With spare inputs, w has further coordinates that `Sharing` chooses."""

    def declare(self) -> None:
        code = self.code
        path = self.design.path
        q = len(self.regulated)
        assert path is not None
        self._path = path
        self._whole = path.with_spare()
        self._z = Filter(code, "z", path.A, path.Br, path.Bg, self._whole.Bm)
        self._w = code.state("w", self._whole.Bm.shape[1])
        self._anchor = code.state("anchor", q)
        self._last, self._load = code.state("last_r", q), code.state("load", self.inputs)
        self._carry = code.state("w_carry", q)
        self._limited = [limit.output for limit in self.options.output_limits]
        self._offsets = code.state("limited_offset", len(self._limited))
        """The level of each limited output, less what the path plans for it."""
        self._governor = Governor(code, self.design, self.options, self._whole)
        self._sharing = path.spare and Sharing(
            code, self.design, path, path.spare, self.settings.tone_notch, self.options.output_limits
        )

    def start(self, start: Start) -> None:
        level = start.y[self.regulated]
        self.code.set([*self._w[: len(level)], *self._anchor], [*level, *level])
        self.code.set(self._last, start.reference[self.regulated])
        self.code.set(self._offsets, start.y[self._limited])

    def output(self, s: Signals) -> None:
        """The reference path: the target for y, and the feedforward f that takes the plant along it."""
        code = self.code
        path = self._whole
        rows = self.regulated
        q = len(self.regulated)
        # It waits at the last reference while an output is not measured.
        r = code.let("r", [select(s.good[row], s.reference[row], self._last[i]) for i, row in enumerate(rows)])
        if path.Br.any():
            jump = self._governor.largest_jump
            change = code.let("r_change", list(map(clip, r - self._last[:], -jump, jump)))
            self._z.amend(change, None, None)
        code.set(self._last, r)
        travelled = code.let("travelled", [*(self._w[:q] - self._anchor[:]), *self._w[q:]])
        steady = code.product("steady", (path.U, travelled))[:]
        others = path.Y.copy()
        others[rows] = 0
        level = vector(s.reference)
        level[rows] = self._w[:q]
        target = code.let("shaped", level + code.product("transient", (others, travelled), self._z.times(path.Cy))[:])
        feedforward = code.let("leading", steady + code.product("push", self._z.times(path.Cu))[:])
        gap = code.let("gap", r - code.product("tones", self._z.times(path.Ct))[:] - self._w[:q])
        move = self._move(s, steady, gap, self._levels(s, travelled))
        self._z.advance(None, gap, move)
        code.set(self._w[:q], [summed(code, self._w[i], move[i], self._carry[i]) for i in range(q)])
        code.add(self._w[q:], move[q:])
        s.target, s.feedforward = s.target + target, s.feedforward + feedforward

    def _levels(self, s: Signals, travelled: Vector) -> Vector:
        """Those at which the limited outputs would rest if the path stopped now."""
        code = self.code
        rows = self._limited
        if not rows:
            return vector(())
        rests = code.let("planned_rest", self._whole.Y[rows] @ travelled)
        planned = rests + code.product("planned_transient", self._z.times(self._path.Cy[rows]))[:]
        for row, offset, plan in zip(rows, self._offsets, planned, strict=True):
            with code.when(s.good[row]):
                code.add(offset, load_smoothing(self._path) * (s.y[row] - plan - offset))
        return code.let("resting_level", rests + self._offsets[:])

    def _move(self, s: Signals, steady: Vector, gap: Vector, levels: Vector) -> Vector:
        """How far w moves now."""
        resting = self.code.let("resting", s.start_input + self._load[:] + s.feedforward + steady)
        if self._sharing:
            gap = np.concatenate([gap, self._sharing.gap(s, resting, gap, self._governor.spans(s), levels)])
        return self._governor.move(s, resting, self._z, gap, levels)

    def update(self, s: Signals) -> None:
        """Follow the feedback's part of the input, which the path cannot use."""
        code = self.code
        give_way(self, s, self._w[: len(self.regulated)])
        with code.when(self._governor.acts(s)):
            asked = self._governor.reachable(s, s.wanted)
            rate = load_smoothing(self._path)
            own = asked - s.start_input - (s.feedforward + s.correction)
            if self._sharing:
                own = self._sharing.needed(s, own)
            code.add(self._load, rate * (own - self._load[:]))
