"""The plant's gain at the lowest and the highest level of each input, as a share of the gain that was fitted."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_LEAST = 0.1
"""A curve that flattens towards an end counts as this gain there. Its fitted slope may even turn over."""

_NOTABLE = 0.05
"""A smaller change of the gain is left to the margins."""


class Gain(NamedTuple):
    name: str
    """It completes "a plant with"."""
    factors: np.ndarray
    """For each input."""


def at_the_ends(inputs: Sequence[str], index: int, levels: Sequence[float], slopes: np.ndarray) -> list[Gain]:
    """For the input at this `index`, whose curve has these `slopes` at these `levels`."""
    return [
        Gain(
            f"the gain that the record shows where {inputs[index]!r} is {level:.3g}",
            np.where(np.arange(len(inputs)) == index, max(slope, _LEAST), 1.0),
        )
        for level, slope in zip(levels, slopes, strict=True)
        if abs(slope - 1) > _NOTABLE
    ]
