"""From a record to the fits and models that a design and its verdict rest on."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator

import numpy as np

from .._numerics.modes import CONSTANT, Mode, degree, merge
from .._numerics.realization import Realization
from .._numerics.regression import Factor, Fit, least_squares
from .._numerics.riccati import reduced
from .._numerics.systems import System, spectral_radius
from . import richness, window
from .record import Record
from .residuals import Residuals

_COLUMNS, _SHALLOWEST, _DEEPEST = 240, 6, 80
"""The first look at a record uses about this many columns, and between these many lags."""

_SURPLUS = 4
"""Equations for each column that noisy data need."""

_CHEAP = 100_000
"""On records up to this long, a given lag does not shorten the windows that check it."""

_DEEP_COLUMNS, _DEEP_SURPLUS = 720, 3
"""The limits of the second look, which a plant with a long memory gets."""

_FAINT = 15
"""When the weakest state is less than this many times the noise, weaker ones may hide below it."""

_BLURS = (1e-11, 1e-9, 1e-7, 1e-5)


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
        self._require_excitation()
        if self._excitation[0] > self.factor.depth and not (lag and record.samples > _CHEAP):
            longest = richness.deepest(record, spent, _DEEP_SURPLUS)
            self._blur(longest) if self.window.clean else self._look_deeper(longest)
        self.lag = lag or self.window.lag

    def _look(self, depth: int, least: int = 1, tail: bool = False) -> None:
        factor, self.halves = self.record.factor(self.modes, depth)
        richness.require_more_than_modes(self.record, factor)
        self._excitation = richness.excitation_order(self.record, factor)
        self._choose(factor, least, tail)

    def _choose(self, factor: Factor, least: int = 1, tail: bool = False) -> None:
        floored, order = factor.floored(), self._excitation[0]
        self.factor, self._leftovers = factor, floored.leftovers()
        longest = factor.depth if order > factor.depth else max(order // 2, 1)
        lags = int(np.clip(least, 1, longest)), longest

        strict, direct = (window.choose(floored, self._leftovers, option, *lags) for option in (False, True))
        lag = direct.lag if direct.clean else max(strict.lag, direct.lag)
        coupling = 1.0 if direct.clean and not strict.clean else window.coupling(floored, self._leftovers, lag)
        self.closed_loop = window.feedback(floored, self._leftovers, lag)
        self.feedthrough, self.feedthrough_in_doubt = bool(self.given_feedthrough), False
        if self.given_feedthrough is None and coupling and not strict.clean:
            # A controller that ran during the record also ties u(k) to y(k), unless u is plainly a test signal.
            self.feedthrough = not self.closed_loop or coupling > 0.9
            self.feedthrough_in_doubt = not (window.white_input(floored, self._leftovers, lag) or self._switched())
        self.window = direct if self.feedthrough else strict
        self.fit = least_squares(factor, self.window.best, self.feedthrough, longest * tail)
        self.realization = Realization(factor, self.fit)
        self.order = order_of(self.realization, self.window.clean)
        self.model = self.realization.model(self.order)
        self.residuals = Residuals.of(self.record, self.fit, self.modes)

    def _look_deeper(self, most: int) -> None:
        """Look again with a longer window if the plant's memory may outlast the first.

        The signs are inputs that still show in the residual, a best lag at the end of the range, or an unstable plant
        whose states fade into the noise: a slow unstable mode leaves a faint, long tail in the coefficients.
        """
        depth, (delay, _) = self.factor.depth, self.residuals.memory(self.window.best)
        faint = self.realization.strengths[self.order - 1] < _FAINT and spectral_radius(self.model.A) > 1.005
        if not (delay or faint or self.window.best > 0.9 * depth):
            return
        wanted = min(max(2 * depth, 120), _DEEP_COLUMNS // self.record.width)
        if delay:
            wanted = max(wanted, min(delay + depth // 2, 2 * _DEEP_COLUMNS // self.record.width))
        if min(wanted, most) > depth:
            self._look(min(wanted, most), least=delay, tail=faint)

    def _blur(self, most: int) -> None:
        """Add faint noise to clean data and lengthen the window, if the response is then better determined.

        A slow plant of high order can be predicted almost exactly by a window that says little about its response.
        Noise makes the fit weigh the response itself.
        """
        p, scale = self.factor.outputs, self.scale

        def vagueness(factor: Factor, lag: int) -> float:
            return window.vagueness(least_squares(factor, lag, self.feedthrough).rescaled(scale[p:], scale[:p]))

        depth = min(most, _DEEP_COLUMNS // self.record.width)
        if depth < self.fit.lag or (first := vagueness(self.factor, self.fit.lag)) < 1e-3:
            return
        sharp, halves = self.record.factor(self.modes, depth)
        floors = [np.concatenate([level * scale[:p], sharp.floor[p:]]) for level in _BLURS]
        results = [vagueness(sharp.floored(floor), depth) for floor in floors]
        if min(results) < first / 2:
            floor = floors[int(np.argmin(results))]
            self.halves = halves[0].floored(floor), halves[1].floored(floor)
            self._excitation = richness.excitation_order(self.record, sharp)
            self._choose(sharp.floored(floor), least=depth)

    def _switched(self) -> bool:
        """Whether every input takes only a few levels, as a binary sequence or steps do, in an open loop."""
        inputs = np.hstack(self.record.stretches(0))[self.factor.outputs :]
        return not self.closed_loop and all(len(np.unique(signal)) <= 5 for signal in inputs)

    def _require_excitation(self) -> None:
        (order, index), residuals = self._excitation, self.window.residuals
        if order <= self.factor.depth:
            starved = order < 4 or residuals[self.window.lag - 1] > 2 * residuals.min()
            if order <= max(self.window.lag, self.given_lag or 0) or (starved and not self.window.clean):
                raise richness.poor_input(self.record, index, order)
        if self.window.clean:
            richness.require_fresh_input(self.record, self.factor, self._leftovers, self.window.lag)

    @property
    def scale(self) -> np.ndarray:
        """The RMS of each channel (y, u)."""
        return window.sizes(self.factor)

    @property
    def residual(self) -> float:
        """At `lag`, as a share of the output's RMS, for the worst output."""
        return float(self.window.residuals[self.lag - 1])

    def refit(self, lag: int) -> Fit:
        """The plain least-squares fit on this window."""
        return least_squares(self.factor, lag, self.feedthrough)

    def other_models(self) -> Iterator[System]:
        """A mode that barely shows may be missing from `model`, and a state of noise may be in it."""
        strengths, p, scale = self.realization.strengths, self.factor.outputs, self.scale
        more = min(max(int(np.sum(strengths > 1)), self.order + 2 * p + 4), len(strengths))
        with contextlib.suppress(np.linalg.LinAlgError):
            yield reduced(self.fit.rescaled(scale[p:], scale[:p]).system(), more + 4).rescaled(
                1 / scale[p:], 1 / scale[:p]
            )
        for count in dict.fromkeys([more, self.order if self.window.clean else int(np.sum(strengths > 2))]):
            if count and count != self.order:
                yield self.realization.model(count)


def order_of(realization: Realization, clean: bool) -> int:
    """Rounding is far from white, so on clean data a state must stand much higher above it."""
    return max(int(np.sum(realization.strengths > (100 if clean else 1))), 1)
