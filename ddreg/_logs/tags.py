"""Logs with a row for each tag and time, as historians and home automation write them."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from .._base.limits import MAX_COLUMNS
from . import cells, choosing, names, quality, stamps
from .table import Column, Table, time_in_seconds, with_time_columns

_TAG = re.compile(
    r"(?:tag|signal|sensor|channel|entity|variable|point|item|var|series)[ _]?(?:name|id|path|index)?"
    r"|name|id|key|topic|metric|parameter|_?field|_?measurement"
)
_VALUE = re.compile(r"_?(?:(?:float|num|numeric|var)[ _]?)?val(?:ue)?|state|reading|wert|valeur")


def spread(table: Table, time: int | None, wanted: Sequence[str], unit: float | None) -> Table | None:
    """A column for each tag, on a clock of its own; None if no column holds the tags.

    The tags are in the column that has one of the `wanted` names. With none wanted, its header must say so. With no
    `time`, the evident column is used.
    """
    columns = table.columns
    if len(columns) < 3 or len({len(c.cells) for c in columns}) > 1 or any(c.time for c in columns):
        return None
    numeric = [c for c in columns if 4 * sum(map(cells.is_number, cells.spread(c.cells))) > len(cells.spread(c.cells))]
    time = _time_of_rows(table) if time is None else time
    if time is None and len(numeric) == 2 and not any(c.title for c in columns):
        time = columns.index(numeric[0])
    if time is None:
        return None
    others = [c for c in columns if c is not columns[time]]
    for tags in (c for c in others if _titled(_TAG, c) or (wanted and c not in numeric)):
        codes, distinct = pd.factorize(tags.cells)
        titles = [_title(tag) for tag in distinct[: MAX_COLUMNS + 1]]
        values = [c for c in others if c is not tags and _titled(_VALUE, c)]
        if not values and (wanted or len(numeric) == 2):
            values = [c for c in others if c is not tags and c in numeric and not quality.is_quality(c)]
        if not values or not 1 < len(titles) <= min(MAX_COLUMNS // 2 // len(values), len(codes) // 2):
            continue
        signals = list(_signals(table, _clock(table, columns[time], unit), titles, codes, values))
        found = Table(table.source, with_time_columns(signals), notes=table.notes)
        if not wanted or _titled(_TAG, tags) or any(choosing.named(found, key) for key in wanted):
            return found
    return None


def _time_of_rows(table: Table) -> int | None:
    """The evident time column, unless timestamps beside it show that it is not in the unit that it names."""
    time = choosing.evident_time(table, [])
    stamped = [index for index, column in enumerate(table.columns) if choosing.time_rank(table, column) == 2]
    if time is None or not stamped or time in stamped or not choosing.holds_stamps(table.columns[stamped[0]]):
        return time
    counted = table.columns[time]
    dated = table.columns[stamped[0]]
    unit = names.seconds_in(choosing.stated_time_unit(counted)) or 1.0
    claimed = unit * _span(cells.to_numbers(cells.spread(counted.cells), table.decimal))
    passed = _span(stamps.to_seconds(cells.spread(dated.cells), 1.0))
    return stamped[0] if abs(claimed - passed) > max(passed / 10, 2.0) else time


def _span(times: np.ndarray) -> float:
    return float(np.fmax.reduce(times) - np.fmin.reduce(times))


def _titled(pattern: re.Pattern[str], column: Column) -> bool:
    return bool(pattern.fullmatch(names.folded(column.name)))


def _title(tag: object) -> str:
    return f"{tag:.15g}" if isinstance(tag, float) else str(tag).strip()


def _clock(table: Table, time: Column, unit: float | None) -> Column:
    if choosing.holds_stamps(time):
        seconds, origin = stamps.since_first(time.cells, unit)
        return time_in_seconds(seconds / (unit or 1), origin=time.origin or origin)
    return replace(time, cells=cells.to_numbers(time.cells, table.decimal))


def _signals(
    table: Table, time: Column, titles: list[str], codes: np.ndarray, values: list[Column]
) -> Iterator[Column]:
    units = next((column for column in table.columns if _titled(quality.UNIT, column)), None)
    qualities = [column for column in table.columns if quality.is_quality(column) and column not in values]
    bad, unknown, remark = quality.marks(table, qualities)
    numbers = [np.where(bad, np.nan, cells.to_numbers(column.cells, table.decimal)) for column in values]
    for code, tag in enumerate(titles):
        rows = np.flatnonzero((codes == code) & np.isfinite(time.cells))
        if not len(rows):
            continue
        if (np.diff(time.cells[rows]) <= 0).all():  # the newest first
            rows = rows[::-1]
        clock = replace(time, title=f"{time.name or 'time'} of {tag}", cells=time.cells[rows], aliases=("time",))
        clock = replace(clock, stated_unit=choosing.stated_time_unit(time))
        unit = "" if units is None or cells.is_missing(units.cells[rows[0]]) else str(units.cells[rows[0]]).strip()
        filled = [(column, own[rows]) for column, own in zip(values, numbers, strict=True)]
        filled = [pair for pair in filled if np.isfinite(pair[1]).any()] or filled[:1]
        void = remark if unknown[rows].any() else quality.changing_unit(units.cells[rows]) if units else ""
        for column, own in filled:
            title = tag if len(filled) == 1 else f"{tag}.{column.name}"
            aliases = (f"{tag}.{column.name}", re.split(r"[./\\]", title)[-1])
            yield Column(title, own, unit or column.unit, aliases, time=clock, tagged=True, void=void)
