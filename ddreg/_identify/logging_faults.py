"""Faults of the logger, which no plant explains: an angle that wraps, and an input that is logged late."""

from __future__ import annotations

import contextlib
import math
import shlex
import weakref
from collections.abc import Iterable, Iterator

import numpy as np
import scipy.fft
import scipy.special

from .._findings import Finding, finding
from .._lti.regression import lagged
from ..errors import DdregError
from .record import Record

_SAMPLES = 6000
_FEWEST = 100
"""The most samples that a test uses, which bounds its time, and the fewest that it needs."""

_BLOCK = 2**16
"""The samples that are searched at once for a jump. More would take memory, and fewer would take time."""

_LAGS = 8
"""Of the regressions that predict a signal. More would suit more plants, and need longer records."""

_SPIKES = 2
"""So few samples on another turn are spikes."""

_CLEAR = 10
"""A turn, and the unwrapped motion, are this many times the error of prediction. Lower would suspect noise."""

_TURNS = (360.0, 2 * math.pi, 1.0, 180.0, math.pi, *(2.0**bits for bits in range(8, 33)))
"""The periods that angles usually have: an estimate that agrees with one is rounded to it."""

_SIGNIFICANT = 8.0
_EDGE = 4.5
_FAINT = 0.05
"""In deviations of chance, a lead and the start of the response. That start also has this share of the peak."""

_SOME = 0.3
_MOST = 0.7
"""Shares of an output's innovation that an input explains. A relay on noise reaches 2/π, below the second."""

_ALIAS = 10
"""A periodic input leads as well as it lags. A lead counts if the delay that would explain it is this much longer."""

_found: weakref.WeakKeyDictionary[Record, list[Finding]] = weakref.WeakKeyDictionary()


def logging_faults(record: Record) -> list[Finding]:
    """One that is serious is beyond doubt. The others only explain a design that fails anyway."""
    if record not in _found:
        _found[record] = [*wrapping(record)] or [*late_inputs(record)][:1]
    return _found[record]


@contextlib.contextmanager
def naming_the_cause(records: Iterable[Record], *kinds: type[DdregError]) -> Iterator[None]:
    """Put the records' logging faults in front of an error of these kinds, which they then probably caused."""
    try:
        yield
    except kinds as error:
        if causes := [fault.sentence for record in records for fault in logging_faults(record)]:
            raise type(error)(f"{' '.join(dict.fromkeys(causes))} As the record stands: {error}") from None
        raise


def _past(signals: np.ndarray, first: int = 1) -> np.ndarray:
    """Samples × columns: the signals from `first` to `_LAGS` samples ago, for each sample from `_LAGS` on."""
    return lagged(signals, _LAGS, first).T


