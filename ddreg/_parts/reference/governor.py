"""The reference governor: how far the reference path may move now, if its input is to stay within the limits."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._blocks.actuator import LARGEST
from ..._blocks.block import Signals, Vector
from ..._blocks.options import Options
from ..._blueprint import Blueprint
from ..._lti.systems import feedback_loop, response
from ..._lti.transient import free_response
from ..._tracing.code import Code
from ..._tracing.filter import Filter
from ..._tracing.values import Array, Operand, Value, clip, differ, equal, larger, root, select, smaller, some, vector
from ..._verdict import set_point
from .allocation import replaceable
from .data import ReferencePath, runs_away
from .predictions import Margins, Rows

LEAST_ROOM = 0.005
"""The share of its range that an input is taken to have for braking at the worst, so that a path can leave a limit."""
HEADROOM = 0.92
"""The share of the way from the resting input to a limit that a move may use. The rest is left to the feedback."""
_OUTPUT_HEADROOM = 0.97
"""The same for a limited output."""
_RATE_HEADROOM = 0.8
"""The same for a limit on the input's rate. It is less, since a feedback that meets one also lags."""
_SLACK = 0.05
"""An input that others can stand in for may be clipped during a move, by this share of the inputs' mean range.
Otherwise one that rests at its limit would hold up all the rest."""
_RIPPLE = 0.05
"""The share of the input's range that the tones in a step of the set point may call for."""


def spans(design: Blueprint, options: Options) -> np.ndarray:
    """Each input's range. With one limit it is twice the distance to that, and with none 0."""
    lower = np.array(options.lower)
    upper = np.array(options.upper)
    nearest = np.abs([lower - design.input_offset, upper - design.input_offset]).min(axis=0)
    span = np.where(np.isfinite(upper - lower), upper - lower, 2 * np.maximum(nearest, design.input_scale))
    return np.where(np.isfinite(span), span, 0.0)


def largest_jump(design: Blueprint, path: ReferencePath, span: np.ndarray) -> np.ndarray:
    """For each regulated output, the most of a change in its reference that is searched for tones.

    A step holds a little of each tone, which goes to the target past the governor. From a large step that ripple alone
    would saturate the input. Any tone that the inputs can follow changes by less than this in a sample, unless the
    plant is unstable and would fall as that tone set in.
    """
    rows = list(design.regulated)
    angles = np.array([mode.angle for mode in design.modes if mode.angle])
    if not path.Br.any() or not span.all():
        return np.full(len(rows), np.inf)
    A, B, C, D = feedback_loop(design.models[0], design.law.system())
    m = len(span)
    both = np.block([[A, B[:, rows] @ path.Ct], [np.zeros((len(path.A), len(A))), path.A]])
    states = free_response(both, np.pad(path.Br, [(len(A), 0), (0, 0)]), max(set_point.horizon(design), 1), 32)[1]
    inputs = np.tensordot(np.hstack([C[-m:], D[-m:, rows] @ path.Ct]) / span[:, None], states, 1)
    borne = _RIPPLE / (np.abs(inputs).max(axis=(0, 1)) + 1e-300)
    followed = angles @ np.abs(response(design.models[0], np.exp(1j * angles))[:, rows] * span).sum(axis=2) / 2
    unstable = runs_away(design.models, path.time_constant)
    return np.asarray(np.minimum(borne if unstable else np.maximum(borne, followed), LARGEST))


def load_smoothing(path: ReferencePath) -> float:
    """The share by which the estimate of the feedback's part of the input is renewed in each step."""
    return 1 / (1 + 2 * path.time_constant)


