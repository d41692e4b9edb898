"""An ARX model of up to some lag: the choice of lag, the fit, and a state-space model."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from functools import cached_property, partial

import numpy as np

from .._lti.modes import Mode, degree, without_modes
from .._lti.realization import Realization
from .._lti.regression import Factor, Fit, least_squares
from .._lti.riccati import reduced
from .._lti.spectrum import Spectrum
from .._lti.stability import grows
from .._lti.systems import System
from . import lag_choice, persistency
from .causality import Causality, CausalityTests
from .checked import MOST_RUNS, MOST_SAMPLES, CheckedEstimate
from .glitches import STEP_NOISE, WILD, deviation
from .misfit import Reader
from .periodicity import designed_band
from .record import Factors, Record
from .residuals import Residuals, Stretch
from .run import Run

_ROUNDING = 1e-10
_COEFFICIENT = 1.0
"""The size expected of an input's coefficient, in scaled units, before the record is seen."""

_NARROW = 2e-2, 1e-3
"""An input is narrow if half of its spectrum lies below the first share of its mean, or a quarter below the second."""

_FADED = 0.01
"""The inputs have faded where their power stays under this share of its mean."""

_LONGER = 20
_REDUCIBLE = 400
"""The least lag of a refit on noisy data, and the most states of a fit whose balanced truncation is worth its time."""

_LAST_LAGS = 0.9

_PLAINLY_GROWS = 5
"""No record in open loop lasts so many time constants of an unstable pole."""

_ELSEWHERE = 0.8
"""A sample of the residual that is smaller than this share of the whole has missed some wild values."""


