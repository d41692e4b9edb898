"""One entry to the LMI, which picks between a conic solver and the Riccati solution."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...errors import SolverError
from . import backends
from .hooks import Hooks, Wiring, Wirings, adds_anything
from .problem import GainProblem, satisfies

_CHECKED_STATES = 200
"""A larger Riccati solution is checked by the eigenvalues of its loop alone, and not also against the inequality."""


_NO_LMI_SOLVER = "This design needs an LMI solver, and 'riccati' is none; use solver='auto'."


class Extended(Exception):
    """A subclass has added to the LMI of this plant, so the search must start again and take the LMI's way."""


class Answer(NamedTuple):
    K: np.ndarray
    solver: str


class Solver(NamedTuple):
    name: str
    hooks: Hooks | None = None
    """A subclass's `constraints` and `objective`. They are shown each LMI that goes to a conic solver."""
    extended: bool = False
    """Whether they add anything, which the Riccati solution could not honour."""

    def solve(self, plants: Sequence[GainProblem], wirings: Wirings) -> Answer:
        """Raises `Extended` when the hooks first turn out to add something."""
        if not self.extended and self._adds_to(plants, wirings):
            raise Extended
        states = len(plants[0].A)
        plain = len(plants) == 1 and plants[0].ellipsoid is None and not self.extended
        if self.name == "riccati" or (plain and self.name == "auto" and states > backends.QUICK_STATES):
            if not plain:
                raise SolverError(_NO_LMI_SOLVER)
            return _riccati(plants[0])
        try:
            return self._conic(plants, wirings)
        except SolverError:
            if plain and self.name == "auto":
                return _riccati(plants[0])
            raise

    def feasible_point(self, plant: GainProblem, wiring: Wiring) -> Answer:
        """With no objective but a subclass's, so that the solver chooses the gain."""
        if self.name == "riccati":
            raise SolverError(_NO_LMI_SOLVER)
        solver = self._replace(extended=self._adds_to([plant], lambda: [wiring]))
        return solver._conic([plant], lambda: [wiring], with_cost=False)

    @property
    def needs_an_lmi(self) -> bool:
        """Whether the hooks would be lost on a design that has no LMI: they read it, or add to it."""

        def missing() -> None:
            raise LookupError("this design has no LMI")

        return self.hooks is not None and adds_anything(self.hooks, missing)

    def _adds_to(self, plants: Sequence[GainProblem], wirings: Wirings) -> bool:
        def fields(index: int) -> Any:
            from .program import Fields, Program

            return Fields(Program(plants, symmetric=True), index, wirings()[index])

        hooks = self.hooks
        return hooks is not None and any(adds_anything(hooks, partial(fields, index)) for index in range(len(plants)))

    def _conic(self, plants: Sequence[GainProblem], wirings: Wirings, *, with_cost: bool = True) -> Answer:
        from .program import solve

        backend = backends.choose(self.name)
        backends.require_size(len(plants[0].A), backend)
        return Answer(solve(plants, backend, self.hooks, wirings, self.extended, with_cost=with_cost), backend)


def _riccati(plant: GainProblem) -> Answer:
    if len(plant.A) <= _CHECKED_STATES and not satisfies(plant):
        raise SolverError(
            "The Riccati solution fails the check by eigenvalues, so the problem is too badly conditioned. "
            "Give a shorter lag, fewer frequencies, or a slower settling time."
        )
    return Answer(plant.K, "riccati")
