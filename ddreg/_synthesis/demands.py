"""What the user asked of a design, checked and counted in samples."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.checks import SampleTime
from .._lti.modes import Mode, degree
from ..demands import Demand
from ..errors import DataError

_FIRST_RATE = 0.03
"""The decay per sample at which tuning starts. It only sets how many trials the search needs."""

_TOTAL_RATE = 0.35
"""The most that the rates of all modes add up to at the start. More would raise the sensitivity between the notches."""

_PATIENT_RATE = 0.01
_PATIENT_SHARE = 0.1
_PATIENT_TIME_CONSTANTS = 6
"""A tone should settle within so many time constants of this rate, or of this share of its angle if that is less.
Where the plant's gain is low, a quiet actuator would otherwise be bought with a notch too narrow to be of use."""

_DIRECT_PATIENCE = 0.25
"""The share of that time for the direct method. Its data are exact, so there is little noise to be patient for."""

HIGH_PEAK = 1.8
"""A sensitivity peak that leaves some room under the customary limit of 2."""

OBJECTIVES = ("transient", "rms")
"""The figures that a user may ask to minimise."""

LIMITS = ("settling", "peak", "noise_gain", "delay", "own")
"""The figures that may be limited. `Demands`, `Figures` and `Candidate` each have a field of that name."""


OWN_SYNTHESIS = "own synthesis"

Synthesis = Callable[[list[Any], Any], Any]
"""From a `PlantEstimate` for each operating point, and the exosystem, to a python-control system or several."""


class Demands(NamedTuple):
    method: str
    structure: str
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
    effort_weight: float
    """The size of the inputs' weights over that of the outputs', as they were given."""
    mode_weights: np.ndarray
    rate: float
    """The decay per sample of the regulated modes at which tuning starts."""
    patience: float
    """The settling time past which slowness costs extra."""
    ceiling: float = HIGH_PEAK
    """The sensitivity peak at which an objective stops, unless a `peak` is stated."""
    user_demands: tuple[Demand, ...] = ()
    own: float | None = None
    """The limit on the largest ratio of such a demand's figure to its limit: 1, or None while they are lifted."""
    synthesis: Synthesis | None = None
    """The user's own, if `method` is `OWN_SYNTHESIS`."""

    @classmethod
    def of(
        cls,
        modes: Sequence[Mode],
        inputs: int,
        outputs: int,
        dt: SampleTime,
        *,
        method: str | Synthesis = "tuned",
        structure: str = "full",
        settling_time: float | None = None,
        max_sensitivity: float | None = None,
        max_noise_gain: float | None = None,
        delay_margin: float | None = None,
        minimize: str | None = None,
        decay_rate: float | None = None,
        noise_bound: ArrayLike | None = None,
        input_weights: ArrayLike | None = None,
        output_weights: ArrayLike | None = None,
        mode_weights: ArrayLike | None = None,
        demands: Iterable[Demand] | Demand = (),
    ) -> Demands:
        """From the arguments of `RegulatorDesigner.design`, for a plant with so many `inputs` and `outputs`."""
        settling = checks.optional_positive(settling_time, "settling_time")
        peak = checks.optional_positive(max_sensitivity, "max_sensitivity")
        delay = checks.optional_positive(delay_margin, "delay_margin")
        decay = checks.optional_positive(decay_rate, "decay_rate")
        if peak is not None and peak <= 1:
            raise DataError(
                f"max_sensitivity is a ratio, and no regulator keeps it at {peak:g}: what is rejected at one frequency "
                "is amplified at others. Ask for more than 1; 2 is 6 dB."
            )
        user_demands = tuple(
            checks.instance(one, Demand, "Each of demands", "ddreg.Demand") for one in checks.listed(demands)
        )
        synthesis = method if callable(method) else None
        if synthesis and (structure != "full" or noise_bound is not None):
            raise DataError("A synthesis of your own takes no structure and no noise_bound; leave them out.")
        tuning = (settling_time, max_noise_gain, delay_margin, minimize, decay_rate, noise_bound, *user_demands)
        weights = (input_weights, output_weights, mode_weights)
        if method == "paper" and (structure != "full" or any(one is not None for one in (*tuning, *weights))):
            raise DataError(
                "method='paper' solves the program as it is printed, and of the demands takes only max_sensitivity. "
                "Use method='direct' for the same controller with a tuned gain."
            )
        on_inputs = _each(input_weights, "input_weights", inputs)
        on_outputs = _each(output_weights, "output_weights", outputs)
        on_modes = _each(mode_weights, "mode_weights", max(len(modes), 1))
        input_size, output_size = (math.exp(np.log(each).mean()) for each in (on_inputs, on_outputs))
        tone = min((mode.angle for mode in modes if mode.angle), default=math.inf)
        shared = _TOTAL_RATE / max(degree(modes), 1)
        patience = _PATIENT_TIME_CONSTANTS / min(_PATIENT_RATE, _PATIENT_SHARE * tone, shared) / on_modes.min()
        patience *= _DIRECT_PATIENCE if method == "direct" else 1
        return cls(
            method=OWN_SYNTHESIS if synthesis else checks.one_of(method, "method", ("tuned", "direct", "paper")),
            structure=checks.one_of(structure, "structure", ("full", "pid", "pi")),
            minimize=None if minimize is None else checks.one_of(minimize, "minimize", OBJECTIVES),
            settling=None if settling is None else settling / dt * (1 + 1e-12),
            peak=peak,
            noise_gain=checks.optional_positive(max_noise_gain, "max_noise_gain"),
            delay=None if delay is None else delay / dt,
            radius=1.0 if decay is None else math.exp(-min(decay * dt, 50)),
            noise_bound=None if noise_bound is None else _each(noise_bound, "noise_bound", outputs),
            input_weights=on_inputs / input_size,
            output_weights=on_outputs / output_size,
            effort_weight=input_size / output_size,
            mode_weights=on_modes,
            rate=min(_FIRST_RATE, tone / 2, shared),
            patience=patience if tone < math.inf else math.inf,
            user_demands=user_demands,
            own=1.0 if user_demands else None,
            synthesis=synthesis,
        )

    @property
    def limited(self) -> bool:
        """Whether a figure of the loop has a stated limit."""
        return any(getattr(self, name) is not None for name in LIMITS)

    def unlimited(self) -> Demands:
        return self._replace(settling=None, peak=None, noise_gain=None, delay=None, own=None)


def _each(given: ArrayLike | None, name: str, count: int) -> np.ndarray:
    values = checks.per_channel(1.0 if given is None else given, name, count)
    weights = name.endswith("weights")
    if (values <= 0).any() or (weights and np.abs(np.log10(values)).max() > 6):
        raise DataError(f"{name} must be positive{', between 1e-6 and 1e6' * weights}, not {values.tolist()}.")
    return values
