"""What the user asked of a design, checked and counted in samples."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._assessment.scaled import ScaledEstimate, Scaling
from .._base import checks
from .._base.checks import SampleTime
from .._numerics.modes import degree
from ..errors import DataError
from .pace import noise_levels

_FIRST_RATE = 0.03
"""The decay per sample at which tuning starts. It only sets how many trials the search needs."""

_TOTAL_RATE = 0.35
"""The most that the rates of all modes add up to at the start. More would raise the sensitivity between the notches."""

_PATIENT_RATE, _PATIENT_SHARE, _PATIENT_TIME_CONSTANTS = 0.01, 0.1, 6
"""A tone should settle within so many time constants of this rate, or of this share of its angle if that is less.
Where the plant's gain is low, a quiet actuator would otherwise be bought with a notch too narrow to be of use."""


class Demands(NamedTuple):
    method: str
    minimize: str | None
    """A field of `Figures`, or None for the usual balance."""
    settling: float | None
    peak: float | None
    noise_gain: float | None
    """In the log's units."""
    delay: float | None
    radius: float
    """Every closed-loop pole must lie within it."""
    noise_bound: np.ndarray | None
    """For each output, in the log's units."""
    input_weights: np.ndarray
    output_weights: np.ndarray
    """Both kinds have a geometric mean of 1."""
    mode_weights: np.ndarray
    noise_levels: np.ndarray
    """For each output, the white noise that the actuators' noise is priced for. It holds the size of the weights."""
    rate: float
    """The decay per sample of the regulated modes at which tuning starts."""
    patience: float
    """The settling time past which slowness costs extra."""
    weighted: bool
    """Whether the user gave prices for the channels."""

    @classmethod
    def of(cls, plants: Sequence[ScaledEstimate], dt: SampleTime, method: str, **asked: Any) -> Demands:
        def number(name: str) -> float | None:
            return None if asked[name] is None else checks.positive(asked[name], name)

        def each(name: str, count: int) -> np.ndarray:
            values = checks.per_channel(1.0 if asked[name] is None else asked[name], name, count)
            if (values <= 0).any() or (name.endswith("weights") and np.abs(np.log10(values)).max() > 6):
                within = ", between 1e-6 and 1e6" if name.endswith("weights") else ""
                raise DataError(f"{name} must be positive{within}, not {values.tolist()}.")
            return values

        scaling, minimize = plants[0].scaling, asked["minimize"]
        m, p = len(scaling.input_scale), len(scaling.output_scale)
        settling, peak, decay = number("settling_time"), number("max_sensitivity"), number("decay_rate")
        if peak is not None and peak <= 1:
            raise DataError(
                f"max_sensitivity is a ratio, and no regulator keeps it at {peak:g}: what is rejected at one frequency "
                "is amplified at others. Ask for more than 1; 2 is 6 dB."
            )
        inputs, outputs = each("input_weights", m), each("output_weights", p)
        input_size, output_size = (math.exp(np.log(weights).mean()) for weights in (inputs, outputs))
        modes, delay = each("mode_weights", len(scaling.modes)), number("delay_margin")
        tone, shared = _lowest_tone(scaling), _TOTAL_RATE / degree(scaling.modes)
        patience = _PATIENT_TIME_CONSTANTS / min(_PATIENT_RATE, _PATIENT_SHARE * tone, shared) / modes.min()
        return cls(
            method=checks.one_of(method, "method", ("tuned", "direct")),
            minimize=None if minimize is None else checks.one_of(minimize, "minimize", ("transient", "rms")),
            settling=None if settling is None else settling / dt * (1 + 1e-12),
            peak=peak,
            noise_gain=number("max_noise_gain"),
            delay=None if delay is None else delay / dt,
            radius=1.0 if decay is None else math.exp(-min(decay * dt, 50)),
            noise_bound=None if asked["noise_bound"] is None else each("noise_bound", p),
            input_weights=inputs / input_size,
            output_weights=outputs / output_size,
            mode_weights=modes,
            noise_levels=noise_levels(plants) * math.sqrt(input_size / output_size),
            rate=min(_FIRST_RATE, tone / 2, shared),
            patience=patience if tone < math.inf else math.inf,
            weighted=bool((inputs != 1).any() or (outputs != 1).any()),
        )

    @property
    def limited(self) -> bool:
        """Whether a figure of the loop has a stated limit."""
        return any(limit is not None for limit in (self.settling, self.peak, self.noise_gain, self.delay))

    def unlimited(self) -> Demands:
        return self._replace(settling=None, peak=None, noise_gain=None, delay=None)


def _lowest_tone(scaling: Scaling) -> float:
    return float(scaling.angles[scaling.angles > 0].min(initial=np.inf))
