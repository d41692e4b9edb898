"""From what the user gave to the evidence on a plant: the checks at the door, and the notes that go with each kind."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._base import checks
from ..._base.limits import MAX_CHANNELS
from ..._findings import finding
from ..._lti.modes import Mode
from ..._lti.systems import System
from ...errors import DataError
from .. import windows
from ..evidence import Evidence, Given, Names
from .lines import Response
from .model import TrustedModel
from .response import ResponseEstimate

_MOST_STATES = 2000
_MOST_LINES = 1_000_000
_MOST_RESPONSE_CHANNELS = 16

_FEWEST_LINES = 12
"""Fewer lines cannot tell their scatter from the plant."""

_SLOWEST = 1e-9
"""In rad/sample. A lower line would be lost in rounding."""


def checked_model(model: System) -> System:
    if len(model.A) > _MOST_STATES or not 0 < min(model.D.shape) <= max(model.D.shape) <= MAX_CHANNELS:
        raise DataError(
            f"A model may have up to {_MOST_STATES} states, and 1 to {MAX_CHANNELS} inputs and outputs. Reduce it "
            "first."
        )
    return model


def on_trust(model: System, modes: Sequence[Mode], names: Names, dt: checks.SampleTime) -> Evidence:
    estimate = TrustedModel(model, modes, names)
    return Given(estimate, names, dt, windows.observability(model)[0], [finding("model_on_trust")], None)


def with_model(found: Evidence, model: System) -> Evidence:
    """The design is to rest on `model`, and the verdict on whatever data `found` has."""
    channels = found.channels
    if model.D.shape != (len(channels.outputs), len(channels.inputs)):
        raise DataError(f"The model must have {len(channels.inputs)} input(s) and {len(channels.outputs)} output(s).")
    if isinstance(found.estimate, TrustedModel):
        return on_trust(model, found.modes, (channels.inputs, channels.outputs), channels.dt)
    other = copy.copy(found)
    other.model = model
    return other


def deviation(values: np.ndarray, coherence: Any, averages: int, variance: Any) -> np.ndarray | None:
    """Of each of the `values`, which are outputs × inputs × frequencies; None if nothing is stated."""
    if coherence is not None and variance is not None:
        raise DataError("Give a coherence or a variance, not both.")
    name, stated = ("variance", variance) if coherence is None else ("coherence", coherence)
    if stated is None:
        return None
    array = checks.real_array(stated, name)
    try:
        array = np.broadcast_to(array, values.shape)
    except ValueError:
        raise DataError(
            f"{name} has the shape {array.shape}; give one value for each frequency, or the shape {values.shape}."
        ) from None
    if array.min() < 0 or (coherence is not None and array.max() > 1 + 1e-6):
        raise DataError("A variance must not be negative." if coherence is None else "A coherence lies from 0 to 1.")
    if coherence is None:
        return np.asarray(np.sqrt(array))
    share = np.clip(array, 1e-6, 1)
    return np.asarray(np.abs(values) * np.sqrt((1 - share) / (share * averages)))


def checked_lines(angles: np.ndarray, values: np.ndarray, deviation: np.ndarray | None, continuous: bool) -> Response:
    """The lines above 0 Hz, in order, as the controller sees them. Those at one frequency are averaged."""
    if len(angles) > _MOST_LINES or sum(values.shape[:2]) > _MOST_RESPONSE_CHANNELS:
        raise DataError(
            f"A frequency response may have up to {_MOST_LINES} lines, and {_MOST_RESPONSE_CHANNELS} inputs and "
            "outputs together. Give a part of it."
        )
    if (angles < 0).any():
        raise DataError("The response has negative frequencies; give the positive half alone.")
    used = (angles > _SLOWEST) & (continuous | (angles <= np.pi * (1 + 1e-9)))
    if not (finite := (np.abs(values[..., used]) < 1e100).all(axis=(0, 1))).all():
        line = int(np.flatnonzero(used)[finite.argmin()])
        raise DataError(f"Line {line} of the response is not a finite number; leave it out.")
    distinct, place, counts = np.unique(angles[used], return_inverse=True, return_counts=True)
    if (inside := int(np.sum(distinct <= np.pi))) < _FEWEST_LINES:
        raise DataError(
            f"The response has {inside} lines between 0 Hz and half the sample rate, and needs at least "
            f"{_FEWEST_LINES}. Measure more, and check that its frequencies and dt are in the right units: "
            "python-control takes rad/s."
        )

    def means(array: np.ndarray) -> np.ndarray:
        total = np.zeros((len(distinct), *array.shape[:2]), array.dtype)
        np.add.at(total, place, array[..., used].transpose(2, 0, 1))
        return np.asarray(total / counts[:, None, None])

    lines = Response(distinct, means(values), None if deviation is None else means(deviation))
    return lines.held() if continuous else lines


def from_lines(
    lines: Response,
    modes: Sequence[Mode],
    names: Names,
    dt: checks.SampleTime,
    held: bool,
    unstable: bool,
    assume: str | None,
) -> Evidence:
    if unstable and min(lines.values.shape[1:]) > 1:
        raise DataError(
            "An unstable plant can be fitted to a frequency response only if it has one input or one output. Give a "
            "log or a model of it."
        )
    estimate = ResponseEstimate(lines, modes, names, unstable)
    notes = [*estimate.notes(dt), *([finding("response_held", dt, delay=0.5)] if held else [])]
    return Given(estimate, names, dt, windows.observability(estimate.model)[0], notes, assume)
