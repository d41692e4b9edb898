"""Measured disturbances: one ARX model of the outputs and the disturbances together, and the record without them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.special

from .._findings import finding
from .._lti.grids import sweep
from .._lti.modes import CONSTANT, Mode, degree, merge, without_modes
from .._lti.regression import Factor, Fit, least_squares, triangle
from .._lti.spectrum import Spectrum
from ..errors import DataError
from .identify import Identification
from .record import Record
from .run import EditedRun, Run

_COLUMNS = 360
_SHALLOWEST = 6
_DEEPEST = 120
_SURPLUS = 5
"""The model has at most about so many columns, between so many lags, and so many equations for each column."""

_FLOOR = 1e-6
"""The noise that each channel is taken to have at least, as a share of its RMS. It keeps a clean record's fit tame."""

_COEFFICIENT = 1.0
"""The size expected of one coefficient of u or d before the record is seen, for signals with an RMS of 1."""

_CHANCE = 1e-4
"""A dependence counts as shown when chance would give it this seldom."""

_CLEAR = 4
"""In a closed loop, the response of d to u must also stand so many deviations clear of zero at some frequency."""

_CONTROLLER_LAG = 24
"""Of the model of a controller that ran during the record."""

_SPIKE = 8
"""A value of d so many deviations from the median of its neighbours may be a fault of the sensor."""

_LONGEST_FILTER = 2**18


