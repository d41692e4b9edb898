"""Tables in text files."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._base.progress import progress
from ..errors import DataError
from . import cells, layout
from .encoding import decode
from .layout import Body
from .table import Table, check_columns

_SEPARATORS = (";", "\t", "|", ",", " ")
"""The first that fits best is taken. A space stands for any run of white space."""

_FILLER = ' \t,;|"\xa0`'
_COMMENT = re.compile(r"\s*(?:#(?!N/A|[A-Z/0]+[!?])|%|//)+\s*")
_OPENS = re.compile(r'(?:^|[,;\t|])"(?:[^"]|"")*$')
_CLOSES = re.compile(r'(?:[^"]|"")*"(?:[,;\t|]|$)')
_TALLEST_CELL = 8
_CHUNK = 4_000_000
_LONGEST_LINE = 500_000
_LONGEST_FOOTER = 20
_EXACT = {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}
"""Older versions of pandas may be off in the last digit unless asked."""


def read(raw: bytes, source: str, encoding: str | None, decimal: str | None) -> Table:
    text, notes = decode(raw, encoding)
    head = list(itertools.islice(_filled_lines(text), layout.HEAD))
    plain = [line for _, line in head if not _COMMENT.match(line)]
    separator = max(_SEPARATORS, key=lambda candidate: _fit(plain[-30:], candidate))
    rows = [_split(line, separator) for line in plain]
    body = Body.of(rows)
    comments = [_split(_COMMENT.sub("", line, 1), separator) for _, line in itertools.takewhile(_is_comment, head)]
    above = comments[-1] if comments and len(comments[-1]) == body.width else []
    start = [entry[0] for entry in head if not _is_comment(entry)][layout.first_sample(rows, body, above)]
    preamble = _preamble([entry for entry in head if entry[0] < start], separator, body, rows[-2:])

    if decimal is None:
        sample = [row for row in cells.spread(rows) + _scattered(text, separator) if body.is_sample(row)]
        columns = itertools.zip_longest(*sample, fillvalue="")
        decimal = cells.decimal_mark(columns, comma_separated=separator == ",")
    data, numbers, faults, footer = _samples(text, start, separator, body, decimal)
    if footer:
        notes += (f"The end of {source}, from line {footer}, is no complete sample and was left out.",)
    elif _may_be_cut(text, separator):
        notes += (f"{source} ends in a number far shorter than those above. If it was cut off, crop the last sample.",)
    return Table(source, layout.label(preamble, body, data), "line", numbers, decimal, faults=faults, notes=notes)


def _may_be_cut(text: str, separator: str) -> bool:
    """A writer that is stopped inside its last number leaves no line break."""
    lengths = [len(["", *_split(line, separator)][-1].strip()) for _, line in _last_lines(text)]
    return len(lengths) == _LONGEST_FOOTER and 0 < lengths[-1] < min(lengths[:-1]) - 1


def _is_comment(entry: tuple[int, str]) -> bool:
    return bool(_COMMENT.match(entry[1]))


def _chunks(text: str) -> Iterator[tuple[int, list[str]]]:
    """The lines, a few megabytes at a time, with the number of the first."""
    position, number = 0, 1
    while position < len(text):
        end = text.find("\n", position + _CHUNK)
        end = len(text) if end < 0 else end
        lines = text[position:end].split("\n")
        if max(map(len, lines)) > _LONGEST_LINE:
            raise DataError(f"A line has over {_LONGEST_LINE} characters. Save one sample to a row.")
        if text.find('"', position, end) >= 0:
            _join_quoted(lines)
        yield number, lines
        position, number = end + 1, number + len(lines)


def _join_quoted(lines: list[str]) -> None:
    """Put each row on one line where a quoted cell has line breaks. Empty lines keep the numbering."""
    for first, line in enumerate(lines):
        if line.count('"') % 2 and _OPENS.search(line) and not _COMMENT.match(line):
            for stop in range(first + 2, min(first + _TALLEST_CELL, len(lines)) + 1):
                joined = " ".join(lines[first:stop])
                if not joined.count('"') % 2:
                    if _CLOSES.match(lines[stop - 1]):
                        lines[first:stop] = [joined] + [""] * (stop - first - 1)
                    break


def _filled_lines(text: str) -> Iterator[tuple[int, str]]:
    for first, lines in _chunks(text):
        yield from ((number, line) for number, line in enumerate(lines, first) if line.strip(_FILLER))


def _scattered(text: str, separator: str) -> list[list[str]]:
    """Rows from all over a long file, whose start may be all zeros."""
    starts = {text.rfind("\n", 0, position) + 1 for position in cells.spread(range(len(text) // 2, len(text)))}
    return [_split(text[start : text.find("\n", start)], separator) for start in sorted(starts)]


def _split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split(None if separator == " " else separator)
    try:
        line = " ".join(line.split()) if separator == " " else line
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def _fit(lines: list[str], separator: str) -> int:
    """How many digits end up in well-formed values, in rows of one width."""
    digits: Counter[int] = Counter()
    for row in (_split(line, separator) for line in lines):
        check_columns(len(row) if separator != " " else len(row) // 2)
        if len(row) > 1:
            digits[len(row)] += sum(sum(map(str.isdigit, cell)) for cell in row if cells.is_value(cell))
    return max(digits.values(), default=0)


def _preamble(lines: list[tuple[int, str]], separator: str, body: Body, last: list[list[str]]) -> list[list[str]]:
    """The rows above the samples that can be laid over the columns."""
    firsts = [row[0].strip() for row in last]
    indexed = len(last) == 2 and all(map(str.isdecimal, firsts)) and float(firsts[1]) - float(firsts[0]) == 1
    rows = []
    for _, line in lines:
        comment = _COMMENT.match(line)
        line = line[comment.end() :] if comment else line
        words = re.findall(r'"[^"]*"|\S+(?:\s+(?:\([^()]*\)|\[[^\[\]]*\]))?', line[:10_000])
        options = [_split(line, separator)]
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
    if lines and not any(map(body.is_header, rows)) and separator == "," and not _COMMENT.match(lines[-1][1]):
        number, titles = lines[-1][0], _split(lines[-1][1], separator)
        if len(titles) > 1 and all(map(cells.is_text, titles)):
            raise DataError(
                f"Line {number} has {len(titles)} names, but the rows below have {body.width} fields. If numbers have "
                "commas in them, save with semicolons between the fields; if the line is a title, start it with #."
            )
    return rows


def _samples(
    text: str, start: int, separator: str, body: Body, decimal: str | None
) -> tuple[list[np.ndarray], np.ndarray, dict[int, str], int | None]:
    """The columns from line `start` on, each row's line, the rows that do not fit, and where a footer begins."""
    tail = [entry for entry in _last_lines(text) if entry[1].strip(_FILLER) and not _is_comment(entry)]
    ending = itertools.takewhile(lambda entry: body.is_footer(_split(entry[1], separator)), reversed(tail))
    footer = min((number for number, _ in ending if number > start), default=None)
    glue = "\t" if separator == " " else separator
    parts, numbers, faults, count = [], [], {}, 0
    for first, lines in progress(_chunks(text), "reading", len(text) // _CHUNK + 1):
        kept: list[str] = []
        where = []
        for number, line in itertools.islice(enumerate(lines, first), max(start - first, 0), None):
            if number == footer:
                break
            if not line.strip(_FILLER) or _COMMENT.match(line):
                continue
            if separator == " " or '"' in line or line.count(separator) != body.width - 1:
                row = _split(line, separator)
                if not body.fits(row) or (separator == " " and len(row) != body.width):
                    faults[count + len(kept)] = f"has {len(row)} field(s) where the others have {body.width}"
                    row = []
                line = glue.join(_quoted(cell, glue) for cell in (row + [""] * body.width)[: body.width])
            kept.append(line)
            where.append(number)
        if kept:
            parts.append(_parse(kept, glue, body.width, decimal))
            numbers.append(np.array(where))
            count += len(kept)
        if footer is not None and footer < first + len(lines):
            break
    return [np.concatenate(pieces) for pieces in zip(*parts, strict=True)], np.concatenate(numbers), faults, footer


def _last_lines(text: str) -> list[tuple[int, str]]:
    lines = text[-_LONGEST_FOOTER * _LONGEST_LINE :].rsplit("\n", _LONGEST_FOOTER)[1:]
    _join_quoted(lines)
    return list(enumerate(lines, text.count("\n") + 2 - len(lines)))


def _quoted(cell: str, separator: str) -> str:
    return '"' + cell.replace('"', '""') + '"' if separator in cell or '"' in cell else cell


def _parse(lines: list[str], separator: str, width: int, decimal: str | None) -> list[np.ndarray]:
    """Columns of plain numbers come back as numbers, and all others as the text that they are."""
    frame = pd.read_csv(
        io.StringIO("\n".join(lines) + "\n"),
        sep=separator,
        names=range(width),
        decimal=decimal if decimal and decimal != separator else ".",
        # With a decimal comma between commas, a bare 1.234 has thousands; pandas must not read it.
        dtype=object if decimal == separator else None,
        na_filter=False,
        skip_blank_lines=False,
        low_memory=False,
        **_EXACT,
    )
    return [frame[index].to_numpy() for index in range(width)]
