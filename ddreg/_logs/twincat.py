"""Text exports of Beckhoff's TwinCAT Scope: rows of settings in pairs, and a time column before each signal."""

from __future__ import annotations

import itertools
import re
from dataclasses import replace

import numpy as np

from ..errors import DataError
from . import cells, lines, names, samples, settings
from .layout import Body
from .lines import Line
from .table import Column, Table, time_in_seconds, trimmed
from .textfile import TextFile

_NAMES = re.compile(r'"?Name"? ?([\t;,| ])|[^\t;,|]+([\t;,|])"?Name"?\2', re.I)
_KEYS = re.compile(r'"?(?:SampleTime ?\[ms\]|Data-Type|Start ?time of export)', re.I)
_SAMPLE = re.compile(r'[\s";,|]*-?\d[\d.,]*"?[\t;,| ][\s";,|]*[-+\d]')
_FILE_TIME = 1e16
"""Times past this are Windows file times, which count in 100 ns. Smaller ones are in ms."""


def _key(text: str) -> str:
    return "".join(names.folded(text).split())


def _header(head: list[Line]) -> list[Line]:
    return list(itertools.takewhile(lambda line: not _SAMPLE.match(line[1]), head))


def _names(text: str) -> tuple[str, list[str]]:
    """The separator and the keys of a row in which ``Name`` stands first or second; otherwise nothing."""
    match = _NAMES.match(text)
    return (match[1] or match[2], list(map(_key, lines.split(text, match[1] or match[2])))) if match else ("", [])


def recognises(head: list[Line]) -> bool:
    texts = [text for _, text in _header(head)]
    counts = [_names(text)[1].count("name") for text in texts]
    return max(counts, default=0) > 1 or (any(counts) and any(map(_KEYS.match, texts)))


def read(file: TextFile, head: list[Line], decimal: str | None) -> Table:
    header = _header(head)
    if len(header) == len(head):
        raise DataError("It is a TwinCAT Scope export with no samples. Export the recording again.")
    separator, keys = max((_names(text) for _, text in reversed(header)), key=lambda found: found[1].count("name"))
    shift = keys.index("name")  # 1 if each time column has come to stand after its signal
    split = [[cell.strip() for cell in lines.split(text, separator)] for _, text in header]
    split.sort(key=lambda row: sum(map(bool, row)))  # the recording has a name too
    rows = {_key(row[shift]): row for row in split if len(row) > shift}
    titles = rows["name"][: max(index for index, title in enumerate(rows["name"]) if title) + 1]
    body = Body(len(titles), list(range(len(titles))))

    def sample(_: int, text: str) -> str:
        """The columns of slower signals end sooner, so rows may be short."""
        row = [] if text.lstrip('" ').upper().startswith("EOF") else lines.split(text, separator)
        return lines.joined(lines.padded(row, body.width) if not any(row[body.width :]) else row, separator)

    first = [lines.split(text, separator) for _, text in head[len(header) :]]
    decimal = decimal or samples.decimal_mark(file, first, separator, body)
    table = samples.read(file, lines.rewritten(file, sample), head[len(header)][0], separator, body, decimal)
    units, symbols = (lines.padded(rows.get(key, []), body.width) for key in ("unit", "symbolname"))
    columns: list[Column] = []
    described = list(zip(titles, map(trimmed, table.columns), units, symbols, strict=True))
    for title, column, unit, symbol in described[:: 1 - 2 * shift]:
        if _key(title) == "name":
            time = _time(column, decimal)
            columns.append(time)
        else:  # a unit is written as "V (Voltage)", or as "(None)"
            columns.append(Column(title, column.cells, unit.partition("(")[0].strip(), (symbol,), time=time))
    steps = set(filter(cells.is_number, rows.get("sampletime[ms]", [])))
    stated = settings.periods([f"SampleTime[ms] {step}" for step in steps], separator, decimal)
    return replace(table, columns=columns[:: 1 - 2 * shift], header_periods=stated if len(steps) == 1 else {})


def _time(column: Column, decimal: str | None) -> Column:
    if not (cells.to_numbers(column.cells[:1], decimal) > _FILE_TIME).any():
        return replace(column, title="time", stated_unit="ms")
    ticks = column.cells.astype(np.int64)  # a float would round them to microseconds
    origin = np.datetime64("1601-01-01") + np.timedelta64(int(ticks[0]) // 10, "us")
    return time_in_seconds((ticks - ticks[0]) / 1e7, origin=origin)
