"""A record's ripple against the shaft's angle."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.ndimage

from .._identify.orders import RippleFit
from .._identify.run import Run
from ..errors import DataError
from . import canvas

if TYPE_CHECKING:
    import control

_CELLS_IN_A_CYCLE = 12
_MOST_CELLS = 1440
_MOST_DOTS = 6000


def plot_ripple(run: Run, orders: tuple[float, ...] | None = None, *, ax: Any = None) -> control.ControlPlot:
    """The first output over one turn, and the input that would cause the ripple. `orders` are found if not given."""
    if run.angle is None:
        raise DataError("This record has no angle; give one with angle=, or with --angle on the command line.")
    fit = RippleFit(run)
    if orders is None:
        orders = found.orders if (found := fit.find()) else ()
    axes = canvas.stack(2, ax, height=canvas.stack_height(3))
    lines = []
    degrees = np.degrees(run.angle) % 360
    cells = min(round(_CELLS_IN_A_CYCLE * max([6, *orders])), _MOST_CELLS, max(run.samples // 10, 1))
    cell = np.minimum((degrees * cells / 360).astype(int), cells - 1)

    def draw(index: int, signal: np.ndarray, **style: Any) -> list:
        with np.errstate(invalid="ignore"):
            means = np.bincount(cell, signal, cells) / np.bincount(cell, minlength=cells)
        return axes[index].plot((np.arange(cells) + 0.5) * 360 / cells, means, linewidth=1.3, **style)

    turn = int(np.clip(2 * math.pi / (np.median(np.abs(fit.speed)) + 1e-300), 1, run.samples))
    level = scipy.ndimage.uniform_filter1d(run.y[0], turn, mode="nearest")
    shown = np.s_[turn // 2 : run.samples - turn // 2 : max(run.samples // _MOST_DOTS, 1)]
    rest = run.y[0] - level
    axes[0].plot(degrees[shown], rest[shown], ".", color=canvas.GUIDE, markersize=1, alpha=0.5, label="samples")
    lines.append(draw(0, rest, color=canvas.OUTPUT, label="mean at each angle"))
    axes[0].legend(loc="upper right", ncols=2, markerscale=6)
    canvas.label_channel(axes[0], _title(f"{run.outputs[0]} about its mean", run.output_units[0]))

    waves = fit.fitted(orders, at_inputs=True).waves[len(run.y) :] if orders else np.zeros(run.u.shape)
    lines.append([draw(1, -wave, color=f"C{1 + index}")[0] for index, wave in enumerate(waves)])
    name = run.inputs[0] if len(waves) == 1 else "the inputs"
    canvas.label_channel(axes[1], _title(f"The ripple, as {name}", run.input_units[0] * (len(waves) == 1)))
    axes[1].set(xlabel="Angle [degrees]", xlim=(0, 360), xticks=range(0, 361, 45))
    title = f"Ripple at the orders {', '.join(f'{order:.4g}' for order in orders)}" if orders else "No ripple was found"
    return canvas.result(axes, lines, title, titled=ax is None)


def _title(name: str, unit: str) -> str:
    return f"{name} [{unit}]" if unit else name
