"""Whether what a controller's report promised holds on the plant that a fresh record shows."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._assessment.verdict import Verdict
from .._base.checks import describe_duration
from .._base.findings import Finding, finding
from .._blueprint import Blueprint
from .._moving import frozen
from .._numerics.systems import Transfer, close_loop, gains
from ..report import Report

PEAK_RISE = 1.3
"""The factor by which the sensitivity peak may exceed the one that was reported."""
_SLOWDOWN, _SLACK_SAMPLES = 2.0, 5
"""The same for the settling time, which may also be so many samples longer. It jumps as a ripple crosses its band."""
_MOST_CHANGE = 0.4
"""The share by which the plant may change the loop's return difference, beyond two deviations of the new fit. A gain
that is a quarter lower or a third higher passes."""
_HARMLESS = 1.0
"""In dB: by how much the feedforward may seem to raise the error, since the new fit's uncertainty counts as error."""
_ACTIVE = 0.2
"""Where the sensitivity is lower than this, the loop's gain is so high that the plant's hardly matters."""


def other_plant(design: Blueprint, verdict: Verdict) -> Iterator[Finding]:
    """Whether the plant in `verdict` differs from every one that `design` was made for, where that matters to the loop.

    With several operating points it may also lie between them.
    """
    plant, units = verdict.loop.plant, (design.input_scale, design.output_scale)
    angles, z, law = verdict.loop.angles, verdict.loop.z, frozen.typical(design).law.rescaled(*units).system()
    p, models = len(design.outputs), [model.rescaled(*units) for model in design.models]
    responses, shown = [Transfer(model)(z) for model in models], plant.transfer(z)
    differences = []
    for model, response in zip(models, responses, strict=True):
        loop = Transfer(close_loop(model, law))
        if np.abs(loop.poles).max() >= 1:
            return
        sensitivity, effort = np.split(loop(z), [p], axis=1)
        change = _largest_eigenvalue((shown - response) @ effort)
        spread = np.max([_largest_eigenvalue((other - response) @ effort) for other in responses], axis=0)
        # The new fit's deviation is a share of the new return difference, and the change one of the old.
        doubt = verdict.uncertainty * (1 + change)
        seen = (gains(sensitivity) > _ACTIVE) & (angles >= plant.edge)
        differences.append(np.where(seen, change - spread - 2 * doubt, 0.0))
    nearest = min(range(len(models)), key=lambda index: differences[index].max())
    if differences[nearest].max() > _MOST_CHANGE:
        at = int(differences[nearest].argmax())
        ratio = gains(shown)[at] / (gains(responses[nearest])[at] + 1e-300)
        phase = np.degrees(np.angle(np.vdot(responses[nearest][at], shown[at])))
        yield finding("other_plant", design.dt, omega=angles[at], ratio=ratio, phase=phase)


def _largest_eigenvalue(matrices: np.ndarray) -> np.ndarray:
    return np.asarray(np.abs(np.linalg.eigvals(np.nan_to_num(matrices))).max(axis=1))


def broken_figures(promised: Report, found: Report) -> Iterator[Finding]:
    dt = promised.dt
    if found.sensitivity_peak > PEAK_RISE * promised.sensitivity_peak:
        now, then = (f"{one.sensitivity_peak:.3g}" for one in (found, promised))
        yield finding("promise_broken", figure="sensitivity peak", now=now, then=then)
    elif found.settling_time > _SLOWDOWN * promised.settling_time + _SLACK_SAMPLES * dt:
        now, then = (describe_duration(one.settling_time / dt, dt) for one in (found, promised))
        yield finding("promise_broken", figure="settling time", now=now, then=then)
    elif (forward := found.feedforward) and forward.attenuation < forward.feedback_attenuation - _HARMLESS:
        yield finding("feedforward_harms", decibels=forward.feedback_attenuation - forward.attenuation)
