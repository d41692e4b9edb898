"""Signals that have different clocks, in one file or in several, put on one clock. Nothing is interpolated."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import DataError
from . import cells, choosing, clock, names, stamps
from .table import Column, Table

_NOTED_SKEW = 0.01
"""Samples that were paired though they lie further apart than this share of the sample time get a note."""

_SAME_RATE = 0.005
"""Clocks that differ by more would lose a sample so often that no run of a useful length is left."""


class Signal(NamedTuple):
    """A column of a table, and the column that holds its times, both by position."""

    table: Table
    position: int
    time: int | None

    @property
    def column(self) -> Column:
        return self.table.columns[self.position]

    @property
    def clock(self) -> Column:
        """Its times, which may go on after the signal has ended."""
        column = self.table.columns[self.time or 0]
        return replace(column, cells=column.cells[: len(self.column.cells)])

    def has_clock_of(self, other: Signal) -> bool:
        """Of two signals in one table: whether their time columns are one, or copies of each other."""
        if self.time == other.time or self.time is None or other.time is None:
            return self.time == other.time
        own, theirs = self.table.columns[self.time], self.table.columns[other.time]
        alike = (choosing.stated_time_unit(own), own.origin) == (choosing.stated_time_unit(theirs), theirs.origin)
        return alike and np.array_equal(own.cells, theirs.cells)

    def __str__(self) -> str:
        return f"{self.table.label(self.position)!r} of {self.table.source}"


def join(signals: list[Signal], unit: float | None) -> Table:
    """The signals in their order, and then their time if any has one. `unit` overrules the clocks' own, in seconds."""
    tables = list(dict.fromkeys(signal.table for signal in signals))
    timed = [signal for signal in signals if signal.time is not None]
    source, notes = " and ".join(table.source for table in tables), [note for table in tables for note in table.notes]
    rows: list[np.ndarray | slice] = [slice(None)] * len(signals)
    if len(timed) < len(signals):
        _check_lengths(signals)
        notes.append(f"The signals of {source} have no common clock; their first samples were taken as simultaneous.")
    else:
        times = _on_one_scale(signals, unit)
        if not all(np.array_equal(times[0], other, equal_nan=True) for other in times):
            rows = [*_paired(signals, times, notes)]
        if len(tables) > 1 and any(_origin(signal.clock) is None for signal in signals):
            notes.append(f"{source} were joined on their clocks, which were taken to count from the same instant.")
    columns = [_taken(signal, signals, kept) for signal, kept in zip(signals, rows, strict=True)]
    for signal in timed[:1]:
        time = signal.clock.cells[rows[0]]
        if time.dtype == object and not choosing.holds_stamps(signal.clock):
            time = cells.to_numbers(time, signal.table.decimal)
        columns.append(replace(signal.clock, cells=time))
    return Table(
        source,
        columns,
        scalars={f"{table.source}.{name}": value for table in tables for name, value in table.scalars.items()},
        header_periods={f"{key} of {t.source}": value for t in tables for key, value in t.header_periods.items()},
        notes=tuple(notes),
    )


def _check_lengths(signals: list[Signal]) -> None:
    for signal in signals:
        if len(signal.column.cells) != len(signals[0].column.cells):
            raise DataError(
                f"{signals[0]} has {len(signals[0].column.cells)} samples and {signal} has {len(signal.column.cells)}, "
                "and they do not both have a time column to be joined on. Name it with time= (--time), or cut them "
                "to the same stretch of time."
            )


def _taken(signal: Signal, signals: list[Signal], rows: np.ndarray | slice) -> Column:
    """As numbers, under a name that tells it from a signal of the same name in another file."""
    label, column = signal.table.label(signal.position), signal.column
    if any(other.table is not signal.table and other.table.label(other.position) == label for other in signals):
        label = f"{Path(signal.table.source).stem} {label}"
    values = cells.to_numbers(column.cells[rows], signal.table.decimal)
    return Column(label, values, column.unit, run_starts=column.run_starts if isinstance(rows, slice) else ())


def _origin(time: Column) -> object:
    """The timestamp from which `_seconds` counts, or None if the clock does not say."""
    if time.origin is None and choosing.holds_stamps(time):
        return next(filter(cells.is_stamp, time.cells))
    return time.origin


