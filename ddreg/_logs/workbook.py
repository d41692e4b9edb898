"""Tables in .xlsx workbooks."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from .._base.progress import progress
from ..errors import DataError
from . import cells, layout
from .layout import Body
from .table import Column, Table, check_bytes, check_columns, shown

_Rows = list[tuple[int, tuple[Any, ...]]]
_FEWEST_SAMPLES = 5
"""A sheet with fewer rows of numbers holds notes or settings."""


def read(path: Path, sheet: str | None, decimal: str | None) -> Table:
    import openpyxl

    with path.open("rb") as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        numbered = _rows(_choose({page.title: page for page in book.worksheets}, sheet))
    width = max((len(row) for _, row in numbered), default=0)
    check_bytes(8 * width * len(numbered))
    rows = [row + (None,) * (width - len(row)) for _, row in numbered]
    body = Body.of(rows[: layout.HEAD])
    first = layout.first_sample(rows[: layout.HEAD], body)
    end = len(rows)
    while end > first + 1 and body.is_footer(rows[end - 1]):
        end -= 1
    note = [f"The end of {path.name}, from row {n}, is no sample and was left out." for n, _ in numbered[end:][:1]]
    data = list(np.array(rows[first:end], dtype=object).T)
    return Table(
        path.name,
        layout.label(rows[:first], body, [Column("", values) for values in data]),
        "row",
        [number for number, _ in numbered[first:end]].__getitem__,
        decimal or cells.decimal_mark(map(cells.spread, data)),
        notes=tuple(note),
    )


def _rows(page: Any, most: int | None = None) -> _Rows:
    """The rows that are not empty, with their numbers."""
    page.reset_dimensions()  # some programs store wrong ones
    rows: _Rows = []
    for number, row in enumerate(progress(page.iter_rows(values_only=True), "reading"), 1):
        filled = [index for index, cell in enumerate(row) if not cells.is_blank(cell)]
        if filled:
            check_columns(filled[-1] + 1)
            rows.append((number, tuple(row[: filled[-1] + 1])))
        if len(rows) == most:
            break
    return rows


def _choose(pages: dict[str, Any], sheet: str | None) -> Any:
    if sheet is not None:
        named = [title for title in pages if title.casefold() == str(sheet).casefold()]
        if not named:
            raise DataError(f"It has no sheet {sheet!r}; choose from {shown(list(map(repr, pages)))}.")
        return pages[named[0]]

    def samples(page: Any) -> int:
        return sum(sum(map(cells.is_value, row)) > 1 for _, row in _rows(page, layout.HEAD))

    tables = [title for title, page in pages.items() if samples(page) >= _FEWEST_SAMPLES] or list(pages)[:1]
    if len(tables) > 1:
        raise DataError(f"The sheets {shown(list(map(repr, tables)))} all hold numbers; choose with sheet= (--sheet).")
    return pages[tables[0]]
