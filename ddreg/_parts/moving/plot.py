"""How a design for moving tones fares along its band."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._blueprint import Blueprint
from ..._plots import canvas
from ..._verdict.loop import SETTLED
from ...errors import DataError
from .frozen import moving_part

if TYPE_CHECKING:
    import control

_FLOOR = -60.0
"""In dB. On the model the attenuation is deeper, but no measurement would show it."""


def plot_band(design: Blueprint, *, ax: Any = None) -> control.ControlPlot:
    band = design.report.band
    part = moving_part(design)
    if band is None or part is None:
        raise DataError("This controller has no tones that move, so it has no band; see plot_sensitivity.")
    unit, name, per = (1.0, "rad/sample", "sample") if design.dt is True else (1 / (2 * math.pi), "Hz", "s")
    speeds = np.array(band.omega) * unit
    rates = np.array(band.sweep_rates) * unit
    curves = {
        "Tone left\n[dB]": 20 * np.log10(np.maximum(band.remaining, 10 ** (_FLOOR / 20))),
        "Sensitivity peak\n[dB]": 20 * np.log10(band.sensitivity_peaks),
    }
    if design.learner:
        with np.errstate(divide="ignore"):
            samples = -math.log(SETTLED) / design.learner.schedule(np.array(band.omega) * design.dt).rate
        curves[f"Time to learn\n[{per}]"] = np.where(samples < np.inf, samples * design.dt, np.nan)
    else:
        curves[f"Sweep for 20 dB\n[{name}/{per}]"] = np.where(rates > 0, rates, np.nan)
    axes = canvas.stack(len(curves), ax, height=canvas.stack_height(len(curves)))
    lines = []
    for one, (label, curve) in zip(axes, curves.items(), strict=True):
        lines.append(one.plot(speeds, curve, linewidth=1.3))
        one.set(ylabel=label, xlim=speeds[[0, -1]])
    axes[0].set_ylim(_FLOOR - 5, 5)
    for one in axes[1 : 2 if design.learner else 3]:
        one.set_ylim(0, 1.1 * max(one.get_ylim()[1], 1e-12))
    if design.learner:
        axes[2].set_yscale("log")
        orders = [f"{order:g}" for order in part.band.orders]
        axes[2].legend(lines[2], orders, title="order", loc="upper left", bbox_to_anchor=(1, 1.05), fontsize="small")
    axes[-1].set_xlabel(f"{'Frequency' if design.canceller and part.band.orders == (1.0,) else 'Speed'} [{name}]")
    title = "Along the band" if design.report.trusted else "Along the band, on a model that is NOT TRUSTED"
    return canvas.result(axes, lines, title, titled=ax is None)
