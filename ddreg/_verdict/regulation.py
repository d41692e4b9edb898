"""What ddreg's own law has by construction, and another may lack: the internal model, and no algebraic loop."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Sequence

import numpy as np

from .._findings import Finding, finding
from .._identify.plant_set import PlantSet
from .._lti.law import Law
from .._lti.modes import Mode
from .._lti.stability import is_stable, spectral_radius
from .._lti.systems import gains
from ..report import Report, amended
from .loop import SETTLED, ClosedLoop

ASSESSED = "assessed"
"""The `Report.method` of such a controller."""

_WITH_INTERNAL_MODEL = ("tuned", "direct", "paper", "given gain", "pid", "pi")
"""The methods whose laws hold it by construction."""

MOST_ALGEBRAIC_GAIN = 0.3
"""Of the loop through the feedthroughs of plant and controller. A machine delays that loop by a sample, which makes it
unstable at 1, and changes the margins well before."""

_REGULATED = 1e-4
"""The share of a disturbance that may stay in the error."""

_ROUNDING = 1e-12
_SAME_MODE = 1e-4
"""Rounding scatters a k-fold pole by the k-th root of the first. Poles within the second of a mode always count."""


def algebraic_gain(law: Law, plants: Iterable[PlantSet]) -> float:
    return max(spectral_radius(law.D @ plant.model.D) for plant in plants)


def with_regulation(report: Report, loops: Sequence[ClosedLoop]) -> Report:
    """`report`, with a finding and no settling time for each mode that a user's controller does not remove."""
    if gain := algebraic_gain(loops[0].law, (loop.plant for loop in loops)):
        most = MOST_ALGEBRAIC_GAIN
        late = max(ClosedLoop(loop.law, loop.plant.a_sample_later).radius for loop in loops)
        fails = gain > most or (is_stable(report.spectral_radius) and not is_stable(late))
        report = amended(report, finding("algebraic_loop", serious=fails, gain=gain, most=most))
    if report.method in _WITH_INTERNAL_MODEL or not is_stable(report.spectral_radius):
        return report
    found = list[Finding]()
    rows = list(report.modes)
    for index, mode in enumerate(loops[0].plant.scaling.modes):
        at_output, at_input = np.max([_remaining(loop, mode) for loop in loops], axis=0)
        if (share := at_output if at_output > _REGULATED else at_input) > _REGULATED:
            found.append(finding("not_regulated", report.dt, omega=mode.angle, share=share, percent=100 * share))
        elif mode.multiplicity > 1 and (held := _copies(loops[0], mode)) < mode.multiplicity:
            figures = {"omega": mode.angle, "needed": mode.multiplicity, "held": held}
            found.append(finding("growth_not_regulated", report.dt, serious=True, **figures))
        if at_output > _REGULATED:
            rows[index] = dataclasses.replace(rows[index], settling_time=math.inf, drift=0.0)
        if at_input > SETTLED:
            report = dataclasses.replace(report, load_recovery_time=math.inf, peak_load_error=None)
    return amended(report, *found, modes=tuple(rows), settling_time=max(row.settling_time for row in rows))


def _remaining(loop: ClosedLoop, mode: Mode) -> tuple[float, float]:
    """The steady error from a disturbance at the outputs, and that from a load as a share of any load's worst."""
    _, B, C, D = loop.system
    plant = loop.plant.model
    regulated = loop.plant.scaling.regulated
    loads = B @ plant.D
    z = np.append(loop.z, mode.value)
    loads[: len(plant.A)] += plant.B
    errors = (C[regulated] @ loop.transfer.states(z, loads)).reshape(len(regulated), len(z), -1).swapaxes(0, 1)
    sizes = gains(errors + D[regulated] @ plant.D)
    return float(loop.regulated_gain(loop.transfer(z[-1:]))[0]), float(sizes[-1] / (sizes.max() + 1e-300))


def _copies(loop: ClosedLoop, mode: Mode) -> int:
    """How often the controller has this pole, for each regulated output."""
    near = np.abs(np.linalg.eigvals(loop.law.Phi) - mode.value) < max(_ROUNDING ** (1 / mode.multiplicity), _SAME_MODE)
    return int(near.sum()) // len(loop.plant.scaling.regulated)
