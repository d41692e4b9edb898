"""What a record shows at first sight: how its inputs move, and whether cropping or decimating would help."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._base import checks
from .._logs import resampling
from .._lti.regression import window_powers
from .run import Run

_LOOKED_AT = 2**17
"""Spectra come from so many samples at the middle of a record."""

_FEW_MOVES = 10
_DEPTH = 40
_KEPT_SAMPLES = 400
"""Advice never leaves a record shorter than this."""


class Excitation(NamedTuple):
    moves: int
    band: tuple[float, float]
    """In rad/sample: a twentieth of the power lies below it, and a tenth above."""
    fault: str
    """Empty if none is evident."""


def excitation(run: Run, index: int) -> Excitation:
    moves = len(resampling.changes(run.u[index : index + 1]))
    if not moves:
        return Excitation(0, (0.0, 0.0), "never moves: excite it, or leave it out")
    signal = _centred(run.u)[index]
    others = _centred(run.u)[:index]
    own = signal - others.T @ np.linalg.lstsq(others.T, signal, rcond=None)[0] if index else signal
    fault = ""
    if moves < _FEW_MOVES:
        fault = "only a few steps: move it more often"
    elif own @ own < 1e-4 * (signal @ signal):
        fault = "follows the other inputs: give it a signal of its own"
    elif _directions(signal) <= _DEPTH // 8:
        fault = "slow, or only one or two sinusoids: widen its band"
    return Excitation(moves, _band(signal), fault)


def advice(run: Run, top: float = 0.0) -> list[str]:
    """When to crop or decimate. `top` is the highest angle that is to be regulated."""
    return [text for text in (_on_cropping(run), _on_decimating(run, top)) if text]


def _on_cropping(run: Run) -> str:
    moves = resampling.changes(run.u)
    start = 0
    stop = run.samples
    causes = []
    if len(moves) >= _FEW_MOVES:
        idle = max(3 * np.diff(moves).max(), run.samples / 10)
        if moves[0] > idle:
            start = int(moves[0]) - 1
            causes.append(f"the inputs rest until sample {start}")
        if run.samples - moves[-1] > idle:
            stop = int(moves[-1] + np.diff(moves).max())
            causes.append(f"the inputs rest from sample {moves[-1]} on")
    if not start and stop >= _KEPT_SAMPLES:
        start = max(_start_up(signal[:stop]) for signal in (*run.u, *run.y))
        causes += [f"the first {start} samples lie far outside the range of the rest"] if start else []
    if not causes or stop - start < _KEPT_SAMPLES:
        return ""
    return f"Cropping may help, since {' and '.join(causes)}: crop({start}, {stop}), or --crop {start}:{stop}."


def _start_up(signal: np.ndarray) -> int:
    """The length of a start that strays from the later samples by more than their whole range."""
    head = signal[: len(signal) // 10]
    rest = signal[len(signal) // 10 :]
    low = rest.min()
    high = rest.max()
    far = np.flatnonzero(np.abs(head - (low / 2 + high / 2)) > 1.5 * (high - low))
    return min(2 * int(far[-1] + 1), len(head)) if len(far) and high > low else 0


def _on_decimating(run: Run, top: float) -> str:
    moves = resampling.changes(run.u)
    if len(moves) < _FEW_MOVES:
        return ""
    hold = int(np.gcd.reduce(np.diff(moves)))
    outputs, inputs = (max(_band(signal)[1] for signal in _centred(signals)) for signals in (run.y, run.u))
    most = int(min(np.pi / (2 * max(outputs, top, 1e-9)), run.samples / _KEPT_SAMPLES))
    factor = max((n for n in range(1, min(hold, most) + 1) if hold % n == 0), default=1)
    cause = f"the inputs are held for {hold} samples at a time and the outputs are slow"
    if factor < 3:
        factor = int(min(most, np.pi / (2 * max(inputs, 1e-9))))
        cause = f"nine tenths of the power lie below {checks.describe_frequency(max(inputs, outputs), run.dt)}"
    if factor < 3:
        return ""
    return f"Decimating may help, since {cause}: decimate({factor}), or --decimate {factor}."


def _centred(signals: np.ndarray) -> np.ndarray:
    part = signals[:, max(0, signals.shape[1] - _LOOKED_AT) // 2 :][:, :_LOOKED_AT]
    part = part / np.maximum(np.abs(part).max(axis=1, keepdims=True), 1e-300)
    return np.asarray(part - part.mean(axis=1, keepdims=True))


def _band(signal: np.ndarray) -> tuple[float, float]:
    power = np.cumsum(np.abs(np.fft.rfft(signal)) ** 2)
    low, high = np.searchsorted(power, np.array([0.05, 0.9]) * power[-1]) * 2 * np.pi / len(signal)
    return float(low), float(high)


def _directions(signal: np.ndarray) -> int:
    """How many independent directions hold all but a thousandth of the power of the signal's windows."""
    if len(signal) < 3 * _DEPTH:
        return _DEPTH
    power = np.cumsum(window_powers(signal, _DEPTH))
    return int(np.count_nonzero(power > 1e-3 * power[-1]))
