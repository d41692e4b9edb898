"""Did a controller run during the record? And when u(k) and y(k) move together, is that its doing, or feedthrough?"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.special

from .._numerics.regression import Factor, least_squares, triangle
from .._numerics.systems import upper
from .lag_choice import LagChoice, log_volume, own_past, sizes
from .record import Record

_TIGHT = 0.9
"""The share of the outputs' innovation past which the present input is tied to them."""


class Causality(NamedTuple):
    feedthrough: bool
    """Whether to fit it."""
    in_doubt: bool = False
    """Whether the opposite may be true."""
    tight: bool = False
    """Whether so much hangs on that doubt that the two fits have nothing in common."""


class CausalityTests:
    """Likelihood-ratio tests on a floored factor and its leftovers."""

    def __init__(self, record: Record, factor: Factor, leftovers: np.ndarray) -> None:
        self._record, self._factor, self._leftovers = record, factor, leftovers

    def _chance(self, before: np.ndarray, after: np.ndarray, lag: int, coefficients: int) -> float:
        """That so many more coefficients shrink a residual this much by luck."""
        rows = self._factor.rows - lag * self._factor.width - self._factor.inputs
        return float(scipy.special.chdtrc(coefficients, max(rows * (log_volume(before) - log_volume(after)), 0)))

    def feedback(self, lag: int) -> bool:
        """Whether past outputs help to predict the input. Suspicion is enough, since it only makes checks stricter."""
        m, p, lag = self._factor.inputs, self._factor.outputs, min(max(lag, 6), self._factor.depth)
        inputs = own_past(self._factor)[: (lag + 1) * m, : (lag + 1) * m]
        alone = triangle(np.asfortranarray(np.roll(inputs, -m, axis=1)))[-m:, -m:]
        return self._chance(alone, self._leftovers[lag, :m, :m], lag, lag * m * p) < 0.01

    def same_sample(self, strict: LagChoice, direct: LagChoice) -> Causality:
        """The windows are the best without feedthrough and with it."""
        m, p = self._factor.inputs, self._factor.outputs
        lag = direct.lag if direct.exact else max(strict.lag, direct.lag)
        without, given = upper(self._leftovers[lag][:, m:]), self._leftovers[lag][m:, m:]
        if strict.exact or not (direct.exact or self._chance(without, given, lag, m * p) < 1e-5):
            return Causality(False)
        if self._switched() and not self.feedback(lag):
            return Causality(True)
        tight, white = bool(log_volume(given) - log_volume(without) < np.log(1 - _TIGHT)), self._white()
        if tight and white and not self._like_an_inverse_controller(direct.best):
            return Causality(True)
        return Causality(tight or white, True, tight)

    def _switched(self) -> bool:
        """Whether every input takes only a few levels, as a binary sequence does, while the outputs take many."""
        levels = [len(np.unique(signal)) for signal in np.hstack(self._record.stretches(0))]
        return max(levels[self._factor.outputs :]) <= 5 < min(levels[: self._factor.outputs]) / 2

    def _white(self) -> bool:
        """Whether nothing in the past predicts the inputs, on a record long enough to tell."""
        m, width, left = self._factor.inputs, self._factor.width, self._leftovers
        lags = {min(lag, self._factor.depth) for lag in (1, 4, 16)}
        chances = [self._chance(left[0, :m, :m], left[lag, :m, :m], lag, lag * m * width) for lag in lags]
        return self._factor.rows >= 80 and min(chances) > 3e-4

    def _like_an_inverse_controller(self, lag: int) -> bool:
        """A loop that feeds back white sensor noise has a white input too, and its fit is the controller's inverse.

        That is nearly a bare gain for a proportional controller, and has a zero at 1 for one with integral action.
        """
        factor, m, p = self._factor, self._factor.inputs, self._factor.outputs
        scale = sizes(factor)
        if (np.linalg.norm(self._leftovers[0][m:, m:], axis=0) < 0.15 * scale[:p] * np.sqrt(factor.rows)).any():
            return True
        taps = least_squares(factor, lag, True).rescaled(scale[p:], scale[:p]).taps
        static = np.linalg.lstsq(np.eye(p) - taps[:, :, :p].sum(axis=0), taps[:, :, p:].sum(axis=0), rcond=None)[0]
        return bool(np.linalg.svd(static, compute_uv=False)[-1] < 0.03 * np.linalg.norm(taps[0, :, p:], 2))
