"""The steps that the exported self-test replays, recorded from the Python runtime."""

from __future__ import annotations

import numpy as np

from .._blueprint import Blueprint
from .._moving import frozen
from .._running import closed_loop
from .._running.following import Following
from .._running.safeguards import Safeguards
from .._running.stepper import Stepper
from . import ctext
from .rounding import TYPES, rounded

_STEPS = 96
_TOLERANCE = {"double": 1e-9, "float": 1e-3}
_BLOCKS, _FAINT = 4, 0.01
"""A tracker gets so many more blocks of steps, and noise of this size, so that it finds the tones and follows them."""


def _sweep(design: Blueprint, steps: int, precision: str) -> np.ndarray | None:
    """Measured speeds in Hz that rise through the band, with one reading missing. None if a step takes none."""
    if design.follower is None or not (band := design.follower.band).measured:
        return None
    speeds = band.spread() + np.linspace(-0.4, 0.4, steps)[:, None] * (band.high - band.low) / band.speeds
    speeds[steps // 2] = np.nan
    return rounded(speeds / (2 * np.pi * design.dt), precision)


def fields(design: Blueprint, guards: Safeguards, precision: str) -> dict[str, str]:
    """A bumpless start, a disturbance, a new reference, a lost measurement and a slipping actuator.

    Every step is told the input that was applied here. That keeps the replay stable even if the controller is not.
    """
    (m, p), follower = design.law.D.shape, design.follower
    random, moving, steps = np.random.default_rng(0), follower and Following(follower), _STEPS
    noise = design.output_scale
    if follower and follower.tracker:
        steps, noise = steps + _BLOCKS * follower.tracker.block, _FAINT * noise
    wave = closed_loop.usual_disturbance(frozen.typical(design), steps).T + noise * random.uniform(-1, 1, (steps, p))
    hz = _sweep(design, steps, precision)
    y = rounded(design.output_offset + wave, precision)
    y[[_STEPS // 4, _STEPS // 4 + 1], [0, -1]] = np.nan
    reference = rounded(design.output_offset + np.outer(np.arange(steps) > _STEPS // 8, design.output_scale), precision)
    slip = np.outer(np.arange(steps) % 16 == 15, design.input_scale)
    start = rounded(np.clip(design.input_offset + design.input_scale / 4, guards.lower, guards.upper), precision)

    stepper = Stepper.starting(design, guards, start, y[0], reference[0])
    state, applied, u = stepper.rest(), np.tile(start, (steps, 1)), np.zeros((steps, m))
    for k in range(steps):
        if k:
            applied[k] = rounded(u[k - 1] + slip[k], precision)
        if moving is not None and hz is not None:
            moving.readings = frozen.readings(design, hz[k], None)
        u[k], _, state, _ = stepper.advance(stepper.correct(state, applied[k], moving), y[k], reference[k], moving)

    swing = np.maximum(np.abs(u - start).max(axis=0), design.input_scale)
    tolerance = _TOLERANCE[precision] * swing + 16 * float(np.finfo(TYPES[precision]).eps) * np.abs(start)
    tables = {"y": y, "reference": reference, "applied": applied, "expected": u}
    speeds = "" if hz is None else f"\nstatic const {precision} hz[STEPS][{len(hz.T)}] = {ctext.rows(hz, precision)};\n"
    return {
        "steps": str(steps),
        "hz_table": speeds,
        "hz_step": "" if hz is None else "hz[k], ",
        "tolerance": ctext.numbers(tolerance, precision),
        **{name: ctext.rows(table, precision) for name, table in tables.items()},
    }
