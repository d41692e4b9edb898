"""A log's columns, before any is chosen or converted."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .._base.limits import MAX_COLUMNS, MAX_LOG_BYTES
from ..errors import DataError
from . import cells, names


@dataclass(frozen=True, eq=False)
class Column:
    title: str
    """The header as written; empty if there is none."""
    cells: np.ndarray
    """Numbers, times, or objects that are yet to be read."""
    stated_unit: str = ""
    """From a row of units."""
    aliases: tuple[str, ...] = ()
    """What other header rows call it."""
    group: str = ""
    """The matrix that it is part of."""
    folder: str = ""
    """The struct or the group of channels that it is part of."""
    time: Column | None = None
    """Its own time column, in files that give each signal one."""
    origin: Any = None
    """Of a time column that counts in seconds: the timestamp of its zero, where that is known."""
    run_starts: tuple[int, ...] = ()
    """The rows at which the file begins another run."""
    tagged: bool = False
    """Whether each of its samples had a row of its own, so that one with no value is lost and not merely left out."""
    void: str = ""
    """Why its values cannot be used, if the file shows that."""

    @property
    def name(self) -> str:
        return names.split_unit(self.title)[0]

    @property
    def unit(self) -> str:
        bracketed = names.split_unit(self.title)[1]  # which may be a remark, as in "Force (filtered)"
        return bracketed if names.is_unit(bracketed) else self.stated_unit or bracketed


@dataclass(frozen=True, eq=False)
class Table:
    source: str
    columns: list[Column]
    row_word: str = "sample"
    row_number: Callable[[int], int] = int
    """Where each row stands in the file."""
    decimal: str | None = None
    """None if nothing shows which mark is used."""
    scalars: dict[str, float] = field(default_factory=dict)
    header_periods: dict[str, float] = field(default_factory=dict)
    """The sample times in seconds that a text file's header states, by the words that state them."""
    faults: dict[int, str] = field(default_factory=dict)
    """What is wrong with each row that could not be divided into the columns."""
    notes: tuple[str, ...] = ()
    unread: tuple[str, ...] = ()
    """Variables of the file that are no signals."""
    thins: bool = False
    """Whether the format's logger is known to keep only some of a signal's samples."""

    def place(self, row: int) -> str:
        return f"{self.row_word} {self.row_number(row)}"

    def label(self, position: int) -> str:
        """The shortest name that tells a column from the others."""
        column = self.columns[position]
        for attribute in ("name", "title"):
            text = getattr(column, attribute)
            if text and sum(getattr(other, attribute) == text for other in self.columns) == 1:
                return str(text)
        return f"{column.name or 'column'} {position}"


def time_in_seconds(times: np.ndarray, title: str = "time", origin: Any = None) -> Column:
    return Column(title, times, "s", ("time",), origin=origin)


def with_time_columns(signals: list[Column]) -> list[Column]:
    """The signals, followed by each of their own time columns that is not among them yet."""
    return list(dict.fromkeys([*signals, *(signal.time for signal in signals if signal.time)]))


def trimmed(column: Column) -> Column:
    """Without the empty cells at its end, which a signal has if it is shorter than the others in its file."""
    if column.cells.dtype.kind == "f":
        filled = ~np.isnan(column.cells[::-1])
        empty = int(filled.argmax()) if filled.any() else len(filled)
    else:
        empty = sum(1 for _ in itertools.takewhile(cells.is_blank, column.cells[::-1]))
    return replace(column, cells=column.cells[: len(column.cells) - empty])


def check_columns(count: int) -> None:
    if count > MAX_COLUMNS:
        raise DataError(
            f"It has {count} columns, past the limit of {MAX_COLUMNS}. Save only the signals needed, one to a column."
        )


def check_bytes(size: int) -> None:
    if size > MAX_LOG_BYTES:
        raise DataError(
            f"It holds {size / 1024**3:.3g} GiB, past the limit of {MAX_LOG_BYTES / 1024**3:.3g} GiB. Save a part."
        )


def shown(items: Sequence[str], most: int = 12) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")


def from_frame(frame: Any, source: str = "the DataFrame") -> Table:
    """A DataFrame's columns, followed by its index if that has a name, or holds times or fractions."""
    if not isinstance(frame, pd.DataFrame):
        raise DataError(f"Expected a pandas DataFrame, not {type(frame).__name__}; IOExperiment(u, y) takes arrays.")
    check_columns(frame.shape[1])
    columns = []
    for position, key in enumerate(frame.columns):
        levels = tuple(str(level) for level in (key if isinstance(key, tuple) else [key]))
        columns.append(Column(" ".join(levels).strip(), _values(frame.iloc[:, position]), aliases=levels))
    if frame.index.nlevels == 1 and (frame.index.name is not None or frame.index.dtype.kind in "mM"):
        columns.append(Column(str(frame.index.name or "index"), _values(frame.index.to_series())))
    elif frame.index.dtype.kind == "f" and not any(names.time_unit(column.name) is not None for column in columns):
        columns.append(Column("time", _values(frame.index.to_series())))
    decimal = cells.decimal_mark([cells.spread(column.cells) for column in columns if column.cells.dtype == object])
    return Table(source, columns, "row", decimal=decimal)


def _values(series: pd.Series) -> np.ndarray:
    if isinstance(series.dtype, pd.DatetimeTZDtype):
        series = series.dt.tz_convert(None)
    return np.asarray(series.to_numpy())
