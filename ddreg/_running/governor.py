"""The reference governor: how far the reference path may move now, if its input is to stay within the limits."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._blueprint import Blueprint
from .._numerics.reference_path import ReferencePath, runs_away
from .._numerics.transient import free_response

_HORIZON, _POINTS = 6, 4
"""The input is predicted for this many time constants, at two instants in each doubling of the time."""
_BRAKING = 0.4
"""The share of the input's range with which a long move plans to brake. More is sooner there, but may overshoot."""
LEAST_BRAKING = 1e-3
"""The share of the braking that is assumed to be there at the worst, so that a path can always leave a limit."""
HEADROOM = 0.92
"""The share of the way from the resting input to a limit that a move may use. The rest is left to the feedback."""
_RESERVE = 0.075
"""The share of the input's range that stays free at each limit when an unstable plant rests. More bears a larger
disturbance there, and puts more set points out of reach."""
_OVERDRIVE = 0.005
"""For other plants the path may aim this share of the range past a limit, so that the input does get there."""


class Governor(NamedTuple):
    """The input at some instants ahead is what it would rest at now, plus `Hz` z + `Hm` move.

    The rows come in blocks, one row for each input. The first block is the steady state, and the others follow in time.
    """

    Hz: np.ndarray
    Hm: np.ndarray
    lowest: np.ndarray
    """With `highest`, the bounds of each input during a move."""
    highest: np.ndarray
    reserve: np.ndarray
    """How far inside them each input must come to rest."""
    firm: int
    """The first rows, up to the input's peak. They always hold."""
    cruise: float
    """The later rows ask that the path could stop at once, which would cap its speed. So a share of the gap may be
    taken in spite of them: one whose square is at most `cruise` times the share of it that could be braked at once.
    That is a steady deceleration. It is 0 for an unstable plant."""
    smoothing: float
    """The share by which the estimate of the feedback's part of the input is renewed in each step."""

    def move(self, resting: np.ndarray, z: np.ndarray, gap: np.ndarray) -> np.ndarray:
        """As much of `gap` as fits: of all outputs together, and then of each alone, so that none holds up another."""
        free = np.array([self.highest - resting, resting - self.lowest])
        rooms = np.hstack([free - self.reserve, np.tile(HEADROOM * free, len(self.Hz) // len(resting) - 1)])
        ahead, move = self.Hz @ z, np.zeros(len(gap))
        for chosen in [np.ones(len(gap)), *(np.eye(len(gap)) if len(gap) > 1 else ())]:
            wanted = chosen * (gap - move)
            push = self.Hm @ wanted
            shares = _shares(rooms[0] - ahead, rooms[1] + ahead, push)
            share = shares.min()
            if share < 1:
                braking = max(_shares(rooms[0], rooms[1], -push)[: self.firm].min(), LEAST_BRAKING)
                share = min(shares[: self.firm].min(), max(share, np.sqrt(self.cruise * braking)))
            move, ahead = move + share * wanted, ahead + share * push
            if share == 1 and chosen.all():
                break
        return move


def _shares(above: np.ndarray, below: np.ndarray, push: np.ndarray) -> np.ndarray:
    """For each row, the share of `push` that fits into the room that there is `above` and `below`."""
    room = np.maximum(np.where(push > 0, above, below), 0)
    return np.divide(room, np.abs(push), out=np.ones(len(push)), where=np.abs(push) > room)


def governor(design: Blueprint, path: ReferencePath, lower: np.ndarray, upper: np.ndarray) -> Governor | None:
    """None if there are no limits."""
    if not np.isfinite([lower, upper]).any():
        return None
    m, n = path.Cu.shape
    _, powers = free_response(path.A.T, path.Cu.T, _HORIZON * path.time_constant, _POINTS)
    seen = powers.transpose(1, 2, 0)
    Hz, Hm = np.vstack([np.zeros((m, n)), *(seen @ path.A)]), np.vstack([path.U, *(path.U + seen @ path.Bm)])
    sizes = np.abs(Hm.reshape(len(seen) + 1, m, -1)[1:] / design.input_scale[:, None]).max(axis=1)
    peak = int((sizes >= 0.95 * sizes.max(axis=0)).argmax(axis=0).max())

    nearest = np.abs([lower - design.input_offset, upper - design.input_offset]).min(axis=0)
    span = np.where(np.isfinite(upper - lower), upper - lower, 2 * np.maximum(nearest, design.input_scale))
    span[~np.isfinite(span)] = 0
    if runs_away(design.models, path.time_constant):
        past, reserve, cruise = 0 * span, _RESERVE * span, 0.0
    else:
        past, reserve, cruise = _OVERDRIVE * span, 0 * span, 2 * _BRAKING * _acceleration(path, list(design.regulated))
    return Governor(
        Hz, Hm, lower - past, upper + past, reserve, m * (peak + 2), cruise, 1 / (1 + 2 * path.time_constant)
    )


def _acceleration(path: ReferencePath, regulated: list[int]) -> float:
    """The peak second difference of the target after a unit move, for the output that has the least."""
    change = path.A - np.eye(len(path.A))
    _, states = free_response(path.A, change @ change @ path.Bm, _HORIZON * path.time_constant, _POINTS)
    return float(np.abs(np.einsum("in,nti->ti", path.Cy[regulated], states)).max(axis=0).min())
