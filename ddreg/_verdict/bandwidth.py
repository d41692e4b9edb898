"""How quickly a loop answers."""

from __future__ import annotations

import functools
import math

from .._blueprint import Blueprint
from .._lti.riccati import gramian_root
from .._lti.stability import is_stable
from .._lti.systems import close_loop


@functools.lru_cache(maxsize=16)
def time_constant(design: Blueprint) -> float:
    """In samples: that of the first-order lag with the loop's noise bandwidth, for the slowest regulated output.

    Unlike a rise time it also has a meaning for tones. It is infinite if the loop is not stable on a fitted plant.
    """
    units = (design.input_scale, design.output_scale)
    rows = list(design.regulated)
    slowest = 1.0
    for model, law in zip(design.models, design.laws, strict=True):
        A, B, C, _ = close_loop(model.rescaled(*units), law.rescaled(*units).system())
        if not is_stable(A):
            return math.inf
        passed = ((C[rows] @ gramian_root(A, B[:, rows])) ** 2).sum(axis=1)
        slowest = max(slowest, 1 / (2 * max(float(passed.min()), 1e-12)))
    return slowest
