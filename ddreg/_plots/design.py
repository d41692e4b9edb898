"""What a design is predicted to do: its sensitivity, its poles and its response."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.text import titles
from .._blueprint import Blueprint
from .._lti.systems import close_loop
from .._verdict import closed_loop
from ..errors import DataError
from . import canvas

if TYPE_CHECKING:
    import control

_FLOOR = -40.0
"""In dB. The notches have no bottom, and the peak is what has to be read."""
_DIVERGED = 1e6
"""An unstable response is cut off at this many times the size of the record."""


def plot_sensitivity(design: Blueprint, *, ax: Any = None) -> control.ControlPlot:
    curves = design.report.curves
    if not curves.angles:
        raise DataError("This report holds no sensitivity curve; its reasons say why.")
    (axes,) = canvas.stack(1, ax)
    unit = canvas.frequency_unit(design.dt)
    # A grid steps over the bottom of a narrow notch. In a loop that regulates, that bottom is zero.
    notches = [mode.angle for mode in design.modes if mode.angle and mode.radius == 1 and design.report.trusted]
    places = np.searchsorted(curves.angles, notches)

    def decibels(ratios: tuple[float, ...]) -> np.ndarray:
        return 20 * np.log10(np.clip(np.insert(ratios, places, 0), 1e-15, 1e15))

    frequency = np.insert(curves.angles, places, notches) * unit
    gain = decibels(curves.sensitivity)
    label = "predicted" if design.report.trusted else "on a model that is NOT TRUSTED"
    lines = axes.plot(frequency, gain, color=canvas.OUTPUT, linewidth=1.3, label=label)
    top = peak = float(np.nanmax(gain))
    if curves.upper and curves.upper != curves.lower:
        lower = decibels(curves.lower)
        upper = decibels(curves.upper)
        axes.fill_between(frequency, lower, upper, color=canvas.OUTPUT, alpha=0.25, linewidth=0, label="±2σ of the fit")
        top = min(float(np.nanmax(upper)), peak + 20)
    axes.axhline(0, color=canvas.GUIDE, linewidth=0.8)
    if design.report.trusted:
        axes.axhline(peak, color=canvas.GUIDE, linewidth=0.8, linestyle="--", label=f"peak {peak:.1f} dB")
    tones = [mode.angle * unit for mode in design.modes if mode.angle]
    if tones:
        axes.plot(tones, [_FLOOR] * len(tones), "^", color=canvas.MARK, markersize=5, clip_on=False, label="regulated")

    # Show a decade below the lowest frequency at which anything happens.
    moving = frequency[(np.abs(gain - gain[0]) > 1) & (gain > _FLOOR + 20)]
    left = max(min([*tones, *moving[:1], frequency[-1] / 10]) / 10, frequency[frequency > 0].min())
    canvas.frequency_axis(axes, design.dt, min([left, *tones]))
    axes.set(ylim=(_FLOOR, max(top, 6) + 3), ylabel="Sensitivity [dB]")
    canvas.legend_below(axes, columns=4)
    return canvas.result([axes], [lines], "Sensitivity", titled=ax is None)


def plot_spectrum(design: Blueprint, *, ax: Any = None) -> control.ControlPlot:
    curves = design.report.curves
    unit = canvas.frequency_unit(design.dt)
    if not curves.error_before:
        raise DataError("This report holds no spectrum of the error. Design the controller again to get one.")
    (axes,) = canvas.stack(1, ax)
    angles = np.array(curves.angles)
    lines = []
    label = "with control" if design.report.trusted else "with control, on a model that is NOT TRUSTED"
    before, after = (20 * np.log10(np.clip(one, 1e-30, 1e30)) for one in (curves.error_before, curves.error_after))
    for curve, colour, name in ((before, "0.6", "without control"), (after, canvas.OUTPUT, label)):
        lines += axes.plot(angles * unit, curve, color=colour, linewidth=1.3, label=name)
    acting = angles[(np.abs(after - before) > 3) & (np.abs(after - before) < 20) & (angles > 0)]
    left = max(min([*acting[:1], math.pi / 10]) / 10, angles[angles > 0].min())
    canvas.frequency_axis(axes, design.dt, left * unit)
    shown = angles >= left
    axes.set(ylim=(before[shown].min() - 25, np.maximum(before, after)[shown].max() + 5), ylabel="Error spectrum [dB]")
    canvas.legend_below(axes, columns=2)
    return canvas.result([axes], [lines], "Broadband error", titled=ax is None)


def plot_poles(design: Blueprint, plant: Any = None, *, ax: Any = None) -> control.ControlPlot:
    plants = design.models if plant is None else [closed_loop.plant_of(design, plant)[0]]
    (axes,) = canvas.stack(1, ax, height=5.2, width=5.2)
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 721))
    axes.plot(circle.real, circle.imag, color=canvas.GUIDE, linewidth=0.8)
    modes = np.array([mode.value for mode in design.modes])
    modes = np.append(modes, modes.conj())
    axes.plot(modes.real, modes.imag, "o", color=canvas.INPUT, fillstyle="none", markersize=7, label="regulated")
    loops = (close_loop(system, law.system()) for system, law in zip(plants, design.laws, strict=False))
    poles = np.concatenate([np.linalg.eigvals(loop.A) for loop in loops])
    stable = np.abs(poles) < 1
    lines = []
    for group, colour, label in ((poles[stable], canvas.OUTPUT, "poles"), (poles[~stable], canvas.MARK, "unstable")):
        if len(group):
            lines += axes.plot(group.real, group.imag, "x", color=colour, markersize=5, label=label)
    axes.set(xlabel="Real", ylabel="Imaginary")
    axes.set_aspect("equal", adjustable="datalim")
    canvas.legend_below(axes, columns=3)
    return canvas.result([axes], [lines], f"Closed-loop poles, radius {np.abs(poles).max():.6g}", titled=ax is None)


def plot_response(
    design: Blueprint, plant: Any = None, *, samples: int | None = None, ax: Any = None
) -> control.ControlPlot:
    """In the log's units, about its operating point."""
    response = closed_loop.respond(design, plant, samples)
    p = len(design.outputs)
    signals = np.delete(response.y, np.s_[p : 2 * p], axis=0)
    disturbance = response.u[-p:]
    bounded = (np.abs(signals[:p]) < _DIVERGED * design.output_scale[:, None]).all(axis=0)
    stop = len(bounded) if bounded.all() else int(bounded.argmin()) + 1
    names = titles(design.outputs, design.output_units) + titles(design.inputs, design.input_units)
    offsets = [*design.output_offset, *design.input_offset]
    dt = design.dt
    axes = canvas.stack(len(names), ax, height=canvas.stack_height(len(names)))
    lines = []
    for row, (name, signal, offset) in enumerate(zip(names, signals[:, :stop], offsets, strict=True)):
        if row in design.regulated:
            canvas.trace(axes[row], offset + disturbance[row, :stop], dt, color="0.75", label="without control")
        colour = canvas.OUTPUT if row < p else canvas.INPUT
        lines.append(canvas.trace(axes[row], offset + signal, dt, held=row >= p, color=colour, label="with control"))
        canvas.label_channel(axes[row], name)
    keyed = axes[min(design.regulated)]
    bottom, top = keyed.get_ylim()
    keyed.set_ylim(bottom, top + (top - bottom) / 4)  # room for the legend
    keyed.legend(loc="upper right", ncols=2, fontsize="small", frameon=False, borderaxespad=0.1)
    axes[-1].set_xlabel(canvas.time_label(dt))
    return canvas.result(axes, lines, "Response to a disturbance on the output", titled=ax is None)
