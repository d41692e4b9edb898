"""The plant as the design knows it, against a record: in frequency and in time."""

from __future__ import annotations

import math
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.text import printable, titles
from .._blueprint import Blueprint
from .._identify.empirical import EmpiricalResponse, compare, empirical_response
from .._identify.orders import RippleFit
from .._identify.record import require_same_signals
from .._identify.run import EditedRun, Run
from .._lti.systems import System, response
from ..errors import DataError
from ..report import ResponseCurve
from . import canvas

if TYPE_CHECKING:
    import control
    from matplotlib.axes import Axes

_MEASURED = "0.25"
_RIVAL = "tab:red"
_VAGUE = 0.25
"""A point of the record's own estimate is drawn if its deviation is below this share of it. Higher would draw noise."""

_RANGE = 120.0
_PADDING = 8.0
"""In dB: the most that a gain axis spans, and the room around the curve."""

_CHANNELS = 4
"""The inputs, and the outputs, that are drawn. More would not be legible."""

_CROSSINGS = 60
"""The swings of the model's output that one plot against time shows. More would run together."""


def require_same_plant(design: Blueprint, run: Run) -> None:
    require_same_signals(design, run, "The controller and the record")


def grid_shape(design: Blueprint) -> tuple[int, int]:
    """The rows and columns of `plot_plant`: a gain above a phase for each output, and a column for each input."""
    if not design.report.curves.responses:
        raise DataError("This controller was stored without the plant's response; design it again to plot that.")
    return 2 * min(len(design.outputs), _CHANNELS), min(len(design.inputs), _CHANNELS)


def plot_plant(design: Blueprint, run: Run | None = None, *, ax: Any = None) -> control.ControlPlot:
    import control

    if run is not None:
        require_same_plant(design, run)
    rows, columns = grid_shape(design)
    curves = design.report.curves
    model = design.models[0]
    given = ax
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.figure(figsize=(8.5, grid_height(rows)), layout="constrained").subplots(rows, columns, sharex=True)
    axes = np.array(canvas.stack(rows * columns, ax), dtype=object).reshape(rows, columns)
    angles = np.array(curves.response_angles)
    unit = canvas.frequency_unit(design.dt)
    modelled = response(model, np.exp(1j * angles))
    rival = response(design.rival.system if design.rival else model, np.exp(1j * angles))
    lines = np.empty(axes.shape, dtype=object)
    measured = _given_lines(design) if run is None else _spectral_estimate(design, run)
    tones = [mode.angle * unit for mode in design.modes if mode.angle]
    for curve in (curve for curve in curves.responses if max(curve.output, curve.input) < _CHANNELS):
        pair = slice(2 * curve.output, 2 * curve.output + 2), curve.input
        drawn = _draw_pair(axes[pair], angles, unit, curve, modelled[:, curve.output, curve.input], measured)
        lines[2 * curve.output, curve.input], lines[2 * curve.output + 1, curve.input] = drawn
        if design.rival:
            _draw_rival(axes[pair], drawn, rival[:, curve.output, curve.input])
        if tones:
            style = {"color": canvas.MARK, "markersize": 5, "transform": axes[pair][0].get_xaxis_transform()}
            axes[pair][0].plot(tones, [0] * len(tones), "^", clip_on=False, label="regulated", **style)
    _label(axes, design)
    if given is None:
        axes[0, 0].figure.suptitle(f"The plant's frequency response{_about_the_rival(design)}", parse_math=False)
    return control.ControlPlot(lines, axes, axes[0, 0].figure)


def _given_lines(design: Blueprint) -> EmpiricalResponse | None:
    curves = design.report.curves
    if not curves.lines:
        return None
    values = np.zeros((len(curves.line_angles), *design.models[0].D.shape), complex)
    for curve in curves.lines:
        values[:, curve.output, curve.input] = np.array(curve.gain) * np.exp(1j * np.array(curve.phase))
    return EmpiricalResponse(np.array(curves.line_angles), values, np.zeros(values.shape))


def _spectral_estimate(design: Blueprint, run: Run) -> EmpiricalResponse:
    """Measured disturbances count as further inputs, unless they respond to the inputs."""
    figures = design.report.feedforward
    if figures and not figures.responds_to_input:
        run = _with_disturbances(design, run)[0]
    return empirical_response(run, design.modes, bool(design.models[0].D.any()))


