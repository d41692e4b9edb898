"""A model's response to the recorded inputs, against the recorded outputs.

The other checks of a fit average over frequencies, or over predictions one sample ahead. That takes an input which
moves often. After a few steps they can pass a model whose response is nothing like the record's.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._lti.modes import CONSTANT, Mode, basis, merge
from .._lti.regression import unexplained
from .._lti.systems import System, simulate
from .empirical import free_responses
from .identify import ASSUMED_REST, Identification, kept
from .moves import FEW_MOVES, moves
from .run import Run

_LONE_MOVES = 2
"""With so few, the response to the input cannot be told from the one to a first state."""
_STILL = 0.05
"""An input stands still while it stays within this share of its range."""
_SHORTEST_REST = 4
_LEVEL = 5.0
"""An output is level if its slope is within so many deviations of zero."""
_FILTERS = 12
_FILTER_SPAN = 400
"""The low-passes of each input by which the error is explained, and the ratio of the slowest to the fastest."""
_BRIEF = 5
_BRIEF_DEVIATIONS = 2.5
"""A brief error is the median over so many samples, which ignores spikes. Noise explains so many deviations of it."""
_MOST_SAMPLES = 200_000
_MOST_RUNS = 8
_HUGE = 1e100


class ReplayError(NamedTuple):
    """The part of the record less the model's response that follows the inputs. Noise and most drift are left out."""

    error: np.ndarray
    """Outputs × time."""
    noise: np.ndarray
    """The deviation of each output's white noise."""
    shapes: np.ndarray
    """Shapes × time. Noise of deviation 1 adds each of them to `error`, with an independent weight of deviation 1."""
    brief: np.ndarray
    """For each output, the largest error that `error` is too smooth to hold, less what noise explains. A dead time that
    is slightly off leaves one. It is zero unless the run is a lone step from rest, which has nothing else to go by."""


def replay_errors(
    identification: Identification, model: System, named: Sequence[Mode], units: tuple[np.ndarray, np.ndarray]
) -> Iterator[ReplayError]:
    """One for each run with few moves. `named` are the exosystem's modes, and signals are divided by `units`."""
    for run, count in _runs_with_few_moves(identification):
        u = (run.u[:, :_MOST_SAMPLES] - run.u[:, :1]) / units[0][:, None]
        y = run.y[:, :_MOST_SAMPLES] / units[1][:, None]
        samples = u.shape[1]
        with np.errstate(over="ignore", invalid="ignore"):
            error = np.nan_to_num(y - simulate(model, u), nan=_HUGE).clip(-_HUGE, _HUGE)
        noise = np.diff(error, 2).std(axis=1) / np.sqrt(6)
        lone = identification.assumes_rest or (count <= _LONE_MOVES and _starts_at_rest(u, y, noise))
        if lone:
            # A drift or a first state could hide the model's error, and this run shows neither.
            tones = [mode for mode in identification.modes if mode.angle]
            others = basis(merge([CONSTANT, *named, *tones]), np.arange(samples), samples)
        else:
            others = np.vstack(
                [basis(identification.modes, np.arange(samples), samples), free_responses(model.A, samples)]
            )
        weights, shapes = _regression(np.vstack(list(_low_passes(u, samples / count))), others)
        brief = _brief_error(error, others, noise) if lone else np.zeros(len(y))
        yield ReplayError(error @ weights @ shapes, noise, shapes, brief)


def _brief_error(error: np.ndarray, others: np.ndarray, noise: np.ndarray) -> np.ndarray:
    from scipy.ndimage import median_filter

    rest = unexplained(error, others)
    return np.asarray(np.abs(median_filter(rest, (1, _BRIEF))).max(axis=1) - _BRIEF_DEVIATIONS * noise)


@kept
def _runs_with_few_moves(identification: Identification) -> list[tuple[Run, int]]:
    record = identification.record
    sizes = record.swing[len(record.outputs) :]
    runs = [run.crop(ASSUMED_REST * identification.assumes_rest) for run in record.longest_runs(_MOST_RUNS)]
    counted = [(run, max(map(moves, run.u[:, :_MOST_SAMPLES], sizes))) for run in runs]
    return [(run, count) for run, count in counted if 0 < count <= FEW_MOVES]


def _starts_at_rest(u: np.ndarray, y: np.ndarray, noise: np.ndarray) -> bool:
    """Whether the outputs are level before the inputs first leave zero."""
    rest = int((np.abs(u) > _STILL * np.ptp(u, axis=1, keepdims=True)).any(axis=0).argmax())
    if rest < _SHORTEST_REST:
        return False
    line = np.linspace(-1, 1, rest)
    slopes = (y[:, :rest] - y[:, :1]) @ line / np.linalg.norm(line)
    return bool((np.abs(slopes) <= _LEVEL * noise).all())


def _low_passes(signals: np.ndarray, slowest: float) -> Iterator[np.ndarray]:
    """The signals after each of a chain of lags, from a quick one to one of `slowest` samples."""
    from scipy.signal import lfilter

    for lag in np.geomspace(max(slowest / _FILTER_SPAN, 1), max(slowest, 2), _FILTERS):
        pole = np.exp(-1 / lag)
        signals = lfilter([1 - pole], [1, -pole], signals)
        yield signals


def _regression(wanted: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Least squares on the rows of both: a signal's part along `wanted` is signal @ weights @ shapes.

    The columns of the weights are orthonormal.
    """
    wanted, others = (rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300) for rows in (wanted, others))
    span = scipy.linalg.orth(others.T, rcond=1e-8)
    left, sizes, right = np.linalg.svd(wanted.T - span @ (span.T @ wanted.T), full_matrices=False)
    seen = sizes > 1e-6
    return left[:, seen], right[seen] @ wanted / sizes[seen, None]
