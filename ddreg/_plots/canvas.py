"""What all plots share: their axes, their labels and their result."""

from __future__ import annotations

import math
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.checks import SampleTime
from .._base.text import printable
from ..errors import DataError

if TYPE_CHECKING:
    import control
    from matplotlib.axes import Axes

OUTPUT = "C0"
INPUT = "C1"
DISTURBANCE = "C4"
MARK = "C3"
GUIDE = "0.55"
"""Colours."""

_POINTS = 4000


def stack(count: int, ax: Any, *, height: float = 3.6, width: float = 7.5) -> list[Axes]:
    """`count` axes above each other: the user's, or those of a new pyplot figure."""
    from matplotlib.axes import Axes

    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.figure(figsize=(width, height), layout="constrained").subplots(count, sharex=True)
    axes = list(np.ravel(np.array(ax, dtype=object)))
    if len(axes) != count or not all(isinstance(item, Axes) for item in axes):
        raise DataError(f"This plot needs {count} matplotlib axes; give ax=plt.subplots({count})[1], or leave ax out.")
    for item in axes:
        item.grid(True, color="0.9")
        item.set_axisbelow(True)
    return axes


def stack_height(count: int) -> float:
    """In inches, for a plot with an axes for each of `count` channels."""
    return 1.0 + 1.4 * count


def label_channel(axes: Axes, title: str) -> None:
    """The user's own words, which matplotlib must not read as mathematics or TeX."""
    axes.set_ylabel(textwrap.fill(printable(title), 18, max_lines=3, placeholder="…"), parse_math=False, usetex=False)


def time_label(dt: SampleTime) -> str:
    return "Time [samples]" if dt is True else "Time [s]"


def frequency_unit(dt: SampleTime) -> float:
    """What turns an angle into Hz, or leaves it in rad/sample if there is no `dt`."""
    return 1.0 if dt is True else 1 / (2 * math.pi * dt)


def frequency_axis(axes: Axes, dt: SampleTime, left: float) -> None:
    from matplotlib.ticker import NullFormatter, StrMethodFormatter

    axes.set(xscale="log", xlim=(left, math.pi if dt is True else 0.5 / dt))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid(True, which="minor", axis="x", color="0.95")
    axes.set_xlabel("Frequency [rad/sample]" if dt is True else "Frequency [Hz]")


def legend_below(axes: Axes, *, columns: int) -> None:
    """Under the axis label, where it can hide nothing."""
    axes.legend(
        loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=4.2, ncols=columns, fontsize="small", frameon=False
    )


def trace(axes: Axes, signal: np.ndarray, dt: SampleTime, *, held: bool = False, **style: Any) -> list:
    """Draw a signal against time. A long one is thinned to the extremes of short stretches: no spike is lost."""
    kept = np.arange(min(len(signal), _POINTS))
    stretch = -(-2 * len(signal) // _POINTS)
    if len(signal) > _POINTS:
        extremes = [0, len(signal) - 1]
        for first in range(0, len(signal), stretch):
            part = signal[first : first + stretch]
            extremes += [first + int(part.argmin()), first + int(part.argmax())]
        kept = np.unique(extremes)
    axes.margins(x=0)
    drawstyle = "steps-post" if held else "default"
    return axes.plot(kept * float(dt), signal[kept], drawstyle=drawstyle, **{"linewidth": 0.9, **style})


def result(axes: list[Axes], lines: list[list], title: str, *, titled: bool) -> control.ControlPlot:
    """The title is left out on axes that the user supplied, as in python-control."""
    import control

    if titled:
        axes[0].set_title(title)
    table = np.empty((len(axes), 1), dtype=object)
    for row, drawn in enumerate(lines):
        table[row, 0] = drawn
    return control.ControlPlot(table, np.array(axes, dtype=object)[:, None], axes[0].figure)
