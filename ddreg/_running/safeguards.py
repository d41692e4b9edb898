"""What a running controller needs beyond its law. The Python runtime and every export take it from here."""

from __future__ import annotations

import functools
import math
import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._blueprint import Blueprint
from ..errors import DataError
from . import antiwindup
from .governor import Governor, governor

Limits = tuple[ArrayLike | None, ArrayLike | None]

_ABSURD = 1e12
"""A value this many times its channel's size in the record is a fault of the sensor, and might overflow the state."""


class Safeguards(NamedTuple):
    lower: np.ndarray
    upper: np.ndarray
    L: np.ndarray
    """The anti-windup gain."""
    patience: float
    """The steps without a measurement after which the input is held."""
    integrates: bool
    """Whether the internal model has a mode at 0 Hz."""
    largest_error: np.ndarray
    largest_slip: np.ndarray
    """Between the input returned and the input said to be applied."""
    governor: Governor | None
    """None without a reference path, or without limits."""


def choose(design: Blueprint, limits: Limits | None) -> Safeguards:
    law = design.law
    lower, upper = _bounds(limits, design)
    return Safeguards(
        lower,
        upper,
        L=_anti_windup_gain(design),
        patience=antiwindup.patience(law),
        integrates=antiwindup.integrates(law),
        largest_error=_ABSURD * design.output_scale,
        largest_slip=_ABSURD * design.input_scale,
        governor=design.path and governor(design, design.path, lower, upper),
    )


@functools.lru_cache(maxsize=4)
def _anti_windup_gain(design: Blueprint) -> np.ndarray:
    scales = design.input_scale, design.output_scale
    plants = [model.rescaled(*scales) for model in design.models]
    gain = antiwindup.gain(design.law.rescaled(*scales), plants, design.modes, design.anti_windup)
    return checks.frozen(gain / design.input_scale)


def _bounds(limits: Any, design: Blueprint) -> tuple[np.ndarray, np.ndarray]:
    count, bounds = len(design.inputs), []
    try:
        sides = dict(zip((-math.inf, math.inf), (None, None) if limits is None else limits, strict=True))
    except (TypeError, ValueError):
        raise DataError("limits must be (lower, upper), each one number, one for each input, or None.") from None
    for unlimited, side in sides.items():
        if isinstance(side, list | tuple):
            side = [unlimited if value is None else value for value in side]
        bound = checks.real_array(unlimited if side is None else side, "limits", finite=False).ravel()
        if bound.size not in (1, count):
            raise DataError(f"There are {bound.size} limits on a side for {count} input(s); give one, or one for each.")
        bounds.append(checks.frozen(np.broadcast_to(bound, count)))
    for name, lower, upper, mean in zip(design.inputs, *bounds, design.input_offset, strict=True):
        if not lower < upper:
            raise DataError(f"The limits of {name} are {lower:g} to {upper:g}; give (lower, upper) with lower < upper.")
        if not lower <= mean <= upper:
            warnings.warn(
                f"The limits of {name}, {lower:g} to {upper:g}, exclude its mean in the log, {mean:g}. Limits are in "
                "the log's units, not deviations from that mean.",
                stacklevel=5,
            )
    return bounds[0], bounds[1]