def _seconds(signal: Signal, unit: float | None) -> np.ndarray:
    time = signal.clock
    unit = unit or names.seconds_in(choosing.stated_time_unit(time))
    if not choosing.holds_stamps(time):
        return cells.to_numbers(time.cells, signal.table.decimal) * (unit or 1.0)
    seconds = stamps.to_seconds(time.cells, unit)
    first = next(row for row, cell in enumerate(time.cells) if cells.is_stamp(cell))
    return seconds - seconds[first]


def _on_one_scale(signals: list[Signal], unit: float | None) -> list[np.ndarray]:
    """Each signal's times in seconds, counted from one instant."""
    times, origins = [_seconds(signal, unit) for signal in signals], [_origin(signal.clock) for signal in signals]
    if all(origin is not None for origin in origins):
        pairs = (stamps.to_seconds(np.array([str(origins[0]), str(origin)], object), unit) for origin in origins)
        return [own + pair[1] - pair[0] for own, pair in zip(times, pairs, strict=True)]
    if stamped := [signal for signal in signals if choosing.holds_stamps(signal.clock)]:
        other = next(signal for signal, origin in zip(signals, origins, strict=True) if origin is None)
        raise DataError(
            f"{stamped[0]} has timestamps, but the time of {other} counts from an unknown instant. If they start "
            "together, give dt= and time=False (--dt, --no-time)."
        )
    return times


def _step(signal: Signal, times: np.ndarray) -> float:
    if not (np.diff(times) > 0).all() or len(times) < 2:
        row = min(int(np.argmin(np.append(np.diff(times) > 0, False))) + 1, len(times) - 1)
        raise DataError(
            f"The time of {signal} does not rise at {signal.table.place(row)}, so it cannot be joined to another "
            f"clock. Save one run to a file. {clock.IGNORE}"
        )
    try:
        return clock.read(times, 0.0, None, signal.table.place).step
    except DataError as error:
        raise DataError(f"The time of {signal} {error}") from None


def _paired(signals: list[Signal], times: list[np.ndarray], notes: list[str]) -> list[np.ndarray]:
    """For each signal, the rows that all have in common. Where one lacks a sample, the first's clock shows a gap."""
    base, step = times[0], _step(signals[0], times[0])
    kept, rows = np.ones(len(base), bool), []
    for signal, own in zip(signals, times, strict=True):
        if abs((other := _step(signal, own)) / step - 1) > _SAME_RATE:
            raise DataError(
                f"{signals[0]} has a sample time of {step:.6g} s, but {signal} has {other:.6g} s. Log them at one rate."
            )
        inside = (base > own[0] - step) & (base < own[-1] + step)
        if np.count_nonzero(inside) < 3:
            raise DataError(
                f"The clocks do not overlap: {signals[0]} runs from {base[0]:.10g} to {base[-1]:.10g} s, and {signal} "
                f"from {own[0]:.10g} to {own[-1]:.10g} s. If they start together, give dt= and time=False (--dt, "
                "--no-time)."
            )
        # The usual skew comes off first, or else jitter would flip the partners of samples that lie half a step apart.
        phases = np.exp(2j * np.pi * (own[_nearest(own, base[inside])] - base[inside]) / step)
        skew = step * np.angle(phases.mean()) / (2 * np.pi)
        nearest = _nearest(own, base + skew)
        matched = np.abs(own[nearest] - base - skew) < step / 2
        slips = matched[:-1] & (np.diff(nearest) != 1) & (np.diff(base) < 1.5 * step)  # the clocks drift apart
        matched[1:] &= ~slips
        kept &= matched
        rows.append(nearest)
        if (apart := np.abs(own[nearest] - base)[matched].max(initial=0) / step) > _NOTED_SKEW:
            notes.append(
                f"{signal} was sampled {abs(skew) / step:.2f} of a sample time {'after' if skew > 0 else 'before'} "
                f"{signals[0]} on average, and at most {apart:.2f} apart. The nearest samples were paired."
            )
    if any(len(own) > np.count_nonzero(kept) for own in times):
        longest = max(map(len, times))
        notes.append(f"The signals have {np.count_nonzero(kept)} of {longest} samples in common; only those were used.")
    return [nearest[kept] for nearest in rows]


def _nearest(times: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    return np.searchsorted((times[1:] + times[:-1]) / 2, wanted)
