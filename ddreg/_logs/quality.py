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

UNIT = re.compile(r"(?:eng(?:ineering)?[ _]?)?units?(?:[ _]of[ _]measure(?:ment)?)?|uom|einheit")

_CODES = {"quality", "qualität", "qualité", "qual", "qc", "q", "statuscode", "opcquality"}
_TRUE_IS_GOOD = {"good", "valid", "validity", "isgood", "isvalid"}
_TRUE_IS_BAD = {"bad", "invalid", "questionable"}
_KINDS = {*_CODES, *_TRUE_IS_GOOD, *_TRUE_IS_BAD, "status"}
_FILLERS = {
    "is",
    "of",
    "opc",
    "da",
    "ua",
    "data",
    "value",
    "tag",
    "signal",
    "code",
    "flag",
    "detail",
    "id",
    "text",
    "string",
}
"""The words in the title of a quality column. Any others name its signal."""

_UNITS = {"unit", "units", "uom", "einheit"}

_GOOD = re.compile(r"good|ok\b|valid|normal|gut\b|bon\b", re.I)
_BAD = re.compile(
    r"bad|uncertain|invalid|questionable|doubtful|suspect|stale|error|fail|fault|schlecht|not (?:good|ok)|nok\b", re.I
)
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


def _words(title: str) -> set[str]:
    """Without units in brackets, and without the number that pandas adds to a repeated name."""
    bare = re.sub(r"\[[^\]\d]*\]|\([^)\d]*\)|(?<=[a-z]{3})\.\d+$", " ", title[:200])
    spaced = names.folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", bare)).replace("status code", "statuscode")
    return set(re.findall(r"[^\W_\d]+|\d+", spaced.replace("status_code", "statuscode")))


def is_quality(column: Column) -> bool:
    """A lone Q is a flow or a heat."""
    words = _words(column.title)
    return bool(words & (_KINDS - {"q"}) or re.search(r"(?i)\w[_.]q$", column.name))


def changing_unit(units: np.ndarray) -> str:
    """What to say of a signal whose rows have these `units`, if they differ."""
    stated = [repr(str(unit).strip()[:20]) for unit in pd.unique(units) if not cells.is_missing(unit)]
    return f"its unit changes from {stated[0]} to {stated[-1]}. Convert it to one" if len(set(stated)) > 1 else ""


def marks(table: Table, columns: Sequence[Column]) -> Marks:
    """A column that is not understood does no harm if it is constant, or where another one is understood."""
    readings = [_read(column, table.decimal) for column in columns]
    bad, good = np.zeros((2, len((columns or table.columns)[0].cells)), bool)
    for column, reading in zip(columns, readings, strict=True):
        bad |= reading == 0
        good |= (reading == 1) & ~cells.missing(column.cells)
    for column, reading in zip(columns, readings, strict=True):
        unknown = np.isnan(reading) & ~bad & ~good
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
    words = _words(column.title)
    opc_da = (numbers >= _GOOD_IN_OPC_DA[0]) & (numbers <= _GOOD_IN_OPC_DA[1])
    opc_ua = (numbers % 2**32 >= _NOT_GOOD_IN_OPC_UA) & (np.abs(numbers) >= _NOT_GOOD_IN_OPC_UA)
    good = np.full(len(texts), np.nan)
    if words & (_TRUE_IS_GOOD | _TRUE_IS_BAD):
        good = np.where(np.isin(numbers, (0, 1)), numbers if words & _TRUE_IS_GOOD else 1 - numbers, np.nan)
    elif opc_ua.any() or _GOOD_IN_OPC_DA[0] in numbers or (opc_da.any() and words & _CODES):
        good = np.where(np.isnan(numbers), np.nan, ~opc_ua if opc_ua.any() else opc_da)
    good[[bool(_GOOD.match(text)) or cells.is_missing(text) for text in texts]] = 1
    good[[bool(_BAD.match(text)) for text in texts]] = 0
    return np.asarray(good[codes])


def applied(table: Table, positions: Sequence[int]) -> Table:
    """A table with a column for each signal, in which those at `positions` have gaps where their quality is bad."""
    columns = list(table.columns)
    others = [index for index in range(len(columns)) if index not in positions]
    qualities = [index for index in others if _holds_codes(table, columns[index])]
    units = [
        index for index in others if columns[index].cells.dtype == object and _words(columns[index].title) & _UNITS
    ]
    for position in positions:
        column = columns[position]
        for unit in _concerning(table, position, units, _UNITS)[:1]:
            column = replace(column, void=column.void or changing_unit(unit.cells))
        if own := _concerning(table, position, qualities, _KINDS | _FILLERS):
            bad, unknown, remark = marks(table, own)
            if unknown.any() or bad.all():
                column = replace(column, void=remark or f"{own[0].title!r} says that it is bad in every row")
            elif bad.any():
                column = replace(
                    column, cells=np.where(bad, np.nan, cells.to_numbers(column.cells, table.decimal)), tagged=True
                )
        columns[position] = column
    return replace(table, columns=columns) if qualities or units else table


def _holds_codes(table: Table, column: Column) -> bool:
    """A status may be the machine's, so it counts only if its values speak of quality."""
    if not is_quality(column):
        return False
    distinct = pd.unique(column.cells)
    if len(distinct) > _MOST_CODES or np.nan_to_num(cells.to_numbers(distinct, table.decimal) % 1).any():
        return False
    stated = distinct[~cells.missing(distinct)]
    reading = _read(replace(column, cells=stated), table.decimal)
    plainly_bad = any(re.match("(?i)bad|uncertain", str(cell)) for cell in stated)
    return bool(_words(column.title) & (_KINDS - {"status"}) or (reading == 1).any() or plainly_bad)


def _concerning(table: Table, position: int, candidates: Sequence[int], general: set[str]) -> list[Column]:
    """Those that are named after the signal. Of those named after none: all, or if they stand apart the next ones.

    A title such as "air quality" is another signal's, unless the column holds the words or the codes of quality.
    """
    signals = [
        _words(column.title) for index, column in enumerate(table.columns) if candidates and index not in candidates
    ]
    labels = {index: _words(table.columns[index].title) - general for index in candidates}
    named = [index for index, label in labels.items() if label and any(label <= words for words in signals)]
    foreign = [index for index, label in labels.items() if label and not _says_good(table, table.columns[index])]
    unnamed = np.array([index for index in candidates if index not in (*named, *foreign)], int)
    groups = np.split(unnamed, np.flatnonzero(np.diff(unnamed) > 1) + 1)
    beside = groups[0] if len(groups) == 1 else next((group for group in groups if group[0] > position), unnamed[:0])
    signal = table.columns[position]
    own = [
        index
        for index in named
        if labels[index] <= _words(signal.title) and not _fits_better(labels[index], signal, signals)
    ]
    return [table.columns[index] for index in (*own, *beside) if len(table.columns[index].cells) == len(signal.cells)]


def _says_good(table: Table, column: Column) -> bool:
    stated = pd.unique(column.cells)
    return bool((_read(Column("status", stated[~cells.missing(stated)]), table.decimal) == 1).any())


def _fits_better(label: set[str], signal: Column, signals: Sequence[set[str]]) -> bool:
    """Whether another signal has just that name, as ``flow`` has beside ``flow set point``."""
    return label != _words(signal.title) and label in signals
