"""The reference governor: how far the reference path may move now, if its input is to stay within the limits."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._blueprint import Blueprint
from ..._numerics.reference_path import ReferencePath, runs_away
from ..._numerics.transient import free_response
from ..._tracing.code import Code
from ..._tracing.filter import Filter
from ..._tracing.values import Operand, Value, clip, differ, equal, larger, root, select, smaller, some, vector
from ..block import Signals, Vector
from ..options import Options
from .actuator import LARGEST
from .allocation import replaceable

_HORIZON, _POINTS = 6, 4
"""The input is predicted for this many time constants, at two instants in each doubling of the time."""
_BRAKING = 0.4
"""The share of the input's range with which a long move plans to brake. More is sooner there, but may overshoot."""
LEAST_BRAKING = 1e-3
"""The share of the braking that is assumed to be there at the worst, so that a path can always leave a limit."""
HEADROOM = 0.92
"""The share of the way from the resting input to a limit that a move may use. The rest is left to the feedback."""
_RATE_HEADROOM = 0.8
"""The same for a limit on the input's rate. It is less, since a feedback that meets one also lags."""
_RESERVE = 0.075
"""The share of the input's range that stays free at each limit when an unstable plant rests. More bears a larger
disturbance there, and puts more set points out of reach."""
_OVERDRIVE = 0.005
"""For other plants the path may aim this share of the range past a limit, so that the input does get there."""
_SLACK = 0.05
"""An input that others can stand in for may be clipped during a move, by this share of the inputs' mean range.
Otherwise one that rests at its limit would hold up all the rest."""


class Prediction(NamedTuple):
    """A signal at some instants ahead is `Hz` z + `Hm` move. Both are instants × inputs × columns."""

    Hz: np.ndarray
    Hm: np.ndarray
    firm: int
    """The instants up to its peak. They always hold. The later ones ask that the path could stop at once."""


def predictions(design: Blueprint, path: ReferencePath) -> tuple[Prediction, Prediction]:
    """Of the input less what it would rest at now, and of its change in a sample."""
    _, powers = free_response(path.A.T, path.Cu.T, _HORIZON * path.time_constant, _POINTS)
    seen, change = powers.transpose(1, 2, 0), path.A - np.eye(len(path.A))

    def until_peak(Hz: np.ndarray, Hm: np.ndarray) -> Prediction:
        sizes = np.abs(Hm / design.input_scale[:, None]).max(axis=1)
        return Prediction(Hz, Hm, 1 + int((sizes >= 0.95 * sizes.max(axis=0)).argmax(axis=0).max()))

    level = until_peak(seen @ path.A, path.U + seen @ path.Bm)
    later = seen @ change
    return level, until_peak(np.vstack([later[:1], later @ path.A]), np.vstack([level.Hm[:1], later @ path.Bm]))


class Margins(NamedTuple):
    """The first two are shares of each input's range."""

    overdrive: float
    reserve: float
    cruise: float
    """A share of the gap may be taken in spite of the later instants: one whose square is at most `cruise` times the
    share that could be braked at once. That is a steady deceleration. It is 0 for an unstable plant."""

    @classmethod
    def of(cls, design: Blueprint, path: ReferencePath) -> Margins:
        if runs_away(design.models, path.time_constant):
            return cls(0.0, _RESERVE, 0.0)
        change, rows = path.A - np.eye(len(path.A)), list(design.regulated)
        _, states = free_response(
            path.A, change @ change @ path.Bm[:, : len(rows)], _HORIZON * path.time_constant, _POINTS
        )
        acceleration = np.abs(np.einsum("in,nti->ti", path.Cy[rows], states)).max(axis=0).min()
        return cls(_OVERDRIVE, 0.0, 2 * _BRAKING * float(acceleration))


def spans(design: Blueprint, options: Options) -> np.ndarray:
    """Each input's range. With one limit it is twice the distance to that, and with none 0."""
    lower, upper = np.array(options.lower), np.array(options.upper)
    nearest = np.abs([lower - design.input_offset, upper - design.input_offset]).min(axis=0)
    span = np.where(np.isfinite(upper - lower), upper - lower, 2 * np.maximum(nearest, design.input_scale))
    return np.where(np.isfinite(span), span, 0.0)


def load_smoothing(path: ReferencePath) -> float:
    """The share by which the estimate of the feedback's part of the input is renewed in each step."""
    return 1 / (1 + 2 * path.time_constant)


class _Rows(NamedTuple):
    """A `Prediction` in the code, with the room that its signal has."""

    ahead: Any
    Hm: Any
    firm: int
    above: Vector
    below: Vector


