"""Options that are allowed, but are unlikely to be what the user wants."""

from __future__ import annotations

import warnings

from .._blueprint import Blueprint
from .._running.options import Options


def warn_about(design: Blueprint, options: Options, stacklevel: int) -> None:
    for name, lower, upper, mean in zip(design.inputs, options.lower, options.upper, design.input_offset, strict=True):
        if not lower <= mean <= upper:
            warnings.warn(
                f"The limits of {name}, {lower:g} to {upper:g}, exclude its mean in the log, {mean:g}. Limits are in "
                "the log's units, not deviations from that mean.",
                stacklevel=stacklevel,
            )
