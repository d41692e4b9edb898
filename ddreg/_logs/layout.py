"""Where the table is among the first rows of a file or a sheet: titles, header, units and the first sample."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..errors import DataError
from . import cells, names
from .table import Column, check_columns

Row = Sequence[Any]

HEAD = 1000
"""Rows, not counting empty ones, among which the table must start."""

_BODY = 60


@dataclass(frozen=True)
class Body:
    """What a row of samples looks like."""

    width: int
    valued: list[int]
    """The columns that hold numbers or times."""

    @classmethod
    def of(cls, rows: Sequence[Row]) -> Body:
        """Judged from the last of `rows` that hold a value."""
        sample = [row for row in rows[-_BODY:] if any(map(cells.is_value, row))]
        if not sample:
            _refuse_units_in_cells(rows)
            raise DataError(
                "It holds no rows of numbers. Save one sample to a row and one signal to a column, as plain numbers "
                "with any units in the header."
            )
        weights: Counter[int] = Counter()
        for row in sample:
            weights[len(row)] += sum(map(cells.is_value, row))
        width = weights.most_common(1)[0][0]
        check_columns(width)
        columns = zip(*[row for row in sample if len(row) == width], strict=True)
        balance = [sum(cells.is_value(cell) - cells.is_text(cell) for cell in column) for column in columns]
        return cls(width, [index for index, lead in enumerate(balance) if lead > 0] or list(range(width)))

    def _cells(self, row: Row) -> list[Any]:
        return [row[index] if index < len(row) else "" for index in self.valued]

    def values(self, row: Row) -> float:
        """The share of the valued columns in which `row` has a value."""
        return sum(map(cells.is_value, self._cells(row))) / len(self.valued)

    def texts(self, row: Row) -> int:
        return sum(map(cells.is_text, self._cells(row)))

    def fits(self, row: Row) -> bool:
        return self.valued[-1] < len(row) and all(map(cells.is_blank, row[self.width :]))

    def is_sample(self, row: Row) -> bool:
        return self.fits(row) and not self.texts(row)

    def is_footer(self, row: Row) -> bool:
        """A row at the end that was cut short, or that starts with a word such as "Total"."""
        return not self.fits(row) or cells.is_text(self._cells(row)[0])

    def is_header(self, row: Row) -> bool:
        """It has words, and unlike a title it reaches across the table."""
        filled = [not cells.is_blank(cell) for cell in self._cells(row)]
        reaches = 2 * sum(filled) > len(filled) or any(filled[1:]) or all(map(names.is_unit, _filled(row)))
        return self.valued[-1] < len(row) and reaches and bool(self.texts(row) or _counts_columns(row))


def _refuse_units_in_cells(rows: Sequence[Row]) -> None:
    for index, cell in enumerate(rows[-1] if rows else ()):
        if cells.has_unit(cell):
            headers = [row for row in rows if len(row) == len(rows[-1]) and not any(map(cells.has_unit, row))]
            column = repr(str(headers[-1][index]).strip()[:60]) if headers else index
            raise DataError(
                f"Column {column} holds {cell.strip()!r}, which is a number with its unit. Save plain numbers, with "
                "the unit in the header."
            )


def _filled(row: Row) -> list[str]:
    return [str(cell).strip() for cell in row if not cells.is_blank(cell)]


def _counts_columns(row: Row) -> bool:
    """The header 0, 1, 2, … of a DataFrame with no names."""
    filled = _filled(row)
    return len(filled) > 1 and filled == [str(index) for index in range(len(filled))]


def first_sample(rows: Sequence[Row], body: Body, above: Row = ()) -> int:
    """The index of the first row of samples. A damaged one counts, so that it is reported and not taken for names.

    `above` is the comment before the first row, which may be the header.
    """

    def is_names(row: Row) -> bool:
        return body.is_header(row) and not body.values(row)

    whole = (i for i, row in enumerate(rows) if body.is_sample(row) and body.values(row) > 0.5)
    first = next((i for i in whole if not any(map(is_names, rows[i + 1 : i + 3][: len(rows) - i - 3]))), None)
    if first is None:
        first = next(i for i, row in enumerate(rows) if any(map(cells.is_value, row)))
    while first:
        row = rows[first - 1]
        measured = any(cells.is_value(cell) and not str(cell).strip().isdigit() for cell in row)
        under_names = is_names(rows[first - 2] if first > 1 else above)
        damaged = body.values(row) >= 0.5 and (under_names or (measured and body.values(row) > 0.5))
        stamped = zip(row, rows[first], strict=False) if len(row) == len(rows[first]) else ()
        damaged = damaged or any(cells.is_stamp(cell) and cells.is_stamp(below) for cell, below in stamped)
        if not damaged and (not body.is_sample(row) or all(re.fullmatch("-+", cell) for cell in _filled(row))):
            break
        first -= 1
    if not first and len(rows) > 1 and _counts_columns(rows[0]):
        below = [cell for above, cell in zip(rows[0], rows[1], strict=False) if not cells.is_blank(above)]
        return int(not any(re.fullmatch(r"-?\d+", cell) for cell in _filled(below)))
    return first


def label(preamble: Sequence[Row], body: Body, data: Sequence[Column]) -> list[Column]:
    """Name the columns from the rows above them, and leave out empty ones at either side."""
    headers: list[list[str]] = []
    for row in reversed(preamble):
        if body.is_header(row) and len(headers) < 4:
            texts = ["" if cell is None else str(cell).strip() for cell in row]
            headers.append(texts + [""] * (len(data) - len(texts)))
        elif headers:
            break
    blank = [""] * len(data)
    at = next((i for i, row in enumerate(headers[:-1]) if _are_units(row, headers[i + 1])), None)
    units = blank if at is None else headers[at]
    titles = headers[0 if at is None else at + 1] if headers else blank
    columns = [
        replace(c, title=titles[i], stated_unit=names.unbracketed(units[i]), aliases=tuple(filter(None, above)))
        for i, (c, *above) in enumerate(zip(data, *headers, strict=False))
    ]
    used = [i for i, c in enumerate(columns) if c.title or i in body.valued or not all(map(cells.is_missing, c.cells))]
    return columns[used[0] : used[-1] + 1]


def _are_units(row: Row, above: Row) -> bool:
    filled = _filled(row)
    timed = any(names.seconds_in(a) and names.time_unit(b) is not None for a, b in zip(row, above, strict=False))
    return (timed or 2 * sum(map(names.is_unit, filled)) >= len(filled)) and len(_filled(above)) >= len(filled) - 1