class MeasuredDisturbances:
    """A(z) (y, d) = B(z) u + e, for the signals divided by `sizes`.

    With d among the outputs, one fit holds its spectrum, its effect on y, and its response to u. That fit stays
    unbiased when a controller ran during the record.

    Attributes
    ----------
    sizes : numpy.ndarray
        The RMS of each channel of (y, d, u).
    explains : bool
        Whether d helps to predict y.
    closed_loop : bool
        Whether u responded to d during the record, directly or through y.
    spikes : int
        How many values of d were replaced.
    """

    def __init__(self, record: Record, modes: Sequence[Mode], feedthrough: bool) -> None:
        self.record = record
        self.modes = merge([*modes, CONSTANT])
        first = record.runs[0]
        self.names = first.disturbances
        self.units = first.disturbance_units
        p = len(record.outputs)
        q = len(self.names)
        m = len(record.inputs)
        self.y = np.arange(p)
        self.d = p + np.arange(q)
        self.u = p + q + np.arange(m)
        self._signals = [run.d for run in record.runs]
        self.spikes = 0
        joint, factor = self._factor(self._signals)
        mended = [_without_spikes(d) for d in self._signals]
        if count := sum(int((new != old).sum()) for new, old in zip(mended, self._signals, strict=True)):
            other = self._factor(mended)
            if _misfit(other[1], self.y, factor.depth) < _misfit(factor, self.y, factor.depth):
                (joint, factor), self._signals, self.spikes = other, mended, count
        self.offset = joint.offset[self.d]
        self._whole = factor
        self.sizes = np.roll(np.linalg.norm(factor.R[:, -factor.width :], axis=0), -m) / np.sqrt(factor.rows)
        costs = [factor.rows * _misfit(factor, self.y, lag) + 2 * lag * p * factor.width for lag in self._lags]
        self.lag = self._lags[int(np.argmin(costs))]
        self.explains = self._helps(self.d, self.y, np.append(self.y, self.u), True)
        self.closed_loop = self._helps(self.d, self.u, self.u, True)
        # Where an input had no power, its coefficients are held to a moderate size.
        leftover = np.exp(_misfit(factor, self.y, self.lag) / (2 * p)) / np.exp(np.log(self.sizes[self.y]).mean())
        floor = np.where(np.arange(factor.width) < p, 0, leftover / factor.rows / _COEFFICIENT * self.sizes)
        self.fit = least_squares(factor._replace(floor=floor), self.lag, feedthrough).rescaled(
            self.sizes[self.u], self.sizes[: p + q]
        )

    def _factor(self, disturbances: Sequence[np.ndarray]) -> tuple[Record, Factor]:
        record = self.record
        names = (*record.outputs, *self.names)
        joint = Record(
            [
                replace(EditedRun.of(run, run.u, np.vstack([run.y, d])), outputs=names)
                for run, d in zip(record.runs, disturbances, strict=True)
            ]
        )
        depth = int(np.clip(_COLUMNS // joint.width, _SHALLOWEST, _DEEPEST))
        while depth > 1 and joint.equations(depth, degree(self.modes)) < _SURPLUS * depth * joint.width:
            depth -= 1
        factor = joint.factor(self.modes, depth).whole
        floor = np.maximum(_FLOOR * np.where(joint.swing > 0, joint.swing, 1), factor.floor)
        return joint, factor.floored(floor)

    @property
    def _lags(self) -> list[int]:
        return np.unique(np.geomspace(1, self._whole.depth, 16).round().astype(int)).tolist()

    def _helps(self, causes: np.ndarray, effects: np.ndarray, known: np.ndarray, at_once: bool = False) -> bool:
        """Granger's test: whether the past of `causes`, beside that of `known`, helps to predict `effects`.

        Few lags find a quick dependence best and many a slow one, so several are tried.
        """
        factor = self._whole
        base = _columns(factor, known, range(1, max(self.lag, min(_CONTROLLER_LAG, factor.depth)) + 1))
        before = _leftover(factor, base, effects)
        for lag in self._lags[::3]:
            added = _columns(factor, causes, range(1 - at_once, lag + 1))
            evidence = (factor.rows - len(base) - len(added)) * (before - _leftover(factor, base + added, effects))
            if scipy.special.chdtrc(len(added) * len(effects), max(evidence, 0)) < _CHANCE:
                return True
        return False

    @cached_property
    def responds(self) -> bool:
        """Whether d responds to u. In a closed loop u foretells d anyway, since it reacts to d's effect."""
        if not self._helps(self.u, self.d, self.d):
            return False
        path, deviation = self.input_path(np.exp(1j * sweep(np.pi / self.record.samples, 400)))
        return not self.closed_loop or bool((np.abs(path) > _CLEAR * deviation).any())

    def input_path(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The fitted response of d to u, and the deviation of each entry."""
        polynomials = Spectrum(self.fit)(z)
        G, inverse = polynomials.plant()
        signals = np.concatenate([G, np.broadcast_to(np.eye(len(self.u)), (len(z), *[len(self.u)] * 2))], axis=1)
        spreads = np.array([polynomials.spread(signals[:, :, [index]]) for index in range(len(self.u))]).T
        return G[:, self.d], np.linalg.norm(inverse[:, self.d] @ self.fit.noise, axis=2)[:, :, None] * spreads[:, None]

    @cached_property
    def output_fit(self) -> Fit:
        """The ARX model of y alone, with (d, u) as its inputs. d may act at once. It carries no uncertainty."""
        fit = self.fit
        p = len(self.y)
        outputs = self.fit.outputs
        covariance = fit.noise @ fit.noise.T
        direct = np.linalg.solve(covariance[p:, p:], covariance[p:, :p]).T
        taps = fit.taps[:, :p] - direct @ fit.taps[:, p:]
        taps[0, :, p:outputs] = direct
        theta = np.hstack([*taps[1:], taps[0, :, p:]])
        noise = np.linalg.cholesky(covariance[:p, :p] - direct @ covariance[p:, :p] + 1e-30 * np.eye(p))
        return Fit(theta, np.zeros((theta.shape[1], 1)), noise, fit.lag, len(self.d) + len(self.u), fit.rows)

    def _controller_taps(self) -> np.ndarray:
        """How u followed (y, d, u) during the record, as lags × inputs × channels; zero in open loop."""
        factor = self._whole
        lag = min(_CONTROLLER_LAG, self._whole.depth)
        taps = np.zeros((lag + 1, len(self.u), factor.width))
        if self.closed_loop:
            present = self.d if self.fit.taps[0].any() else np.arange(factor.outputs)
            columns = _columns(factor, range(factor.width), range(1, lag + 1)) + _columns(factor, present, [0])
            gains = np.linalg.lstsq(factor.R[:, columns], factor.R[:, _columns(factor, self.u, [0])], rcond=None)[0].T
            taps[1:] = gains[:, : -len(present)].reshape(len(self.u), lag, -1).swapaxes(0, 1)
            taps[0][:, present] = gains[:, -len(present) :]
        return taps * self.sizes / self.sizes[self.u, None]

    def cleaned(self) -> Record:
        """The record as it would have been with d at rest, but for the exosystem's modes.

        What a controller did about d is taken out of u too. It tells nothing about the plant that d's own effect could
        not mimic, so it must not count as excitation.
        """
        from scipy.signal import oaconvolve

        size = min(2 * scipy.fft.next_fast_len(self.record.longest.samples, real=True), _LONGEST_FILTER)
        equations = np.tile(np.eye(len(self.sizes), dtype=complex), (size // 2 + 1, 1, 1))
        for rows, taps in ((self.y, self.output_fit.taps), (self.u, self._controller_taps())):
            equations[:, rows] -= scipy.fft.rfft(taps, size, axis=0)
        # The filter is two-sided where a pole is unstable. Any solution of the equations serves.
        equations[0] = equations[1].real
        taps = scipy.fft.fftshift(scipy.fft.irfft(np.linalg.inv(equations)[:, :, self.d], size, axis=0), axes=0)
        taps = taps * self.sizes[:, None] / self.sizes[self.d]
        runs = list[Run]()
        for run, d in zip(self.record.runs, self._signals, strict=True):
            signals = np.vstack([run.y, d, run.u])
            moving = without_modes(d, self.modes)
            for row in (*self.y, *(self.u if self.closed_loop else ())):
                effect = oaconvolve(moving, taps[:, row].T, axes=1).sum(axis=0)[size // 2 :][: run.samples]
                signals[row] -= effect - effect.mean()
            runs.append(EditedRun.of(run, signals[self.u], signals[self.y]))
        return Record(runs)


def with_disturbances(raw: Identification) -> tuple[Identification, MeasuredDisturbances | None]:
    """The identification of a record once the effect of its measured disturbances is taken out, and their model.

    A disturbance that responds to u stays in. The record cannot tell that response from the disturbance itself any
    better than it can tell the plant's, so taking it out would only hide the uncertainty.
    """
    record = raw.as_logged
    names = record.runs[0].disturbances
    for run in record.runs:
        require_same_disturbances(names, run.disturbances, "The runs")
    if not names:
        return raw, None
    measured = MeasuredDisturbances(record, raw.modes, raw.plain.feedthrough)
    notes = [finding("disturbance_spikes", count=measured.spikes)] if measured.spikes else []
    if measured.responds or not (measured.explains or measured.closed_loop):
        return raw, measured
    try:
        return raw.again(measured.cleaned(), raw.modes, notes), measured
    except DataError as error:
        raise DataError(
            f"Once the effect of {', '.join(names)} is taken out, the record does not serve. {error}"
        ) from None


def require_same_disturbances(ours: Sequence[str], theirs: Sequence[str], what: str) -> None:
    """Names may differ from log to log, but not the count, and a name may not move to another position."""
    if len(ours) != len(theirs) or any(b in ours and a != b for a, b in zip(ours, theirs, strict=True)):
        raise DataError(
            f"{what} have different measured disturbances, {list(ours)} and {list(theirs)}; select the same ones, in "
            "the same order."
        )


def _columns(factor: Factor, channels: Sequence[int] | np.ndarray, lags: Sequence[int]) -> list[int]:
    """Where these channels of (y, d, u) stand in the factor, so many samples ago."""
    width = factor.width
    present = factor.depth * factor.width
    return [
        (lag - 1) * width + channel if lag else present + (channel + factor.inputs) % width
        for lag in lags
        for channel in channels
    ]


def _leftover(factor: Factor, columns: list[int], channels: np.ndarray) -> float:
    """The logarithm of the determinant of the covariance that `columns` leave of the present `channels`."""
    R = triangle(np.asfortranarray(factor.R[:, columns + _columns(factor, channels, [0])]))
    return float(2 * np.log(np.abs(np.diag(R)[len(columns) :]) + 1e-300).sum())


def _misfit(factor: Factor, outputs: np.ndarray, lag: int) -> float:
    """What the last `lag` samples and the present d leave of y."""
    present = _columns(factor, range(len(outputs), factor.outputs), [0])
    return _leftover(factor, list(range(lag * factor.width)) + present, outputs)


def _without_spikes(d: np.ndarray) -> np.ndarray:
    smooth = scipy.ndimage.median_filter(d, (1, 5), mode="mirror")
    return np.asarray(np.where(np.abs(d - smooth) > _SPIKE * smooth.std(axis=1, keepdims=True), smooth, d))
