"""Finding the columns that the user means."""

from __future__ import annotations

import difflib
import numbers
import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..errors import DataError
from . import cells, names
from .table import Column, Table, shown

_FEW_ROWS = 16
_LISTED = 20
_NEAREST = 8
_LONGEST_NAME = 100
"""A message lists so many columns, or else so many nearest by so many characters of their names."""


class Typed(str):
    """A column as typed on the command line, where digits may be a name or a position, and ``@2`` is a position."""


def positions(table: Table, wanted: Any, role: str) -> list[int]:
    """A name or a position, or several. The name of a matrix stands for all its columns."""
    _check_upright(table)
    keys = list(wanted) if isinstance(wanted, Iterable) and not isinstance(wanted, str | bytes) else [wanted]
    if not keys:
        raise DataError(f"{role} is empty; name at least one of the columns {_listing(table)}.")
    return [position for key in keys for position in _find(table, key, role)]


def _find(table: Table, key: Any, role: str) -> list[int]:
    if isinstance(key, Typed) and re.fullmatch(r"@?[0-9]{1,9}", key):
        position = int(key.lstrip("@"))
        titled = named(table, key)
        if titled and titled != [position] and position < len(table.columns):
            raise DataError(
                f"In {table.source}, {key} is both a position and the name of column {titled[0]}. "
                f"Write @{titled[0]} for the column of that name, or @{position} for the position."
            )
        key = str(key) if titled else position
    if isinstance(key, numbers.Integral) and not isinstance(key, bool):
        if not 0 <= int(key) < len(table.columns):
            raise DataError(f"{table.source} has no column {key}. Positions count from 0: {_listing(table)}.")
        return [int(key)]
    if not isinstance(key, str):
        raise DataError(f"{role} takes names of columns, or positions counted from 0, not {key!r}.")
    found = named(table, key) if key.strip() else []
    if not found and len(table.faults) > _FEW_ROWS:
        raise DataError(
            f"{table.source} has no column {key!r}, and {len(table.faults)} of its lines have other fields than the "
            "rest. Save each kind of line to a file of its own, and join two with outputs_from= (--outputs-from)."
        )
    if not found and not any(column.title for column in table.columns):
        raise DataError(
            f"{table.source} has no header with a name for each of its {len(table.columns)} columns, so {key!r} "
            "cannot be found. Give positions, counted from 0."
        )
    if not found:
        unread = [f"No signals of numbers, and so not read: {shown(table.unread)}."] if table.unread else []
        missing = f"{table.source} has no column {key!r}. {_offer(table, key)}"
        if not all(column.title.isascii() for column in table.columns):
            missing += " If the names are garbled, give encoding= (--encoding)."
        raise DataError(" ".join([missing, *unread, *table.notes]))
    groups = {table.columns[position].group for position in found}
    if len(found) > 1 and (len(groups) > 1 or groups == {""}):
        raise DataError(
            f"{key!r} fits several columns of {table.source}: {_listing(table, found)}. Give its full name or position."
        )
    return found


def named(table: Table, key: str) -> list[int]:
    """The columns that fit under the strictest rule that any fits."""
    loose = names.folded(key)
    name, unit = names.split_unit(key)
    rules: list[Callable[[Column], bool]] = [
        lambda column: key.strip() in (column.title, column.name, column.group),
        lambda column: names.guarded(key) in (column.title, column.name),
        lambda column: loose in map(names.folded, (column.title, column.name, column.group)),
        lambda column: names.folded(name) == names.folded(column.name) and column.unit in ("", unit),
        lambda column: names.has_unit_after(column.title, key),
        lambda column: loose in (names.folded(names.split_unit(alias)[0]) for alias in column.aliases),
        lambda column: loose == names.folded(column.group.rpartition(".")[2]),
    ]
    exact = [position for position, column in enumerate(table.columns) if column.title == key]
    matches = ([position for position, column in enumerate(table.columns) if rule(column)] for rule in rules)
    return exact or next(filter(None, matches), [])


def _offer(table: Table, key: str) -> str:
    if len(table.columns) <= _LISTED:
        return f"Choose from {_listing(table)}."
    wanted = names.folded(key)

    def likeness(position: int) -> float:
        column = table.columns[position]
        spellings = (names.folded(one)[:_LONGEST_NAME] for one in (column.name, *column.aliases))
        return max(difflib.SequenceMatcher(None, one, wanted[:_LONGEST_NAME]).ratio() for one in spellings)

    nearest = sorted(range(len(table.columns)), key=likeness, reverse=True)[:_NEAREST]
    return f"The nearest of its {len(table.columns)} columns are {_listing(table, nearest)}; 'ddreg inspect' lists all."


def _listing(table: Table, among: list[int] | None = None) -> str:
    return shown([f"{i} {table.columns[i].title[:60]!r}" for i in among or range(len(table.columns))], _LISTED)


def holds_stamps(column: Column) -> bool:
    sample = cells.spread(column.cells)
    return column.cells.dtype.kind in "OmM" and 2 * sum(map(cells.is_stamp, sample)) > len(sample)


def steps(table: Table, column: Column) -> np.ndarray:
    """The finite differences among the first samples."""
    with np.errstate(all="ignore"):
        differences = np.diff(cells.to_numbers(column.cells[:2000], table.decimal))
    return differences[np.isfinite(differences)]


def counts_up(table: Table, column: Column) -> bool:
    """Whether it runs in even steps, as a clock or a row number does and a signal hardly ever."""
    rises = steps(table, column)
    return len(rises) > 3 and np.mean(np.abs(rises - np.median(rises)) < 0.3 * abs(np.median(rises))) > 0.9