def _regress(signal: np.ndarray, *regressors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What the regressors and a constant leave of a signal from sample `_LAGS` on, and their coefficients."""
    known = np.column_stack(regressors)
    target = signal[_LAGS:] - signal[_LAGS:].mean()
    known = known - known.mean(axis=0)
    gram = known.T @ known
    sizes = np.linalg.norm(known, axis=0) + 1e-100
    weights = np.linalg.solve(gram / np.outer(sizes, sizes) + 1e-11 * np.eye(len(gram)), target @ known / sizes) / sizes
    return target - known @ weights, weights


def _first_jump(signals: np.ndarray, size: float) -> int | None:
    """The first sample after which a signal moves by more than `size`. It works in blocks, to bound the memory."""
    for start in range(0, signals.shape[1], _BLOCK):
        jumps = (np.abs(np.diff(signals[:, start : start + _BLOCK + 1])) > size).any(axis=0)
        if jumps.any():
            return start + int(jumps.argmax())
    return None


def wrapping(record: Record) -> Iterator[Finding]:
    """Outputs that jump across their whole range, and are smooth once those jumps are taken for whole turns."""
    for index, name in enumerate(record.outputs):
        span = record.highest[index] - record.lowest[index]
        for run in record.runs:
            if (jump := _first_jump(run.y[index : index + 1, _LAGS:], span / 2)) is None:
                continue
            start = max(jump - _SAMPLES // 2, 0)
            y = run.y[index, start : start + _SAMPLES]
            u = run.u[:, start : start + _SAMPLES]
            if period := _period(y / span, u, span):
                yield finding(
                    "output_wraps", channel=record.channel(index), name=name, quoted=shlex.quote(name), period=period
                )
                break


def _period(y: np.ndarray, u: np.ndarray, span: float) -> float | None:
    """The period at which an output wraps, if it does. `y` is divided by its `span`.

    A spike, a dropout or a step is smaller than the span, which it shares with the signal. A turn is not.
    """
    steps = np.diff(y)
    inputs = _past(u[:, 1:], 0)
    if len(steps) < max(_FEWEST, 3 * inputs.shape[1]):
        return None
    turns = -np.sign(steps) * (np.abs(steps) > 0.5)
    if np.count_nonzero(np.cumsum(turns)) <= _SPIKES:
        return None
    period = 1.0
    jumps = turns[_LAGS:] != 0
    as_logged = _regress(steps, _past(steps[None]), inputs)[0]
    for _ in range(3):
        smooth = steps + period * turns
        errors, weights = _regress(smooth, turns[_LAGS:], _past(smooth[None]), inputs)
        period -= weights[0]
    noise = errors.std() + 1e-9
    alike = np.sqrt(np.mean(errors[jumps] ** 2)) < 3 * noise < 3 * as_logged.std()
    clear = min(np.abs(as_logged[jumps]).mean(), np.ptp(np.cumsum(smooth))) > _CLEAR * noise
    if not (alike and clear and period > 1 - 3 * noise):
        return None
    doubt = 4 * noise + 1e-4
    usual = [turn for turn in _TURNS if abs(turn / span - period) < doubt and turn >= span * (1 - 1e-6)]
    digits = -math.floor(math.log10(doubt * span))
    return usual[0] if usual else round(float(max(period, 1) * span), digits)


def late_inputs(record: Record) -> Iterator[Finding]:
    """Inputs to which an output seems to respond before they move, the latest first.

    Each signal is reduced to its innovation, the part that its own past does not predict, and these are correlated. A
    controller also makes an input follow an output, and around an unstable plant that input may even be white. So the
    fault is certain only for an input that takes a few levels and yet explains the output.
    """
    run = record.longest
    found = []
    if run.samples < _FEWEST:
        return
    first_move = 0 if (jump := _first_jump(run.u, 0)) is None else jump + 1
    start = max(min(first_move - _SAMPLES // 10, run.samples - _SAMPLES), 0)
    u = run.u[:, start : start + _SAMPLES]
    y = run.y[:, start : start + _SAMPLES]
    u_fresh, u_shares = _innovations(u)
    y_fresh, y_shares = _innovations(y)
    samples = u_fresh.shape[1]
    size = scipy.fft.next_fast_len(2 * u_fresh.shape[1], real=True)
    leads = np.arange(-(samples // 4), samples // 10)
    responses = scipy.fft.rfft(y_fresh, size).conj()
    for column in np.flatnonzero(u_shares > 1e-6).tolist():
        white = scipy.special.chdtrc(_LAGS, -samples * math.log(u_shares[column])) > 1e-4
        correlations = scipy.fft.irfft(scipy.fft.rfft(u_fresh[column], size) * responses, size)[:, leads]
        for row, correlation in enumerate(np.abs(correlations)):
            lead, share = _lead(correlation, leads, samples)
            if lead < 1 or share < _SOME / len(u):
                continue
            stepwise = np.mean(np.diff(u[column]) != 0) < 0.2
            switched = len(np.unique(u[column])) <= 5 < len(np.unique(y[row])) / 2
            certain = switched and share > _MOST
            if certain or (white and y_shares[row] < 0.9) or (lead > 1 and stepwise):
                found.append((bool(certain), lead + 1, row, column))
    for certain, late, row, column in sorted(found, reverse=True):
        hedge = "So" if certain else "Unless a controller ran during the record,"
        channel = record.channel(row)
        name = record.inputs[column]
        yield finding("input_logged_late", serious=certain, hedge=hedge, samples=late, channel=channel, input=name)


def _innovations(signals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What its own past leaves of each signal, with a norm of 1, and the share of its variance that this is."""
    signals = signals / (np.abs(signals).max(axis=1, keepdims=True) + 1e-300)
    errors = np.array([_regress(signal, _past(signal[None]))[0] for signal in signals])
    sizes = np.linalg.norm(errors, axis=1, keepdims=True) + 1e-150
    return errors / sizes, np.minimum(errors.var(axis=1) / (signals[:, _LAGS:].var(axis=1) + 1e-300), 1)


def _lead(correlation: np.ndarray, leads: np.ndarray, samples: int) -> tuple[int, float]:
    """By how many samples the response around the highest correlation starts early, and the share that it explains.

    The lead is 0 unless a clear part of that response is early.
    """
    chance = samples**-0.5
    highest = correlation.max()
    peaks = np.flatnonzero(correlation >= 0.8 * highest)
    peak = peaks[np.argmin(np.where(leads[peaks] > 0, _ALIAS, -1) * leads[peaks])]
    clear = np.union1d(np.flatnonzero(correlation > max(_EDGE * chance, _FAINT * highest)), [peak])
    response = next(part for part in np.split(clear, np.flatnonzero(np.diff(clear) > 2) + 1) if peak in part)
    if correlation[response][leads[response] > 0].max(initial=0) < max(_SIGNIFICANT * chance, highest / 2):
        return 0, 0.0
    return int(leads[response[-1]]), float(np.sum(correlation[response] ** 2))
