"""What the user asked of a design, checked and counted in samples."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._assessment.scaled import Scaling
from .._base import checks
from .._base.checks import SampleTime
from .._numerics.modes import degree
from ..errors import DataError

_USUAL_RATE = 0.01
"""The decay per sample that a design aims at when nobody asks for speed."""

_SETTLING_TIME_CONSTANTS = 3.5
"""The time constants that a settling time is first taken to hold. Three reach 5%; the rest is reserve."""

_TOTAL_RATE = 0.35
"""The most that the rates of all modes add up to. More would trade a higher sensitivity peak for speed."""


class Demands(NamedTuple):
    method: str
    settling: float | None
    peak: float | None
    radius: float
    """Every closed-loop pole must lie within it."""
    noise_bound: np.ndarray | None
    """For each output, in the log's units."""
    input_weights: np.ndarray
    output_weights: np.ndarray
    mode_weights: np.ndarray
    rate: float
    """The decay per sample of the regulated modes at which tuning starts."""
    usual_rate: float
    """The same when no settling time is asked for."""
    fastest: bool = False
    """Whether to settle as fast as can be."""

    @classmethod
    def of(cls, scaling: Scaling, dt: SampleTime, method: str, **asked: Any) -> Demands:
        def number(name: str) -> float | None:
            return None if asked[name] is None else checks.positive(asked[name], name)

        def each(name: str, count: int) -> np.ndarray:
            values = checks.per_channel(1.0 if asked[name] is None else asked[name], name, count)
            if (values <= 0).any() or (name.endswith("weights") and np.abs(np.log10(values)).max() > 6):
                within = ", between 1e-6 and 1e6" if name.endswith("weights") else ""
                raise DataError(f"{name} must be positive{within}, not {values.tolist()}.")
            return values

        m, p = len(scaling.input_scale), len(scaling.output_scale)
        settling, peak, decay = number("settling_time"), number("max_sensitivity"), number("decay_rate")
        if peak is not None and peak <= 1:
            raise DataError(
                f"max_sensitivity is a ratio, and no regulator keeps it at {peak:g}: what is rejected at one frequency "
                "is amplified at others. Ask for more than 1; 2 is 6 dB."
            )
        return cls(
            checks.one_of(method, "method", ("tuned", "direct")),
            None if settling is None else settling / dt * (1 + 1e-12),
            peak,
            1.0 if decay is None else math.exp(-min(decay * dt, 50)),
            None if asked["noise_bound"] is None else each("noise_bound", p),
            each("input_weights", m),
            each("output_weights", p),
            each("mode_weights", len(scaling.modes)),
            max(_usual_rate(scaling), min(_SETTLING_TIME_CONSTANTS * dt / (settling or math.inf), 1.0)),
            _usual_rate(scaling),
        )


def _usual_rate(scaling: Scaling) -> float:
    """No faster than the slowest tone turns, and slower with many notches, which lift the sensitivity between them."""
    return float(
        min(
            _USUAL_RATE, scaling.angles[scaling.angles > 0].min(initial=np.inf) / 2, _TOTAL_RATE / degree(scaling.modes)
        )
    )
