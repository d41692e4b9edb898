"""Columns that say whether a value is good, as OPC servers and historians write them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from . import cells, names
from .table import Column, Table, shown

_TITLE = re.compile(
    r"(?P<signal>.*?)[ _.:/;-]*(?:(?:opc(?: ?[du]a)?|data|value|tag)[ _]?)?"
    r"(?:(?P<codes>qual(?:ity|ität|ité)?(?:[ _]?(?:code|flag|detail|id))?|status[ _]?code)|(?P<status>status)"
    r"|(?:is[ _]?)?(?:(?P<bad>bad|invalid|questionable)|(?P<good>good|valid)))"
)
_GOOD = re.compile(r"good|ok\b|valid|normal|gut\b|bon\b", re.I)
_BAD = re.compile(r"bad|uncertain|invalid|questionable|doubtful|suspect|stale|error|fail|fault|schlecht|not good", re.I)
_HEXADECIMAL = re.compile(r"0x[\da-f]{1,8}", re.I)

_GOOD_IN_OPC_DA = 192, 219
"""Ignition counts the same codes as good. Its higher ones are bad."""
_NOT_GOOD_IN_OPC_UA = 2**30
"""A status code with either of its two highest bits set."""

_MOST_CODES = 64
"""A column with more values, or with fractions, is a signal."""


class Marks(NamedTuple):
    """For each row."""

    bad: np.ndarray
    unknown: np.ndarray
    remark: str
    """On the rows that are `unknown`."""


def is_quality(column: Column) -> bool:
    return bool(_TITLE.fullmatch(names.folded(column.name)))


def marks(table: Table, columns: Sequence[Column]) -> Marks:
    """A column that is not understood does no harm if it is constant where the others say good."""
    readings = [(column, _read(column, table.decimal)) for column in columns]
    bad = np.zeros(len((columns or table.columns)[0].cells), bool)
    for _, good in readings:
        bad |= good == 0
    for column, good in readings:
        unknown = np.isnan(good) & ~bad
        if unknown.any() and len(pd.unique(column.cells[~bad])) > 1:
            codes = shown([repr(str(cell).strip()[:30]) for cell in pd.unique(column.cells[unknown])], 4)
            remark = (
                f"its quality column {column.title!r} varies, and ddreg does not know whether {codes} means good. "
                "Write Good and Bad in that column, or delete it"
            )
            return Marks(bad, unknown, remark)
    return Marks(bad, np.zeros(len(bad), bool), "")


def _read(column: Column, decimal: str | None) -> np.ndarray:
    """For each row 1 if it is good, 0 if it is bad, and NaN if that is not known."""
    codes, distinct = pd.factorize(column.cells, use_na_sentinel=False)
    texts = [str(cell).strip() for cell in distinct]
    numbers = cells.to_numbers(distinct, decimal)
    numbers = np.array([int(t, 16) if _HEXADECIMAL.fullmatch(t) else n for t, n in zip(texts, numbers, strict=True)])
    title = _TITLE.fullmatch(names.folded(column.name))
    opc_da = (numbers >= _GOOD_IN_OPC_DA[0]) & (numbers <= _GOOD_IN_OPC_DA[1])
    opc_ua = (numbers % 2**32 >= _NOT_GOOD_IN_OPC_UA) & (np.abs(numbers) >= _NOT_GOOD_IN_OPC_UA)
    good = np.full(len(texts), np.nan)
    if title and (title["good"] or title["bad"]):
        good = np.where(np.isin(numbers, (0, 1)), numbers if title["good"] else 1 - numbers, np.nan)
    elif opc_ua.any() or opc_da.any():
        good = np.where(np.isnan(numbers), np.nan, ~opc_ua if opc_ua.any() else opc_da)
    good[[bool(_GOOD.match(text)) or cells.is_missing(text) for text in texts]] = 1
    good[[bool(_BAD.match(text)) for text in texts]] = 0
    return np.asarray(good[codes])


def applied(table: Table, positions: Sequence[int]) -> Table:
    """A table with a column for each signal, in which those at `positions` have gaps where their quality is bad."""
    columns = list(table.columns)
    candidates = [
        index for index, column in enumerate(columns) if index not in positions and _holds_codes(table, column)
    ]
    for position in positions if candidates else ():
        column = columns[position]
        own = [table.columns[index] for index in candidates if _concerns(table, index, position, candidates)]
        if not own:
            continue
        bad, unknown, remark = marks(table, own)
        if unknown.any():
            columns[position] = replace(column, void=remark)
        elif bad.any():
            values = np.where(bad, np.nan, cells.to_numbers(column.cells, table.decimal))
            void = "its quality is bad in every row" if bad.all() else column.void
            columns[position] = replace(column, cells=values, tagged=True, void=void)
    return replace(table, columns=columns) if candidates else table


def _holds_codes(table: Table, column: Column) -> bool:
    """A bare status may be the machine's, so it counts only if it speaks of quality."""
    if not (title := _TITLE.fullmatch(names.folded(column.name))):
        return False
    distinct = pd.unique(column.cells)
    if len(distinct) > _MOST_CODES or np.nan_to_num(cells.to_numbers(distinct, table.decimal) % 1).any():
        return False
    return bool(title["signal"] or not title["status"] or (_read(column, table.decimal) == 0).any())


def _concerns(table: Table, index: int, position: int, candidates: Sequence[int]) -> bool:
    """Whether the quality column is named after the signal, is the next of several alike, or serves the whole row."""
    quality, signal = table.columns[index], table.columns[position]
    if len(quality.cells) != len(signal.cells):
        return False
    title = _TITLE.fullmatch(names.folded(quality.name))
    if title and title["signal"]:
        return title["signal"] == re.sub(r"[ _.:/;-]*val(?:ue)?y?$", "", names.folded(signal.name))
    alike = [other for other in candidates if table.columns[other].name == quality.name]
    return len(alike) == 1 or index == next((other for other in alike if other > position), None)
