"""Inputs that repeat, such as a multisine: their period, their band, and the average of their record's periods."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.fft

from .._lti import cells
from .._lti.modes import Mode, degree, without_modes
from .._lti.regression import lagged, unexplained
from .run import EditedRun, Run

_LOOKED_AT = 2**17
_SHORTEST = 64
"""The samples in which a period is sought. A shorter period is that of a tone."""

_UNLIKE = 0.02
_UNLIKE_IN_A_LOOP = 0.3
"""The share of an input's power that may fail to repeat when it is measured, and when a controller adds to it."""

_FEWEST_PERIODS = 4
_SHORTEST_AVERAGED = 500
"""A record is averaged if it has so many periods of this length. A shorter one would say too little by itself."""

_HYSTERESIS = 0.5
_FEWEST_CYCLES = 3
_EVEN = 0.15
"""A wave swings past this share of its RMS either way, in so many cycles whose lengths agree to this share."""

_CHANGED = 0.1
"""The halves of a record are not averaged if their outputs differ by more than this share."""

_CONTROLLER_LAG = 8
_FED_BACK = 0.5
"""A controller ran if so many samples of the outputs leave only this share of an input's innovation."""

_WIDEST_GAP = 3.5
"""In a closed loop, power that lies by this factor below the next line is the controller's, and not a line."""

_CLIFF = 0.05
_CLIFF_OCTAVES = 0.3
_NEAR_NYQUIST = 0.95
"""A periodic input's band ends where its lines fall to this share of their power within so many octaves."""


def _standardised(inputs: np.ndarray) -> np.ndarray:
    u = inputs[:, :_LOOKED_AT] - inputs[:, :_LOOKED_AT].mean(axis=1, keepdims=True)
    return np.asarray(u / (u.std(axis=1, keepdims=True) + 1e-300))


