"""How a controller does in closed loop with a plant, with each output in units of its usual size."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .linear import Linear
from .plant import Plant
from .task import in_units

REJECTION = 1e-4
GOOD_PEAK = 2.0
GOOD_SETTLING = 1000
HORIZON = 6000
_BAND = 0.05
_GRID = np.union1d(np.geomspace(1e-4, 0.5, 150), np.linspace(0, np.pi, 300))


@dataclass(frozen=True)
class Score:
    stable: bool = False
    regulated: bool = False
    """Stable, with a sensitivity below `REJECTION` at every regulated frequency."""
    peak: float = math.inf
    """The largest singular value of the output sensitivity, over all frequencies."""
    settling: float = math.inf
    """Samples until every output stays under 5% of a disturbance that holds all the frequencies."""
    order: int = 0

    @property
    def good(self) -> bool:
        return self.regulated and self.peak <= GOOD_PEAK and self.settling <= GOOD_SETTLING


def score(plant: Plant, controller: Linear) -> Score:
    """Close u = controller(y), given in the plant's own units, on the true plant."""
    return score_loop(plant.scaled, in_units(controller, 1 / plant.input_scale, 1 / plant.output_scale), plant.angles)


def score_loop(model: Linear, controller: Linear, angles: tuple[float, ...]) -> Score:
    order = len(controller.A)
    try:
        loop = sensitivity(model, controller).balanced()
        poles = np.linalg.eigvals(loop.A)
    except (np.linalg.LinAlgError, ValueError):  # an algebraic loop, or gains that are not finite
        return Score(order=order)
    if abs(poles).max() >= 1 - 1e-12:
        return Score(order=order)

    def gains(where: np.ndarray) -> np.ndarray:
        return np.linalg.svd(loop.at(where), compute_uv=False)[:, 0]

    # A narrow peak lies within a few widths of a pole, where a fixed grid would step over it.
    poles = poles[(poles.imag >= 0) & (abs(poles) > 0.9)]
    near = np.angle(poles) + np.outer([-4, -2, -1, -0.5, 0, 0.5, 1, 2, 4], 1 - abs(poles))
    values = gains(np.concatenate([angles, _GRID, near.ravel()]))
    regulated = bool(values[: len(angles)].max() < REJECTION)
    return Score(True, regulated, float(values.max()), _settling(loop, angles) if regulated else math.inf, order)


def sensitivity(model: Linear, controller: Linear) -> Linear:
    """From a disturbance on the outputs to the disturbed outputs."""
    (A, B, C, D), (F, G, H, J) = model, controller
    x, memory, disturbance = np.split(np.eye(len(A) + len(F) + len(C)), [len(A), len(A) + len(F)])
    y = np.linalg.solve(np.eye(len(C)) - D @ J, C @ x + D @ H @ memory + disturbance)
    update = np.vstack([A @ x + B @ (H @ memory + J @ y), F @ memory + G @ y])
    return Linear(*np.hsplit(update, [len(update)]), *np.hsplit(y, [len(update)]))


def _settling(loop: Linear, angles: tuple[float, ...]) -> float:
    """For the mean of unit cosines, switched on at all outputs at once.

    The steady error is nil, so the error is the free motion from minus the steady state.
    """
    identity, push = np.eye(len(loop.A)), loop.B.sum(axis=1)
    state = -np.mean([np.linalg.solve(np.exp(1j * a) * identity - loop.A, push).real for a in angles], axis=0)
    stride = 50
    views = [loop.C]
    for _ in range(stride - 1):
        views.append(views[-1] @ loop.A)
    ahead, leap, errors = np.array(views), np.linalg.matrix_power(loop.A, stride), []
    for _ in range(HORIZON // stride):
        errors.append(abs(ahead @ state).max(axis=1))
        state = leap @ state
    last = np.flatnonzero(~(np.concatenate(errors) <= _BAND)).max(initial=-1) + 1
    return float(last) if last < 0.9 * HORIZON else math.inf
