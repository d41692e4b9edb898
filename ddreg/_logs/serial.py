"""Lines of ``name:value`` pairs, as a microcontroller prints them for a serial plotter."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Container, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import DataError
from . import cells, lines, names, samples
from .layout import Body
from .lines import Chunk, Line
from .quality import changing_unit
from .table import Table, check_columns
from .textfile import TextFile

_PAIR = re.compile(
    r"[\s,;|>\"]*(?P<name>[^\W\d][^\t,;|:=]{0,60}?) *[:=][ \t]*(?P<value>[^\s,;|\"]+(?:,\d[^\s,;|:=\"]*)*)"
    r"(?: (?P<unit>[^\s,;|:=\d\"][^\s,;|:=\"]*)(?=[\s,;|\"]|$)(?! *[:=]))?"
)
_STAMP = re.compile(r"\"?\[?((?:[\d-]{10}[ T])?\d\d:\d\d:\d\d(?:[.,:]\d+)?)\]?(?: ?-?>)? ")
"""What a serial monitor puts before each line."""

_SECTION = re.compile(
    r"[\s,;|]*(?:\[([^\W\d][\w -]{0,60})\]:? *|([^\W\d][\w -]{0,60}): +)(?=[^\W\d]\w* *(?:=|:(?! *[^\W\d]\w*=)))"
)
"""A name with no value, which heads the pairs after it."""

_LEAD = re.compile(r"[\s\"]*(?:[^\W\d]\w* (\d+\.\d+):|\[ *(\d+\.\d+)\]) ")
"""Firmware starts a status line with its time in seconds."""

_OTHER_FIELD = re.compile(r"[\s,;|>]*[^\t,;|]+")
_WITH_UNIT = re.compile(r"([-+\d.,]*\d(?:[eE][-+]?\d+)?)(\D.*)")
_TELEPLOT = re.compile(r"(\d+):([^:§]+)(?:§(.+))?")
"""A value of the Teleplot plotter, after its time in ms and before its unit."""

_RECEIVED = "timestamp"
_MOST_NOTED = 3
_JUDGED = 60
"""The last lines of the head, which show what a sample looks like: enough for several of one pair to a line."""


class _Parsed(NamedTuple):
    pairs: dict[str, tuple[str, str]]
    """The value and the unit under each name. It is empty if a name stands twice, as when two lines run together."""
    others: tuple[str, ...] = ()
    """The fields that are no pairs."""
    stamp: str = ""
    repeated: str = ""
    """The name that stands twice."""

    @property
    def shape(self) -> tuple[frozenset[str], int]:
        return frozenset(self.pairs), len(self.others)

    def renamed(self, spellings: dict[str, str]) -> _Parsed:
        return self._replace(pairs={spellings.get(name, name): pair for name, pair in self.pairs.items()})


class _Seen(NamedTuple):
    """The first line of each field and of each name that has no column, and the units of each that has one."""

    others: dict[str, int]
    late: dict[str, int]
    units: dict[str, dict[str, None]]

    def add(self, number: int, line: _Parsed, known: Container[str]) -> None:
        for field in line.others[: _MOST_NOTED - len(self.others)]:
            self.others.setdefault(field, number)
        for name, (_, unit) in line.pairs.items():
            if name not in known and len(self.late) < _MOST_NOTED:
                self.late.setdefault(name, number)
            elif unit and name in known:
                self.units.setdefault(name, {})[unit] = None


def _parse(text: str) -> _Parsed:
    stamp = _STAMP.match(text)
    text = text.rstrip(' \t,;|"')
    found: dict[str, tuple[str, str]] = {}
    position = stamp.end() if stamp else 0
    if lead := _LEAD.match(text, position):
        found["time"] = (lead[1] or lead[2], "s")
        position = lead.end()
    others: tuple[str, ...] = ()
    section = ""
    while position < len(text):
        if heading := _SECTION.match(text, position):
            section = f"{(heading[1] or heading[2]).strip()}."
            position = heading.end()
        if not (pair := _PAIR.match(text, position)):
            field = _OTHER_FIELD.match(text, position)
            others += (text[position : field.end() if field else None].strip(" \t,;|>"),)
            position = field.end() if field else len(text)
            continue
        if (name := section + pair["name"]) in found:
            return _Parsed({}, repeated=name)
        value = pair["value"]
        unit = pair["unit"] or ""
        position = pair.end()
        if text.startswith(">") and (timed := _TELEPLOT.fullmatch(value)):
            found["time_ms"], value, unit = (timed[1], ""), timed[2], timed[3] or ""
        if unit and not names.is_unit(unit.strip("[]")):  # the first word of the next name, or a section
            unit = ""
            position = pair.end("value")
        elif (attached := _WITH_UNIT.fullmatch(value)) and names.is_unit(attached[2]):
            value, unit = attached.groups()
        found[name] = (value, unit)
    return _Parsed(found, others, re.sub(r"(:\d\d:\d\d):", r"\1.", stamp[1]) if stamp else "")


def recognises(head: list[Line]) -> bool:
    judged = [_parse(text) for _, text in head[-_JUDGED:]]
    numbers = [[name for name, (value, _) in line.pairs.items() if cells.is_number(value)] for line in judged]
    if 4 * sum(bool(line.repeated) for line in judged) > 3 * len(judged):
        name = next(line.repeated for line in judged if line.repeated)
        raise DataError(f"Its lines give {name!r} more than once. Give each signal a name or a section of its own.")
    paired = sum(len(found) >= max(len(line.others), 1) for found, line in zip(numbers, judged, strict=True))
    return 4 * paired > 3 * len(judged) and max(Counter(itertools.chain(*numbers)).values()) > 1


def read(file: TextFile, head: list[Line], decimal: str | None) -> Table:
    parsed = [(number, _parse(text)) for number, text in head]
    shapes = Counter(line.shape for _, line in parsed[-_JUDGED:] if line.pairs)
    usual = {shape for shape, count in shapes.items() if 2 * count > max(shapes.values())}
    first = next(index for index, (_, line) in enumerate(parsed) if line.shape in usual)
    others = parsed[first][1].others
    while (
        first and (line := parsed[first - 1][1]).pairs and len(line.others) == len(others)
    ):  # what is printed only on change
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
    seen = _Seen({}, {}, {})
    rows = _rows(lines.chunks(file), parsed[first][0], titles, order, mended, seen)
    table = samples.read(file, rows, parsed[first][0], "\t", body, decimal)
    units = {name: unit for line in kept for name, (_, unit) in line.pairs.items() if unit}
    bare = Counter(title.rpartition(".")[2] for title in titles)
    columns = []
    for column, title in zip(table.columns, titles, strict=True):
        section, _, name = title.rpartition(".")
        aliases: tuple[str, ...] = (
            (name, f"{section} {name}", f"{section}: {name}", f"{section}/{name}") if section else ()
        )
        timed = bare[name] == 1 and names.time_unit(name) is not None
        aliases = aliases if timed or names.time_unit(name) is None else aliases[1:]
        columns.append(
            replace(
                column,
                title=name if timed else title,
                stated_unit=units.get(title, ""),
                aliases=aliases,
                void=changing_unit(np.array(list(seen.units.get(title, ())), object)),
            )
        )
    notes = []
    for what, found in (("Fields that are no name:value pairs", seen.others), ("Names that start late", seen.late)):
        listed = ", ".join(f"{text[:30]!r} in line {number}" for text, number in found.items())
        notes += [f"{what} in {table.source} were left out, such as {listed}."] if found else []
    return replace(table, columns=columns, notes=(*table.notes, *notes))


def _rows(
    chunks: Iterable[Chunk],
    start: int,
    titles: list[str],
    order: list[str],
    mended: dict[str, str],
    seen: _Seen,
) -> Iterator[Chunk]:
    """Each sample as a row on its first line. A sample goes on while its lines keep to the `order` of the names.

    What a row lacks is a question mark. A line that is no sample gives a row of them, unless it is a message among
    lines that have a clock. What the rows do not hold goes into `seen`.
    """
    timed = any(names.time_unit(title.rpartition(".")[2]) is not None for title in titles)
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
            if number >= start and found:
                seen.add(number, line, rank)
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
