"""Whether the plant's response changes with the amplitude of its signals, or along the record.

The residual of the fit is regressed on filtered copies of the signals, and on filtered copies of a second signal.

- For a smooth nonlinearity that is s log|s|, with s the output, its speed or the input. The gain from s to it rises by
  1 for each factor of e in amplitude. For the input, the fit's own path is tried as the filter too, since a bent
  actuator changes nothing but that path's gain.
- For friction and backlash it is the output through a stop operator. A larger motion leaves nothing of that term.
- For time it is the signals themselves, with their sign turned in the first half of the record.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
import scipy.fft
import scipy.special

from .._lti import orthonormal
from .._lti.orthonormal import Poles
from .residuals import Stretch

AMPLITUDE_RATIO = 3
"""The plant is extrapolated to so many times the record's amplitude, and to that fraction of it. A larger ratio would
cover more of a machine's life, and refuse more plants that are only mildly nonlinear."""

_DELAYS = 2
_TERMS = 4
_MOST_COLUMNS = 72
"""The delays and the slower filters that each signal passes, and the most of both for all channels together. More
would describe a change better, and detect it less well."""

_QUIET = 0.15
"""A signal below this share of its RMS counts as that share, since noise hides what lies under it."""

_STOP_WIDTHS = (0.06, 0.15, 0.4)
"""The travels, in units of an output's RMS, after which friction may break away. Each costs a regression."""

_CHANCE = 1e-4
"""That a linear, steady plant shows a dependence. More would catch fainter friction, and refuse more sound records."""

_DISTINCT = 0.03
"""The share of a fitted term that the linear terms must be unable to mimic. Under a binary input they mimic some terms
almost wholly, and any faint misfit would then read as a huge change."""

_ENDS = (0.02, 0.98)
"""An input's range is that between these quantiles. Beyond them it has too few samples to show a slope."""

_MOST_ROWS = 30_000
_RIDGE = 1e-10


class Dependence(NamedTuple):
    """A change in the equation error: `coefficients` times some filtered signals of (y, u), in units of their RMS."""

    cause: Literal["amplitude", "time"]
    poles: Poles
    channels: slice
    differenced: bool
    """Whether it is the channels' speed that is filtered."""
    coefficients: np.ndarray
    root: np.ndarray
    """The error of one output's coefficients is `root` ξ, with ξ standard normal."""
    unexplained: float
    """The energy of the errors that it leaves."""

    def size(self, z: np.ndarray, signals: np.ndarray) -> np.ndarray:
        """The change for sinusoids given as points × (y, u) × columns, less the part that is its own error."""
        filters = orthonormal.responses(self.poles, z) * ((z - 1)[:, None] if self.differenced else 1)
        terms = filters[:, None, :, None] * signals[:, self.channels].swapaxes(1, 2)[:, :, None]
        terms = terms.reshape(len(z), signals.shape[2], -1)
        change, error = ((np.abs(terms @ part) ** 2).sum(axis=(1, 2)) for part in (self.coefficients, self.root))
        return np.asarray(np.sqrt(np.maximum(change - self.coefficients.shape[1] * error, 0)))


class GainChange(NamedTuple):
    """A change with amplitude in the gain of each input, and in nothing else."""

    shares: np.ndarray
    path: Callable[[np.ndarray], np.ndarray]
    """At points of the unit circle, the response of the equation error to the inputs."""
    unexplained: float
    cause: Literal["amplitude"] = "amplitude"

    def size(self, z: np.ndarray, signals: np.ndarray) -> np.ndarray:
        """As `Dependence.size`."""
        return np.asarray(np.linalg.norm(self.path(z) * self.shares @ signals[:, -len(self.shares) :], axis=(1, 2)))


class InputCurve(NamedTuple):
    """The slope of each input's static curve at both ends of its range, as a share of the fit's gain."""

    levels: np.ndarray
    """Inputs × (low, high), in units of the input's RMS."""
    slopes: np.ndarray


class InputPath(NamedTuple):
    """From the inputs, in units of their RMS, to the errors of the stretches."""

    response: Callable[[np.ndarray], np.ndarray]
    """As `GainChange.path`. It may be off by a phase that all channels share."""
    taps: Callable[[], np.ndarray]
    """Errors × inputs × delays, with no delay in the middle."""


