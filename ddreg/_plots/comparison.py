"""Two controllers of one plant, drawn over each other."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base.text import titles
from .._blueprint import Blueprint
from .._lti.stability import is_stable
from .._verdict import closed_loop
from . import canvas
from .steps import step_length

_COLOURS = canvas.OUTPUT, "C2"
_FLOOR = -40.0


def plot_sensitivities(designs: Mapping[str, Blueprint], *, ax: Any) -> None:
    (axes,) = canvas.stack(1, ax)
    top = 6.0
    left = np.pi / 10
    for (label, design), colour in zip(designs.items(), _COLOURS, strict=True):
        angles = np.array(design.report.curves.angles)
        unit = canvas.frequency_unit(design.dt)
        gain = 20 * np.log10(np.clip(design.report.curves.sensitivity, 1e-15, 1e15))
        axes.plot(angles * unit, gain, color=colour, linewidth=1.3, label=label)
        moving = angles[(np.abs(gain - gain[:1]) > 1) & (gain > _FLOOR + 20)]
        top = gain.max(initial=top)
        left = moving.min(initial=left)
    axes.axhline(0, color=canvas.GUIDE, linewidth=0.8)
    canvas.frequency_axis(axes, design.dt, left * unit / 10)
    axes.set(ylim=(_FLOOR, top + 3), ylabel="Sensitivity [dB]")
    canvas.legend_below(axes, columns=2)


def plot_step_pairs(designs: Mapping[str, Blueprint], *, ax: Any) -> None:
    """`ax` is 2 × 2: the first regulated output over the first input, after a step in its set point and in its load."""
    axes = np.array(canvas.stack(4, ax), dtype=object).reshape(2, 2)
    first = next(iter(designs.values()))
    m, p = first.law.D.shape
    row = first.regulated[0]
    cases = [
        ("Unit set-point step", "step_settling_time", np.eye(p)[row], np.zeros(m)),
        ("Unit load step", "load_recovery_time", np.zeros(p), np.eye(m)[0]),
    ]
    for (top, bottom), (title, figure, reference, load) in zip(axes.T, cases, strict=True):
        samples = max(step_length(design, getattr(design.report, figure)) for design in designs.values())
        top.axhline(reference[row], color=canvas.GUIDE, linewidth=0.8, linestyle="--")
        for (label, design), colour in zip(designs.items(), _COLOURS, strict=True):
            if is_stable(design.report.spectral_radius):
                signals = closed_loop.respond(design, None, samples, reference, load).y
                canvas.trace(top, signals[row], design.dt, color=colour, label=label)
                canvas.trace(bottom, signals[2 * p], design.dt, held=True, color=colour)
        top.set_title(title, fontsize="medium")
        bottom.set_xlabel(canvas.time_label(first.dt))
    canvas.label_channel(axes[0, 0], titles(first.outputs, first.output_units)[row])
    canvas.label_channel(axes[1, 0], titles(first.inputs, first.input_units)[0])
    axes[0, 1].legend(fontsize="small", frameon=False)
