"""How often the inputs of a record move, and whether they do so in steps."""

from __future__ import annotations

import numpy as np

_MOVE = 0.25
"""An input moves when it has changed by this share of its range."""

FEW_MOVES = 24

_JUMP = 8.0
_SCATTER = 1.5
"""A measured input jumps by so many deviations of its noise, and between its jumps stays within so many in RMS."""


def moves(signal: np.ndarray, swing: float) -> int:
    """How often the signal gets far from where it last moved to. The count stops just past `FEW_MOVES`."""
    for count in range(FEW_MOVES + 1):
        away = np.abs(signal - signal[0]) > _MOVE * swing
        if not away.any():
            return count
        signal = signal[away.argmax() :]
    return FEW_MOVES + 1


def is_stepped(signal: np.ndarray) -> bool:
    """Whether it is constant between a few jumps, but for white noise. No linear controller makes such a signal."""
    changes = np.abs(np.diff(signal))
    noise = float(np.median(changes)) + 1e-9 * np.ptp(signal)
    jumps = np.flatnonzero(changes > _JUMP * noise) + 1
    if not 0 < len(jumps) <= 2 * FEW_MOVES:
        return False
    return bool(np.concatenate([part - part.mean() for part in np.split(signal, jumps)]).std() <= _SCATTER * noise)
