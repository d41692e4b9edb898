"""The choice of the lag."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from . import canvas

if TYPE_CHECKING:
    import control


def plot_lag(scores: Sequence[float] | np.ndarray, lag: int, *, ax: Any = None) -> control.ControlPlot:
    """The information criterion, where ``scores[i]`` belongs to the lag i + 1, and the lag in use."""
    from matplotlib.ticker import MaxNLocator, StrMethodFormatter

    (axes,) = canvas.stack(1, ax)
    values = np.where(np.isfinite(scores), scores, np.nan)
    excess = values - np.fmin.reduce(values, initial=np.inf)
    lines = axes.plot(np.arange(1, len(values) + 1), excess, ".-", color=canvas.OUTPUT, linewidth=0.9)
    axes.axvline(lag, color=canvas.MARK, linestyle="--", linewidth=1, label=f"lag in use: {lag}")
    # The first lags are worse by orders of magnitude, and would flatten the minimum on a linear scale.
    near = np.nanmedian(excess[excess > 0]) / 10 if (excess > 0).any() else 1.0
    axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(near)))
    axes.set_ylim(-near / 10, 2 * np.fmax.reduce(excess, initial=near))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="Lag [samples]", ylabel="Criterion above its minimum")
    axes.legend(loc="upper right")
    return canvas.result([axes], [lines], "Choice of lag", titled=ax is None)
