"""Runs in which the level moves, made into those of a plant that stays at one level.

An ARX model is fitted whose coefficients are quadratic in the level. Its part at the middle level is then driven
by the same inputs and by the same residual. So all that this model leaves unexplained stays in the record.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._lti.stability import grows
from .._lti.systems import System, simulate
from .run import Run

_LAG = 20
_SURPLUS = 8
"""The model has at most this lag, and so many equations for each of its unknowns."""

_TREND_DEGREE = 2
_RIDGE = 1e-7


def levelled(
    runs: Sequence[Run], levels: Sequence[np.ndarray], *, measured: bool
) -> list[tuple[np.ndarray, np.ndarray]]:
    """The inputs and outputs of each run at the mean of the `levels`, which are an output's or are `measured`.

    There are none if the runs are too short, or if the plant is unstable.
    """
    stacks = [np.vstack([run.y, run.u]) for run in runs]
    whole = np.hstack(stacks)
    mean, size = whole.mean(axis=1, keepdims=True), whole.std(axis=1, keepdims=True) + 1e-300
    stacks = [(one - mean) / size for one in stacks]
    every = np.concatenate(levels)
    away = [(one - every.mean()) / (every.std() + 1e-300) for one in levels]
    p, width = len(runs[0].y), len(whole)
    bent = [] if measured else [row for row in range(p, width) if len(np.unique(whole[row])) > 2]
    # A measured signal also acts by itself. An output's level goes with that of the inputs, whose curves may be bent.
    signals = [
        np.vstack([stack, stack * off, stack * off**2, stack[bent] ** 2, *([off] if measured else [])])
        for stack, off in zip(stacks, away, strict=True)
    ]
    lag = min(_LAG, whole.shape[1] // (_SURPLUS * len(signals[0])))
    kept = [index for index, run in enumerate(runs) if run.samples > 3 * lag]
    if lag < 2 or not kept:
        return []
    pasts = [_past(signals[index], lag) for index in kept]
    regressors = np.vstack(pasts)
    outputs = np.hstack([stacks[index][:p, lag:] for index in kept]).T
    centre = regressors.mean(axis=0)
    theta = np.linalg.lstsq(regressors - centre, outputs - outputs.mean(axis=0), rcond=_RIDGE)[0]
    taps = theta.reshape(lag, -1, p)[:, :width]
    frozen = _observer_form(taps)
    if grows(frozen.A, max(run.samples for run in runs)):
        return []
    found = []
    for index, past in zip(kept, pasts, strict=True):
        residual = stacks[index][:p, lag:] - (past @ theta).T
        steady = stacks[index]
        if measured:  # inputs that drift along with a measured signal say nothing of their own effect
            steady, residual = _without_trend(steady), residual - residual.mean(axis=1, keepdims=True)
        state = np.concatenate([np.einsum("lcp,cl->p", taps[i:], steady[:, i:lag][:, ::-1]) for i in range(lag)])
        y = simulate(frozen, np.vstack([steady[p:, lag:], residual]), state)
        found.append((mean[p:] + size[p:] * steady[p:, lag:], mean[:p] + size[:p] * y))
    return found


def _past(signals: np.ndarray, lag: int) -> np.ndarray:
    """Time × (delays from 1 on × signals)."""
    windows = sliding_window_view(signals[:, :-1], lag, axis=1)[:, :, ::-1]
    return windows.transpose(1, 2, 0).reshape(windows.shape[1], -1)


def _observer_form(taps: np.ndarray) -> System:
    """From (u, the residual) to y, for `taps` as delays × (y, u) × y."""
    lag, width, p = taps.shape
    columns = taps.transpose(0, 2, 1).reshape(lag * p, width)
    A = np.eye(lag * p, k=p)
    A[:, :p] = columns[:, :p]
    return System(A, np.hstack([columns[:, p:], columns[:, :p]]), np.eye(p, lag * p), np.eye(p, width, k=width - p))


def _without_trend(signals: np.ndarray) -> np.ndarray:
    powers = np.vander(np.linspace(-1, 1, signals.shape[1]), _TREND_DEGREE + 1)
    return np.asarray(signals - (powers @ np.linalg.lstsq(powers, signals.T, rcond=None)[0]).T)