def period(inputs: np.ndarray, unlike: float = _UNLIKE) -> int:
    """In samples, or 0 if the inputs do not repeat."""
    u = _standardised(inputs)
    size = scipy.fft.next_fast_len(2 * u.shape[1], real=True)
    shifts = np.arange(1, u.shape[1] * 2 // 3)
    products = scipy.fft.irfft((np.abs(scipy.fft.rfft(u, size)) ** 2).sum(axis=0), size)
    energy = np.cumsum((u**2).sum(axis=0))
    likeness = products[shifts] / np.sqrt(energy[-1 - shifts] * (energy[-1] - energy[shifts - 1]) + 1e-300)
    returned = (np.minimum.accumulate(likeness) < 0.5) & (shifts >= _SHORTEST)
    alike = np.flatnonzero(returned & (likeness > 1 - unlike))
    if not 0 < len(alike) < len(shifts) / 100:  # a slow signal is like itself at many shifts
        return 0
    first = alike[shifts[alike] < 1.5 * shifts[alike[0]]]
    return int(shifts[first[likeness[first].argmax()]])


def wave_period(inputs: np.ndarray, modes: Sequence[Mode]) -> float:
    """In samples, if every input crosses its mean at even intervals, as a square wave does, or else 0.

    Such an input has no power below its fundamental, even if it starts late or is too short to show a `period`. A
    tone that a controller passes on is no such wave, so the `modes` and short periods do not count.
    """
    longest = []
    for signal in _standardised(inputs):
        outside = np.flatnonzero(np.abs(signal) > _HYSTERESIS)
        crossings = outside[1:][np.diff(signal[outside] > 0)][1:]
        cycles = crossings[2:] - crossings[:-2]
        longest.append(
            float(cycles.max()) if len(cycles) >= _FEWEST_CYCLES and np.ptp(cycles) < _EVEN * cycles.max() else 0.0
        )
    tone = any(abs(mode.angle * max(longest) / (2 * np.pi) - 1) < _EVEN for mode in modes)
    return max(longest) * (min(longest) >= _SHORTEST / 2 and not tone)


def is_one_period(inputs: np.ndarray) -> bool:
    """Whether the inputs are one period of a multisine. Its neighbouring lines have the same size."""
    lines = [row[row > row.mean() / 2] for row in np.abs(scipy.fft.rfft(_standardised(inputs)))]
    return all(len(row) > _SHORTEST and np.median(np.abs(np.diff(np.log(row)))) < _UNLIKE for row in lines)


def period_in_a_loop(run: Run) -> int:
    """The period of the excitation, if the rest of the inputs follows from the outputs, or else 0."""
    # A controller passes the sensor's drift on to the inputs, where it hides the period. Their steps still show it.
    if not (length := period(run.u, _UNLIKE_IN_A_LOOP) or period(np.diff(run.u), _UNLIKE_IN_A_LOOP)):
        return 0
    u, y = (one[:, length:_LOOKED_AT] - one[:, :_LOOKED_AT][:, :-length] for one in (run.u, run.y))
    u, y = (one[:, one.shape[1] // 4 :] for one in (u, y))
    lag = _CONTROLLER_LAG
    if u.shape[1] < 3 * lag * (len(u) + len(y)) or (u.std(axis=1) < 1e-9 * run.u.std(axis=1)).all():
        return 0
    own = lagged(u, lag)
    both = np.vstack([own, lagged(y, lag, 0)])
    before, after = (np.sum(unexplained(u[:, lag:], past, 1e-9) ** 2, axis=1) for past in (own, both))
    return length if (after < _FED_BACK * before).any() else 0


def designed_band(inputs: np.ndarray, length: int, closed_loop: bool) -> tuple[float, float]:
    """The lowest and the highest angle at which a periodic input has a line of its own.

    Past a cliff in its spectrum lie distortion and the plant's reaction on its actuator. They repeat with the period,
    and so would pass for a response of the plant. A band that starts at the first line of the period, whose `length`
    may be unknown and 0, starts at 0.
    """
    power = np.abs(scipy.fft.rfft(inputs - inputs.mean(axis=1, keepdims=True))) ** 2
    power = (power / (power.max(axis=1, keepdims=True) + 1e-300)).max(axis=0)
    step = 2 * np.pi / inputs.shape[1]
    where = cells.index(step * np.arange(len(power)))
    tops = np.zeros(cells.COUNT)
    ends = []
    np.maximum.at(tops, where, power)
    for side in (-1, 1):
        kept = [int(tops.argmax())]
        for cell in range(kept[0] + side, cells.COUNT if side > 0 else -1, side):
            if closed_loop and cells.CENTRES[kept[-1]] > _WIDEST_GAP * cells.CENTRES[cell]:
                break
            last = [one for one in kept if abs(np.log2(cells.CENTRES[one] / cells.CENTRES[kept[-1]])) < _CLIFF_OCTAVES]
            kept += [cell] if tops[cell] > _CLIFF * tops[last].max() else []
        lines = np.flatnonzero((where == kept[-1]) & (power > _CLIFF**0.5 * tops[kept[-1]]))
        ends.append(step * (lines[-1] + 0.5 if side > 0 else lines[0] - 0.5))
    if ends[1] < 2 * ends[0]:  # one strong line, and no band
        return 0.0, np.pi
    first = max(4 * step, 3 * np.pi / length if length else 0)
    return (0.0 if ends[0] < first else float(ends[0])), (np.pi if ends[1] > _NEAR_NYQUIST * np.pi else float(ends[1]))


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
    mean = periods.mean(axis=1)
    p = len(run.y)
    change = periods[:, : count // 2].mean(axis=1) - periods[:, count // 2 :].mean(axis=1)
    if (change.std(axis=1) > _CHANGED * mean.std(axis=1)).any():
        return run
    mean += stack.mean(axis=1, keepdims=True)
    return EditedRun.of(run, mean[p:], mean[:p])
