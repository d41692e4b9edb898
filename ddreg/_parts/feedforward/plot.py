"""What the feedforward from measured disturbances is predicted to gain."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..._blueprint import Blueprint
from ..._plots import canvas
from ...errors import DataError

if TYPE_CHECKING:
    import control

_RANGE = 80.0
"""In dB: the most that the axis spans."""


def plot_feedforward(design: Blueprint, *, ax: Any = None) -> control.ControlPlot:
    if not (found := design.report.feedforward):
        raise DataError("This controller has no feedforward. That needs a record with a measured disturbance, d=.")
    (axes,) = canvas.stack(1, ax)
    frequency = np.array(found.angles) * canvas.frequency_unit(design.dt)
    lines = []
    curves = 20 * np.log10(np.clip([found.error_before, found.error_with_feedback, found.error_after], 1e-30, 1e30))
    labels = (
        "without control",
        f"feedback alone: {found.feedback_attenuation:.1f} dB less",
        f"with feedforward: {found.attenuation:.1f} dB less",
    )
    for curve, colour, label in zip(curves, ("0.6", canvas.INPUT, canvas.OUTPUT), labels, strict=True):
        lines += axes.plot(frequency, curve, color=colour, linewidth=1.3, label=label)
    canvas.frequency_axis(axes, design.dt, frequency[0])
    axes.set(ylim=(max(curves[0].min() - 25, curves.max() - _RANGE), curves.max() + 5), ylabel="Error spectrum [dB]")
    canvas.legend_below(axes, columns=3)
    return canvas.result([axes], [lines], "Feedforward", titled=ax is None)
