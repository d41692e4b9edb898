"""The best process model as an estimate of the plant, with the other models that the record leaves open."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..._findings import Finding, finding
from ..._lti.modes import CONSTANT, Mode, merge
from ..._lti.spectrum import Polynomials
from ..._lti.stability import decays
from ..._lti.systems import System, simulate
from ..checked import MOST_RUNS, CheckedEstimate
from ..estimate import ArxEstimate
from ..gains import Gain, at_the_ends
from ..misfit import Reader
from ..residuals import Stretch
from ..rivals import Family, Response
from ..run import Run
from .fit import ProcessFit, Samples, Start
from .search import Explanations, Premises, explanations

_FLOOR = 1e-4
"""No output counts as more accurate than this share of its range, since no real process has so simple a model."""

_RIVAL_DELAY_STATES = 24
_DELAY_STATES = dict.fromkeys((2, 3, 4, 6, 8, 11, 14, 18), 0.01) | dict.fromkeys((24, 32, 44, 60), 0.07)
"""The model takes the fewest of these states for its dead time that keep its step response within that share. Many
states slow the design, so they are taken only for a plant that is nearly all dead time."""

_FIT_DELAY_STATES = 150
_LONG_DELAY_STATES = 32
"""The fit has its dead time exactly up to the first number of samples, and otherwise by the second number of states."""


@dataclass(frozen=True)
class ScaledFit:
    """A(z) y = B(z) u + e, where A whitens the noise."""

    fit: ProcessFit
    deviation: float
    """Of e, in the units of `fit`."""
    input_unit: float
    output_unit: float
    """Of `fit`'s signals, in this fit's units."""
    inputs = 1
    outputs = 1

    @property
    def rows(self) -> int:
        return self.fit.samples.count

    @property
    def unknowns(self) -> int:
        return self.fit.unknowns

    @property
    def noise(self) -> np.ndarray:
        return np.array([[self.deviation * self.output_unit]])

    def rescaled(self, input_unit: np.ndarray, output_unit: np.ndarray) -> ScaledFit:
        units = {"input_unit": self.input_unit / input_unit[0], "output_unit": self.output_unit / output_unit[0]}
        return dataclasses.replace(self, **units)

    def response(self, z: np.ndarray) -> Response:
        gain = self.output_unit / self.input_unit
        best, directions = self.fit.process.responses(self.fit.numerator, z)
        deviations = gain * self.deviation * self.fit.root.T @ directions
        return Response(gain * best, deviations, self.fit.process.denominator(z))

    def system(self, delay_states: int | None = None) -> System:
        process = self.fit.process
        usual = _FIT_DELAY_STATES if process.dead_time <= _FIT_DELAY_STATES else _LONG_DELAY_STATES
        return process.system(self.fit.numerator * self.output_unit / self.input_unit, delay_states or usual)

    def member(self, direction: np.ndarray) -> System:
        """The plant whose response is the best one's plus `direction` times its deviations."""
        gain = self.output_unit / self.input_unit
        if not direction.any():
            return self.system(_RIVAL_DELAY_STATES)
        weights = gain * self.deviation * self.fit.root @ direction[: len(self.fit.root)]
        own = len(self.fit.numerator)
        weights[own:] /= gain
        return self.fit.process.changed(gain * self.fit.numerator, weights, _RIVAL_DELAY_STATES)

    def __call__(self, z: np.ndarray) -> Polynomials:
        z = np.where(np.abs(z - 1) < 1e-10, np.exp(1e-10j), z)  # an integrator has no response there
        best, deviations, denominator = self.response(z)
        A = denominator * self.fit.samples.noise.whitening(z)
        shown = np.abs(np.angle(z)) * self.fit.samples.longest > np.pi
        error = np.abs(A) * np.linalg.norm(deviations, axis=0) / self.noise[0, 0] * shown
        return Polynomials(
            A[:, None, None], (A * best)[:, None, None], lambda signals: error * np.linalg.norm(signals[:, 1], axis=1)
        )


