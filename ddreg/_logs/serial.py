"""Lines of ``name:value`` pairs, as a microcontroller prints them for a serial plotter."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from . import cells, lines, names, samples
from .encoding import TextFile
from .layout import Body
from .lines import Chunk, Line
from .table import Table, check_columns

_PAIR = re.compile(
    r"[\s,;|>\"]*(?P<name>[^\W\d][^\t,;|:=]{0,60}?) *[:=][ \t]*(?P<value>[^\s,;|\"]+(?:,\d[^\s,;|:=\"]*)*)"
    r"(?: (?P<unit>[^\s,;|:=\d\"][^\s,;|:=\"]*)(?=[\s,;|\"]|$)(?! *[:=]))?"
)
_STAMP = re.compile(r"\"?\[?((?:[\d-]{10}[ T])?\d\d:\d\d:\d\d(?:[.,:]\d+)?)\]?(?: ?-?>)? ")
"""What a serial monitor puts before each line."""

_OTHER_FIELD = re.compile(r"[\s,;|>]*[^\t,;|]+")
_WITH_UNIT = re.compile(r"([-+\d.,]*\d(?:[eE][-+]?\d+)?)(\D.*)")
_TELEPLOT = re.compile(r"(\d+):([^:§]+)(?:§(.+))?")
"""A value of the Teleplot plotter, after its time in ms and before its unit."""

_RECEIVED = "timestamp"
_JUDGED = 60
"""The last lines of the head, which show what a sample looks like: enough for several of one pair to a line."""


class _Parsed(NamedTuple):
    pairs: dict[str, tuple[str, str]]
    """The value and the unit under each name. It is empty if a name stands twice, as when two lines run together."""
    others: int = 0
    """How many fields are no pairs."""
    stamp: str = ""

    @property
    def shape(self) -> tuple[frozenset[str], int]:
        return frozenset(self.pairs), self.others

    def renamed(self, spellings: dict[str, str]) -> _Parsed:
        return self._replace(pairs={spellings.get(name, name): pair for name, pair in self.pairs.items()})


def _parse(text: str) -> _Parsed:
    stamp = _STAMP.match(text)
    text = text.rstrip(' \t,;|"')
    found: dict[str, tuple[str, str]] = {}
    position = stamp.end() if stamp else 0
    others = 0
    while position < len(text):
        if not (pair := _PAIR.match(text, position)):
            field = _OTHER_FIELD.match(text, position)
            position = field.end() if field else len(text)
            others = others + 1
            continue
        if pair["name"] in found:
            return _Parsed({})
        value = pair["value"]
        unit = pair["unit"] or ""
        position = pair.end()
        if text.startswith(">") and (timed := _TELEPLOT.fullmatch(value)):
            found["time_ms"], value, unit = (timed[1], ""), timed[2], timed[3] or ""
        if unit and not names.is_unit(unit):  # the first word of the next name
            unit = ""
            position = pair.end("value")
        elif (attached := _WITH_UNIT.fullmatch(value)) and names.is_unit(attached[2]):
            value, unit = attached.groups()
        found[pair["name"]] = (value, unit)
    return _Parsed(found, others, re.sub(r"(:\d\d:\d\d):", r"\1.", stamp[1]) if stamp else "")


def recognises(head: list[Line]) -> bool:
    judged = [_parse(text) for _, text in head[-_JUDGED:]]
    numbers = [[name for name, (value, _) in line.pairs.items() if cells.is_number(value)] for line in judged]
    paired = sum(len(found) >= max(line.others, 1) for found, line in zip(numbers, judged, strict=True))
    return 4 * paired > 3 * len(judged) and max(Counter(itertools.chain(*numbers)).values()) > 1


def read(file: TextFile, head: list[Line], decimal: str | None) -> Table:
    parsed = [(number, _parse(text)) for number, text in head]
    shapes = Counter(line.shape for _, line in parsed[-_JUDGED:] if line.pairs)
    usual = {shape for shape, count in shapes.items() if 2 * count > max(shapes.values())}
    first = next(index for index, (_, line) in enumerate(parsed) if line.shape in usual)
    others = parsed[first][1].others
    while first and (line := parsed[first - 1][1]).pairs and line.others == others:  # what is printed only on change
        if not all(cells.is_number(value) for value, _ in line.pairs.values()):
            break
        first -= 1
    frequent = {name for shape, _ in usual for name in shape}
    counts = Counter(name for _, line in parsed for name in line.pairs)
    spelt = {name.casefold(): name for name in frequent}
    mended = {name: spelt.get(name.casefold(), name) for name, count in counts.items() if count == 1}
    kept = [line.renamed(mended) for _, line in parsed[first:] if line.pairs]
    order = list(dict.fromkeys(name for line in kept for name in line.pairs))
    titles = sorted(order, key=lambda name: name not in frequent) + [_RECEIVED] * (
        any(line.stamp for line in kept) and _RECEIVED not in order
    )
    check_columns(len(titles))
    values = [[line.pairs[title][0] for line in kept if title in line.pairs] for title in titles]
    decimal = decimal or cells.decimal_mark(values)
    body = Body(len(titles), [next((i for i, column in enumerate(values) if column and cells.is_value(column[-1])), 0)])
    rows = _rows(lines.chunks(file), parsed[first][0], titles, order, mended)
    table = samples.read(file, rows, parsed[first][0], "\t", body, decimal)
    units = {name: unit for line in kept for name, (_, unit) in line.pairs.items() if unit}
    columns = [replace(c, title=t, stated_unit=units.get(t, "")) for c, t in zip(table.columns, titles, strict=True)]
    return replace(table, columns=columns)


def _rows(
    chunks: Iterable[Chunk], start: int, titles: list[str], order: list[str], mended: dict[str, str]
) -> Iterator[Chunk]:
    """Each sample as a row on its first line. A sample goes on while its lines keep to the `order` of the names.

    What a row lacks is a question mark. A line that is no sample gives a row of them, unless it is a message among
    lines that have a clock.
    """
    timed = any(names.time_unit(title) is not None for title in titles)
    rank = {name: index for index, name in enumerate(order)}
    row: dict[str, str] = {}
    waiting: list[tuple[int, list[dict[str, str] | None]]] = []
    latest = -1

    def written(first: int, rows: list[dict[str, str] | None]) -> Chunk:
        texts = ("" if r is None else "\t".join(r.get(title, "?") for title in titles) for r in rows)
        return first, "\n".join(texts)

    for first, chunk in chunks:
        waiting.append((first, []))
        for number, text in enumerate(chunk.split("\n"), first):
            line = _parse(text).renamed(mended)
            found = {name: value for name, (value, _) in line.pairs.items() if name in rank}
            silent = number < start or not text.strip(' \t,;|"') or lines.COMMENT.match(text) or (timed and not found)
            earliest = min((rank[name] for name in found), default=-1)
            begins = not silent and (not row or earliest <= latest)
            row = ({_RECEIVED: line.stamp} if line.stamp else {}) if begins else row
            waiting[-1][1].append(row if begins else None)
            if not silent:
                row |= found
                latest = max((rank[name] for name in found), default=-1)
        if len(waiting) > 1:  # a chunk's last sample may go on in the next
            yield written(*waiting.pop(0))
    yield from itertools.starmap(written, waiting)
