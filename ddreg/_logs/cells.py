"""What a cell holds, and the number that it stands for."""

from __future__ import annotations

import datetime
import numbers
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError

_MISSING = re.compile(r"|-+|\?|[+-]?(?:nan|inf|infinity|1\.#\w+)|n/?a|<na>|nat|null|none|#n/a|#[a-z/0]+[!?]", re.I)
ZONE = r"(?: ?(?:z|utc|gmt)?(?P<offset>[+-]\d\d?(?::?\d\d)?))?(?: ?(?P<zone>z|utc|(?-i:[A-Z]{3,5})))?"
"""An offset from UTC, the name of a time zone, or both."""

_STAMP = re.compile(
    r"(?:(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d\d?[ -][a-z]{3,9}[ -]\d{2,4}|[a-z]{3,9} \d\d?,? \d{4}|\d+ days?),?[ T_]?)?"
    rf"(?:\d+:\d\d(?::\d\d)?(?:[.,]\d+)?(?: ?[ap]m)?{ZONE})?",
    re.I,
)
_PLAIN = {mark: re.compile(rf"[+-]?(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eEdD][+-]?\d+)?") for mark in ".,"}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other} '’])\d{{3}}(?:\1\d{{3}})*(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_STATES = {"true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0}
_WITH_UNIT = re.compile(r"\(?[+-]?\d*[.,]?\d+(?:[eE][+-]?\d+)? ?[^\d\s.,;:|+-][^\d\s,;|]{0,9}")
_LONGEST = 100
_SAMPLED = 400


def spread(items: Any) -> Any:
    """A few hundred items from all over a sequence."""
    return items[:: len(items) // _SAMPLED + 1]


def _tidy(text: str) -> str:
    if text.isascii():
        return text.strip()
    # Only wide forms and spaces: NFKC would also turn 10² into 102.
    narrow = (unicodedata.normalize("NFKC", c) if c >= "\uff00" or c.isspace() else c for c in text)
    return "".join(narrow).replace("\u2212", "-").strip()


def _read(text: str, mark: str) -> float | None:
    if len(text) > _LONGEST:
        return None
    if _PLAIN[mark].fullmatch(text):
        return float(text.lower().replace(",", ".").replace("d", "e"))
    if grouped := _GROUPED[mark].fullmatch(text):
        return float(text.replace(grouped[1], "").replace(",", "."))
    return _STATES.get(text.lower())


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def is_missing(cell: Any) -> bool:
    if isinstance(cell, numbers.Real) and not isinstance(cell, np.timedelta64):
        return not np.isfinite(float(cell))
    return bool(_MISSING.fullmatch(str(cell).strip()))


def missing(column: np.ndarray) -> np.ndarray:
    """Which cells are empty or NaN. A word is not: it may say that a value was lost."""
    if column.dtype != object:
        return np.isnan(column) if column.dtype.kind == "f" else np.zeros(len(column), bool)
    codes, distinct = pd.factorize(column)
    return np.array([*map(is_missing, distinct), True])[codes]


def is_stamp(cell: Any) -> bool:
    if isinstance(cell, str):
        return not is_blank(cell) and len(cell) < _LONGEST and bool(_STAMP.fullmatch(cell.strip()))
    kinds = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)
    return isinstance(cell, kinds) and not is_missing(cell)


def is_number(cell: Any) -> bool:
    """With either decimal mark."""
    if isinstance(cell, str):
        return any(_read(_tidy(cell), mark) is not None for mark in ".,")
    return isinstance(cell, numbers.Real) and not is_missing(cell)


def has_unit(cell: Any) -> bool:
    """Whether it is a number with its unit, such as ``5 V``."""
    return isinstance(cell, str) and bool(_WITH_UNIT.fullmatch(_tidy(cell)))


def is_value(cell: Any) -> bool:
    return is_number(cell) or is_stamp(cell)


def is_text(cell: Any) -> bool:
    return not is_value(cell) and not is_missing(cell)


def decimal_mark(columns: Iterable[Sequence[Any]], *, comma_separated: bool = False) -> str | None:
    """The mark that cells such as 0,25 or 1,234.5 prove to be in use; 1,234 by itself proves nothing."""
    votes = {".": 0, ",": 0}
    doubtful = ""
    for column in columns:
        texts = [_tidy(cell) for cell in column if isinstance(cell, str)]
        hundreds = not comma_separated and any(re.fullmatch(r"-?\d{3}", text) for text in texts)
        for text in texts:
            point = _read(text, ".")
            comma = _read(text, ",")
            if (point is None) != (comma is None):
                votes["." if comma is None else ","] += 1
            elif point != comma and ("," in text or hundreds):
                doubtful = text
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    if doubtful:
        raise DataError(
            f"Nothing shows whether the mark in {doubtful!r} is a decimal mark or separates thousands. "
            "Give decimal='.' or decimal=',' (--decimal)."
        )
    return None


def _number(cell: Any, mark: str | None) -> float:
    if isinstance(cell, str):
        text = _tidy(cell)
        value = None if mark is None and "," in text else _read(text, mark or ".")
        return np.nan if value is None else value
    try:
        return np.nan if isinstance(cell, np.complexfloating) else float(cell)
    except (TypeError, ValueError, OverflowError):
        return np.nan


def to_numbers(column: np.ndarray, mark: str | None) -> np.ndarray:
    """Floats, with NaN for each cell that is no real number."""
    if column.dtype.kind in "biuf":
        return column.astype(float, copy=False)
    if column.dtype.kind in "cmM":
        return np.full(len(column), np.nan)
    return np.fromiter((_number(cell, mark) for cell in column), float, len(column))
