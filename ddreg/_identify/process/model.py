"""A process model with one input and one output, and its responses in time and in frequency.

With q the delay of one sample, it is q · dead time · (b₀ + b₁ (1 − q) + …) / (the product of its sections).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._lti import delay
from ..._lti.systems import System, added, rational, series

_DELAY_UNIT = 0.02
"""Parameters count in shares of the record, so they mean the same at any sample rate. This is the dead time's."""

LONGEST_DELAY = 0.45
"""As a share of the record."""

_LARGEST = 25.0
"""Of a parameter that is a logarithm. It only keeps the exponential finite."""

_DIFFERENCE = np.array([1.0, -1.0])


class Shape(NamedTuple):
    lags: int
    """Real poles. Each may also be free, or slowly unstable."""
    pairs: int
    """Stable second-order sections, of any damping."""
    zeros: int = 0
    integrates: bool = False
    """Whether the first real pole is held at 0 Hz."""

    @property
    def order(self) -> int:
        return self.lags + 2 * self.pairs

    def parameters(self, dead_time: float, lags: Sequence[float]) -> np.ndarray:
        """For a dead time and `order` time constants, in shares of the record. The slowest comes first."""
        rates = 1 / np.array(lags)
        pairs = np.abs(rates[self.lags :]).reshape(-1, 2)
        logarithms = np.log(np.column_stack([pairs.sum(axis=1), np.sqrt(pairs.prod(axis=1))]))
        return np.array([dead_time / _DELAY_UNIT, *np.arcsinh(rates[self.integrates : self.lags]), *logarithms.flat])


class Section(NamedTuple):
    """Polynomials in q, with the lowest power first."""

    denominator: np.ndarray
    terms: tuple[np.ndarray, ...]
    """One for each parameter: the polynomial by which the denominator changes with it."""
    slopes: tuple[float, ...]
    """How fast it does."""


_LAG_TERMS = (np.array([0.0, 1.0]),)
_PAIR_TERMS = (np.array([0.0, 1.0, -1.0]), np.array([0.0, 1.0, 0.0]))


def _lag(parameter: float, samples: int, growth: float) -> Section:
    bounded = min(max(parameter, -math.asinh(growth)), _LARGEST)
    pole = math.exp(-math.sinh(bounded) / samples)
    return Section(np.array([1.0, -pole]), _LAG_TERMS, (pole * math.cosh(bounded) / samples * (bounded == parameter),))


def _pair(parameters: np.ndarray, samples: int) -> Section:
    """(1 − q)² + damping · q (1 − q) + stiffness · q, which is stable for a damping under 1 and a stiffness under 2."""
    decay, frequency = (math.exp(min(max(one, -1.0), _LARGEST)) / samples for one in parameters)
    damping = -math.expm1(-decay)
    stiffness = 2 * frequency**2 / (2 + frequency**2)
    slopes = decay * (1 - damping), stiffness * (2 - stiffness)
    return Section(np.array([1.0, damping + stiffness - 2, 1 - damping]), _PAIR_TERMS, slopes)


