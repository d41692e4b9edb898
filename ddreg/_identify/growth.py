"""An output that creeps away ever faster, as it does from a faint unstable mode. A fit takes that for drift."""

from __future__ import annotations

import numpy as np

from .._lti.modes import CONSTANT, without_modes
from .._lti.systems import System, held, simulate
from .checked import MOST_SAMPLES
from .identify import Identification, kept

_BLOCKS = 24
_SKIPPED = 2
_STEPS = 32
"""The run is reduced to so many means, of which the first hold its first state. Each is simulated in about so many
steps."""

_SHORTEST = 8
"""The fewest samples in a mean."""

_RATES = np.geomspace(0.7, 6, 10)
"""The time constants of growth in the run that are tried. Fewer look like a ramp, and more like a single event."""

_LEFT = 0.1
"""Growth must leave at most this share of what a ramp leaves unexplained. Drift that wanders leaves more."""


@kept
def growing_outputs(identification: Identification) -> list[int]:
    """Those in which the part that the model does not explain follows a growing exponential."""
    record = identification.record
    A, B, C, D = identification.estimate.model
    p, m = D.shape
    n = len(A)
    length = min(record.longest.samples, MOST_SAMPLES) // _BLOCKS
    if length < _SHORTEST:
        return []
    hold = max(length // _STEPS, 1)
    tones = [mode if mode.angle else CONSTANT for mode in identification.modes if mode.radius == 1]
    stack = without_modes(record.stack(record.longest, 0, length // hold * hold * _BLOCKS), tones)
    y, u = np.split(stack.reshape(p + m, -1, hold).mean(axis=2), [p])
    step = held(A, B, hold)
    middle = (hold - 1) / (2 * hold) * C @ (step - np.eye(n, n + m))  # from the start of a step to its mean
    rest = y - simulate(System(step[:, :n], step[:, n:], C + middle[:, :n], D + middle[:, n:]), u)
    means = rest.reshape(p, _BLOCKS, -1).mean(axis=2).T[_SKIPPED:]
    times = np.linspace(0, 1, _BLOCKS)[_SKIPPED:]

    def left(shape: np.ndarray) -> np.ndarray:
        return np.asarray(np.polyfit(shape, means, 1, full=True)[1])

    growth = np.min([left(np.exp(rate * times)) for rate in _RATES], axis=0)
    return np.flatnonzero(growth < _LEFT * left(times)).tolist()
