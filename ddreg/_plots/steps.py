"""How a design answers a step in the set point, and a step in the load."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.text import printable, titles
from .._blueprint import Blueprint
from .._verdict import closed_loop
from .._verdict.set_point import holds_set_points
from ..errors import DataError
from . import canvas

if TYPE_CHECKING:
    import control

_SPAN = 1.6
_SHORTEST = 30
_LONGEST = 200_000
"""A response is drawn for so many settling times, within these numbers of samples."""

_LONGEST_NAME = 22


def plot_steps(design: Blueprint, plant: Any = None, *, ax: Any = None) -> control.ControlPlot:
    """`ax` has two rows, outputs over inputs, and two columns. The first regulated output and input take the steps."""
    import control

    if not holds_set_points(design.modes):
        raise DataError("This controller does not regulate 0 Hz, so it holds no set point; see plot_response.")
    report = design.report
    m, p = design.law.D.shape
    first = design.regulated[0]
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.figure(figsize=(8.5, 4.2), layout="constrained").subplots(2, 2, sharex="col")
    axes = np.array(canvas.stack(4, ax), dtype=object).reshape(2, 2)
    outputs = titles(design.outputs, design.output_units)
    inputs = titles(design.inputs, design.input_units)
    cases = [
        (f"Unit set-point step: {_short(outputs[first])}", report.step_settling_time, np.eye(p)[first], np.zeros(m)),
        (f"Unit load step: {_short(inputs[0])}", report.load_recovery_time, np.zeros(p), np.eye(m)[0]),
    ]
    lines = np.empty(axes.shape, dtype=object)
    for column, (title, settling, reference, load) in enumerate(cases):
        top, bottom = axes[:, column]
        signals = closed_loop.respond(design, plant, step_length(design, settling), reference, load).y
        top.axhline(reference[first], color=canvas.GUIDE, linewidth=0.8, linestyle="--")
        for one, names, rows, held in (
            (top, [outputs[row] for row in design.regulated], signals[list(design.regulated)], False),
            (bottom, inputs, signals[2 * p :], True),
        ):
            style = {"color": canvas.INPUT if held else canvas.OUTPUT} if len(names) == 1 else {}
            drawn = [canvas.trace(one, row, design.dt, held=held, **style)[0] for row in np.nan_to_num(rows)]
            lines[int(held), column] = drawn
            canvas.label_channel(one, names[0] if len(names) == 1 else "inputs" if held else "outputs")
            if len(names) > 1 and column:
                key = one.legend(drawn, map(_short, names), fontsize="x-small", frameon=False)
                for text in key.get_texts():
                    text.set(parse_math=False, usetex=False)
        top.set_title(title, fontsize="medium", parse_math=False, usetex=False)
        bottom.set_xlabel(canvas.time_label(design.dt))
    return control.ControlPlot(lines, axes, axes[0, 0].figure)


def step_length(design: Blueprint, settling: float | None) -> int:
    """The samples that show a response with this settling time."""
    if settling is None or not np.isfinite(settling):
        return closed_loop.usual_length(design)
    return int(np.clip(_SPAN * settling / design.dt, _SHORTEST, _LONGEST))


def _short(name: str) -> str:
    name = printable(name)
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"
