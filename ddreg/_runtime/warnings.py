"""Options that are allowed, but are unlikely to be what the user wants."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Iterator

from .._blueprint import Blueprint
from .._running.options import Options
from .rehearsal import rate_limit_trouble


def warn_about(design: Blueprint, options: Options, stacklevel: int) -> None:
    for message in _messages(design, options):
        warnings.warn(message, stacklevel=stacklevel)


@functools.lru_cache(maxsize=16)
def _messages(design: Blueprint, options: Options) -> tuple[str, ...]:
    slow = (
        "On the fitted plant, the loop does not recover from an ordinary load under this max_input_rate: it is too "
        "quick for so slow an actuator. Design it again with a longer settling_time or a lower max_noise_gain."
    )
    return (*_about_limits(design, options), *[slow] * rate_limit_trouble(design, options))


def _about_limits(design: Blueprint, options: Options) -> Iterator[str]:
    needs = (design.report.runtime and design.report.runtime.tone_input) or (0.0,) * len(design.inputs)
    for name, lower, upper, mean, need in zip(
        design.inputs, options.lower, options.upper, design.input_offset, needs, strict=True
    ):
        if not lower <= mean <= upper:
            yield (
                f"The limits of {name}, {lower:g} to {upper:g}, exclude its mean in the log, {mean:g}. Limits are in "
                "the log's units, not deviations from that mean."
            )
        elif need > (room := min(upper - mean, mean - lower)):
            yield (
                f"The tones in the record need {name} to swing by {need:.3g} either way, but its limits, {lower:g} to "
                f"{upper:g}, leave {room:.3g}. It will saturate, and the tones will not be cancelled. Widen the "
                "limits, or drop a frequency."
            )
