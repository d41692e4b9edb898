"""The path from the reference to the loop."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._lti.stability import grows
from ..._lti.systems import System

_UNSTABLE = 0.05
"""A plant that grows by less than this share in a time constant of the path may be an integrator, fitted with error."""


class Spare(NamedTuple):
    """With more inputs than regulated outputs, the mixtures of the inputs that leave those outputs where they rest.

    The first three are the further columns of a `ReferencePath`'s matrices, for a position along each mixture.
    """

    Bm: np.ndarray
    Y: np.ndarray
    U: np.ndarray
    coordinates: np.ndarray
    """Takes an input to its position along the mixtures. The least input for given outputs has the position 0."""


class ReferencePath(NamedTuple):
    """A model of the plant that moves to the set point, and gives the feedback its target and the plant its input.

    With r the references of the regulated outputs, and w the set point that the model has been given so far::

        z  ← z + Br (r − last r)
        gap = r − Ct z − w            Ct z is the part of r at the exosystem's tones
        move = gap, or as much of it as the input limits allow
        target      = Y w + Cy z      the feedback acts on y − target
        feedforward = U w + Cu z      added to the feedback's input
        z⁺ = A z + Bg gap + Bm move
        w⁺ = w + move

    `A` is stable and z is driven by changes only. So z dies out under a constant reference, and since the regulated
    rows of `Y` are the identity, the target then equals the reference whatever the error in the other matrices.
    """

    A: np.ndarray
    Br: np.ndarray
    Bg: np.ndarray
    Bm: np.ndarray
    Ct: np.ndarray
    Cy: np.ndarray
    Cu: np.ndarray
    Y: np.ndarray
    U: np.ndarray
    time_constant: float
    """Of the response to a step, in samples."""
    spare: Spare | None = None

    @property
    def matrices(self) -> dict[str, np.ndarray]:
        return {name: value for name, value in self._asdict().items() if isinstance(value, np.ndarray)}

    def with_spare(self) -> ReferencePath:
        """The path whose w also holds the position along each idle mixture."""
        if self.spare is None:
            return self
        Bm, Y, U = (np.hstack(pair) for pair in zip((self.Bm, self.Y, self.U), self.spare, strict=False))
        return self._replace(Bm=Bm, Y=Y, U=U)

    def rescaled(self, input_unit: np.ndarray, output_unit: np.ndarray, regulated: Sequence[int]) -> ReferencePath:
        """The same path, with the same z, for the signals u / `input_unit` and y / `output_unit`."""
        unit = output_unit[list(regulated)]
        inputs = input_unit[:, None]
        outputs = output_unit[:, None]
        spare = self.spare
        return self._replace(
            spare=spare and Spare(spare.Bm, spare.Y / outputs, spare.U / inputs, spare.coordinates * input_unit),
            Br=self.Br * unit,
            Bg=self.Bg * unit,
            Bm=self.Bm * unit,
            Ct=self.Ct / unit[:, None],
            Cy=self.Cy / outputs,
            Cu=self.Cu / inputs,
            Y=self.Y * unit / outputs,
            U=self.U * unit / inputs,
        )

    def system(self) -> System:
        """Without limits: from r to the stack (target, feedforward), with the state (z − Br last r, w)."""
        n, q = self.Br.shape
        z = np.hstack([np.eye(n), np.zeros((n, q)), self.Br])
        w = np.eye(q, n + 2 * q, n)
        r = np.eye(q, n + 2 * q, n + q)
        gap = r - self.Ct @ z - w
        update = np.vstack([self.A @ z + (self.Bg + self.Bm) @ gap - self.Br @ r, w + gap])
        outputs = np.vstack([self.Y @ w + self.Cy @ z, self.U @ w + self.Cu @ z])
        return System(update[:, :-q], update[:, -q:], outputs[:, :-q], outputs[:, -q:])


def runs_away(plants: Sequence[System], time_constant: float) -> bool:
    """Whether a plant is unstable enough to be lost at an input limit."""
    return any(grows(plant.A, time_constant / _UNSTABLE) for plant in plants)


def with_path(loop: System, path: System | None, regulated: Sequence[int]) -> System:
    """A `feedback_loop` whose references pass through a path's `system`, with the same signals.

    The path's states come last.
    """
    if path is None:
        return loop
    (A, B, C, D), (Ap, Bp, Cp, Dp) = loop, path
    p = len(C) - len(Cp)
    m = len(Cp) - p
    pick = np.eye(2 * p + m)[list(regulated)]
    # What the inner loop gets as (r, du, dy): the target in place of the regulated references, and the feedforward.
    from_state = np.vstack([Cp, np.zeros((p, len(Ap)))])
    direct = np.eye(2 * p + m) - pick.T @ pick + np.vstack([Dp @ pick, np.zeros((p, 2 * p + m))])
    outputs = np.hstack([C, D @ from_state, D @ direct])
    size = len(A) + len(Ap)
    outputs[p : 2 * p] = outputs[:p] - np.eye(p, size + 2 * p + m, size)
    outputs[2 * p :, len(A) :] += np.hstack([Cp[p:], Dp[p:] @ pick])
    whole = np.zeros((size, size))
    whole[: len(A), : len(A)], whole[: len(A), len(A) :], whole[len(A) :, len(A) :] = A, B @ from_state, Ap
    return System(whole, np.vstack([B @ direct, Bp @ pick]), outputs[:, :size], outputs[:, size:])