def dependences(
    stretches: Sequence[Stretch], sizes: np.ndarray, angle: float, path: InputPath
) -> Iterator[Dependence | GainChange | InputCurve]:
    """Those that chance does not explain. `sizes` is the RMS of each channel (y, u), and `angle` the frequency around
    which the outputs respond most."""
    p = len(stretches[0].errors)
    lengths = [one.errors.shape[1] for one in stretches]
    memory = min(1 / (2 * angle), max(lengths) / 100)
    terms = int(np.clip(_MOST_COLUMNS // len(sizes) - _DELAYS, 1, _TERMS))
    poles = (0j,) * _DELAYS + (complex(math.exp(-1 / memory)),) * terms
    stride = 1 + sum(lengths) // _MOST_ROWS
    signals = [one.signals / sizes[:, None] for one in stretches]
    rows = [slice(int(min(_DELAYS + 10 * memory, length / 20)), None, stride) for length in lengths]

    def sampled(parts: Sequence[np.ndarray]) -> np.ndarray:
        return np.hstack([part[:, kept] for part, kept in zip(parts, rows, strict=True)]).T

    def filtered(parts: Sequence[np.ndarray]) -> np.ndarray:
        return sampled([_filtered(one, poles) for one in parts])

    past = [_filtered(one, poles) for one in signals]
    errors = sampled([one.errors for one in stretches])
    linear = sampled(past)
    if len(errors) < 10 * linear.shape[1]:
        return
    # The speed as the past predicts it is almost free of the sensor's noise.
    steps = sampled([np.diff(one[:p], prepend=one[:p, :1]) for one in signals])
    weights = _least_squares(np.column_stack([linear, np.ones(len(linear))]), steps)[0][:-1]
    speeds = [weights.T @ one for one in past]
    # A square law leaves the gain at each frequency as it is, yet under a regular input it would pass for a change.
    squares = [(one[:p] - sampled(signals).mean(axis=0)[:p, None]) ** 2 for one in signals]
    regression = _Regression(errors, np.hstack([linear, sampled(squares), filtered(squares)]))
    inputs = slice(p, None)
    levels = np.quantile(sampled(signals)[:, inputs], _ENDS, axis=0).T
    middle = levels.mean(axis=1, keepdims=True)
    spans = [((one[inputs] - middle) / (levels[:, 1:] - middle + 1e-100)).clip(-1, 1) for one in signals]
    plain = _Regression(errors, linear)
    if plain.significant(filtered([one**2 for one in spans])):
        taps = path.taps()
        powers = [sampled([_through(taps, one**power) for one in spans]) for power in (1, 2, 3)]
        sizes_of_spans = (levels[:, 1:] - middle).T
        curves = np.concatenate([one.reshape(len(errors), p, -1) * sizes_of_spans for one in powers], axis=2)
        line, square, cube = plain.common(curves)[0].reshape(3, -1, 1)
        yield InputCurve(levels, 1 + line + 2 * square * [-1, 1] + 3 * cube)
    for channels, differenced, parts in (
        (slice(p), False, [one[:p] for one in signals]),
        (slice(p), True, speeds),
        (inputs, False, [one[inputs] for one in signals]),
    ):
        centre, size = (figure(sampled(parts), axis=0)[:, None] for figure in (np.mean, np.std))
        bent = [(one - centre) * np.log(np.hypot((one - centre) / (size + 1e-300), _QUIET)) for one in parts]
        known = regression.given(filtered(parts)) if differenced else regression
        tested = filtered(bent) / math.log(AMPLITUDE_RATIO)
        found = known.significant(tested)
        if found and channels == inputs:
            taps = path.taps()
            straight, curved = (sampled([_through(taps, one) for one in each]) for each in (parts, bent))
            known = known.given(straight)
            shares, rest = known.common(curved.reshape(len(errors), p, -1) / math.log(AMPLITUDE_RATIO))
            if rest.unexplained <= known.given(tested).unexplained:
                yield GainChange(shares, path.response, rest.unexplained)
                found = rest.significant(tested)
        if found:
            yield Dependence("amplitude", poles, channels, differenced, *found)
    outputs = linear.reshape(len(linear), len(poles), -1)[:, :, :p].reshape(len(linear), -1)
    for width in _STOP_WIDTHS:
        stopped = filtered([_stop(one[:p], width) for one in signals])
        if found := regression.significant(stopped):
            equivalent = _least_squares(outputs - outputs.mean(axis=0), stopped)[0]
            yield Dependence(
                "amplitude", poles, slice(p), False, equivalent @ found[0], equivalent @ found[1], found[2]
            )
    half = np.sign(np.arange(len(errors)) - len(errors) / 2 + 0.25)[:, None]
    if found := regression.given(half).significant(linear * half):
        yield Dependence("time", poles, slice(None), False, *found)


def _stop(signals: np.ndarray, width: float) -> np.ndarray:
    """Prandtl's stop operator: it follows each move of a signal, but stays within ±`width`, as dry friction does.

    Each sample maps the last value by x → clip(x + move, low, high). Such maps compose into one of the same form, so
    spans of doubling length are joined.
    """
    move = np.diff(signals, prepend=signals[:, :1])
    low = np.full_like(move, -width)
    high = np.full_like(move, width)
    span = 1
    while span < move.shape[1]:
        late = np.s_[:, span:]
        early = np.s_[:, :-span]
        low[late], high[late] = [np.clip(edge[early] + move[late], low[late], high[late]) for edge in (low, high)]
        move[late], span = move[late] + move[early], 2 * span
    return np.asarray(np.clip(move, low, high))


def _filtered(signals: np.ndarray, poles: Poles) -> np.ndarray:
    """(Filters × signals) × time, as if each signal had rested at its first value."""
    length, filters = _filters(poles, signals.shape[1])
    moves = scipy.fft.irfft(scipy.fft.rfft(signals - signals[:, :1], length) * filters, length)[..., : signals.shape[1]]
    return np.asarray(moves + filters[..., :1].real * signals[:, :1]).reshape(-1, signals.shape[1])


def _through(taps: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    """(Errors × inputs) × time: each input through each of its filters."""
    size = scipy.fft.next_fast_len(inputs.shape[1] + taps.shape[2], real=True)
    whole = scipy.fft.irfft(
        scipy.fft.rfft(taps, size) * scipy.fft.rfft(inputs - inputs.mean(axis=1)[:, None], size), size
    )
    first = taps.shape[2] // 2
    return np.asarray(whole[..., first : first + inputs.shape[1]].reshape(-1, inputs.shape[1]))


@lru_cache(maxsize=2)
def _filters(poles: Poles, samples: int) -> tuple[int, np.ndarray]:
    """The length of a transform in which the filters die out, and their responses as filters × 1 × bins."""
    length = scipy.fft.next_fast_len(samples + int(30 / (1 - poles[-1].real)), real=True)
    return length, orthonormal.responses(poles, np.exp(2j * np.pi * scipy.fft.rfftfreq(length))).T[:, None]


def _least_squares(
    X: np.ndarray, targets: np.ndarray, ridge: np.ndarray | float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients, and the inverse of XᵀX."""
    gram = X.T @ X
    inverse = np.linalg.inv(gram + np.diag(_RIDGE * np.diag(gram) + ridge + 1e-100))
    return inverse @ (X.T @ targets), inverse


class _Regression:
    """Of errors on a constant and on `known` columns, to which further columns are added on trial."""

    def __init__(self, errors: np.ndarray, known: np.ndarray) -> None:
        self._known = known - known.mean(axis=0)
        self._inverse = _least_squares(self._known, errors)[1]
        self._errors = self._rest(errors)

    def _rest(self, columns: np.ndarray) -> np.ndarray:
        return np.asarray(columns - columns.mean(axis=0) - self._known @ (self._inverse @ (self._known.T @ columns)))

    def given(self, more: np.ndarray) -> _Regression:
        return _Regression(self._errors, np.hstack([self._known, more]))

    @property
    def unexplained(self) -> float:
        return float(np.sum(self._errors**2))

    def common(self, columns: np.ndarray) -> tuple[np.ndarray, _Regression]:
        """The coefficients, shared by all errors, of rows × errors × columns, and the regression of what they leave."""
        rest = self._rest(columns.reshape(len(columns), -1)).reshape(-1, columns.shape[2])
        found = _least_squares(rest, self._errors.ravel())[0]
        return found, _Regression(self._errors - (rest @ found).reshape(self._errors.shape), self._known)

    def significant(self, tested: np.ndarray) -> tuple[np.ndarray, np.ndarray, float] | None:
        """The coefficients of `tested`, a root of their covariance and the energy that they leave unexplained.

        None unless Wald's test finds that they are not all zero. The covariance allows for errors whose size
        varies along the record.
        """
        rest = self._rest(tested)
        found, inverse = _least_squares(rest, self._errors, _RIDGE * (tested**2).sum(axis=0))
        variance = ((self._errors - rest @ found) ** 2).mean(axis=1)
        weighted = rest * np.sqrt(np.maximum(variance, variance.mean() / 2))[:, None]
        values, vectors = np.linalg.eigh(inverse @ (weighted.T @ weighted) @ inverse)
        values = np.maximum(values, 1e-14 * values[-1] + 1e-300)
        chance = scipy.special.chdtrc(found.size, np.sum((vectors.T @ found) ** 2 / values[:, None]))
        distinct = np.sum((rest @ found) ** 2) > _DISTINCT * np.sum(((tested - tested.mean(axis=0)) @ found) ** 2)
        left = float(variance.sum() * self._errors.shape[1])
        return (found, vectors * np.sqrt(values), left) if chance < _CHANCE and distinct else None
