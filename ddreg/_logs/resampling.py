"""Slowing a record down without changing the plant that it shows."""

from __future__ import annotations

import numpy as np

_FILTER_SPAN = 20
"""The length of the anti-aliasing filter, in slow samples."""


def shortest(factor: int) -> int:
    """The fewest samples that `decimate` can work on."""
    return (_FILTER_SPAN + 3) * factor


def changes(u: np.ndarray) -> np.ndarray:
    """The samples at which any input takes a new value."""
    return np.flatnonzero((u[:, 1:] != u[:, :-1]).any(axis=0)) + 1


def decimate(u: np.ndarray, y: np.ndarray, factor: int) -> tuple[np.ndarray, np.ndarray]:
    """The record of the same plant behind a hold that is `factor` times longer.

    A filter common to both sides keeps their ratio G. The slower plant is G times the moving average over one hold,
    so the outputs get that as well; without it the record would hide half a slow sample of delay. The cut-off is the
    new Nyquist frequency itself, which keeps white noise white and leaves no band without excitation.
    """
    phases = np.unique(changes(u) % factor)
    if len(phases) == 1:
        return u[:, phases[0] :: factor].copy(), y[:, phases[0] :: factor].copy()

    from scipy.signal import firwin, upfirdn

    lowpass = firwin(_FILTER_SPAN * factor + 1, 1 / factor, window=("kaiser", 8.0))
    settled = slice(_FILTER_SPAN + 1, (u.shape[1] - 1) // factor + 1)

    def filtered(signals: np.ndarray, taps: np.ndarray) -> np.ndarray:
        return np.array([upfirdn(taps, row - row[0], down=factor)[settled] + row[0] for row in signals])

    return filtered(u, lowpass), filtered(y, np.convolve(lowpass, np.full(factor, 1 / factor)))
