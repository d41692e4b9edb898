"""One picture for each study."""

from __future__ import annotations

import io
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from .designers import CEILING, DESIGNERS
from .tables import grouped

_SHARES = {"regulated": "regulated (%)", "good": "good (%)", "wrongly trusted": "wrongly trusted (%)"}
_MEDIANS = {
    "peak": "sensitivity peak",
    "settling": "settling (samples)",
    "order": "controller states",
    "seconds": "time (s)",
    "MB": "memory (MB)",
}
_LEAST_MEGABYTES = 0.1


def plot_study(title: str, axis: str, rows: Sequence[dict[str, Any]]) -> bytes:
    """Shares of the cases and medians, for each designer along `axis`, as a PNG file."""
    figure = Figure(figsize=(11, 5.2), layout="constrained")
    labels, series = list(grouped(rows, lambda row: row[axis])), grouped(rows, lambda row: row["designer"])
    palette = list(dict.fromkeys([*DESIGNERS, *series]))
    # Lines that coincide would hide each other, so each designer stands a little to one side.
    shifts = (np.arange(len(series)) - (len(series) - 1) / 2) * 0.04
    for axes, (key, name) in zip(figure.subplots(2, 4).flat, {**_SHARES, **_MEDIANS}.items(), strict=True):
        for (designer, points), shift, marker in zip(series.items(), shifts, itertools.cycle("osD^vP"), strict=False):
            values = np.array([100 * row[key] / row["cases"] if key in _SHARES else row[key] for row in points], float)
            axes.plot(
                [labels.index(row[axis]) + shift for row in points],
                np.maximum(values, _LEAST_MEGABYTES) if key == "MB" else values,
                "--" if designer == CEILING else "-",
                color="0.4" if designer == CEILING else f"C{palette.index(designer)}",
                marker=marker,
                markersize=4,
                label=designer.replace("$", r"\$"),
            )
        axes.set(xlabel=axis, ylabel=name)
        axes.set_xticks(range(len(labels)), labels, fontsize=8)
        axes.grid(alpha=0.3)
        if key in _SHARES:
            axes.set_ylim(-4, 104)
        elif axes.dataLim.y0 > 0 and np.isfinite(axes.dataLim.y0) and axes.dataLim.y1 > 5 * axes.dataLim.y0:
            axes.set_yscale("log")
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 3) if axes.dataLim.y1 < 300 * axes.dataLim.y0 else (1,)))
            axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axes.yaxis.set_minor_formatter(NullFormatter())
        else:
            axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    figure.suptitle(title)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False)
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=90)
    return picture.getvalue()
