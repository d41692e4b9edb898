"""A record against time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .._loop import titles
from . import frame

if TYPE_CHECKING:
    import control

    from ..experiment import IOExperiment


def plot_record(experiment: IOExperiment, *, ax: Any = None, **style: Any) -> control.ControlPlot:
    """The outputs above the inputs, each on its own axes. `style` goes to matplotlib's ``plot``."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    names = titles(experiment.outputs, experiment.output_units) + titles(experiment.inputs, experiment.input_units)
    axes, lines = frame.stack(len(names), ax, height=frame.stack_height(len(names))), []
    for row, (name, signal) in enumerate(zip(names, [*experiment.y, *experiment.u], strict=True)):
        held = row >= len(experiment.y)
        options = {"color": frame.INPUT if held else frame.OUTPUT, **normalize_kwargs(style, Line2D)}
        lines.append(frame.trace(axes[row], signal, experiment.dt, held=held, **options))
        frame.label_channel(axes[row], name)
    axes[-1].set_xlabel(frame.time_label(experiment.dt))
    return frame.result(axes, lines, "Record", titled=ax is None)
