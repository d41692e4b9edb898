"""The arithmetic of a running controller, on clean arrays. The exported C does the same, line by line."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._numerics.law import Law
from .safeguards import Safeguards


class State(NamedTuple):
    """All zeros at the start."""

    x: np.ndarray
    eta: np.ndarray
    change: np.ndarray
    """The last good error of each output, less the error at the start."""
    move: np.ndarray
    """The last input, less the input at the start."""
    missing: np.ndarray
    """One number: the steps in a row that lacked a measurement."""


class Stepper(NamedTuple):
    """A law about a starting point. It holds no state, so that python-control can hold it instead."""

    law: Law
    guards: Safeguards
    start_input: np.ndarray
    start_error: np.ndarray

    def rest(self) -> State:
        return State(*map(np.zeros, (len(self.law.F), len(self.law.Phi), *self.law.D.T.shape, 1)))

    def correct(self, state: State, applied: np.ndarray) -> State:
        """What the state would be had the previous step returned `applied`."""
        slip = applied - self.start_input - state.move
        slip = np.where(np.abs(slip) <= self.guards.largest_slip, slip, 0.0)
        return state._replace(
            x=state.x + self.law.Bu @ slip, eta=state.eta + self.guards.L @ slip, move=state.move + slip
        )

    def advance(self, state: State, y: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray, State]:
        """The input, whether it is clipped, and the next state."""
        law, guards = self.law, self.guards
        with np.errstate(invalid="ignore", over="ignore"):
            error = y - reference
        good = np.abs(error) <= guards.largest_error
        change = np.where(good, error - self.start_error, state.change)
        # An integrator must see the whole error, and must not add up one that is stale.
        drive = np.where(good, error, 0.0) if guards.integrates else change
        missing = np.zeros(1) if good.all() else state.missing + 1

        v = self.start_input + (law.Kx @ state.x + law.Keta @ state.eta + law.D @ change)
        wanted = self.start_input + state.move if missing[0] > guards.patience else v
        u = np.minimum(np.maximum(wanted, guards.lower), guards.upper)
        move = u - self.start_input
        x = law.Bu @ move + law.By @ change + law.F @ state.x
        eta = law.G @ drive + guards.L @ (u - v) + law.Phi @ state.eta
        return u, u != wanted, State(x, eta, change, move, missing)
