"""One entry to the LMI, which picks between a conic solver and the Riccati solution."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..errors import SolverError
from . import backends
from .hooks import Hooks, Wiring
from .problem import GainProblem, satisfies

_CHECKED_STATES = 200
"""A larger Riccati solution is checked by the eigenvalues of its loop alone, and not also against the inequality."""


class Answer(NamedTuple):
    K: np.ndarray
    solver: str


class Solver(NamedTuple):
    name: str
    hooks: Hooks | None = None
    """A subclass's overrides. They are shown each LMI that goes to a conic solver."""
    extended: bool = False
    """Whether they add anything, which the Riccati solution could not honour."""

    @classmethod
    def for_subclass(cls, name: str, hooks: Hooks, states: int, inputs: int, outputs: int, direct: bool) -> Solver:
        """Overrides that add nothing to an LMI of about this size leave the design as it is without them."""
        from .program import adds_anything

        return cls(name, hooks, adds_anything(hooks, min(states, backends.QUICK_STATES), inputs, outputs, direct))

    def solve(self, plants: Sequence[GainProblem], wirings: Sequence[Wiring] = ()) -> Answer:
        """`wirings` are needed only with `hooks`."""
        states, plain = len(plants[0].A), len(plants) == 1 and plants[0].ellipsoid is None and not self.extended
        if self.name == "riccati" or (plain and self.name == "auto" and states > backends.QUICK_STATES):
            if not plain:
                raise SolverError("This design needs an LMI solver, and 'riccati' is none; use solver='auto'.")
            return _riccati(plants[0])
        try:
            return self._conic(plants, wirings)
        except SolverError:
            if plain and self.name == "auto":
                return _riccati(plants[0])
            raise

    def _conic(self, plants: Sequence[GainProblem], wirings: Sequence[Wiring]) -> Answer:
        backend, states = backends.choose(self.name), len(plants[0].A)
        if states > backends.MOST_STATES[backend]:
            raise SolverError(
                f"The LMI has {states} states, past the limit of {backends.MOST_STATES[backend]} for {backend}. Give a "
                "shorter lag or fewer frequencies. A plain design of any size runs with solver='auto'."
            )
        from .program import solve

        return Answer(solve(plants, backend, self.hooks, wirings, self.extended), backend)


def _riccati(plant: GainProblem) -> Answer:
    if len(plant.A) <= _CHECKED_STATES and not satisfies(plant):
        raise SolverError(
            "The Riccati solution fails the check by eigenvalues, so the problem is too badly conditioned. "
            "Give a shorter lag, fewer frequencies, or a slower settling time."
        )
    return Answer(plant.K, "riccati")
