"""What the governor predicts of the inputs and of the limited outputs, as rows of linear constraints on a move."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._blocks.actuator import LARGEST
from ..._blueprint import Blueprint
from ..._lti.transient import free_response
from .data import ReferencePath, runs_away

_HORIZON = 6
_POINTS = 4
"""The input is predicted for this many time constants, at two instants in each doubling of the time."""
_RINGING = 4
"""Both are so many times as large for a limited output that has not died out by then."""
_BRAKING = 0.4
"""The share of the input's range with which a long move plans to brake. More is sooner there, but may overshoot."""
_RESERVE = 0.075
"""The share of the input's range that stays free at each limit when an unstable plant rests. More bears a larger
disturbance there, and puts more set points out of reach."""
_OVERDRIVE = 0.005
"""For other plants the path may aim this share of the range past a limit, so that the input does get there."""
_IDLE = 1e-9
_FAINT = 0.1
"""A constraint on which a move has less than this share of its greatest effect is left out. The second holds for an
output, whose limit the feedback holds too."""
_OUTPUT_BRAKING = 0.8
"""The share of an output's room with which a long move plans to brake."""


class Prediction(NamedTuple):
    """A signal at some instants ahead is `Hz` z + `Hm` move. Both are instants × inputs × columns."""

    Hz: np.ndarray
    Hm: np.ndarray
    firm: int
    """The instants up to the input's peak. They always hold. The later ones ask that the path could stop at once."""


def predictions(design: Blueprint, path: ReferencePath) -> tuple[Prediction, Prediction]:
    """Of the input less what it would rest at now, and of its change in a sample."""
    _, powers = free_response(path.A.T, path.Cu.T, _HORIZON * path.time_constant, _POINTS)
    seen = powers.transpose(1, 2, 0)
    change = path.A - np.eye(len(path.A))

    Hm = path.U + seen @ path.Bm
    later = seen @ change
    sizes = np.abs(Hm / design.input_scale[:, None]).max(axis=1)
    firm = 1 + int((sizes >= 0.95 * sizes.max(axis=0)).argmax(axis=0).max())
    rate = np.vstack([later[:1], later @ path.A]), np.vstack([Hm[:1], later @ path.Bm])
    return Prediction(seen @ path.A, Hm, firm), Prediction(*rate, firm)


def _rings(path: ReferencePath, row: int) -> bool:
    usual = _HORIZON * path.time_constant
    times, seen = free_response(path.A.T, path.Cy[[row]].T, _RINGING * usual, _RINGING * _POINTS)
    sizes = np.abs(seen[..., 0].T @ path.Bm).max(axis=1)
    return bool(sizes[times > usual].max() > _FAINT * sizes.max())


def _ahead(path: ReferencePath, row: int) -> np.ndarray:
    """That output at some instants ahead, as instants × z. One that rings is followed for longer and more closely."""
    more = _RINGING if _rings(path, row) else 1
    seen = free_response(path.A.T, path.Cy[[row]].T, more * _HORIZON * path.time_constant, more * _POINTS)[1]
    return np.asarray(seen[..., 0].T)


def _of_an_output(path: ReferencePath, row: int) -> Prediction:
    """Of that output less what it would rest at now. The first instant is its rest."""
    seen = _ahead(path, row)
    Hm = path.Y[row] + seen @ path.Bm
    sizes = np.abs(Hm)
    firm = 1 + int((sizes >= 0.95 * sizes.max(axis=0)).argmax(axis=0).max())
    Hz = np.pad(seen @ path.A, [(1, 0), (0, 0)])
    return Prediction(Hz[:, None], np.vstack([path.Y[row], Hm])[:, None], firm + 1)


def _while_cruising(path: ReferencePath, row: int) -> Prediction:
    """Of that output's transient, if the same move were made in every step from now on."""
    seen = _ahead(path, row) @ path.A
    Hm = (path.Cy[row] - seen) @ np.linalg.solve(np.eye(len(path.A)) - path.A, path.Bm)
    return Prediction(seen[:, None], Hm[:, None], 0)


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
        change = path.A - np.eye(len(path.A))
        rows = list(design.regulated)
        _, states = free_response(
            path.A, change @ change @ path.Bm[:, : len(rows)], _HORIZON * path.time_constant, _POINTS
        )
        acceleration = np.abs(np.einsum("in,nti->ti", path.Cy[rows], states)).max(axis=0).min()
        return cls(_OVERDRIVE, 0.0, 2 * _BRAKING * float(acceleration))


def _braking_weight(design: Blueprint, path: ReferencePath, row: int) -> float:
    """A slow output, such as a crane's sway, answers a steady deceleration more than it does that of a single move."""
    Hm = _of_an_output(path, row).Hm
    steady = np.linalg.solve(np.linalg.matrix_power(np.eye(len(path.A)) - path.A, 2), path.Bm)
    answer = np.abs((path.Cy[row] - _ahead(path, row)) @ steady).max()
    acceleration = Margins.of(design, path).cruise / (2 * _BRAKING)
    return _BRAKING / _OUTPUT_BRAKING * max(float(acceleration * answer / (np.abs(Hm).max() + 1e-300)), 1.0)


class Rows(NamedTuple):
    """All the constraints: −`rooms` below ≤ `Hz` z + `Hm` move ≤ `rooms` above. The `firm` ones come first.

    The vectors above and below hold the room of each input at rest, on the way, and in its rate. Then comes the room
    of each limited output.
    """

    Hz: np.ndarray
    Hm: np.ndarray
    rooms: np.ndarray
    firm: int
    stopping: int
    """The rows from `firm` to here ask that the path could stop at once. The rest hold if it cruises in their place."""
    braking: np.ndarray
    """`Hm`, as far as it counts against braking."""

    @classmethod
    def of(cls, design: Blueprint, path: ReferencePath, rates: np.ndarray, outputs: Sequence[int]) -> Rows:
        m = len(path.U)
        at_rest = Prediction(np.zeros((1, *path.Cu.shape)), path.U[None], 1)
        signals = [
            (one, i, kind * m + i, False)
            for kind, one in enumerate([at_rest, *predictions(design, path)])
            for i in range(m)
            if kind < 2 or rates[i] < LARGEST
        ]
        for room, row in enumerate(outputs, 3 * m):
            signals.append((_of_an_output(path, row), 0, room, False))
            if _rings(path, row):
                signals.append((_while_cruising(path, row), 0, room, True))
        rows = [
            (
                (instant >= one.firm) + cruising,
                one.Hz[instant, i],
                one.Hm[instant, i],
                np.eye(3 * m + len(outputs))[room],
            )
            for one, i, room, cruising in signals
            for instant in range(len(one.Hm))
            if np.abs(one.Hm[instant, i]).max() > (_IDLE if room < 3 * m else _FAINT) * np.abs(one.Hm).max()
        ]
        kinds, Hz, Hm, rooms = map(np.array, zip(*sorted(rows, key=lambda row: row[0]), strict=True))
        weights = rooms @ [*np.ones(3 * m), *(_braking_weight(design, path, row) for row in outputs)]
        return cls(Hz, Hm, rooms, int((kinds < 1).sum()), int((kinds < 2).sum()), Hm * weights[:, None])
