"""The rows of samples in a text file, as columns. Every kind of text log ends up here."""

from __future__ import annotations

import bisect
import io
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..errors import DataError
from . import cells, lines
from .accumulator import Accumulator
from .layout import Body
from .lines import COMMENT, Chunk, Line, split
from .table import Table
from .textfile import TextFile

LONG_FILE = 64 * 1024**2
"""Past this many bytes, cells that are no numbers are not kept as text, which saves memory but cannot quote them."""

_LONGEST_FOOTER = 20
_EXACT = {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}
"""Older versions of pandas may be off in the last digit unless asked."""


@dataclass
class LineNumbers:
    """The line on which each row stands. Only the rows that do not follow the line before them are stored."""

    count: int = 0
    _rows: list[int] = field(default_factory=list)
    _numbers: list[int] = field(default_factory=list)

    def extend(self, numbers: np.ndarray) -> None:
        jumps = np.append(0, np.flatnonzero(np.diff(numbers) != 1) + 1)
        self._rows += (self.count + jumps).tolist()
        self._numbers += numbers[jumps].tolist()
        self.count += len(numbers)

    def __call__(self, row: int) -> int:
        jump = bisect.bisect_right(self._rows, row) - 1
        return self._numbers[jump] + row - self._rows[jump]


def decimal_mark(file: TextFile, rows: Sequence[list[str]], separator: str, body: Body) -> str | None:
    """Judged from the first `rows`, and from others all over the file."""
    others = [split(text, separator) for text in file.scattered_lines()]
    sample = [row for row in [*cells.spread(rows), *others] if body.is_sample(row)]
    return cells.decimal_mark(itertools.zip_longest(*sample, fillvalue=""), comma_separated=separator == ",")


def read(file: TextFile, chunks: Iterable[Chunk], start: int, separator: str, body: Body, decimal: str | None) -> Table:
    """The samples from line `start` on, in columns that have no names yet."""
    compact = file.size > LONG_FILE
    columns = [Accumulator(decimal, compact) for _ in range(body.width)]
    numbers = LineNumbers()
    notes: tuple[str, ...] = ()
    faults: dict[int, str] = {}
    for (first, text), following in itertools.pairwise(itertools.chain(chunks, [None])):  # type: ignore[misc]
        regular = following is not None and first >= start
        if regular and (parsed := _parse_regular(text, separator, body.width, decimal, compact)):
            where = np.arange(first, first + len(parsed[0]))
        else:
            kept = [line for line in lines.filled((first, text)) if line[0] >= start and not COMMENT.match(line[1])]
            if following is None:
                notes += _remove_footer(kept, text, start, separator, body, file.path.name)
            if not kept:
                continue
            glue = "\t" if separator == " " else separator
            texts, unfit = _evened(kept, separator, glue, body)
            faults |= {numbers.count + index: fault for index, fault in unfit.items()}
            parsed = _parse("\n".join(texts).encode(), glue, body.width, decimal, compact)
            where = np.array([number for number, _ in kept])
        numbers.extend(where)
        for column, values in zip(columns, parsed, strict=True):
            column.extend(values)
    if not numbers.count:
        raise DataError("It has a header but no rows of numbers; save the log again.")
    data = [column.finish() for column in columns]
    return Table(file.path.name, data, "line", numbers, decimal, faults=faults, notes=notes)


def _remove_footer(kept: list[Line], text: str, start: int, separator: str, body: Body, source: str) -> tuple[str, ...]:
    """Take a summary or a cut row off the end of `kept`, the last lines of `text`. Returns a note on the ending."""
    footer = None
    for number, line in reversed(kept[-_LONGEST_FOOTER:]):
        if number == start or not body.is_footer(split(line, separator)):
            break
        footer = kept.pop()[0]
    if footer:
        return (f"The end of {source}, from line {footer}, is no complete sample and was left out.",)
    # A writer that is stopped inside its last number leaves no line break.
    lengths = [len(["", *split(line, separator)][-1].strip()) for line in text.rsplit("\n", _LONGEST_FOOTER)[1:]]
    if len(lengths) == _LONGEST_FOOTER and 0 < lengths[-1] < min(lengths[:-1]) - 1:
        return (f"{source} ends in a number far shorter than those above. If it was cut off, crop the last sample.",)
    return ()


def _evened(kept: list[Line], separator: str, glue: str, body: Body) -> tuple[list[str], dict[int, str]]:
    """The lines with one field for each column, and by index what is wrong with those that had to be emptied."""
    texts: list[str] = []
    faults = {}
    for _, line in kept:
        if separator == " " or '"' in line or line.count(separator) != body.width - 1:
            row = split(line, separator)
            if not body.fits(row) or (separator == " " and len(row) != body.width):
                faults[len(texts)] = f"has {len(row)} field(s) where the others have {body.width}"
                row = []
            line = lines.joined(lines.padded(row, body.width), glue)
        texts.append(line)
    return texts, faults


def _parse_regular(text: str, separator: str, width: int, decimal: str | None, compact: bool) -> list[np.ndarray]:
    """The quick way, for text in which every line is a sample with `width` fields. Other text gives no columns."""
    if not text.isascii() or '"' in text or "#" in text or "%" in text or "//" in text:
        return []
    raw = text.encode()
    characters = np.frombuffer(raw + b"\n", np.uint8)
    ends = characters == ord("\n")
    if separator == " ":
        blank = characters <= ord(" ")
        marks, period = ends | (~blank & np.append(True, blank[:-1])), width + 1  # where a field begins
    else:
        marks = ends | (characters == ord(separator))
        period = width
    at_end = ends[marks]
    if len(at_end) != period * np.count_nonzero(at_end) or not at_end[period - 1 :: period].all():
        return []
    parsed = _parse(raw, r"\s+" if separator == " " else separator, width, decimal, compact)
    no_empty_row = any(column.dtype.kind in "iuf" and not np.isnan(column).any() for column in parsed)
    return parsed if no_empty_row else []


def _parse(raw: bytes, separator: str, width: int, decimal: str | None, compact: bool) -> list[np.ndarray]:
    """Columns of plain numbers come back as numbers, and all others as the text that they are."""
    frame = pd.read_csv(
        io.BytesIO(raw + b"\n"),
        sep=separator,
        names=range(width),
        decimal=decimal if decimal and decimal != separator else ".",
        # With a decimal comma between commas, a bare 1.234 has thousands; pandas must not read it.
        dtype=object if decimal == separator else None,
        na_filter=compact,
        skip_blank_lines=False,
        low_memory=False,
        **_EXACT,
    )
    return [frame[index].to_numpy() for index in range(width)]
