"""The feedforward for a planner's trajectory: the steered model, behind a predictor that takes out its lag.

The model is never inverted, so the plant may have a delay, an unstable zero or an unstable pole. The predictor is a
polynomial in a high-pass filter, fitted so that the model's output matches the reference where the feedback is slow
to help. It is outside the loop.
"""

from __future__ import annotations

import math

import numpy as np

from ..._blueprint import Blueprint
from ..._lti.grids import sweep
from ..._lti.systems import System, Transfer, feedback_loop, response
from ..._verdict import set_point
from ...errors import DataError
from .steered_model import SteeredModel, rise_times, steered

_SPEEDS = (1.0, 0.5, 0.25, 0.125, 0.06)
"""Time constants to try for the model, in units of the feedback's own, from the gentlest input to the sharpest."""
_FASTEST = 1.0
"""The least time constant, in samples."""
_TERMS = 4
"""Of the predictor. They make up for the lag in speed, in acceleration and in jerk."""
_GOOD_ENOUGH = 0.01
_WORTHWHILE = 0.75
"""A faster model is not tried once the share of the error that is left is this, since the model's own error is larger.
It is not taken unless it leaves at most the second share of what the slower one does."""
_ROUGHNESS = 3e-3
"""The least weight of the error at high frequencies, where a smooth path has next to nothing. It keeps the input from
amplifying the planner's rounding without bound."""


def trajectory_filter(design: Blueprint) -> tuple[np.ndarray, System]:
    """To the stack (target, input), in the log's units: the gain from the reference, and a filter from its change."""
    units = (design.input_scale, design.output_scale)
    rows = list(design.regulated)
    plant = design.models[len(design.models) // 2].rescaled(*units)
    samples = set_point.horizon(design)
    if not samples:
        raise DataError("trajectory=True needs a loop that is stable on the fitted plant, and of at most 400 states.")
    loop = feedback_loop(plant, design.law.rescaled(*units).system())
    transfer = Transfer(plant)
    rise = rise_times(set_point.StepResponse.of(loop, rows, len(design.inputs), samples))
    best = None
    least = math.inf
    for speed in _SPEEDS:
        lags = np.maximum(speed * rise, _FASTEST)
        try:
            model = steered(plant, transfer, rows, lags, 1.0, design.input_weights)
        except np.linalg.LinAlgError:
            continue
        pole = math.exp(-1 / lags.max())
        terms, left = _predictor(model, rows, pole, float(rise.max()))
        if left < _WORTHWHILE * least:
            best = _joined(model, terms, pole, rows)
            least = left
        if least < _GOOD_ENOUGH:
            break
    if best is None:
        raise DataError("The fitted plant cannot be steered along a trajectory; leave trajectory=True out.")
    unit = design.output_scale[rows]
    sizes = np.concatenate(units[::-1])
    return best[0] * sizes[:, None] / unit, best[1].rescaled(1 / unit, 1 / sizes)


def _predictor(model: SteeredModel, rows: list[int], pole: float, rise: float) -> tuple[np.ndarray, float]:
    """[C₁ … Cₙ] in P = I + Σ Cⱼ hʲ, where h = (z − 1) / (z − pole), and the weighted share of I − T P that is left."""
    q = len(rows)
    angles = sweep(0.02 / rise, 80)
    z = np.exp(1j * angles)[:, None, None]
    weight = (angles * rise)[:, None, None]
    weight = np.maximum(np.minimum(1 / weight, weight**-3), _ROUGHNESS)
    T = np.eye(q) + (z - 1) * response(System(model.A, model.B[:, :q], model.Cy[rows], np.zeros((q, q))), z.ravel())
    powers = np.concatenate([T * ((z - 1) / (z - pole)) ** j for j in range(1, _TERMS + 1)], axis=2)
    known, wanted = (np.vstack([*(weight * M).real, *(weight * M).imag]) for M in (powers, np.eye(q) - T))
    terms = np.linalg.lstsq(known, wanted, rcond=None)[0]
    left = np.linalg.norm(known @ terms - wanted) / np.linalg.norm(np.minimum(weight, 1)) / math.sqrt(q)
    return np.hstack(np.split(terms, _TERMS)), float(left)


def _joined(model: SteeredModel, terms: np.ndarray, pole: float, rows: list[int]) -> tuple[np.ndarray, System]:
    """The state is the model's, and then hʲ r at the last step. The model is read after its move, to save a sample."""
    q = len(rows)
    n = len(model.A)
    chain = np.kron(np.eye(_TERMS) - (1 - pole) * np.tri(_TERMS), np.eye(q))
    # Each row below is a function of the stack (state, change of r).
    powers = np.hstack([np.zeros((len(chain), n)), chain, np.tile(np.eye(q), (_TERMS, 1))])
    move = np.eye(q, powers.shape[1], n + len(chain)) + terms @ (powers - np.eye(len(powers), powers.shape[1], n))
    moved = model.A @ np.eye(n, powers.shape[1]) + model.B[:, :q] @ move
    steady = np.vstack([model.Y, model.U])[:, :q]
    following = np.vstack([moved, powers])
    outputs = steady @ terms @ powers + np.vstack([model.Cy, model.Cu]) @ moved
    outputs[rows] = 0
    return steady, System(following[:, :-q], following[:, -q:], outputs[:, :-q], outputs[:, -q:])
