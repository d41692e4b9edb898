"""The plant between two operating points. Each point's model predicts the output, and the predictions are weighed."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._blueprint import Blueprint
from ..._identify.run import Run
from ..._lti.riccati import least_observer_gain
from ..._lti.systems import System, added, response, series, simulate, stacked, static, without_feedthrough

_FORGOTTEN = 12
"""A predictor has forgotten its start after so many of its time constants."""


def predictor(model: System, units: tuple[np.ndarray, np.ndarray], rate: float) -> System:
    """From (u, y) to the output that `model` expects. It forgets at this `rate`. A feedthrough acts a sample late."""
    p, m = model.D.shape
    A, B, C, _ = without_feedthrough(model)
    L = least_observer_gain(A, C / units[1][:, None], rate) / units[1]
    return System(A - L @ C, np.hstack([B, L]), C, np.zeros((p, m + p)))


def blended(predictors: Sequence[System], weights: np.ndarray) -> System:
    """From u to y."""
    A, B, C, D = added(*(one._replace(C=w * one.C) for one, w in zip(predictors, weights, strict=True) if w))
    m = B.shape[1] - len(C)
    return System(A + B[:, m:] @ C, B[:, :m], C, D[:, :m])


def side_by_side(predictors: Sequence[System]) -> System:
    """From (u, y) to the outputs of all."""
    return series(static(np.tile(np.eye(predictors[0].B.shape[1]), (len(predictors), 1))), stacked(*predictors))


def input_to_rest(design: Blueprint, runs: Sequence[Run], rate: float) -> np.ndarray:
    """What the mean input of the `runs` lacks to hold their mean output. That is so if they drift or swing."""
    m = len(design.inputs)
    scale = np.append(design.input_scale, design.output_scale)[:, None]
    offset = np.append(design.input_offset, design.output_offset)[:, None]
    model = design.models[0].rescaled(design.input_scale, design.output_scale)
    expected = predictor(model, (np.ones(m), np.ones(len(design.outputs))), rate)
    errors = []
    for run in runs:
        signals = (np.vstack([run.u, run.y]) - offset) / scale
        errors.append((signals[m:] - simulate(expected, signals))[:, min(int(_FORGOTTEN / rate), run.samples // 2) :])
    if not errors:
        return np.zeros(m)
    gain = response(expected, np.ones(1))[0, :, :m].real
    return np.asarray(-np.linalg.lstsq(gain, np.hstack(errors).mean(axis=1), rcond=None)[0] * design.input_scale)
