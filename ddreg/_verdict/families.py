"""A law against the families of rivals: the most dangerous member of each, at each frequency."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._identify.rivals import FamilySweep

_NEAR = 0.9
_STEEPNESS = 100
"""Past this share of the way to instability the sensitivity rises along a line, which leads tuning back."""


class FamilyLoops:
    """For a `controller` response at the sweep's angles. Arrays are families × angles.

    A member puts a closed-loop pole on the unit circle where its return difference is zero. A family is linear in its
    members, so the one that comes closest to that is known in closed form.
    """

    def __init__(self, sweep: FamilySweep, controller: np.ndarray) -> None:
        self._sweep = sweep
        self._controller = controller
        gain = sweep.best * controller
        gain[:, sweep.resolved :] = np.abs(gain[:, sweep.resolved :])
        self._difference = 1 - gain

    @cached_property
    def _pulls(self) -> np.ndarray:
        """Families × directions × angles: the share by which each change shrinks the return difference."""
        resolved = self._sweep.resolved
        pulls = self._sweep.changes * (self._controller / self._difference)[:, None]
        pulls[..., resolved:] = np.abs(pulls[..., resolved:])
        return np.asarray(pulls.real)

    @cached_property
    def shares(self) -> np.ndarray:
        """Of the way to instability, that the most dangerous member takes."""
        return np.asarray(np.sqrt(np.einsum("fdw,fdw->fw", self._pulls, self._pulls)))

    @property
    def sensitivity(self) -> np.ndarray:
        """At each angle, the largest of any member."""
        rise = 1 / (1 - np.minimum(self.shares, _NEAR)) + _STEEPNESS * np.maximum(self.shares - _NEAR, 0)
        return np.asarray((rise / np.abs(self._difference)).max(axis=0))

    def unstable(self, model: np.ndarray) -> np.ndarray:
        """For each family, whether the loop is unstable on its best fit, by Nyquist's criterion.

        The loop must be stable on the response `model`, which has the poles of the first family.
        """
        sweep = self._sweep
        ratio = sweep.denominators * self._difference / (sweep.denominators[0] * (1 - model * self._controller))
        turns = np.unwrap(np.angle(ratio[:, : sweep.resolved]), axis=1)
        beyond = (self._difference[:, sweep.resolved :].real <= 0).any(axis=1)
        return np.asarray((np.abs(turns[:, 0]) > np.pi / 2) | (np.abs(turns[:, -1]) > 0.99 * np.pi) | beyond)

    def directions(self, index: int) -> np.ndarray:
        """Families × directions: the most dangerous member of each at the angle of this `index`, with a length of 1."""
        return np.asarray(self._pulls[..., index] / (self.shares[:, index, None] + 1e-300))

    def loop_gains(self, index: int) -> np.ndarray:
        """Of those members, at the angles that follow their dead times."""
        changes = np.einsum("fd,fdw->fw", self.directions(index), self._sweep.changes)
        return np.asarray((self._sweep.best + changes) * self._controller)[:, : self._sweep.resolved]
