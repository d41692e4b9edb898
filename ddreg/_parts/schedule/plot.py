"""The plant and the loop along a machine's range."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._base.text import printable
from ..._blueprint import Blueprint
from ..._lti.grids import sweep
from ..._lti.systems import System, Transfer, gains
from ..._plots import canvas
from ..._verdict.bandwidth import time_constant
from ...errors import DataError
from . import frozen
from .data import Schedule

if TYPE_CHECKING:
    import control

_STEPS = 8
"""From one operating point to the next."""

_LOWEST = 1e-6
"""In rad/sample."""

_FREE = 0.005
"""A plant with less than this share of the loop's bandwidth counts as one that does not come to rest."""


def plot_schedule(design: Blueprint, *, ax: Any = None) -> control.ControlPlot:
    schedule = design.part(Schedule)
    if schedule is None:
        raise DataError("This controller has no schedule. Design it with schedule=, or see plot_sensitivity.")
    count = len(schedule.points)
    levels = np.interp(np.arange(_STEPS * (count - 1) + 1) / _STEPS, np.arange(count), schedule.levels)
    loops = [frozen.at_level(design, level) for level in levels]
    rows = list(design.regulated)
    plants = [one.models[0]._replace(C=one.models[0].C[rows], D=one.models[0].D[rows]) for one in loops]
    unit = "samples" if design.dt is True else "s"
    curves = _of_the_plants(plants, design, unit) | {"Sensitivity peak": [one.report.sensitivity_peak for one in loops]}
    axes = canvas.stack(len(curves), ax, height=canvas.stack_height(len(curves)))
    lines = []
    for one, (label, curve) in zip(axes, curves.items(), strict=True):
        values = np.where(np.isfinite(curve), curve, np.nan)
        lines.append(one.plot(levels, values, "o-", linewidth=1.3, markersize=4, markevery=_STEPS))
        one.set_ylabel(label)
        one.set_ylim(0, 1.15 * np.nanmax([*values, 1e-300]))
    axes[-1].set_xlabel(printable(schedule.signal), parse_math=False, usetex=False)
    title = "Along the range" if design.report.trusted else "Along the range, on models that are NOT TRUSTED"
    return canvas.result(axes, lines, title, titled=ax is None)


def _of_the_plants(plants: list[System], design: Blueprint, unit: str) -> dict[str, list[float]]:
    """The time constant is read from the bandwidth. A plant that does not come to rest has neither it nor a static
    gain, so it is shown by its gain where the loop acts, and by the loop's own time constant."""
    angles = sweep(_LOWEST, 600)
    sizes = np.array([gains(Transfer(plant)(np.exp(1j * angles))) for plant in plants])
    corners = angles[-1 - (sizes[:, ::-1] > sizes[:, :1] / math.sqrt(2)).argmax(axis=1)]
    lag = min(time_constant(design), 1 / _LOWEST)
    if (corners > _FREE / lag).all() and not any(np.abs(np.linalg.eigvals(plant.A)).max() > 1 for plant in plants):
        return {"Static gain": sizes[:, 0].tolist(), f"Time constant\n[{unit}]": (design.dt / corners).tolist()}
    lags = [time_constant(one) * design.dt for one in frozen.at_points(design)]
    return {
        "Gain where the\nloop acts": sizes[:, np.searchsorted(angles, 1 / lag)].tolist(),
        f"Loop's time\nconstant [{unit}]": np.interp(np.arange(len(plants)) / _STEPS, range(len(lags)), lags).tolist(),
    }