class ProcessEstimate(CheckedEstimate):
    """Everything is in the log's units."""

    kind = "a process model"
    exact = False
    extrapolates = True
    feedback_bias = False

    def __init__(self, arx: ArxEstimate, runs: Sequence[Run], found: Explanations) -> None:
        self.record = arx.record
        # A signal that steps early has a small RMS about its mean, which says nothing of its size.
        self.units = (
            np.maximum(arx.units[0], arx.record.swing[1] / 2),
            np.maximum(arx.units[1], arx.record.swing[0] / 2),
        )
        self._output_unit = arx.units[1][0]
        self.modes = merge(found.best.samples.modes)
        self._runs = runs
        self._found = found

    @classmethod
    def of(
        cls, arx: ArxEstimate, runs: Sequence[Run], moves: int, at_rest: bool, assume: str | None
    ) -> ProcessEstimate | None:
        """None if no process model suits the `runs`, which are those of `arx`'s record without any padding."""
        runs = sorted(runs, key=lambda run: -run.samples)[:MOST_RUNS]
        low, high = _input_range(runs)
        size = arx.units[1][0]
        signals = [((2 * run.u[0] - low - high) / (high - low), (run.y[0] - run.y[0].mean()) / size) for run in runs]
        levels = len(np.unique(np.round(4 * np.concatenate([u for u, _ in signals]))))
        premises = Premises(
            len(runs),
            moves,
            levels,
            _FLOOR * arx.record.swing[0] / size,
            arx.record.resolution[0] / size,
            at_rest,
            assume,
        )
        tones = [mode for mode in arx.modes if mode.angle]
        found = explanations(Samples(signals, [CONSTANT, *tones]), premises)
        return found and cls(arx, runs, found)

    def _scaled(self, fit: ProcessFit) -> ScaledFit:
        low, high = _input_range(self._runs)
        return ScaledFit(fit, math.sqrt(self._found.variance), (high - low) / 2, self._output_unit)

    @cached_property
    def fit(self) -> ScaledFit:
        return self._scaled(self._found.best)

    def spectrum(self, input_unit: np.ndarray, output_unit: np.ndarray) -> ScaledFit:
        return self.fit.rescaled(input_unit, output_unit)

    @property
    def samples(self) -> int:
        return self._found.best.samples.longest

    @cached_property
    def model(self) -> System:
        """A plant that does not come to rest is compared over a few dead times, in which its response stays small."""
        process = self._found.best.process
        step = np.ones((1, math.ceil(4 * process.dead_time) + 20))
        exact = process.delayed(self._found.best.numerator @ process.terms(process.undelayed(step[0])[-1]))
        for states, share in _DELAY_STATES.items():
            error = simulate(process.system(self._found.best.numerator, states), step)[0] - exact
            if np.abs(error).max() <= share * np.abs(exact).max():
                break
        return self.fit.system(states)

    @property
    def rises(self) -> bool:
        """Whether its response goes on rising to the end of the record."""
        return not decays(np.abs(self._found.best.process.poles).max(), self.samples / np.pi)

    @cached_property
    def families(self) -> list[Family]:
        found = self._found
        fits = [*found.fits, *found.alone]
        scaled = [self._scaled(one) for one in fits]
        return [
            Family(
                _difference(fit, found.best),
                one.response,
                one.member,
                found.room(fit),
                fit.process.dead_time,
                fit.process.poles,
            )
            for fit, one in zip(fits, scaled, strict=True)
        ]

    @cached_property
    def gains(self) -> list[Gain]:
        best = self._found.best
        slopes = best.input_curve.deriv()(np.array([-1.0, 1.0]))
        return at_the_ends(self.record.inputs, 0, _input_range(self._runs), slopes) if best.structure.bends else []

    @cached_property
    def stretches(self) -> list[Stretch]:
        best = self._found.best
        errors = np.split(
            best.residual[None] / math.sqrt(self._found.variance), np.cumsum(best.samples.lengths), axis=1
        )
        return [
            Stretch(one, self.record.stack(run, 0, run.samples)) for one, run in zip(errors, self._runs, strict=False)
        ]

    def transformed_inputs(self) -> list[np.ndarray]:
        """Held for as long again. A fit in time also sees between the lines, where even stairs have power."""
        return [np.pad(run.u, [(0, 0), (0, run.samples)], "edge") for run in self._runs]

    def readers(self) -> Iterator[tuple[Reader, int]]:
        def read(stretch: Stretch, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
            return stretch.errors[:, start:stop], stretch.signals[1:, start:stop] / self.units[0]

        return ((partial(read, one), one.errors.shape[1]) for one in self.stretches)

    def unexplained(self, parts: int) -> np.ndarray:
        """For equal parts of the record × outputs, the error as a share of the output's size in the whole record."""
        return np.array([[part.std()] for part in np.array_split(self._found.best.errors, parts)])

    def notes(self, named: Sequence[Mode]) -> Iterator[Finding]:
        """What acts in the record beside the input and the `named` modes."""
        best = self._found.best
        if best.structure.start is Start.DRIFTING or not decays(best.samples.noise.pole, self.samples / np.pi):
            yield finding("drift")
        for mode in self.modes:
            if mode.angle not in [one.angle for one in named]:
                yield finding("unlisted_tone", self.record.dt, omega=mode.angle)


def _input_range(runs: Sequence[Run]) -> tuple[float, float]:
    return min(float(run.u.min()) for run in runs), max(float(run.u.max()) for run in runs)


def _difference(fit: ProcessFit, best: ProcessFit) -> str:
    """In words, what sets `fit` apart."""

    def inverse(one: ProcessFit) -> bool:
        roots = np.roots(one.numerator[::-1]).real  # in 1 − 1/z, so a positive one lies outside the unit circle
        return bool(((roots > 0) & (roots < 1)).any())

    radius, best_radius = (np.abs(one.process.poles).max() for one in (fit, best))
    differences = {
        "slightly other lags and dead time": fit is best,
        "a start that was not at rest": fit.structure.start > best.structure.start,
        "a slowly unstable pole": radius > max(best_radius, 1),
        "an integrator": fit.structure.shape.integrates and not best.structure.shape.integrates,
        "an inverse response": inverse(fit) and not inverse(best),
        "another dead time": abs(fit.process.dead_time - best.process.dead_time) > 1 + best.process.dead_time / 5,
        "a further mode": fit.structure.shape.order > best.structure.shape.order,
    }
    return next((name for name, differs in differences.items() if differs), "other lags")
