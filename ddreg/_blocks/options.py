"""What the user says about the machine when a runtime is made or exported, checked and counted in samples."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._blueprint import Blueprint
from .._parts.output_limits.data import OutputLimit
from .._verdict.set_point import holds_set_points
from ..errors import DataError

Limits = tuple[ArrayLike | None, ArrayLike | None]
OutputLimits = Mapping[str, Limits] | Mapping[int, Limits]
Numbers = tuple[float, ...]

ABSURD = 1e12
"""A value this many times its channel's size in the record is a fault of the sensor, and might overflow the state."""
FAR = 20.0
"""A side without a limit counts as having one, at this many times the input's RMS in the record."""


class Options(NamedTuple):
    """Each tuple has a number for each input or for each output, and infinity stands for no limit."""

    lower: Numbers
    upper: Numbers
    input_rate: Numbers
    reference_rate: Numbers
    sensor_lower: Numbers
    sensor_upper: Numbers
    trajectory: bool
    readback_tolerance: Numbers | None
    safe: Numbers | None
    guard_patience: float
    output_limits: tuple[OutputLimit, ...] = ()
    """Where they conflict, an earlier one goes before a later one."""
    feedforward: bool = False
    """Whether each step takes an input of the caller's."""
    guard_wait: float = math.nan
    """In samples, before `guard_patience` multiplies it. `_commissioning.guarding.set_for` works it out."""

    @property
    def limited(self) -> bool:
        return any(map(math.isfinite, self.lower + self.upper))

    @property
    def slewing(self) -> bool:
        return any(map(math.isfinite, self.input_rate))

    def actuators_only(self, design: Blueprint) -> Options:
        """The limits on the inputs and on their rate, with every other option at its default."""
        return Options.of(design)._replace(lower=self.lower, upper=self.upper, input_rate=self.input_rate)

    @classmethod
    def of(
        cls,
        design: Blueprint,
        *,
        limits: Limits | None = None,
        max_input_rate: ArrayLike | None = None,
        max_reference_rate: ArrayLike | None = None,
        sensor_range: Limits | None = None,
        trajectory: bool = False,
        readback_tolerance: ArrayLike | None = None,
        safe: ArrayLike | None = None,
        guard_patience: float = 1.0,
        output_limits: OutputLimits | None = None,
        feedforward: bool = False,
    ) -> Options:
        m = len(design.inputs)
        p = len(design.outputs)
        rows = list(design.regulated)
        given = _range(limits, "limits", design.inputs)
        reference_rate = np.full(p, math.inf)
        if max_reference_rate is not None:
            reference_rate[rows] = _rate(max_reference_rate, "max_reference_rate", len(rows), design)
        if not isinstance(trajectory, bool | np.bool_):
            raise DataError("trajectory must be True or False; the path itself goes to each step as its reference.")
        if not isinstance(feedforward, bool | np.bool_):
            raise DataError("feedforward must be True or False here; the input itself goes to each step.")
        if trajectory and not holds_set_points(design.modes):
            raise DataError("trajectory=True needs a controller that holds a set point; design with 0 Hz as well.")
        tolerance = None if readback_tolerance is None else per_channel(readback_tolerance, "readback_tolerance", m)
        if tolerance is not None and not all(one >= 0 for one in tolerance):
            raise DataError("readback_tolerance must be 0 or more, in the units of the inputs.")
        return cls(
            *_within_clamps(*given, design),
            _rate(max_input_rate, "max_input_rate", m, design),
            tuple(reference_rate.tolist()),
            *_range(sensor_range, "sensor_range", design.outputs),
            bool(trajectory),
            tolerance,
            _safe(safe, *given, design.inputs),
            _patience(guard_patience, safe),
            _output_limits(output_limits, design),
            bool(feedforward),
        )


def require_stated(missing: Collection[str]) -> None:
    """Firmware has limits and a guard, unless its user says that it is to have none. `missing` were left unsaid."""
    remedies = {
        "limits": "the range of the inputs, as limits=(lower, upper) (--limits LOWER UPPER on the command line)",
        "safe": "the input to go to after a fault, as safe= (--safe INPUT), which switches the guard on",
    }
    if missing:
        asked = ", and ".join(remedy for name, remedy in remedies.items() if name in missing)
        raise DataError(f"Firmware needs limits and a guard. Give {asked}. To do without one, give None (none) for it.")