def _with_disturbances(design: Blueprint, run: Run) -> tuple[Run, System]:
    """The run with (u, d) as its inputs and the model that takes those, if the design and the run both have d."""
    if design.feedforward is None or len(run.d) != len(design.feedforward.names):
        return run, design.models[0]
    return EditedRun.of(run, np.vstack([run.u, run.d]), run.y), design.feedforward.plant


def grid_height(rows: int) -> float:
    """In inches."""
    return 2.4 + 1.3 * rows


def _decibels(values: np.ndarray) -> np.ndarray:
    return 20 * np.log10(np.clip(np.abs(values), 1e-150, 1e150))


def _draw_pair(
    axes: np.ndarray,
    angles: np.ndarray,
    unit: float,
    curve: ResponseCurve,
    modelled: np.ndarray,
    measured: EmpiricalResponse | None,
) -> list[list]:
    """Gain and phase from one input to one output. Returns the lines of each: the fit, the model, and the points."""
    gain = np.array(curve.gain)
    radius = 2 * np.array(curve.deviation)
    known = radius < gain
    # Unwrapping follows the well-known points only, so that noise adds no turns.
    phase = np.array(curve.phase)
    guide = np.interp(angles, angles[known], np.unwrap(phase[known])) if known.any() else 0 * angles

    def degrees(radians: np.ndarray, at: np.ndarray) -> np.ndarray:
        near = np.interp(at, angles, guide)
        return np.degrees(near + (radians - near + np.pi) % (2 * np.pi) - np.pi)

    slack = np.where(known, np.degrees(np.arcsin(np.minimum(radius / (gain + 1e-300), 1))), 180)
    fits = _decibels(gain), degrees(phase, angles)
    bands = (_decibels(np.maximum(gain - radius, 0)), _decibels(gain + radius)), (fits[1] - slack, fits[1] + slack)
    models = (_decibels(modelled), degrees(np.angle(modelled), angles))
    lines = []
    for one, fit, band, model in zip(axes, fits, bands, models, strict=True):
        label = "fit" if radius.any() else "model"
        lines.append(one.plot(angles * unit, fit, color=canvas.OUTPUT, linewidth=1.3, label=label))
        if radius.any():
            one.fill_between(angles * unit, *band, color=canvas.OUTPUT, alpha=0.25, linewidth=0, label="±2σ of the fit")
            lines[-1] += one.plot(angles * unit, model, "--", color=canvas.INPUT, linewidth=1, label="model")
        one.set(xscale="log", xlim=(angles[0] * unit, math.pi * unit))
    shown = fits[0][known] if known.any() else fits[0]
    if measured is not None:
        values, deviation = (part[:, curve.output, curve.input] for part in measured[1:])
        sure = deviation < _VAGUE * np.abs(values)
        at = measured.angles[sure]
        values = values[sure]
        for one, drawn, points in zip(axes, lines, (_decibels(values), degrees(np.angle(values), at)), strict=True):
            drawn += one.plot(at * unit, points, ".", color=_MEASURED, markersize=4, zorder=1.5, label="measured")
        shown = np.append(shown, _decibels(values))
    axes[0].set_ylim(max(shown.min(), shown.max() - _RANGE) - _PADDING, shown.max() + _PADDING)
    axes[1].set_ylim(np.degrees(guide.min()) - 45, np.degrees(guide.max()) + 45)
    return lines


def _draw_rival(axes: np.ndarray, lines: list[list], rival: np.ndarray) -> None:
    """Its phase keeps within half a turn of the fit's, which is the first of the `lines` on each of the axes."""
    frequencies, near = lines[1][0].get_data()
    curves = _decibels(rival), near + (np.degrees(np.angle(rival)) - near + 180) % 360 - 180
    for one, drawn, curve in zip(axes, lines, curves, strict=True):
        drawn += one.plot(frequencies, curve, color=_RIVAL, linewidth=1, label="rival")


def _about_the_rival(design: Blueprint) -> str:
    """A second line for a title."""
    if design.rival is None:
        return ""
    return "\n" + textwrap.shorten(f"The loop is unstable on the rival, which has {printable(design.rival.name)}", 100)


