"""The lines of a text file, and the fields of a line."""

from __future__ import annotations

import csv
import itertools
import re
from collections.abc import Callable, Iterable, Iterator

from .._base.progress import progress
from . import layout
from .textfile import TextFile, check_line

Line = tuple[int, str]
"""A line's number, counted from 1, and its text."""

Chunk = tuple[int, str]
"""The number of the first of many lines, and their text."""

COMMENT = re.compile(r"\s*(?:#(?!N/A|[A-Z/0]+[!?])|%|//)+\s*")
_FILLER = ' \t,;|"\xa0`'
_OPENS = re.compile(r'(?:^|[,;\t|])"(?:[^"]|"")*$')
_CLOSES = re.compile(r'(?:[^"]|"")*"(?:[,;\t|]|$)')
_TALLEST_CELL = 8


def chunks(file: TextFile) -> Iterable[Chunk]:
    """All of the file, with a progress bar."""
    return progress(_numbered(file), "reading", len(file))


def _numbered(file: TextFile) -> Iterator[Chunk]:
    number = 1
    for text in file.chunks():
        yield number, text
        number += text.count("\n") + 1


def rewritten(file: TextFile, rewrite: Callable[[int, str], str]) -> Iterator[Chunk]:
    """All of the file, with each line replaced by `rewrite` of its number and its text."""
    for first, text in chunks(file):
        yield first, "\n".join(itertools.starmap(rewrite, enumerate(text.split("\n"), first)))


def head(file: TextFile) -> list[Line]:
    """The first lines that are not empty."""
    return list(itertools.islice(itertools.chain.from_iterable(map(filled, _numbered(file))), layout.HEAD))


def filled(chunk: Chunk) -> Iterator[Line]:
    """The lines that hold more than separators, with each row on one line."""
    first, text = chunk
    texts = text.split("\n")
    check_line(max(map(len, texts)))
    if '"' in text:
        _join_quoted(texts)
    return (line for line in enumerate(texts, first) if line[1].strip(_FILLER))


def _join_quoted(texts: list[str]) -> None:
    """Put each row on one line where a quoted cell has line breaks. Empty lines keep the numbering."""
    for first, line in enumerate(texts):
        if line.count('"') % 2 and _OPENS.search(line) and not COMMENT.match(line):
            for stop in range(first + 2, min(first + _TALLEST_CELL, len(texts)) + 1):
                joined = " ".join(texts[first:stop])
                if not joined.count('"') % 2:
                    if _CLOSES.match(texts[stop - 1]):
                        texts[first:stop] = [joined] + [""] * (stop - first - 1)
                    break


def split(line: str, separator: str) -> list[str]:
    """A space as the separator stands for any run of white space."""
    if '"' not in line:
        return line.split(None if separator == " " else separator)
    try:
        line = " ".join(line.split()) if separator == " " else line
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def padded(row: list[str], width: int) -> list[str]:
    """Exactly `width` fields."""
    return row[:width] + [""] * (width - len(row))


def joined(row: list[str], separator: str) -> str:
    """The reverse of `split`."""
    quoted = ('"' + cell.replace('"', '""') + '"' if separator in cell or '"' in cell else cell for cell in row)
    return separator.join(quoted)