class Process:
    """The poles and the dead time. The numerator enters linearly, so each method takes it or gives its terms."""

    def __init__(self, shape: Shape, parameters: np.ndarray, samples: int, growth: float) -> None:
        """No pole may have more than `growth` time constants of growth in the record."""
        self.shape = shape
        self.samples = samples
        unit = _DELAY_UNIT * samples
        self.dead_time = min(abs(parameters[0]) * unit, LONGEST_DELAY * samples)
        """In samples, beyond the one that every sampled plant has."""
        lags, pairs = np.split(parameters[1:], [shape.lags - shape.integrates])
        self.sections = [Section(_DIFFERENCE, (), ())] * shape.integrates
        self.sections += [_lag(one, samples, growth) for one in lags] + [
            _pair(one, samples) for one in pairs.reshape(-1, 2)
        ]
        self.slopes = np.array([math.copysign(unit, parameters[0]), *(s for one in self.sections for s in one.slopes)])
        """Of each of the `changes`, with its parameter."""

    @cached_property
    def poles(self) -> np.ndarray:
        return np.concatenate([np.roots(one.denominator) for one in self.sections])

    def undelayed(self, signal: np.ndarray) -> list[np.ndarray]:
        """`signal` after each section in turn."""
        from scipy.signal import lfilter

        return [signal := lfilter([1.0], one.denominator, signal) for one in self.sections]

    def delayed(self, signal: np.ndarray) -> np.ndarray:
        """A fraction of a sample is interpolated."""
        whole, fraction = divmod(self.dead_time, 1)
        return (1 - fraction) * _later(signal, int(whole) + 1) + fraction * _later(signal, int(whole) + 2)

    def terms(self, undelayed: np.ndarray) -> list[np.ndarray]:
        """The signals that the numerator's coefficients weigh, for an input that has passed the sections."""
        terms = [undelayed]
        for _ in range(self.shape.zeros):
            terms.append(terms[-1] - _later(terms[-1], 1))
        return terms

    def changes(self, undelayed_output: np.ndarray) -> list[np.ndarray]:
        """The directions in which the output changes, with the dead time and then with each section's terms."""
        from scipy.signal import lfilter

        output = self.delayed(undelayed_output)
        whole = int(self.dead_time)
        later = _later(undelayed_output, whole + 2) - _later(undelayed_output, whole + 1)
        return [later, *(lfilter(-term, one.denominator, output) for one in self.sections for term in one.terms)]

    def responses(self, numerator: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The frequency response, and as rows those of the delayed `terms` and of the `changes`."""
        q = 1 / z
        powers = np.array([np.ones(len(q)), q, q * q])
        whole, fraction = divmod(self.dead_time, 1)
        shift = np.exp(-(whole + 1) * np.log(z))
        delayed = shift * (1 - fraction + fraction * q)
        denominators = [one.denominator @ powers[: len(one.denominator)] for one in self.sections]
        terms = (1 - q) ** np.arange(len(numerator))[:, None] / np.prod(denominators, axis=0)
        undelayed = numerator @ terms
        changes = [
            -(term @ powers[: len(term)]) / denominator * delayed * undelayed
            for one, denominator in zip(self.sections, denominators, strict=True)
            for term in one.terms
        ]
        return delayed * undelayed, np.vstack([delayed * terms, shift * (q - 1) * undelayed, *changes])

    def denominator(self, z: np.ndarray) -> np.ndarray:
        """A stable filter that cancels the poles which do not decay within the record, and is 1 far above them."""
        slowest = 1 - 1 / self.samples
        free = self.poles[(self.poles.real > slowest) & (self.poles.imag == 0)]
        return np.asarray(np.prod((z - free[:, None]) / (z - slowest), axis=0))

    def system(self, numerator: np.ndarray, most_delay_states: int) -> System:
        """A longer dead time is approximated by an all-pass filter. Each section has a gain of about 1."""
        gains = [max(abs(one.denominator.sum()), 1 / self.samples) for one in self.sections]
        top = np.polynomial.Polynomial(numerator / np.prod(gains))(np.polynomial.Polynomial(_DIFFERENCE)).coef
        # Every section but the last passes its input on at once. The last has the sample of delay, and the zeros.
        sections = [rational(np.array([gain]), one.denominator) for gain, one in zip(gains, self.sections, strict=True)]
        sections[-1] = rational(gains[-1] * np.append(0, top), self.sections[-1].denominator)
        return series(delay.approximated(self.dead_time, most_delay_states), *sections)

    def changed(self, numerator: np.ndarray, weights: np.ndarray, most_delay_states: int) -> System:
        """`system` plus the rows of `responses` times these `weights`."""
        extra, later, rest = np.split(weights, [len(numerator), len(numerator) + 1])
        terms = [(term, one.denominator) for one in self.sections for term in one.terms]
        factor = added(
            rational(np.array([1 - later[0], later[0]]), np.ones(1)),
            *(rational(-weight * term, denominator) for weight, (term, denominator) in zip(rest, terms, strict=True)),
        )
        return added(series(factor, self.system(numerator, most_delay_states)), self.system(extra, most_delay_states))


def _later(signal: np.ndarray, samples: int) -> np.ndarray:
    shifted = np.zeros(len(signal))
    shifted[samples:] = signal[: max(len(signal) - samples, 0)]
    return shifted
