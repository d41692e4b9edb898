"""A table's columns as the reader sees them, before any is chosen."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base import checks
from ..errors import DataError
from . import bode, cells, choosing, gathering, runs, timing
from .table import Table

HEADER = ("position", "name", "unit", "samples", "min", "mean", "max", "")


def describe(table: Table, position: int, time: int | None) -> tuple[str, ...]:
    """One column, under `HEADER`."""
    column = table.columns[position]
    remarks = ["the time"] if position == time else []
    clocks = {other.time for other in table.columns if other.time}
    if len(clocks) > 1:
        remarks = ["a time"] if column in clocks else []
        remarks += [f"its time is in column {table.columns.index(column.time)}"] if column.time else []
    if column.run_starts:
        remarks.append(f"{len(column.run_starts) + 1} runs")
    values = cells.to_numbers(column.cells, table.decimal)
    unread = ~np.isfinite(values)
    figures = ["", "", ""]
    if choosing.holds_stamps(column):
        remarks.append(f"from {column.cells[0]} to {column.cells[-1]}")
    elif unread.all():
        remarks.append("no numbers")
    else:
        known = values[~unread]
        figures = [f"{figure:.5g}" for figure in (known.min(), known.mean(), known.max())]
        if known.min() == known.max():
            remarks.append("never moves")
        elif position != time and column not in clocks and choosing.counts_up(table, column):
            remarks.append("runs evenly, like a clock or a row number")
        if unread.any():
            remarks.append(f"{unread.sum()} missing, the first in {table.place(int(unread.argmax()))}")
    return (str(position), column.name, column.unit, str(len(values)), *figures, "; ".join(remarks))


def rows_and_clock(
    table: Table, time: Any, crop: Any, dt: Any, unit: str | None
) -> tuple[list[tuple[str, ...]], list[str]]:
    """`HEADER` with a row for each column, and lines on the clock. The arguments are those of a `Selection`."""
    position = gathering.time_column(table, time, [])
    rows = [describe(table, index, position) for index in range(len(table.columns))]
    return [HEADER, *rows], _clock_lines(table, position, crop, dt, unit)


def _clock_lines(table: Table, time: int | None, crop: Any, dt: Any, time_unit: str | None) -> list[str]:
    """What the reader makes of the table's clock, and its notes."""
    if bode.is_response(table):
        return [f"{table.source} {bode.ADVICE}"]
    if len({column.time for column in table.columns if column.time}) > 1:
        return ["The signals have clocks of their own. That of the slowest output will be used.", *table.notes]
    try:
        kept = runs.kept_rows(table, [time or 0], crop)
        clock = timing.find(table, time, kept, dt and checks.sample_time(dt), time_unit)
    except DataError as error:
        return [str(error), *table.notes]
    step = f"{clock.dt:.6g} s ({1 / clock.dt:.6g} Hz)"
    if clock.dt is True:
        step = "not stated, so time counts in samples; give --dt, or name the time column with --time"
    first = [table.place(kept[row]) for row in clock.breaks[:1]]
    breaks = [f"The time has {len(clock.breaks)} break(s), the first at {place}: --split." for place in first]
    return [step, *clock.notes, *breaks, *table.notes]
