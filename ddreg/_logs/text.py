"""Tables in text files: which kind of text it is, and for a plain table its separator, header and first sample."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from dataclasses import replace

from ..errors import DataError
from . import cells, labview, layout, lines, samples, serial, settings, twincat
from .layout import Body
from .lines import COMMENT, Line, split
from .table import Table, check_columns
from .textfile import TextFile

_SEPARATORS = (";", "\t", "|", ",", " ")
"""The first that fits best is taken. A space stands for any run of white space."""


def read(file: TextFile, decimal: str | None) -> Table:
    head = lines.head(file)
    for dialect in (labview, twincat, serial):
        if dialect.recognises(head):
            return dialect.read(file, head, decimal)
    return _read_plain(file, head, decimal)


def _read_plain(file: TextFile, head: list[Line], decimal: str | None) -> Table:
    plain = [line for line in head if not _is_comment(line)]
    separator = max(_SEPARATORS, key=lambda candidate: _fit([text for _, text in plain[-30:]], candidate))
    rows = [split(text, separator) for _, text in plain]
    body = Body.of(rows) if separator == " " else _widened(Body.of(rows), rows)
    first = settings.rows_above_samples(plain, rows, body)
    comments = [split(COMMENT.sub("", text, 1), separator) for _, text in itertools.takewhile(_is_comment, head)]
    above = comments[-1] if comments and len(comments[-1]) == body.width else []
    start = plain[first + layout.first_sample(rows[first:], body, above)][0]
    header = [line for line in head if line[0] < start]
    preamble = _preamble([line for line in header if not settings.is_setting(line[1])], separator, body, rows[-2:])

    decimal = decimal or samples.decimal_mark(file, rows, separator, body)
    table = samples.read(file, lines.chunks(file), start, separator, body, decimal)
    return settings.apply(replace(table, columns=layout.label(preamble, body, table.columns)), head, start, separator)


def _widened(body: Body, rows: list[list[str]]) -> Body:
    """With the last columns that the header names, if only the rows that have a value in them are that long."""
    for header, first in itertools.pairwise(rows):
        if (
            len(header) == len(first) > body.width
            and all(map(cells.is_text, header))
            and all(map(cells.is_value, first))
        ):
            return replace(body, width=len(header))
    return body


def _is_comment(line: Line) -> bool:
    return bool(COMMENT.match(line[1]))


def _fit(texts: list[str], separator: str) -> tuple[int, int]:
    """How many digits end up in well-formed values, in rows of one width, and how many numbers with a unit."""
    digits: Counter[int] = Counter()
    with_unit = 0
    for row in (split(text, separator) for text in texts):
        check_columns(len(row) if separator != " " else len(row) // 2)
        if len(row) > 1:
            digits[len(row)] += sum(sum(map(str.isdigit, cell)) for cell in row if cells.is_value(cell))
            with_unit += sum(map(cells.has_unit, row))
    return max(digits.values(), default=0), with_unit


def _preamble(header: list[Line], separator: str, body: Body, last: list[list[str]]) -> list[list[str]]:
    """The rows above the samples that can be laid over the columns."""
    firsts = [row[0].strip() for row in last]
    indexed = len(last) == 2 and all(map(str.isdecimal, firsts)) and float(firsts[1]) - float(firsts[0]) == 1
    rows = []
    for _, line in header:
        comment = COMMENT.match(line)
        line = line[comment.end() :] if comment else line
        words = re.findall(r'"[^"]*"|\S+(?:\s+(?:\([^()]*\)|\[[^\[\]]*\]))?', line[:10_000])
        options = [split(line, separator)]
        if separator in " \t":
            options += [re.split(r"\s{2,}|\t", line.strip()), [word.strip('"') for word in words], line.split(",")]
        if comment or len(options[0]) == 1:  # a sentence may by chance have a word for each column
            options = [row for row in options if not any(map(cells.is_number, row))] or [[]]
        fitting = [row for row in options if len(row) == body.width or (separator != " " and body.fits(row))]
        if not fitting and indexed and not comment:  # R and pandas write no name above their row numbers
            fitting = [["", *row] for row in options if len(row) == body.width - 1 > 1]
        if not fitting and separator != " " and not comment and len(options[0]) > body.width:
            fitting = options[:1]
        rows.append(fitting[0] if fitting else [])
    if header and not any(map(body.is_header, rows)) and separator == "," and not COMMENT.match(header[-1][1]):
        number = header[-1][0]
        titles = split(header[-1][1], separator)
        if len(titles) > 1 and all(map(cells.is_text, titles)):
            raise DataError(
                f"Line {number} has {len(titles)} names, but the rows below have {body.width} fields. If numbers have "
                "commas in them, save with semicolons between the fields; if the line is a title, start it with #."
            )
    return rows
