"""A table's columns as the reader sees them, before any is chosen."""

from __future__ import annotations

import numpy as np

from . import cells, choosing
from .table import Table

HEADER = ("position", "name", "unit", "samples", "min", "mean", "max", "")


def describe(table: Table, position: int, time: int | None) -> tuple[str, ...]:
    """One column, under `HEADER`."""
    column, remarks = table.columns[position], ["the time"] if position == time else []
    clocks = {other.time for other in table.columns if other.time}
    if len(clocks) > 1:
        remarks = ["a time"] if column in clocks else []
        remarks += [f"its time is in column {table.columns.index(column.time)}"] if column.time else []
    if column.run_starts:
        remarks.append(f"{len(column.run_starts) + 1} runs")
    values = cells.to_numbers(column.cells, table.decimal)
    unread, figures = ~np.isfinite(values), ["", "", ""]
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
