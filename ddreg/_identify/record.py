"""One or more runs of one plant, and the single pass over their samples."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base import checks
from .._base.progress import progress
from .._lti.modes import Mode, degree
from .._lti.regression import Factor, accumulate, accumulate_quickly, triangle
from ..errors import DataError
from .run import EditedRun, Run, Signals

CLOCK_TOLERANCE = 1e-3
"""Sample times that were measured from different logs of one rig agree only this well."""

_ROUNDING = 2e-14
_BLOCK_ENTRIES = 400_000
_QUICK_STEP = 4096
_SHORT_RUN = 0.05
_STRAIGHT = 0.002
"""The share of its rise by which a logged ramp may leave a straight line."""
_FEWEST_STEPS = 4
_STRETCHES = 8
_STRETCH_SAMPLES = 3000


class Factors(NamedTuple):
    whole: Factor
    halves: tuple[Factor, Factor]


class Record:
    """Runs with the same channels and sample time. Channels are stacked as (y, u), in the log's units.

    It is `averaged` if each run is the mean of the periods of a longer one.
    """

    def __init__(self, runs: Sequence[Run], averaged: bool = False) -> None:
        self.runs = list(runs)
        self.averaged = averaged
        first = self.runs[0]
        self.dt = first.dt
        for run in self.runs[1:]:
            require_same_signals(first, run, "The runs")
            self.dt = checks.common_sample_time(self.dt, run.dt, "The runs", tolerance=CLOCK_TOLERANCE)
        self.inputs = first.inputs
        self.outputs = first.outputs
        self.input_units = first.input_units
        self.output_units = first.output_units
        self.samples = sum(run.samples for run in self.runs)
        summary = np.array([[(s.min(), s.max(), s.sum()) for s in (*run.y, *run.u)] for run in self.runs])
        self.lowest = summary[..., 0].min(axis=0)
        self.highest = summary[..., 1].max(axis=0)
        self.swing = (summary[..., 1] - summary[..., 0]).max(axis=0)
        self.offset = summary[..., 2].sum(axis=0) / self.samples

    @property
    def width(self) -> int:
        return len(self.inputs) + len(self.outputs)

    @property
    def longest(self) -> Run:
        return max(self.runs, key=lambda run: run.samples)

    def longest_runs(self, most: int) -> list[Run]:
        """Up to `most` runs, the longest first, without those that are too short to add much."""
        runs = sorted(self.runs, key=lambda run: -run.samples)[:most]
        return [run for run in runs if run.samples >= _SHORT_RUN * runs[0].samples]

    @cached_property
    def last_move(self) -> int:
        """The last sample of any run at which an input changes its course, for the input that comes to rest first."""
        return min(max(_last_move(run.u[index]) for run in self.runs) for index in range(len(self.inputs)))

    @cached_property
    def resolution(self) -> np.ndarray:
        """For each output, the step of its sensor, or 0."""
        return np.array(
            [grid_step(signal[: _STRETCHES * _STRETCH_SAMPLES], _FEWEST_STEPS) for signal in self.longest.y]
        )

    def after_rest(self, samples: int) -> Record:
        """The record with its first sample repeated before each run, as if the plant had been at rest there."""
        return Record(
            [
                EditedRun.of(run, *(np.pad(one, [(0, 0), (samples, 0)], "edge") for one in (run.u, run.y)))
                for run in self.runs
            ]
        )

    def channel(self, index: int | np.integer) -> str:
        p = len(self.outputs)
        return f"Output {self.outputs[index]!r}" if index < p else f"Input {self.inputs[index - p]!r}"

    def equations(self, lag: int, spent: int = 0) -> int:
        """How many windows the runs hold, when each run spends `spent` on its modes."""
        return sum(max(run.samples - lag - spent, 0) for run in self.runs)

    def stack(self, run: Run, start: int, stop: int) -> np.ndarray:
        """(y, u) × time, about the record's means."""
        return np.vstack([run.y[:, start:stop], run.u[:, start:stop]]) - self.offset[:, None]

    def stretches(self, least: int) -> list[np.ndarray]:
        """A bounded sample of the record, in order: whole runs, or evenly spaced pieces of them."""
        length = max(_STRETCH_SAMPLES, 4 * least)
        runs = [run for run in self.runs if run.samples > least]
        if self.samples <= _STRETCHES * length:
            return [self.stack(run, 0, run.samples) for run in runs]
        pieces = [(run, start) for run in runs for start in range(0, max(run.samples - length, 0) + 1, length)]
        count = _STRETCHES * max(1, length * len(pieces) // self.samples)
        chosen = np.unique(np.linspace(0, len(pieces) - 1, count).round().astype(int))
        return [self.stack(run, start, start + length) for run, start in (pieces[index] for index in chosen)]

    def factor(self, modes: Sequence[Mode], depth: int) -> Factors:
        """Project out the modes, each run with amplitudes of its own, and compress the windows of `depth` samples."""
        m = len(self.inputs)
        p = len(self.outputs)
        spent = degree(modes)
        size = (depth + 1) * self.width
        step = max(_BLOCK_ENTRIES // (size + spent), 8 * (size + spent))
        totals = [np.zeros((0, size))] * 3
        rows = [0, 0, 0]

        def blocks(run: Run, start: int, stop: int, step: int) -> Iterator[tuple[int, np.ndarray]]:
            for first in progress(range(start, stop, step), "reading the record"):
                yield first, self.stack(run, first - depth, min(first + step, stop))

        def add(index: int, R: np.ndarray, count: int) -> None:
            totals[index] = _joined(totals[index], R[spent:, spent:])
            rows[index] += max(count - spent, 0)

        before_middle = self.equations(depth) // 2
        quickly = True
        for run in (run for run in self.runs if run.samples > depth):
            middle = depth + int(np.clip(before_middle, 0, run.samples - depth))
            before_middle -= run.samples - depth
            both = np.zeros((0, size + spent))
            for half, (start, stop) in enumerate([(depth, middle), (middle, run.samples)]):
                if stop > start:
                    R = None
                    if quickly := quickly and stop - start > size + spent:
                        with np.errstate(over="ignore", invalid="ignore"):
                            R = accumulate_quickly(blocks(run, start, stop, _QUICK_STEP), modes, run.samples, p, depth)
                    if R is None:
                        R = accumulate(blocks(run, start, stop, step), modes, run.samples, p, depth)
                        quickly = False
                    add(half, R, stop - start)
                    both = _joined(both, R)
            add(2, both, run.samples - depth)
        floor = _ROUNDING * np.maximum(np.abs(self.lowest), np.abs(self.highest)) / 3
        first, second, whole = (Factor(R, count, m, p, floor) for R, count in zip(totals, rows, strict=True))
        return Factors(whole, (first, second))


def _last_move(signal: np.ndarray) -> int:
    """After it the signal is a constant or a ramp, which no longer excites anything."""
    tail = max(min(len(signal) // 3, _STRETCH_SAMPLES), 1)
    slope = (signal[-1] - signal[-min(tail + 1, len(signal))]) / tail
    for start in (max(len(signal) - _STRETCH_SAMPLES, 0), 0):
        line = signal[-1] + slope * np.arange(start + 1 - len(signal), 1) if slope else signal[-1]
        if len(moves := np.flatnonzero(np.abs(signal[start:] - line) > _STRAIGHT * abs(slope) * len(signal))):
            return start + int(moves[-1]) + 1
    return 0


def grid_step(signal: np.ndarray, fewest: int) -> float:
    """The step to which a signal was rounded; 0 if it takes any value, or too few to tell."""
    steps = np.diff(np.unique(signal))
    if len(steps) < fewest:
        return 0.0
    grid = steps[steps > 1e-9 * steps.sum()].min()
    return float(grid) if np.abs(steps / grid - np.round(steps / grid)).max() < 0.05 else 0.0


def _joined(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return triangle(np.asfortranarray(np.vstack([first, second]))) if len(first) else second


def require_same_channels(names: tuple[Sequence[str], Sequence[str]], other: Signals, what: str) -> None:
    """Names may differ from log to log, but not the counts, and a name may not move to another position."""
    for ours, theirs in zip(names, (other.inputs, other.outputs), strict=True):
        if len(ours) != len(theirs) or any(b in ours and a != b for a, b in zip(ours, theirs, strict=True)):
            raise DataError(
                f"{what} have different channels, {list(ours)} and {list(theirs)}; "
                "select the same ones, in the same order."
            )


def require_same_signals(first: Signals, second: Signals, what: str) -> None:
    """The channels, the sample time, and the units that both state."""
    require_same_channels((first.inputs, first.outputs), second, what)
    checks.common_sample_time(first.dt, second.dt, what, tolerance=CLOCK_TOLERANCE)
    inputs = zip(first.inputs, first.input_units, second.input_units, strict=False)
    outputs = zip(first.outputs, first.output_units, second.output_units, strict=False)
    for name, unit, other in (*inputs, *outputs):
        if unit and other and _spelling(unit) != _spelling(other):
            raise DataError(
                f"{what} give {name!r} in different units, {unit!r} and {other!r}. ddreg converts no units: convert "
                "the log, or if they are the same unit, spell it alike."
            )


def _spelling(unit: str) -> str:
    """The same for "°C", "degC" and "deg C"."""
    return "".join(unicodedata.normalize("NFKC", unit).replace("°", "deg").split())
