"""Rows in order of time. A date is joined to the time of day beside it, and a falling log is turned round."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from . import cells, choosing, stamps
from .table import Column, Table

_TIME_OF_DAY = re.compile(r"\d\d?:\d\d")
_MIDNIGHT = " 00:00:00"
"""Spreadsheets store a date as this time on that day."""

_JUDGED = 2000
_FALLING = 0.9
"""A clock falls if this share of its first steps do, not counting those of zero."""


def with_dates(table: Table) -> Table:
    """If one column holds the time of day and another the date, the first gets both."""
    stamped = [column for column in table.columns if column.cells.dtype == object and choosing.holds_stamps(column)]
    written = {
        column: [_text(cell) for cell in cells.spread(column.cells) if cells.is_stamp(cell)] for column in stamped
    }
    dates = [column for column in stamped if not any(":" in text for text in written[column])]
    times = [column for column in stamped if all(map(_TIME_OF_DAY.match, written[column]))]
    if len(dates) != 1 or len(times) != 1 or len(dates[0].cells) != len(times[0].cells):
        return table
    codes, days = pd.factorize(dates[0].cells, use_na_sentinel=False)
    whole = (
        np.array([_text(day) + " " for day in days], object)[codes] + pd.Series(times[0].cells).map(_text).to_numpy()
    )
    dated = replace(times[0], cells=whole)
    return replace(table, columns=[dated if column is times[0] else column for column in table.columns])


def _text(cell: object) -> str:
    return str(cell).strip().removesuffix(_MIDNIGHT)


def falls(table: Table, time: Column) -> bool:
    first = time.cells[:_JUDGED]
    if not len(first):
        return False
    stamped = choosing.holds_stamps(time)
    steps = np.diff(stamps.to_seconds(first, 1.0)) if stamped else choosing.steps(table, time)
    return bool(np.count_nonzero(steps < 0) > max(_FALLING * np.count_nonzero(np.abs(steps) > 0), 1))


def turned_round(table: Table, positions: Collection[int]) -> Table:
    """With the columns at these `positions` from the last row to the first."""
    last = max(len(table.columns[position].cells) for position in positions) - 1

    def turned(column: Column) -> Column:
        starts = tuple(last + 1 - start for start in reversed(column.run_starts))
        values = column.cells
        if len(values) <= last:
            values = np.append(cells.to_numbers(values, table.decimal), np.full(last + 1 - len(values), np.nan))
        return replace(column, cells=values[::-1], run_starts=starts)

    return replace(
        table,
        columns=[turned(column) if index in positions else column for index, column in enumerate(table.columns)],
        row_number=lambda row: table.row_number(last - row),
        faults={last - row: fault for row, fault in table.faults.items()},
        notes=(*table.notes, f"{table.source} has its newest row first, and was put in order of time."),
    )
