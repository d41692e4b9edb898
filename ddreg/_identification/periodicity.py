"""Inputs that repeat, such as a multisine: their period, their band, and the average of their record's periods."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.fft

from .._numerics import cells
from .._numerics.modes import Mode, degree, without_modes
from .run import EditedRun, Run

_LOOKED_AT, _SHORTEST = 2**17, 64
"""The samples in which a period is sought. A shorter period is that of a tone."""

_UNLIKE = 0.02
"""The share of an input's power that may fail to repeat, as when it is measured."""

_FEWEST_PERIODS, _SHORTEST_AVERAGED = 4, 500
"""A record is averaged if it has so many periods of this length. A shorter one would say too little by itself."""

_CHANGED = 0.1
"""The halves of a record are not averaged if their outputs differ by more than this share."""

_CLIFF, _CLIFF_OCTAVES, _NEAR_NYQUIST = 0.05, 0.3, 0.95
"""A periodic input's band ends where its lines fall to this share of their power within so many octaves."""


def _standardised(inputs: np.ndarray) -> np.ndarray:
    u = inputs[:, :_LOOKED_AT] - inputs[:, :_LOOKED_AT].mean(axis=1, keepdims=True)
    return np.asarray(u / (u.std(axis=1, keepdims=True) + 1e-300))


def period(inputs: np.ndarray) -> int:
    """In samples, or 0 if the inputs do not repeat."""
    u = _standardised(inputs)
    size, shifts = scipy.fft.next_fast_len(2 * u.shape[1], real=True), np.arange(_SHORTEST, u.shape[1] * 2 // 3)
    products = scipy.fft.irfft((np.abs(scipy.fft.rfft(u, size)) ** 2).sum(axis=0), size)
    energy = np.cumsum((u**2).sum(axis=0))
    likeness = products[shifts] / np.sqrt(energy[-1 - shifts] * (energy[-1] - energy[shifts - 1]) + 1e-300)
    alike = np.flatnonzero(likeness > 1 - _UNLIKE)
    if not 0 < len(alike) < len(shifts) / 100:  # a slow signal is like itself at many shifts
        return 0
    first = alike[shifts[alike] < 1.5 * shifts[alike[0]]]
    return int(shifts[first[likeness[first].argmax()]])


def is_periodic(inputs: np.ndarray) -> bool:
    """Whether the inputs repeat, or are one period of a multisine. Its neighbouring lines have the same size."""
    lines = [row[row > row.mean() / 2] for row in np.abs(scipy.fft.rfft(_standardised(inputs)))]
    flat = all(len(row) > _SHORTEST and np.median(np.abs(np.diff(np.log(row)))) < _UNLIKE for row in lines)
    return flat or period(inputs) > 0


def designed_band(inputs: np.ndarray) -> tuple[float, float]:
    """The lowest and the highest angle at which a periodic input has a line of its own.

    Past a cliff in its spectrum lie distortion and the plant's reaction on its actuator. They repeat with the period,
    and so would pass for a response of the plant.
    """
    power = np.abs(scipy.fft.rfft(inputs - inputs.mean(axis=1, keepdims=True))) ** 2
    power, step = (power / (power.max(axis=1, keepdims=True) + 1e-300)).max(axis=0), 2 * np.pi / inputs.shape[1]
    where, tops, ends = cells.index(step * np.arange(len(power))), np.zeros(cells.COUNT), []
    np.maximum.at(tops, where, power)
    for side in (-1, 1):
        kept = [int(tops.argmax())]
        for cell in range(kept[0] + side, cells.COUNT if side > 0 else -1, side):
            last = [one for one in kept if abs(np.log2(cells.CENTRES[one] / cells.CENTRES[kept[-1]])) < _CLIFF_OCTAVES]
            kept += [cell] * bool(tops[cell] > _CLIFF * tops[last].max())
        lines = np.flatnonzero((where == kept[-1]) & (power > _CLIFF**0.5 * tops[kept[-1]]))
        ends.append(step * (lines[-1] + 0.5 if side > 0 else lines[0] - 0.5))
    return (0.0 if ends[0] < 4 * step else float(ends[0])), (
        np.pi if ends[1] > _NEAR_NYQUIST * np.pi else float(ends[1])
    )


def averaged(run: Run, modes: Sequence[Mode]) -> Run:
    """The mean of the run's periods, without the first, which holds a transient. Or else `run` itself.

    Distortion repeats with the period. In the whole record it passes for a response that many periods confirm, and in
    the mean it is noise like any other.
    """
    length = period(run.u)
    count = run.samples // length - 1 if length >= max(_SHORTEST_AVERAGED, 10 * degree(modes)) else 0
    if count < _FEWEST_PERIODS - 1:
        return run
    stack = np.vstack([run.y, run.u])[:, -count * length :]
    periods = without_modes(stack, modes).reshape(len(stack), count, length)
    mean, p = periods.mean(axis=1), len(run.y)
    change = periods[:, : count // 2].mean(axis=1) - periods[:, count // 2 :].mean(axis=1)
    if (change.std(axis=1) > _CHANGED * mean.std(axis=1)).any():
        return run
    mean += stack.mean(axis=1, keepdims=True)
    return EditedRun.of(run, mean[p:], mean[:p])