def per_channel(value: Any, name: str, count: int, absent: float = math.nan) -> Numbers:
    """One number for all channels, or one for each. None stands for `absent`."""
    if isinstance(value, list | tuple):
        value = [absent if one is None else one for one in value]
    given = checks.real_array(absent if value is None else value, name, finite=False).ravel()
    if given.size not in (1, count):
        raise DataError(f"{name} has {given.size} values for {count} channel(s); give one, or one for each.")
    return tuple(np.broadcast_to(given, count).tolist())


def sides(limits: Any, name: str, count: int) -> tuple[Numbers, Numbers]:
    try:
        lower, upper = (None, None) if limits is None else limits
    except (TypeError, ValueError):
        raise DataError(f"{name} must be (lower, upper), each one number, one for each channel, or None.") from None
    return per_channel(lower, name, count, -math.inf), per_channel(upper, name, count, math.inf)


def _range(limits: Any, name: str, channels: Sequence[str]) -> tuple[Numbers, Numbers]:
    bounds = sides(limits, name, len(channels))
    for channel, lower, upper in zip(channels, *bounds, strict=True):
        if not lower < upper:
            raise DataError(f"{name} of {channel}: {lower:g} to {upper:g}; give (lower, upper) with lower < upper.")
    return bounds


def _output_limits(given: Any, design: Blueprint) -> tuple[OutputLimit, ...]:
    if not isinstance(given, Mapping | None):
        raise DataError(f"output_limits must be a dict, such as {{{design.outputs[-1]!r}: (lower, upper)}}.")
    found = dict[int, OutputLimit]()
    for key, limits in (given or {}).items():
        row = design.outputs.index(key) if key in design.outputs else key
        if isinstance(row, bool) or not isinstance(row, int | np.integer) or not 0 <= row < len(design.outputs):
            raise DataError(f"output_limits names {key!r}, which is no output. Choose from {list(design.outputs)}.")
        if row in found:
            raise DataError(f"output_limits names {design.outputs[row]!r} twice; give it one pair (lower, upper).")
        (lower,), (upper,) = _range(limits, "output_limits", [design.outputs[row]])
        found[int(row)] = OutputLimit(int(row), lower, upper)
    return tuple(one for one in found.values() if math.isfinite(one.lower) or math.isfinite(one.upper))


def _within_clamps(lower: Numbers, upper: Numbers, design: Blueprint) -> tuple[Numbers, Numbers]:
    if not design.clamp_lower:
        return lower, upper
    least = tuple(map(max, lower, design.clamp_lower))
    most = tuple(map(min, upper, design.clamp_upper))
    for index, name in enumerate(design.inputs):
        if not least[index] < most[index]:
            raise DataError(
                f"The limits of {name}, {lower[index]:g} to {upper[index]:g}, lie outside the clamp that the log "
                f"shows, {design.clamp_lower[index]:g} to {design.clamp_upper[index]:g}. Give them in the log's units."
            )
    return least, most


def _rate(value: Any, name: str, count: int, design: Blueprint) -> Numbers:
    rates = per_channel(value, name, count, math.inf)
    if not all(rate > 0 for rate in rates):
        unit = "sample" if design.dt is True else "second"
        raise DataError(f"{name} must be above 0, in the log's units per {unit}; None stands for no limit.")
    return tuple(rate * design.dt for rate in rates)


def _safe(safe: Any, lower: Numbers, upper: Numbers, inputs: Sequence[str]) -> Numbers | None:
    if safe is None:
        return None
    if isinstance(safe, bool | np.bool_):
        raise DataError("safe is the input to go to after a fault, such as safe=0.0, and not True or False.")
    values = per_channel(safe, "safe", len(inputs))
    for name, value, least, most in zip(inputs, values, lower, upper, strict=True):
        if not (math.isfinite(value) and least <= value <= most):
            raise DataError(f"safe is {value:g} for {name}; give a finite input in its limits, {least:g} to {most:g}.")
    return values


def _patience(factor: Any, safe: Any) -> float:
    if checks.positive(factor, "guard_patience") != 1 and safe is None:
        raise DataError("guard_patience does nothing without the guard; switch that on with safe=.")
    return float(factor)
