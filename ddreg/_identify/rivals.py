"""Plants that explain a record about as well as the model does, and the one test that decides which do."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._lti.grids import around, sweep
from .._lti.regression import Fit
from .._lti.systems import System

DEVIATIONS = 3.0
"""The record rejects a plant whose deviance exceeds the model's by the square of this."""

_POINTS_PER_DECADE = 55
_TURN = 0.4
_MOST_TURNS = 60
"""A sweep follows a dead time in steps of so many radians, up to so many. Beyond that it takes the worst phase."""

_AROUND_A_TONE = np.geomspace(1e-4, 0.3, 25)

_SHARP = 0.1
_AROUND_A_PEAK = np.tan(np.linspace(-1.5, 1.5, 21))
"""A resonance with a lower damping ratio is swept at these half-widths from its peak."""


class Rival(NamedTuple):
    """One plant."""

    name: str
    """What sets it apart from the model. It completes "a plant with"."""
    system: System
    code: str = "rival"
    """Of the finding, if a loop fails on it."""

    def rescaled(self, input_unit: np.ndarray, output_unit: np.ndarray) -> Rival:
        return self._replace(system=self.system.rescaled(input_unit, output_unit))


class Refit(NamedTuple):
    """Another least-squares fit of the record. The plants within so many `deviations` of it explain the record too."""

    name: str
    fit: Fit
    deviations: float
    code: str
    slack: float = math.inf
    """A loop may be unstable on it, if it does not grow within so many samples. With 0 its poles do not count."""


class Response(NamedTuple):
    """Of a family, at some points of the unit circle."""

    best: np.ndarray
    deviations: np.ndarray
    """Rows. The family is `best` + ξ · `deviations`, and the deviance of a member is |ξ|² more than that of `best`."""
    denominator: np.ndarray
    """A stable filter that cancels the poles of `best` that do not decay."""


class Family(NamedTuple):
    """The plants of one structure that the record does not reject. They have one input and one output."""

    name: str
    """What sets it apart from the model. It completes "a plant with"."""
    response: Callable[[np.ndarray], Response]
    member: Callable[[np.ndarray], System]
    """The plant for a ξ."""
    room: float
    """The largest |ξ| of a member."""
    dead_time: float
    poles: np.ndarray
    """Of the best fit."""


class FamilySweep:
    """Families at some angles, as families × angles, for a gain that is divided by `unit`.

    Below half a cycle in the record a family is only its best fit, since the record cannot bound a change there.
    """

    def __init__(self, families: Sequence[Family], angles: np.ndarray, unit: float, samples: int) -> None:
        self.angles = angles
        responses = [one.response(np.exp(1j * angles)) for one in families]
        self.best = np.array([one.best for one in responses]) / unit
        self.denominators = np.array([one.denominator for one in responses])
        self.changes = np.zeros((len(families), max(len(one.deviations) for one in responses), len(angles)), complex)
        """Families × directions × angles. A member is `best` + ξ · `changes` for |ξ| ≤ 1."""
        for changes, family, response in zip(self.changes, families, responses, strict=True):
            changes[: len(response.deviations)] = family.room / unit * response.deviations * (angles * samples > np.pi)
        self.resolved = int(np.searchsorted(angles, _MOST_TURNS / _longest_delay(families)))
        """The angles before this index follow the turns of every dead time."""


def _longest_delay(families: Sequence[Family]) -> float:
    return max(one.dead_time for one in families) + 1


def angles_for(families: Sequence[Family], samples: int, tones: np.ndarray) -> np.ndarray:
    """A sweep that resolves the families, and the notches of a law at these `tones`."""
    slow = 0.1 / samples
    delay = _longest_delay(families)
    turns = np.arange(_MOST_TURNS / 6, _MOST_TURNS, _TURN) / delay
    notches = np.outer(tones[tones > 0], 1 + np.concatenate([_AROUND_A_TONE, -_AROUND_A_TONE])).ravel()
    usual = sweep(slow, math.ceil(_POINTS_PER_DECADE * math.log10(np.pi / slow)), np.pi - 1e-4)
    poles = np.concatenate([one.poles for one in families])
    peaks = around(poles[1 - np.abs(poles) < _SHARP * np.angle(poles)], _AROUND_A_PEAK)
    angles = np.unique(np.concatenate([sweep(1e-4 * slow, 20, slow), usual, turns, notches, peaks]))
    return np.asarray(angles[(angles > 0) & (angles < np.pi)])