def stated_time_unit(column: Column) -> str:
    units = (names.time_unit(column.name) or "", *(names.unbracketed(alias) for alias in column.aliases[:-1]))
    suffix = re.split(r"[ _/]", column.name)[1:][-1:]
    return column.unit or units[0] or next((unit for unit in (*units, *suffix) if names.seconds_in(unit)), "")


def time_rank(table: Table, column: Column) -> int:
    """How evidently a column is the time; 0 if it is not."""
    if holds_stamps(column):
        return 2 if _variety(column) > 1 else 1  # a date may have the time of day beside it
    called = any(names.time_unit(names.split_unit(title)[0]) is not None for title in (column.title, *column.aliases))
    timed = names.seconds_in(stated_time_unit(column)) is not None
    if called and names.folded(column.name) == "t":  # T is often a temperature
        rises = steps(table, column)
        clocklike = column.name == "t" and rises.any() and max(np.mean(rises >= 0), np.mean(rises <= 0)) > 0.9
        called = timed or (not column.unit and (bool(clocklike) or counts_up(table, column)))
    elif called and names.PERIOD.fullmatch(column.name.replace(" ", "_")):  # which may hold the step and not the time
        rises = steps(table, column)
        called = bool(rises.any() and np.mean(rises >= 0) > 0.9)
    return 3 + timed if called else 2 * int(timed and counts_up(table, column))


def _variety(column: Column) -> int:
    return len(set(map(str, column.cells[:50])))


def evident_time(table: Table, channels: list[int]) -> int | None:
    length = len(table.columns[channels[0]].cells) if channels else None
    ranks = {
        position: time_rank(table, column)
        for position, column in enumerate(table.columns)
        if position not in channels and length in (None, len(column.cells))
    }
    if any(ranks.values()):
        return max(ranks, key=lambda at: (ranks[at], holds_stamps(table.columns[at]) and _variety(table.columns[at])))
    return 0 if 0 in ranks and _is_bare_clock(table) else None


def own_time(table: Table, position: int) -> int | None:
    """The time column that belongs to this signal and not to the whole table, if there is one.

    The file may say which it is. Otherwise it is in the same struct or group, is named after the signal, or is one of
    several alike that each stand beside their signals.
    """
    column = table.columns[position]
    if column.time:
        return table.columns.index(column.time)
    alike = {
        index: other
        for index, other in enumerate(table.columns)
        if (other.folder, len(other.cells)) == (column.folder, len(column.cells))
    }
    others = [index for index in alike if index != position]
    if column.folder:
        return next((i for i in others if time_rank(table, alike[i]) > 2 or holds_stamps(alike[i])), None)
    named_after = (i for i in others if names.is_time_of(alike[i].name, column.name) and _runs_on(table, alike[i]))
    return next(named_after, _time_beside(table, position))


def _runs_on(table: Table, column: Column) -> bool:
    return holds_stamps(column) or bool(len(rises := steps(table, column)) and (rises >= 0).all() and rises.any())


def _time_beside(table: Table, position: int) -> int | None:
    """In a header such as ``time, u, time, y``, or ``u, time 1, y, time 2``."""
    stems = [re.sub(r"[ _.]*\d+$", "", column.name) for column in table.columns]
    times = [index for index, stem in enumerate(stems) if stem != "T" and names.time_unit(stem) is not None]
    if len(times) < 2 or len({stems[index] for index in times}) > 1 or min(np.diff(times)) < 2 or position in times:
        return None
    beside = (
        [i for i in times if i > position][:1] if times[-1] == len(stems) - 1 else [i for i in times if i < position]
    )
    return next((index for index in beside[-1:] if _runs_on(table, table.columns[index])), None)


def _is_bare_clock(table: Table) -> bool:
    """Whether a log with no header starts with a column that runs evenly and, unlike a count, has fractions."""
    first = table.columns[0]
    return not any(c.title for c in table.columns) and counts_up(table, first) and bool((steps(table, first) % 1).any())


def _check_upright(table: Table) -> None:
    rows = max((len(column.cells) for column in table.columns), default=0)
    if 0 < rows <= _FEW_ROWS < len(table.columns) and not any(column.time for column in table.columns):
        raise DataError(
            f"{table.source} has {len(table.columns)} columns and only {rows} row(s), as if each signal were a row. "
            "Save one sample to a row."
        )


def skipped_count(table: Table, channels: list[int], rows: range) -> list[str]:
    """A note if the first column counts the samples and jumps. Without a clock it is the only sign of a gap."""
    first = table.columns[0]
    if 0 in channels or len(first.cells) < rows.stop or not counts_up(table, first):
        return []
    rises = np.diff(cells.to_numbers(first.cells[rows.start : rows.stop], table.decimal))
    usual = np.median(steps(table, first))
    return [
        f"The first column of {table.source} runs evenly but jumps at {table.place(rows[index + 1])}. If samples "
        "are lost there, name it as the time column and split the log."
        for index in np.flatnonzero(np.abs(rises - usual) > abs(usual) / 2)[:1]
    ]


def check_channels(table: Table, channels: list[int], time: int | None) -> None:
    """Catch the usual slips: positions counted from 1, or shifted by a saved index."""
    headed = any(column.title for column in table.columns)
    for position in channels:
        column = table.columns[position]
        label = table.label(position)
        if column.void:
            raise DataError(f"Column {label!r} of {table.source} cannot be used: {column.void}.")
        if channels.count(position) > 1:
            raise DataError(f"Column {label!r} is named twice; give each column as one input or one output.")
        is_counter = (headed and names.is_index(column.title)) or time_rank(table, column)
        if position == time or holds_stamps(column) or (is_counter and counts_up(table, column)):
            raise DataError(
                f"Column {position} of {table.source} holds the time or the row number, not a signal. "
                f"Positions count from 0: {_listing(table)}."
            )
