"""When u(k) and y(k) move together: is it feedthrough in the plant, or a controller that ran during the record?"""

from __future__ import annotations

import numpy as np
import scipy.special

from .._numerics.regression import Factor, triangle
from .._numerics.systems import upper
from .record import Record
from .window import Window, log_volume, own_past

_CHANCE = 1e-5
_TIGHT = 0.9
"""The share of the outputs' innovation that the present input must explain to count as feedthrough when in doubt."""


def same_sample(
    record: Record, factor: Factor, leftovers: np.ndarray, strict: Window, direct: Window
) -> tuple[bool, bool]:
    """Whether to fit feedthrough, and whether that is in doubt. The windows are the best without it and with it."""
    m, p, lag = factor.inputs, factor.outputs, direct.lag if direct.clean else max(strict.lag, direct.lag)
    left, bare = leftovers[lag], leftovers[0]

    def shrinks(before: np.ndarray, after: np.ndarray, coefficients: int) -> bool:
        """The likelihood-ratio test."""
        gain = (factor.rows - lag * factor.width - m) * (log_volume(before) - log_volume(after))
        return bool(gain > scipy.special.chdtri(coefficients, _CHANCE))

    without = upper(left[:, m:])
    if strict.clean or not (direct.clean or shrinks(without, left[m:, m:], m * p)):
        return False, False
    inputs = own_past(factor)[: (lag + 1) * m, : (lag + 1) * m]
    alone = triangle(np.asfortranarray(np.roll(inputs, -m, axis=1)))[-m:, -m:]
    closed = shrinks(alone, left[:m, :m], lag * m * p)
    tight = log_volume(left[m:, m:]) - log_volume(without) < np.log(1 - _TIGHT)

    # An input that is plainly a test signal settles it. White noise does not if the plant would be a bare gain, since
    # a proportional controller that feeds back sensor noise looks just the same.
    white = not shrinks(bare[:m, :m], left[:m, :m], lag * m * factor.width)
    dynamic = (np.abs(np.diag(bare)[m:]) > 3 * np.abs(np.diag(left)[m:])).any() or not tight
    switched = not closed and all(len(np.unique(signal)) <= 5 for signal in np.hstack(record.stretches(0))[p:])
    plain = bool((white and dynamic) or switched)
    return bool(tight) or plain, not plain
