"""The feedforward that takes the plant along a chain of lags, near one operating point."""

from __future__ import annotations

import math

import numpy as np

from ..._blueprint import Blueprint
from ..._lti.grids import sweep
from ..._lti.systems import Transfer, feedback_loop
from ..._lti.transient import free_response
from ..._verdict.bandwidth import time_constant
from .data import LAGS, Move

_TIMES = np.geomspace(0.7, 12, 9)
"""The chains that are tried take so many time constants of the loop."""

_MISSED = 0.05
"""A chain that the plant misses by this share of a step, in RMS over its time, counts as twice as slow."""

_EFFORT = 1e-4
"""The weight of the input beside that of the error, for signals of the record's size."""

_TYPICAL_MOVE = 2.0
"""Of the outputs, as a share of the room that the inputs have, both in units of their RMS in the record."""

_FASTEST_RATE = 0.7


def move_of(design: Blueprint, *, leads: bool) -> Move:
    """For a design with one plant. Unless it `leads`, the target is only rounded off."""
    units = design.input_scale, design.output_scale
    rows = list(design.regulated)
    model = design.models[0].rescaled(*units)
    A, B, C, D = model
    n = len(A)
    rest = np.linalg.pinv(np.block([[A - np.eye(n), B], [C[rows], D[rows]]]))[:, n:]
    U, Y = rest[n:], np.hstack([C, D]) @ rest
    Y[rows] = np.eye(len(rows))
    lag = min(time_constant(design), 1e9)
    angles = sweep(1e-3 / lag, 240)
    z = np.exp(1j * angles)
    p, m = D.shape
    loop = Transfer(feedback_loop(model, design.law.rescaled(*units).system()))(z)[:, p : 2 * p, : p + m]
    rates = np.minimum(LAGS / (_TIMES * lag), _FASTEST_RATE).tolist() if leads else [_FASTEST_RATE]
    _, move = min((_fitted(loop[:, rows], angles, rows, U, Y, rate, leads) for rate in rates), key=lambda one: one[0])
    inputs, outputs, size = units[0][:, None], units[1][:, None], units[1][rows]
    lead = move.lead * np.vstack([inputs, outputs]) / size.repeat(LAGS)
    return move._replace(lead=lead, U=U * inputs / size, Y=Y * outputs / size, push=move.push * inputs / size)


def _fitted(
    loop: np.ndarray, angles: np.ndarray, rows: list[int], U: np.ndarray, Y: np.ndarray, rate: float, leads: bool
) -> tuple[float, Move]:
    """The time of a typical move, and the lead of least error. `loop` goes from (target, input) to the error."""
    p, m = len(Y), len(U)
    z = np.exp(1j * angles)
    weights = np.sqrt(np.gradient(angles) / np.pi)[:, None, None]
    gaps = rate ** np.arange(LAGS) / (z[:, None] - 1 + rate) ** np.arange(1, LAGS + 1)
    target = 1 / (z - 1) - gaps.sum(axis=1)
    errors = (loop @ np.vstack([Y, U]) * target[:, None, None] * weights).reshape(-1, len(rows))
    free = [*range(p, p + m), *(row for row in range(p) if row not in rows)]
    effects = (loop[:, :, free, None] * gaps[:, None, None] * weights[..., None]).reshape(len(errors), -1)
    efforts = math.sqrt(_EFFORT) * np.kron(np.eye(len(free)), gaps * weights[:, 0])
    columns = np.vstack([effects, efforts])
    wanted = np.pad(-errors, [(0, len(efforts)), (0, 0)])
    found = np.linalg.lstsq(np.vstack([columns.real, columns.imag]), np.vstack([wanted.real, wanted.imag]), rcond=None)[
        0
    ]
    found *= leads
    lead = np.zeros((m + p, len(rows), LAGS))
    lead[[row - p if row >= p else m + row for row in free]] = found.reshape(len(free), LAGS, -1).swapaxes(1, 2)
    time = LAGS / rate
    missed = np.sqrt((np.abs(errors + effects @ found) ** 2).sum(axis=0).max() / time)
    held = (1 - rate) * np.eye(LAGS) + rate * np.eye(LAGS, k=-1)
    held[0, 0] = 1
    filling = free_response(held, np.eye(LAGS, 1), 4 * time, 32)[1][..., 0]
    push = np.abs(lead[:m] @ filling).max(axis=2)
    cost = (time + _TYPICAL_MOVE * push.max() / rate) * (1 + (missed / _MISSED) ** 2)
    return float(cost), Move(rate, lead.reshape(m + p, -1), U, Y, push)
