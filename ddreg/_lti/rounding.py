"""Curves in the form that a report stores."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike


def rounded(values: ArrayLike, digits: int = 8) -> tuple[float, ...]:
    """To so many significant digits, which keeps a controller file short."""
    values = np.asarray(values, float)
    with np.errstate(all="ignore"):
        shifts = digits - 1 - np.floor(np.log10(np.abs(values)))
        up, down = 10.0 ** np.maximum(shifts, 0), 10.0 ** np.maximum(-shifts, 0)  # both are exact
        short = np.rint(values * up / down) * down / up
    return tuple(np.where(np.isfinite(short), short, values).tolist())
