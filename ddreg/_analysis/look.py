"""One look at a record through windows up to some depth, and the fit and the model that it gives."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from .._numerics.modes import Mode
from .._numerics.realization import Realization
from .._numerics.regression import Factor, Fit, least_squares
from .._numerics.riccati import reduced
from .._numerics.systems import System
from . import richness, window
from .causality import Causality, Tests
from .record import Factors, Record
from .residuals import Residuals

_ROUNDING = 1e-10
_COEFFICIENT = 1.0
"""The size expected of an input's coefficient, in scaled units, before the record is seen."""


class Look:
    """Everything is in the log's units.

    Parameters
    ----------
    feedthrough : bool or None
        None lets the record decide.
    least : int
        The shortest window that the fit may have.
    tail : bool
        Whether smooth curves carry the fit on to the full depth.
    """

    def __init__(
        self,
        record: Record,
        modes: Sequence[Mode],
        factors: Factors,
        feedthrough: bool | None,
        least: int = 1,
        tail: bool = False,
    ) -> None:
        self.record, self.modes, (self.factor, self._halves) = record, modes, factors
        richness.require_more_than_modes(record, self.factor)
        self._excitation = richness.excitation_order(record, self.factor)
        floored = self.factor.floored()
        self._leftovers = floored.leftovers()
        longest = self.factor.depth if self.rich else max(self._excitation[0] // 2, 1)
        strict, direct = (
            window.choose(floored, self._leftovers, option, min(least, longest), longest) for option in (False, True)
        )
        self._tests = Tests(record, floored, self._leftovers)
        self.causality = self._tests.same_sample(strict, direct) if feedthrough is None else Causality(feedthrough)
        self.feedthrough = bool(self.causality.feedthrough)
        self.window = direct if self.feedthrough else strict
        self._reach, self._floor = longest * tail, self.factor.floor.copy()
        residual, p = self.window.residuals[self.window.best - 1], self.factor.outputs
        if not self.window.clean:
            self._floor[p:] += residual / (_COEFFICIENT * np.sqrt(self.factor.rows)) * self.units[0]
        elif residual < _ROUNDING:
            # Rounding errors have patterns, which a long window would fit with spurious, perhaps unstable, roots.
            self._floor[:p] += 10 * residual * self.units[1]

    @property
    def rich(self) -> bool:
        """Whether the inputs could support a longer window."""
        return self._excitation[0] > self.factor.depth

    @cached_property
    def closed_loop(self) -> bool:
        """Whether a controller may have run during the record, so that the plant may be unstable."""
        return self.causality.in_doubt or self._tests.feedback(self.window.best)

    def require_excitation(self, lag: int | None) -> None:
        (order, index), found = self._excitation, self.window
        if not self.rich:
            starved = order < 4 or found.residuals[found.lag - 1] > 2 * found.residuals.min()
            if order <= max(found.lag, lag or 0) or (starved and not found.clean):
                raise richness.poor_input(self.record, index, order)
        if found.clean:
            richness.require_fresh_input(self.record, self.factor, self._leftovers, found.lag)

    @property
    def units(self) -> tuple[np.ndarray, np.ndarray]:
        """The RMS of each input, and of each output."""
        sizes = window.sizes(self.factor)
        return sizes[self.factor.outputs :], sizes[: self.factor.outputs]

    @cached_property
    def fit(self) -> Fit:
        return self.fit_on(self.factor, self.window.best, self.feedthrough)

    def fit_on(self, factor: Factor, lag: int, feedthrough: bool) -> Fit:
        """A fit like `fit`, which stays moderate at frequencies that the inputs leave out."""
        return least_squares(factor._replace(floor=self._floor), lag, feedthrough, self._reach)

    @cached_property
    def half_fits(self) -> list[Fit]:
        """Refits on each half of the record, unless a half is too short to say anything."""
        if min(half.rows for half in self._halves) < 2 * (self.fit.unknowns + self.factor.width):
            return []
        return [self.fit_on(half, self.window.best, self.feedthrough) for half in self._halves]

    @cached_property
    def bare(self) -> Fit | None:
        """The fit without that restraint, if it matters. Its uncertainty is what the record alone supports."""
        restraint = self.fit.per_column(self._floor[self.fit.outputs :], 0 * self.units[1]) * np.sqrt(self.fit.rows)
        if self.window.clean or np.linalg.norm(self.fit.root * restraint[:, None], axis=1).max() < 0.1:
            return None
        return least_squares(self.factor, self.window.best, self.feedthrough, self._reach)

    def refit(self, lag: int) -> Fit:
        """The plain least-squares fit on this window."""
        return least_squares(self.factor, lag, self.feedthrough)

    @cached_property
    def residuals(self) -> Residuals:
        return Residuals.of(self.record, self.fit, self.modes)

    @cached_property
    def memory(self) -> tuple[int, float]:
        return self.residuals.memory(self.window.best)

    @cached_property
    def realization(self) -> Realization:
        return Realization(self.factor, self.fit)

    def states(self, realization: Realization) -> int:
        """How many stand clear of the noise. Rounding is far from white, so on clean data that takes much more."""
        return max(int(np.sum(realization.strengths > (100 if self.window.clean else 1))), 1)

    @property
    def order(self) -> int:
        return self.states(self.realization)

    @cached_property
    def model(self) -> System:
        return self.realization.model(self.order)

    def other_models(self) -> Iterator[System]:
        """A mode that barely shows may be missing from `model`, and a state of noise may be in it."""
        strengths, (inputs, outputs) = self.realization.strengths, self.units
        more = min(max(int(np.sum(strengths > 1)), self.order + 2 * len(outputs) + 4), len(strengths))
        with contextlib.suppress(np.linalg.LinAlgError):
            yield reduced(self.fit.rescaled(inputs, outputs).system(), more + 4).rescaled(1 / inputs, 1 / outputs)
        for count in dict.fromkeys([more, self.order if self.window.clean else int(np.sum(strengths > 2))]):
            if count and count != self.order:
                yield self.realization.model(count)