class Governor:
    def __init__(self, code: Code, design: Blueprint, options: Options, path: ReferencePath) -> None:
        self._code, self._design, self._options, self._U = code, design, options, path.U
        self._margins, self._rates = Margins.of(design, path), np.minimum(options.input_rate, LARGEST)
        self._predictions = predictions(design, path)[: 1 + bool((self._rates < LARGEST).any())]
        self._tables = [
            code.table(name, one.Hm) for name, one in zip(("push", "slope"), self._predictions, strict=False)
        ]

    def acts(self, s: Signals) -> Operand:
        return (len(self._predictions) > 1) | s.limited

    def _spans(self, s: Signals) -> Vector:
        pairs = zip(s.upper - s.lower, spans(self._design, self._options), strict=True)
        return self._code.let("span", [select(now < LARGEST / 2, now, fixed) for now, fixed in pairs])

    def reachable(self, s: Signals, u: Vector) -> Vector:
        past = self._margins.overdrive * self._spans(s)
        return vector(map(clip, u, s.lower - past, s.upper + past))

    def move(self, s: Signals, resting: Vector, z: Filter, gap: Vector) -> Vector:
        """As much of `gap` as fits: of all outputs together, and then of each alone, so that none holds up another."""
        code, count = self._code, len(gap)
        move = code.variable("move", gap)
        with code.when(self.acts(s) & some(differ(one, 0.0) for one in gap)):
            code.comment("The governor takes as much of the gap as keeps the predicted input within its limits.")
            span = self._spans(s)
            past, reserve = self._margins.overdrive * span, self._margins.reserve * span
            up, down = code.let("up", s.upper + past - resting), code.let("down", resting - (s.lower - past))
            scale = self._design.input_scale
            slack = _SLACK * replaceable(self._design) * scale * code.let("mean_span", np.mean(span / scale))
            rooms = [(HEADROOM * up + slack, HEADROOM * down + slack), (_RATE_HEADROOM * self._rates,) * 2]
            rows = [
                _Rows(
                    code.product("ahead", z.times(np.vstack(one.Hz)), indexed=True),
                    table,
                    one.firm,
                    code.let("above", above),
                    code.let("below", below),
                )
                for one, table, (above, below) in zip(self._predictions, self._tables, rooms, strict=False)
            ]
            at_rest = _Rows(
                None, self._U, 1, code.let("rest_above", up - reserve), code.let("rest_below", down - reserve)
            )
            if count == 1:
                code.set(move, gap * self._share(at_rest, rows, gap, np.zeros(1)))
                return move
            code.set(move, np.zeros(count))
            chosen, held_up = (
                code.table("turn", np.vstack([np.ones(count), np.eye(count)])),
                code.variable("held_up", True),
            )
            for turn in code.loop("turn", 0, count + 1):
                with code.when(held_up):
                    wanted = code.let("rest_of_gap", chosen[turn][:] * (gap - move))
                    share = self._share(at_rest, rows, wanted, move)
                    code.add(move, wanted * share)
                    code.set(held_up, ~equal(turn, 0) | (share < 1.0))
        return move

    def _share(self, at_rest: _Rows, rows: list[_Rows], wanted: Vector, taken: Vector) -> Value:
        """Of `wanted`, once the move `taken` has been made."""
        code, cruise = self._code, self._margins.cruise
        share = code.variable("share", 1.0)
        self._fit(share, at_rest, rows, wanted, taken, later=False)
        firm = code.let("firm_share", share)
        self._fit(share, at_rest, rows, wanted, taken, later=True)
        with code.when(bool(cruise) & (share < firm)):
            braking = code.variable("braking", 1.0)
            self._fit(braking, at_rest, [one._replace(ahead=None) for one in rows], -wanted, 0 * taken, later=False)
            cruising = code.let("cruising", smaller(cruise * larger(braking, LEAST_BRAKING), 1.0))
            code.set(share, smaller(firm, larger(share, root(cruising))))
        return share

    def _fit(
        self, share: Value, at_rest: _Rows, rows: list[_Rows], wanted: Vector, taken: Vector, *, later: bool
    ) -> None:
        """Lower `share` until the firm instants, or the `later` ones, are within their room."""
        code, m = self._code, len(self._U)
        if not later:
            for i in range(m):
                self._within(share, self._U[i] @ taken, self._U[i] @ wanted, at_rest.above[i], at_rest.below[i])
        for one in rows:
            instants = code.loop("instant", *((one.firm, len(one.Hm)) if later else (0, one.firm)))
            for k in instants:
                for i in range(m):
                    ahead = (0.0 if one.ahead is None else one.ahead[k * m + i]) + one.Hm[k, i][:] @ taken
                    self._within(share, ahead, one.Hm[k, i][:] @ wanted, one.above[i], one.below[i])

    def _within(self, share: Value, ahead: Operand, push: Operand, above: Operand, below: Operand) -> None:
        code = self._code
        if not isinstance(push, Value):
            return
        ahead, push = code.let("coming", ahead), code.let("pushed", push)
        reached = code.let("reached", ahead + share * push)
        with code.when((reached > above) & (push > 0.0)):
            code.set(share, larger(above - ahead, 0.0) / push)
        with code.otherwise(), code.when((reached < -below) & (push < 0.0)):
            code.set(share, smaller(-below - ahead, 0.0) / push)
