"""Process models of every shape, each fitted from several starts."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
import scipy.fft

from ..._lti.modes import without_modes
from .fit import ProcessFit, Samples, Structure, fitted
from .model import LONGEST_DELAY, Shape

SHAPES = (
    *(Shape(lags, pairs, zeros) for zeros in (0, 1) for lags, pairs in ((1, 0), (2, 0), (0, 1), (1, 1), (2, 1))),
    Shape(1, 2),
    Shape(1, 1, 2),
)
"""With their dead time they follow a chain of any number of lags, an inverse response, and one resonance."""

_TIME_CONSTANTS = 10
"""How many are scanned, from a sample to a few times the record."""

_DELAY_SHARES = (0.3, 0.95)
"""The shares of a first-order model's dead time that the further lags of another shape take over, in its starts."""

_RINGING = 0.1
"""The damping ratio from which a resonance starts."""

_OTHER_DELAY = 0.15
"""Two fits are the same minimum unless their dead times differ by a sample and by this share."""


def survey(samples: Samples, like: Structure) -> list[ProcessFit]:
    """The minima that were found for each shape, with the start and the bends of the structure `like`."""

    def fit(shape: Shape, parameters: np.ndarray) -> ProcessFit:
        return fitted(samples, like._replace(shape=shape), np.pad(parameters, (0, like.bends)))

    first = fit(SHAPES[0], SHAPES[0].parameters(*_scanned(samples)))
    dead_time = (first.process.dead_time + 0.5) / samples.longest
    lag = 1 / (np.sinh(first.parameters[1].clip(-3, 20)) or 1e-3)
    ringing = _strongest_frequency(first.errors[: samples.lengths[0]] - first.errors.mean()) * samples.longest
    others = (fit(shape, start) for shape in SHAPES[1:] for start in _starts(shape, dead_time, lag, ringing))
    return distinct([first, *others])


def distinct(fits: Iterable[ProcessFit]) -> list[ProcessFit]:
    """The best of those that have the same structure and about the same dead time."""
    kept = list[ProcessFit]()
    for fit in sorted(fits, key=lambda one: one.energy):
        delays = np.array([one.process.dead_time for one in kept if one.structure == fit.structure])
        if np.isfinite(fit.energy) and (np.abs(delays - fit.process.dead_time) > 1 + _OTHER_DELAY * delays).all():
            kept.append(fit)
    return kept


def _scanned(samples: Samples) -> tuple[float, list[float]]:
    """The dead time and the time constant with which a lag correlates best with the output, over every dead time."""
    from scipy.signal import lfilter

    lags = np.geomspace(1, 3 * samples.longest, _TIME_CONSTANTS)
    count = int(LONGEST_DELAY * samples.longest)
    match, energy = np.zeros((2, len(lags), count))
    for u, y in samples.runs:
        responses = np.array([lfilter([0, 1], [1, -np.exp(-1 / lag)], u - u[0]) for lag in lags])
        responses = samples.noise.whitened(responses, [len(u)])
        size = scipy.fft.next_fast_len(len(u) + count, real=True)
        output = scipy.fft.rfft(without_modes(samples.noise.whitened(y[None] - y[0], [len(u)]), samples.modes), size)
        match += scipy.fft.irfft(output * scipy.fft.rfft(responses, size).conj(), size)[:, :count]
        last = np.maximum(len(u) - 1 - np.arange(count), 0)
        energy += np.cumsum(responses**2, axis=1)[:, last] - np.cumsum(responses, axis=1)[:, last] ** 2 / len(u)
    lag, dead_time = np.unravel_index(np.argmax(match**2 / (energy + 1e-100)), match.shape)
    return (dead_time + 0.5) / samples.longest, [lags[lag] / samples.longest]


def _strongest_frequency(residual: np.ndarray) -> float:
    power = np.abs(scipy.fft.rfft(residual, 4 * len(residual)))[4:]
    return float(2 * np.pi * (4 + power.argmax()) / (4 * len(residual)))


def _starts(shape: Shape, dead_time: float, lag: float, ringing: float) -> Iterator[np.ndarray]:
    """From the `dead_time` and the `lag` of a first-order model, and the frequency at which its residual rings."""
    more = shape.order - 1
    if not more:
        yield shape.parameters(dead_time, [lag])
        return
    if shape.lags:
        for share in _DELAY_SHARES:
            lags = share * dead_time / more * np.linspace(1.2, 0.8, more)
            yield shape.parameters((1 - share) * dead_time, [lag, *lags])
    equal = (min(abs(lag), 1) + dead_time / 2) / shape.order * np.linspace(1.2, 0.8, shape.order)
    yield (even := shape.parameters(dead_time / 2, equal.tolist()))
    if shape.pairs and (shape.zeros == shape.lags + 1 or shape.order == 2 or shape == Shape(1, 1)):
        resonance = np.log([2 * _RINGING * ringing, ringing])
        yield np.concatenate([even[:1], np.arcsinh([1 / lag] * shape.lags), resonance])
