"""Lines of ``name:value`` pairs, as a microcontroller prints them for a serial plotter."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace

from . import cells, lines, names, samples
from .encoding import TextFile
from .layout import Body
from .lines import Line
from .table import Table, check_columns

_PAIR = re.compile(
    r"[\s,;|>\"]*(?P<name>[^\W\d][^\t,;|:=]{0,60}?) *[:=][ \t]*(?P<value>[^\s,;|\"]+(?:,\d[^\s,;|:=\"]*)*)"
    r"(?: (?P<unit>[^\s,;|:=\d\"][^\s,;|:=\"]*)(?=[\s,;|\"]|$)(?! *[:=]))?"
)
_STAMP = re.compile(r"\"?\[?((?:[\d-]{10}[ T])?\d\d:\d\d:\d\d(?:[.,:]\d+)?)\]?(?: ?-?>)? ")
"""What a serial monitor puts before each line."""

_WITH_UNIT = re.compile(r"([-+\d.,]*\d(?:[eE][-+]?\d+)?)(\D.*)")
_JUDGED = 60
"""The last lines of the head, from which the signals are taken: enough for several samples of one pair to a line."""


def _pairs(text: str) -> dict[str, tuple[str, str]]:
    """The value and the unit under each name. It is empty unless the line holds nothing else, and no name twice."""
    stamp = _STAMP.match(text)
    found, position = {}, stamp.end() if stamp else 0
    while (pair := _PAIR.match(text, position)) and pair["name"] not in found:
        value, unit, position = pair["value"], pair["unit"] or "", pair.end()
        if unit and not names.is_unit(unit):  # the first word of the next name
            unit, position = "", pair.end("value")
        elif (attached := _WITH_UNIT.fullmatch(value)) and names.is_unit(attached[2]):
            value, unit = attached.groups()
        found[pair["name"]] = (value, unit)
    if not found or text[position:].strip(' \t,;|"'):
        return {}
    return found | ({"timestamp": (re.sub(r"(:\d\d:\d\d):", r"\1.", stamp[1]), "")} if stamp else {})


def recognises(head: list[Line]) -> bool:
    judged = [_pairs(text) for _, text in head[-_JUDGED:]]
    counts = Counter(name for pairs in judged for name, (value, _) in pairs.items() if cells.is_number(value))
    return 4 * sum(map(bool, judged)) > 3 * len(judged) and max(counts.values(), default=0) > 1


def read(file: TextFile, head: list[Line], decimal: str | None) -> Table:
    parsed = [(number, pairs) for number, text in head if (pairs := _pairs(text))]
    shapes = Counter(tuple(pairs) for _, pairs in parsed[-_JUDGED:])
    usual = {shape for shape, count in shapes.items() if 2 * count > max(shapes.values())}
    titles = list(dict.fromkeys(name for _, pairs in parsed if tuple(pairs) in usual for name in pairs))
    check_columns(len(titles))
    start, opening = next((number, pairs) for number, pairs in parsed if tuple(pairs) in usual)
    leader = next(iter(opening))
    pending: dict[str, tuple[str, str]] = {}

    def sample(number: int, text: str) -> str:
        """A sample may take several lines. It stands on its last, or if it lacks values on the line that shows so."""
        nonlocal pending
        if number < start or not text.strip(" \t,;") or lines.COMMENT.match(text):
            return ""
        pairs, row = _pairs(text), None
        if not pairs or (pending and (leader in pairs or len(usual) == 1)):
            row, pending = pending, {}
        pending = pairs | pending
        if row is None and (len(usual) == 1 or all(title in pending for title in titles)):
            row, pending = pending, {}
        return "" if row is None else "\t".join(row.get(title, ("?", ""))[0] for title in titles)

    values = [[pairs[title][0] for _, pairs in parsed if title in pairs] for title in titles]
    decimal = decimal or cells.decimal_mark(values)
    body = Body(len(titles), [next((i for i, column in enumerate(values) if cells.is_value(column[-1])), 0)])
    table = samples.read(file, lines.rewritten(file, sample), start, "\t", body, decimal)
    units = {name: unit for _, pairs in parsed for name, (_, unit) in pairs.items() if unit}
    columns = [replace(c, title=t, stated_unit=units.get(t, "")) for c, t in zip(table.columns, titles, strict=True)]
    return _without_unfinished_end(replace(table, columns=columns))


def _without_unfinished_end(table: Table) -> Table:
    """A capture is often stopped in the middle of a line, or ends with a message."""
    count = end = len(table.columns[0].cells)
    while end > max(count - _JUDGED, 1) and any(cells.is_missing(column.cells[end - 1]) for column in table.columns):
        end -= 1
    if end == count or count - end == _JUDGED:
        return table
    note = f"The end of {table.source}, from {table.place(end)}, is no complete sample and was left out."
    return replace(table, columns=[replace(c, cells=c.cells[:end]) for c in table.columns], notes=(*table.notes, note))
