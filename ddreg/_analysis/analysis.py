"""From a record to the fits and models that a design and its verdict rest on."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from .._numerics.modes import CONSTANT, Mode, degree, merge
from .._numerics.realization import Realization
from .._numerics.regression import Fit, least_squares
from .._numerics.systems import System
from . import richness, window
from .record import Record
from .residuals import Residuals

_COLUMNS, _SHALLOWEST, _DEEPEST = 240, 6, 80
"""The first look at a record uses about this many columns, and between these many lags."""

_SURPLUS = 4
"""Equations for each column that noisy data need."""

_CHEAP = 100_000
"""On records up to this long, a given lag does not shorten the windows that check it."""

_LATE = 6.0
"""Deviations of correlation with an input beyond the window that call for a longer one."""


class Analysis:
    """A record with its modes and its operating point projected out. Everything is in the log's units."""

    def __init__(self, record: Record, modes: Iterable[Mode], lag: int | None, feedthrough: bool | None) -> None:
        self.record, self.modes = record, merge([*modes, CONSTANT])
        self.given_lag, self.given_feedthrough = lag, feedthrough
        spent = degree(self.modes)
        richness.require_samples(record, spent, lag)
        richness.require_motion(record)
        deepest, roomy = richness.deepest(record, spent), richness.deepest(record, spent, _SURPLUS)
        usual = int(np.clip(_COLUMNS // record.width, _SHALLOWEST, _DEEPEST))
        least = min(lag + (lag + 3) // 4, deepest) if lag else 1
        self._look(least if lag and record.samples > _CHEAP else max(min(usual, roomy), least))
        if roomy < usual and not (self.window.clean and self.window.lag < self.factor.depth):
            # Exact data need hardly more equations than unknowns, so a short record may hold a longer lag.
            depth = self.factor.depth
            self._look(min(usual, deepest))
            if not self.window.clean or self.factor.depth < least:
                self._look(depth)
        while not lag and self.factor.depth < roomy and (delay := self._late_response(roomy)):
            self._look(min(roomy, delay + usual // 2))
        self._require_excitation()
        self.lag = lag or self.window.lag

    def _look(self, depth: int) -> None:
        self.factor, self.halves = self.record.factor(self.modes, depth)
        richness.require_more_than_modes(self.record, self.factor)
        self._excitation = richness.excitation_order(self.record, self.factor)
        floored = self.factor.floored()
        self._leftovers = floored.leftovers()
        longest = depth if self._excitation[0] > depth else max(self._excitation[0] // 2, 1)

        strict, direct = (window.choose(floored, self._leftovers, option, longest) for option in (False, True))
        lag = direct.lag if direct.clean else max(strict.lag, direct.lag)
        coupling = 1.0 if direct.clean and not strict.clean else window.coupling(floored, self._leftovers, lag)
        self.closed_loop = window.feedback(floored, self._leftovers, lag)
        self.feedthrough, self.feedthrough_in_doubt = bool(self.given_feedthrough), False
        if self.given_feedthrough is None and coupling and not strict.clean:
            # A controller that ran during the record also ties u(k) to y(k), unless u is plainly a test signal.
            self.feedthrough = not self.closed_loop or coupling > 0.9
            self.feedthrough_in_doubt = not (window.white_input(floored, self._leftovers, lag) or self._switched())
        self.window = direct if self.feedthrough else strict
        self.fit = least_squares(self.factor, self.window.best, self.feedthrough)
        self.residuals = Residuals.of(self.record, self.fit, self.modes)

    def _switched(self) -> bool:
        """Whether every input takes only a few levels, as a binary sequence or steps do, in an open loop."""
        inputs = np.hstack(self.record.stretches(0))[self.factor.outputs :]
        return not self.closed_loop and all(len(np.unique(signal)) <= 5 for signal in inputs)

    def _late_response(self, reach: int) -> int:
        """The delay beyond the window, if any, at which an input shows clearly in the residual."""
        if self.window.clean or not self.residuals.errors:
            return 0
        late = self.residuals.correlation(self.residuals.inputs, reach)[self.factor.depth + 1 :]
        return self.factor.depth + 1 + int(np.argmax(late)) if late.max() > _LATE else 0

    def _require_excitation(self) -> None:
        (order, index), residuals = self._excitation, self.window.residuals
        if order <= self.factor.depth:
            starved = order < 4 or residuals[self.window.lag - 1] > 2 * residuals.min()
            if order <= max(self.window.lag, self.given_lag or 0) or (starved and not self.window.clean):
                raise richness.poor_input(self.record, index, order)
        if self.window.clean:
            richness.require_fresh_input(self.record, self.factor, self._leftovers, self.window.lag)

    @cached_property
    def scale(self) -> np.ndarray:
        """The RMS of each channel (y, u)."""
        return window.sizes(self.factor)

    @property
    def residual(self) -> float:
        """At `lag`, as a share of the output's RMS, for the worst output."""
        return float(self.window.residuals[self.lag - 1])

    def refit(self, lag: int) -> Fit:
        return self.fit if lag == self.fit.lag else least_squares(self.factor, lag, self.feedthrough)

    @cached_property
    def realization(self) -> Realization:
        return Realization(self.factor, self.fit)

    @cached_property
    def order(self) -> int:
        """The states of the plant that stand clear of the noise."""
        return order_of(self.realization, self.window.clean)

    @cached_property
    def model(self) -> System:
        return self.realization.model(self.order)


def order_of(realization: Realization, clean: bool) -> int:
    """Rounding is far from white, so on clean data a state must stand much higher above it."""
    return max(int(np.sum(realization.strengths > (100 if clean else 1))), 1)