class Governor:
    def __init__(self, code: Code, design: Blueprint, options: Options, path: ReferencePath) -> None:
        self._code, self._design, self._options = code, design, options
        self._margins = Margins.of(design, path)
        self._rates = np.minimum(options.input_rate, LARGEST)
        self._rows = Rows.of(design, path, self._rates, [one.output for one in options.output_limits])
        self.largest_jump = largest_jump(design, path, spans(design, options))

    def acts(self, s: Signals) -> Operand:
        return bool((self._rates < LARGEST).any() or self._options.output_limits) | s.limited

    def spans(self, s: Signals) -> Vector:
        pairs = zip(s.upper - s.lower, spans(self._design, self._options), strict=True)
        return self._code.let("span", [select(now < LARGEST / 2, now, fixed) for now, fixed in pairs])

    def reachable(self, s: Signals, u: Vector) -> Vector:
        past = self._margins.overdrive * self.spans(s)
        return vector(map(clip, u, s.lower - past, s.upper + past))

    def move(self, s: Signals, resting: Vector, z: Filter, gap: Vector, levels: Vector) -> Vector:
        """As much of `gap` as fits. The inputs would now rest at `resting`, and the limited outputs at `levels`."""
        code = self._code
        scale = self._design.input_scale
        move = code.variable("move", gap)
        with code.when(self.acts(s) & some(differ(one, 0.0) for one in gap)):
            code.comment("The governor takes as much of the gap as keeps the predicted input within its limits.")
            span = self.spans(s)
            past = self._margins.overdrive * span
            reserve = self._margins.reserve * span
            slack = _SLACK * replaceable(self._design) * scale * code.let("mean_span", np.mean(span / scale))

            def on_the_way(room: Operand, spare: Operand) -> Operand:
                return HEADROOM * (larger(room, 0.0) if isinstance(spare, Value) else room) + spare

            limits = self._options.output_limits
            ends = np.clip(np.reshape([one[1:] for one in limits], (-1, 2)), -LARGEST, LARGEST)
            above, below = (
                code.let(
                    name,
                    [*(room - reserve), *map(on_the_way, room, slack), *(_RATE_HEADROOM * self._rates), *of_outputs],
                )
                for name, room, of_outputs in (
                    ("above", code.let("up", s.upper + past - resting), _OUTPUT_HEADROOM * (ends[:, 1] - levels)),
                    ("below", code.let("down", resting - (s.lower - past)), _OUTPUT_HEADROOM * (levels - ends[:, 0])),
                )
            )
            least = [*(LEAST_ROOM * span)] * 2 + [0.0] * len(span)
            least += [LEAST_ROOM * self._design.output_scale[one.output] for one in limits]
            (self._along_a_line if len(gap) == 1 else self._in_turns)(move, gap, z, above, below, least)
        return move

    def _cruising(self, braking: Operand) -> Value:
        """The share of the gap from which a steady deceleration still stops, given the share that is braked at once."""
        return root(self._code.let("cruising", smaller(self._margins.cruise * braking, 1.0)))

    def _along_a_line(self, move: Vector, gap: Vector, z: Filter, above: Vector, below: Vector, least: Vector) -> None:
        """With one output each row bounds the move by a linear function, which halves the cost of `_in_turns`."""
        code = self._code
        Hz, Hm, rooms, firm, stopping, brakes = self._rows
        rising = code.let("rising", gap[0] > 0.0)
        size = code.let("distance", abs(gap[0]))
        sign = code.let("direction", select(rising, 1.0, -1.0))
        ahead = code.let("ahead", [select(rising, *pair) for pair in zip(above, below, strict=True)])
        behind = code.let("behind", [select(rising, *pair) for pair in zip(below, above, strict=True)])
        along, against = (rooms * np.maximum(side / Hm, 0) for side in (1, -1))
        terms = (along, ahead), (against, behind), (-Hz / Hm, code.let("turned", sign * z.state[:]))
        allowed = code.product("allowed", *terms)
        most = self._least("firm_move", allowed, 0, firm, size)
        gentle = self._least("gentle_move", allowed, firm, stopping, most)
        with code.when(bool(self._margins.cruise) & (gentle < most)):
            # Of the rows that share a room, the one with the largest push is the first to use it up.
            pushes = [(rooms * np.maximum(side * brakes, 0))[:firm].max(axis=0) for side in (1, -1)]
            free = map(larger, [*behind, *ahead], [*least, *least])
            stops = [room / push for push, room in zip(np.concatenate(pushes), free, strict=True) if push]
            braking = self._least("braked_move", stops, 0, len(stops), size) / size
            steady = self._least("steady_move", allowed, stopping, len(Hm), most) if stopping < len(Hm) else most
            code.set(gentle, larger(gentle, smaller(size * self._cruising(braking), steady)))
        code.set(move, [sign * larger(gentle, 0.0)])

    def _least(self, name: str, values: Any, start: int, stop: int, most: Operand) -> Value:
        least = self._code.variable(name, most)
        for row in self._code.loop("row", start, stop) if isinstance(values, Array) else range(start, stop):
            self._code.set(least, smaller(values[row], least))
        return least

    def _in_turns(self, move: Vector, gap: Vector, z: Filter, above: Vector, below: Vector, least: Vector) -> None:
        """All outputs together, and then each alone, so that none holds up another."""
        code = self._code
        count = len(gap)
        Hz, Hm, rooms, firm, stopping, brakes = self._rows
        ahead = code.product("ahead", z.times(Hz), indexed=True)
        pushes = code.table("push", Hm)
        braked = code.table("braking_push", brakes) if self._options.output_limits else pushes
        above, below = (
            code.product(name, (rooms, side), indexed=True) for name, side in (("top", above), ("bottom", below))
        )

        floors = code.product("least_room", (rooms[:firm], least), indexed=True)

        def fit(share: Value, start: int, stop: int, wanted: Vector, *, moving: bool) -> None:
            """Lower `share` until those rows are within their room."""
            for row in code.loop("row", start, stop):
                coming = code.let("coming", ahead[row] + pushes[row][:] @ move if moving else 0.0)
                push = code.let("pushed", (pushes if moving else braked)[row][:] @ wanted)
                room = select(push > 0.0, above[row] - coming, below[row] + coming)
                room = code.let("free", larger(room, 0.0 if moving else floors[row]))
                with code.when(share * abs(push) > room):
                    code.set(share, room / abs(push))

        code.set(move, np.zeros(count))
        chosen = code.table("turn", np.vstack([np.ones(count), np.eye(count)]))
        held_up = code.variable("held_up", True)
        together = code.variable("together", 0.0)
        for turn in code.loop("turn", 0, count + 1):
            with code.when(held_up):
                wanted = code.let("rest_of_gap", chosen[turn][:] * (gap - move))
                share = code.variable("share", 1.0)
                fit(share, 0, firm, wanted, moving=True)
                most = code.let("firm_share", share)
                fit(share, firm, stopping, wanted, moving=True)
                with code.when(bool(self._margins.cruise) & (share < most)):
                    braking = code.variable("braking", 1.0)
                    fit(braking, 0, firm, -wanted, moving=False)
                    steady = code.variable("steady_share", smaller(most, self._cruising(braking) - together))
                    fit(steady, stopping, len(Hm), wanted, moving=True)
                    code.set(share, larger(share, steady))
                code.add(move, wanted * share)
                with code.when(equal(turn, 0)):
                    code.set([held_up, together], [share < 1.0, share])