def _label(axes: np.ndarray, design: Blueprint) -> None:
    from matplotlib.ticker import MaxNLocator, NullFormatter, StrMethodFormatter

    for one, name in zip(axes[0], titles(design.inputs, design.input_units), strict=False):
        text = textwrap.shorten(f"from {printable(name)}", 90 // axes.shape[1], placeholder="…")
        one.set_title(text, fontsize="medium", parse_math=False, usetex=False)
    for row, name in enumerate(titles(design.outputs, design.output_units)[: len(axes) // 2]):
        canvas.label_channel(axes[2 * row, 0], f"to {name}")
        axes[2 * row, 0].set_ylabel(axes[2 * row, 0].get_ylabel() + "\nGain [dB]")
        axes[2 * row + 1, 0].set_ylabel("Phase [°]")
    for one in axes[1::2].flat:
        one.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 1.8, 3.6, 4.5, 9, 10]))
    for one in axes[-1]:
        if axes.shape[1] == 1:
            one.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        one.xaxis.set_minor_formatter(NullFormatter())
        one.set_xlabel("Frequency [rad/sample]" if design.dt is True else "Frequency [Hz]")
    _legend(axes[0, 0], axes[-1, 0])


def _legend(source: Axes, below: Axes) -> None:
    """The entries of `source`, under the axis label of `below`. The room is kept by a blank line of that label."""
    below.set_xlabel(below.get_xlabel() + "\n\n")
    handles, labels = source.get_legend_handles_labels()
    legend = below.legend(
        handles, labels, loc="upper left", bbox_to_anchor=(0, 0), borderaxespad=4.2, ncols=6, fontsize="small"
    )
    legend.set_frame_on(False)
    legend.set_in_layout(False)


def plot_fit(design: Blueprint, run: Run, *, ax: Any = None) -> control.ControlPlot:
    """The lines hold a stretch from the middle of the run, and the figure in each legend is for all of it."""
    require_same_plant(design, run)
    if design.learner is not None and run.angle is not None:
        fit = RippleFit(run, design.modes, bool(design.models[0].D.any()), design.report.lag)
        run = ripple.removed_from(run) if (ripple := fit.find(design.learner.band.orders)) else run
    measured, modelled, corrected = compare(*_with_disturbances(design, run), design.modes)
    names = titles(design.outputs, design.output_units)
    samples = measured.shape[1]
    axes = canvas.stack(len(names), ax, height=canvas.stack_height(len(names)) + 1)
    lines = []
    swings = np.count_nonzero(np.diff(modelled > np.median(modelled, axis=1, keepdims=True)), axis=1)
    length = min(samples, samples * _CROSSINGS // max(int(np.median(swings)), 1))
    first = (samples - length) // 2
    rivals = compare(run, design.rival.system, design.modes).modelled if design.rival else [None] * len(names)
    for one, name, real, model, rival in zip(axes, names, measured, modelled, rivals, strict=True):
        share = np.std(real - model) / (np.std(real) + 1e-300)
        held = ", its undamped modes held by the record" if corrected else ""
        label = f"model{held}: misses {share:.1%} of the RMS"
        drawn = canvas.trace(one, real[first : first + length], design.dt, color="0.6", linewidth=1.8, label="record")
        drawn += canvas.trace(one, model[first : first + length], design.dt, color=canvas.OUTPUT, label=label)
        if rival is not None:
            label = f"rival: misses {np.std(real - rival) / (np.std(real) + 1e-300):.1%}"
            style: dict[str, Any] = {"color": _RIVAL, "linestyle": "--", "linewidth": 1, "label": label}
            drawn += canvas.trace(one, rival[first : first + length], design.dt, **style)
        for line in drawn:
            line.set_xdata(line.get_xdata() + first * float(design.dt))
        one.relim()
        one.autoscale_view()
        bottom, top = one.get_ylim()
        one.set_ylim(bottom, top + (top - bottom) / 4)  # room for the legend
        one.legend(loc="upper right", ncols=3, fontsize="small", frameon=False, borderaxespad=0.1)
        canvas.label_channel(one, name)
        lines.append(drawn)
    axes[-1].set_xlabel(canvas.time_label(design.dt))
    return canvas.result(axes, lines, "The model against the record, without the tones", titled=ax is None)
