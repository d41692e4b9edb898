"""A record against time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .._base.text import titles
from . import canvas

if TYPE_CHECKING:
    import control

    from .._identification.run import Run


def plot_record(experiment: Run, *, ax: Any = None, **style: Any) -> control.ControlPlot:
    """The outputs above the inputs, each on its own axes. `style` goes to matplotlib's ``plot``."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    names = titles(experiment.outputs, experiment.output_units) + titles(experiment.inputs, experiment.input_units)
    axes, lines = canvas.stack(len(names), ax, height=canvas.stack_height(len(names))), []
    for row, (name, signal) in enumerate(zip(names, [*experiment.y, *experiment.u], strict=True)):
        held = row >= len(experiment.y)
        options = {"color": canvas.INPUT if held else canvas.OUTPUT, **normalize_kwargs(style, Line2D)}
        lines.append(canvas.trace(axes[row], signal, experiment.dt, held=held, **options))
        canvas.label_channel(axes[row], name)
    axes[-1].set_xlabel(canvas.time_label(experiment.dt))
    return canvas.result(axes, lines, "Record", titled=ax is None)
