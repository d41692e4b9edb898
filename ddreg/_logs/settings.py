"""What the header of a plain text log says about the samples. Oscilloscopes keep their clock there."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from . import cells, lines, names
from .layout import Body
from .lines import COMMENT, Line
from .table import Column, Table, time_in_seconds

_KEY = (
    r"(?P<key>(?P<rate>sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)|fs)|sampl(?:e|ing)[ _]?(?:interval|period|time)"
    r"|increment|x[ _]?inc(?:r|rement)?|tinc|delta[ _]?[xt]|hresolution|horizontal[ _]interval|time[ _]?step|dt|ts)"
    r" ?(?:[(\[](?P<bracketed>[^()\[\]]{1,20})[)\]])?"
)
_SETTING = re.compile(
    rf'(?:^|[,;\t|])[ "]*{_KEY}"?(?P<between>[ \t]*[:=,;|\t ][ \t",;|]*)(?:CH\d:)?'
    r'(?P<number>\+?\d*[.,]?\d+(?:[.,]\d+)*(?:e[+-]?\d+)?)(?![\d:/.-])[ "]*(?P<unit>(?!CH\d)[^\W\d][\w/]*)?',
    re.I,
)
_RATE_UNIT = re.compile(r"([kKMG]?)(?i:hz|sa?/s|sps|samples/s(?:ec)?)|")
_PREFIXES = {None: 1.0, "": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_ABOVE_ITS_VALUE = ("start", "increment")
"""Rigol writes these as the names of two more columns, with their values in the row of units."""

_NAME_KEYS = ("source", "tracename")
_UNIT_KEYS = ("vertical units", "vunit")
_LONGEST = 1000


def is_setting(text: str) -> bool:
    """Whether a line starts by stating the sample time."""
    return bool(_SETTING.match(_uncommented(text)))


def _uncommented(text: str) -> str:
    return (COMMENT.sub("", text, 1) if COMMENT.match(text) else text)[:_LONGEST].replace("\xa0", " ")


def rows_above_samples(head: Sequence[Line], rows: Sequence[list[str]], body: Body) -> int:
    """How many rows hold settings for sure, though numbers under the signals make them look like samples."""
    unlabelled = cells.is_blank(rows[-1][0]) and body.valued[0] == 1
    if not unlabelled or not any(is_setting(text) for _, text in head):
        return 0
    return next(index for index, row in enumerate(rows) if cells.is_blank(row[0]) and body.values(row))


def periods(texts: Iterable[str], separator: str, decimal: str | None) -> dict[str, float]:
    """The sample times in seconds that these lines state, by the words that state them."""
    found = {}
    for match in (match for text in texts for match in _SETTING.finditer(_uncommented(text))):
        whole_cell = separator == "," and "," in match["between"]
        number = match["number"].split(",")[0] if whole_cell else match["number"]
        mark = decimal if "," in number or decimal == "." else None
        value = float(cells.to_numbers(np.array([number], object), mark)[0])
        unit = match["unit"] or match["bracketed"]
        if not 0 < value < np.inf:
            continue
        if seconds := names.seconds_in(unit or ("" if match["rate"] else "s")):
            found[match["key"]] = float(f"{value * seconds:.15g}")
        elif rate := _RATE_UNIT.fullmatch(unit or ""):
            found[match["key"]] = 1 / (value * _PREFIXES[rate[1]])
    return found


def apply(table: Table, head: Sequence[Line], start: int, separator: str) -> Table:
    """`table`, whose samples begin on line `start`, with the clock and the names that the file's settings give."""
    above = [text for number, text in head if number < start]
    rows = [[cell.strip() for cell in lines.split(text, separator)] for _, text in head[: len(above) + 20]]
    beside = names.folded(rows[len(above)][0]) == "record length"
    stating = [text for _, text in head[: len(rows)]] if beside else above
    table = replace(table, header_periods=periods(stating, separator, table.decimal))
    if beside:
        return _name_beside(table, rows[len(above) :])
    if len(above) > 1 and set(_ABOVE_ITS_VALUE) <= set(map(names.folded, rows[len(above) - 2])):
        return _time_from_sequence(table, *rows[len(above) - 2 : len(above)])
    # A setting in the row of names, as in "CH1,CH2,t0 = 0s,tInc = 1e-06", has no samples below it.
    columns = [c for c in table.columns if "=" not in c.title or not all(map(cells.is_missing, cells.spread(c.cells)))]
    titles, units = (_setting(rows[: len(above)], keys) for keys in (_NAME_KEYS, _UNIT_KEYS))
    signals = [column for column in columns if not all(map(cells.is_missing, cells.spread(column.cells)))]
    if table.header_periods and len(titles) == len(signals):
        units = lines.padded(units, len(titles))
        columns = [Column(title, c.cells, unit) for c, title, unit in zip(signals, titles, units, strict=True)]
    return replace(table, columns=columns)


def _setting(rows: Iterable[list[str]], keys: Sequence[str]) -> list[str]:
    """The values in the first row that starts with one of `keys`."""
    return next((list(filter(None, row[1:])) for row in rows if row and names.folded(row[0]) in keys), [])


def _name_beside(table: Table, rows: list[list[str]]) -> Table:
    """Tektronix gives each channel a block of columns: a setting, its value, a spare one, the time and the signal."""
    columns = []
    for first in (index for index, cell in enumerate(rows[0]) if names.folded(cell) == "record length"):
        block = [row[first : first + 2] for row in rows]
        title, unit = ("".join(_setting(block, keys)) for keys in (_NAME_KEYS, _UNIT_KEYS))
        times, values = table.columns[first + 3 : first + 5]
        time = time_in_seconds(times.cells)
        columns += [time, Column(title, values.cells, unit, time=time)]
    return replace(table, columns=columns)


def _time_from_sequence(table: Table, titles: list[str], units: list[str]) -> Table:
    """One of Rigol's columns counts the samples, and Start and Increment turn the count into a time."""
    skipped = next(index for index, title in enumerate(titles) if title) * (len(titles) > len(table.columns))
    titles, units = titles[skipped:], lines.padded(units, len(titles))[skipped:]
    stated = dict(zip(map(names.folded, titles), units, strict=True))
    start, step = cells.to_numbers(np.array([stated[key] for key in _ABOVE_ITS_VALUE], object), table.decimal)
    columns = [Column(*fields) for fields in zip(titles, (c.cells for c in table.columns), units, strict=False)]
    columns = [column for column in columns if column.title and names.folded(column.title) not in _ABOVE_ITS_VALUE]
    if not columns or not step > 0:
        return table
    counts = [c for c in columns if names.folded(c.stated_unit) == "sequence" or names.folded(c.title) == "x"]
    count = cells.to_numbers(counts[0].cells, table.decimal) if counts else np.arange(len(columns[0].cells))
    time = time_in_seconds(np.nan_to_num(start) + step * count)
    return replace(table, columns=[time, *(column for column in columns if column not in counts)])