class ArxEstimate(CheckedEstimate):
    """Everything is in the log's units.

    Parameters
    ----------
    feedthrough : bool or None
        None lets the record decide.
    least : int
        The shortest lag that the fit may have.
    tail : bool
        Whether smooth curves carry the fit on to the full depth.
    """

    kind = "an ARX model"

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
        persistency.require_more_than_modes(record, self.factor)
        sizes = lag_choice.sizes(self.factor)
        self.units = (sizes[self.factor.outputs :], sizes[: self.factor.outputs])
        self.feedback_bias = False
        self._excitation = persistency.excitation_order(record, self.factor)
        floored = self.factor.floored()
        self._leftovers = floored.leftovers()
        longest = self.factor.depth if self.persistent else max(self._excitation[0] // 2, 1)
        strict, direct = (
            lag_choice.choose(floored, self._leftovers, option, min(least, longest), longest)
            for option in (False, True)
        )
        self._tests = CausalityTests(record, floored, self._leftovers)
        self.period = self._tests.period
        self.causality = self._tests.same_sample(strict, direct) if feedthrough is None else Causality(feedthrough)
        self.feedthrough = bool(self.causality.feedthrough)
        self.lags = direct if self.feedthrough else strict
        self.exact = self.lags.exact
        self._reach, self._floor = longest * tail, self.factor.floor.copy()
        residual = self.lags.residuals[self.lags.best - 1]
        p = self.factor.outputs
        if not self.lags.exact:
            self._floor[p:] += residual / (_COEFFICIENT * np.sqrt(self.factor.rows)) * self.units[0]
        elif residual < _ROUNDING:
            # Rounding errors have patterns, which a long lag would fit with spurious, perhaps unstable, roots.
            self._floor[:p] += 10 * residual * self.units[1]

    @property
    def persistent(self) -> bool:
        """Whether the inputs could support a longer lag."""
        return self._excitation[0] > self.factor.depth

    @cached_property
    def fed_back(self) -> bool:
        """Whether the inputs themselves show a controller."""
        return self.causality.tight or self._tests.feedback(self.lags.best)

    @cached_property
    def closed_loop(self) -> bool:
        """A plant that is plainly unstable could not have been recorded otherwise."""
        generated = self.exact or self.period or self.record.averaged
        return self.fed_back or (not generated and grows(self.model.A, self.record.longest.samples / _PLAINLY_GROWS))

    @cached_property
    def random_input(self) -> bool:
        """Whether the inputs could be a loop's, even if no feedback shows. A quiet sensor hides it, since the input's
        own past then tells as much as the outputs do."""
        return self._tests.random()

    @cached_property
    def excited(self) -> tuple[float, float]:
        if not self.periodic_input or (self.closed_loop and not self.period):
            return 0.0, np.pi
        inputs = self.record.longest.u[:, :MOST_SAMPLES]
        return designed_band(
            without_modes(inputs, self.modes) if self.closed_loop else inputs, self.period, self.closed_loop
        )

    @cached_property
    def top(self) -> float:
        """The angle above which the inputs have faded. A lack of evidence there is no sign of a mode."""
        inputs = max(self.record.stretches(0), key=np.size)[self.factor.outputs :] / self.units[0][:, None]
        if np.mean(np.diff(inputs) != 0) < 0.5:  # steps have power everywhere
            return np.pi
        power = (np.abs(np.fft.rfft(inputs * np.hanning(inputs.shape[1]))) ** 2).sum(axis=0)
        above = np.cumsum(power[::-1])[::-1] / np.arange(len(power), 0, -1)
        return float(np.pi * np.mean(above > _FADED * power.mean()))

    @property
    def periodic_input(self) -> bool:
        return self._tests.periodic

    @cached_property
    def white_input(self) -> bool:
        return self._tests.white()

    @property
    def lag_too_short(self) -> bool:
        """Whether the best lag is at the end of its range, as after a long memory or under distortion."""
        return self.lags.best > _LAST_LAGS * self.factor.depth

    def require_excitation(self, lag: int | None) -> None:
        order, index = self._excitation
        found = self.lags
        if not self.persistent:
            starved = order < 4 or found.residuals[found.lag - 1] > 2 * found.residuals.min()
            if order <= max(found.lag, lag or 0) or (starved and not found.exact):
                raise persistency.poor_input(self.record, index, order)
        if found.exact:
            persistency.require_fresh_input(self.record, self.factor, self._leftovers, found.lag)

    @cached_property
    def extrapolates(self) -> bool:
        """Whether the inputs leave a wide band almost without power."""
        if self.wave_period:
            return True
        sizes = np.tile(self.units[0], self.factor.depth + 1)
        power = np.linalg.svd(lag_choice.own_past(self.factor) / sizes, compute_uv=False) ** 2
        return bool(
            np.median(power) < _NARROW[0] * power.mean() or np.quantile(power, 0.25) < _NARROW[1] * power.mean()
        )

    def _whitened(self, errors: np.ndarray) -> np.ndarray:
        return np.asarray(np.linalg.inv(self.fit.noise + np.diag(self.factor.floor[: len(errors)])) @ errors)

    @cached_property
    def stretches(self) -> list[Stretch]:
        return [
            Stretch(self._whitened(errors), signals)
            for errors, signals in zip(self.residuals.errors, self.residuals.signals, strict=True)
        ]

    def spectrum(self, input_unit: np.ndarray, output_unit: np.ndarray) -> Spectrum:
        return Spectrum(self.fit.rescaled(input_unit, output_unit))

    def readers(self) -> Iterator[tuple[Reader, int]]:
        lag = self.fit.lag
        p = self.factor.outputs
        tones = [mode for mode in self.modes if mode.angle or mode.multiplicity > 1]

        def read(run: Run, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
            stack = self.record.stack(run, start, stop + lag)
            both = np.vstack([self._whitened(self.fit.errors(stack)), stack[p:, lag:] / self.units[0][:, None]])
            if tones and both.shape[1] > 2 * degree(tones):
                level = both.mean(axis=1, keepdims=True)
                both = without_modes(both - level, tones) + level
            return both[:p], both[p:]

        for run in self.record.longest_runs(MOST_RUNS):
            if run.samples > 2 * lag:
                yield partial(read, run), run.samples - lag

    @property
    def has_outliers(self) -> bool:
        """In the sample of the residual, or outside it if the whole residual is much larger than the sample."""
        errors = np.hstack([np.zeros((self.factor.outputs, 1)), *(stretch.errors for stretch in self.stretches)])
        steps = np.abs(self._whitened(np.diag(STEP_NOISE * self.record.resolution))).sum(axis=1)
        wild = np.abs(errors).max(axis=1) > WILD * np.maximum(deviation(errors), steps)
        return bool(wild.any() or errors.std() < _ELSEWHERE)

    @cached_property
    def fit(self) -> Fit:
        return self.fit_on(self.factor, self.lags.best, self.feedthrough)

    def fit_on(self, factor: Factor, lag: int, feedthrough: bool) -> Fit:
        """A fit like `fit`, which stays moderate at frequencies that the inputs leave out."""
        return least_squares(factor._replace(floor=self._floor), lag, feedthrough, self._reach)

    @cached_property
    def half_fits(self) -> list[Fit]:
        """Refits on each half of the record, unless a half is too short to say anything."""
        if min(half.rows for half in self._halves) < 2 * (self.fit.unknowns + self.factor.width):
            return []
        return [self.fit_on(half, self.lags.best, self.feedthrough) for half in self._halves]

    def _longer(self, lag: int) -> Fit | None:
        lag = min(lag, self.factor.depth, self.factor.rows // (3 * self.factor.width))
        return self.fit_on(self.factor, lag, self.feedthrough) if lag > self.lags.best else None

    @cached_property
    def longer(self) -> Fit | None:
        """A refit with a longer lag. It shows the bias of a short one, and the doubt that a short one hides."""
        return self._longer(max(2 * self.lags.best, 0 if self.exact else _LONGER))

    @cached_property
    def longest(self) -> Fit | None:
        """A refit with the longest lag that the record supports."""
        return self._longer(self.factor.depth)

    @cached_property
    def other_feedthrough(self) -> Fit | None:
        """The fit under the opposite assumption about feedthrough, when the record leaves that open."""
        return self.fit_on(self.factor, self.lags.best, not self.feedthrough) if self.causality.in_doubt else None

    def refit(self, lag: int) -> Fit:
        """The plain least-squares fit on this fit."""
        return least_squares(self.factor, lag, self.feedthrough)

    @cached_property
    def residuals(self) -> Residuals:
        return Residuals.of(self.record, self.fit, self.modes)

    @cached_property
    def memory(self) -> tuple[int, float]:
        return self.residuals.memory(self.lags.best)

    @cached_property
    def coloured(self) -> bool:
        return bool(self.residuals.errors) and self.residuals.coloured()

    @cached_property
    def realization(self) -> Realization:
        return Realization(self.factor, self.fit)

    def states(self, realization: Realization) -> int:
        """How many stand clear of the noise. Rounding is far from white, so on clean data that takes much more."""
        return max(int(np.sum(realization.strengths > (100 if self.lags.exact else 1))), 1)

    @property
    def order(self) -> int:
        return self.states(self.realization)

    @cached_property
    def model(self) -> System:
        return self.realization.model(self.order)

    def other_models(self) -> Iterator[System]:
        """A mode that barely shows may be missing from `model`."""
        strengths = self.realization.strengths
        inputs, outputs = self.units
        more = min(max(int(np.sum(strengths > 1)), self.order + 2 * len(outputs) + 4), len(strengths))
        with contextlib.suppress(np.linalg.LinAlgError):
            if self.fit.lag * len(outputs) <= _REDUCIBLE:
                yield reduced(self.fit.rescaled(inputs, outputs).system(), more + 4).rescaled(1 / inputs, 1 / outputs)
        if more != self.order:
            yield self.realization.model(more)
