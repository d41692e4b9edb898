"""The steps that the exported self-test replays, recorded from the Python runtime."""

from __future__ import annotations

import numpy as np

from .._blueprint import Blueprint
from .._running import closed_loop
from .._running.safeguards import Safeguards
from .._running.stepper import Stepper
from . import ctext
from .rounding import TYPES, rounded

_STEPS = 96
_TOLERANCE = {"double": 1e-9, "float": 1e-3}


def fields(design: Blueprint, guards: Safeguards, precision: str) -> dict[str, str]:
    """A bumpless start, a disturbance, a new reference, a lost measurement and a slipping actuator.

    Every step is told the input that was applied here. That keeps the replay stable even if the controller is not.
    """
    m, p = design.law.D.shape
    random = np.random.default_rng(0)
    wave = closed_loop.usual_disturbance(design, _STEPS).T + design.output_scale * random.uniform(-1, 1, (_STEPS, p))
    y = rounded(design.output_offset + wave, precision)
    y[[_STEPS // 4, _STEPS // 4 + 1], [0, -1]] = np.nan
    reference = rounded(
        design.output_offset + np.outer(np.arange(_STEPS) > _STEPS // 8, design.output_scale), precision
    )
    slip = np.outer(np.arange(_STEPS) % 16 == 15, design.input_scale)
    start = rounded(np.clip(design.input_offset + design.input_scale / 4, guards.lower, guards.upper), precision)

    stepper = Stepper.starting(design, guards, start, y[0], reference[0])
    state, applied, u = stepper.rest(), np.tile(start, (_STEPS, 1)), np.zeros((_STEPS, m))
    for k in range(_STEPS):
        if k:
            applied[k] = rounded(u[k - 1] + slip[k], precision)
        u[k], _, state, _ = stepper.advance(stepper.correct(state, applied[k]), y[k], reference[k])

    swing = np.maximum(np.abs(u - start).max(axis=0), design.input_scale)
    tolerance = _TOLERANCE[precision] * swing + 16 * float(np.finfo(TYPES[precision]).eps) * np.abs(start)
    tables = {"y": y, "reference": reference, "applied": applied, "expected": u}
    return {
        "steps": str(_STEPS),
        "tolerance": ctext.numbers(tolerance, precision),
        **{name: ctext.rows(table, precision) for name, table in tables.items()},
    }
