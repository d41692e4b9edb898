"""LabVIEW's measurement files (.lvm): a header for the file, and segments of samples that may each have their own."""

from __future__ import annotations

import bisect
import re
from dataclasses import dataclass, field, replace

import numpy as np

from ..errors import DataError
from . import cells, lines, names, samples, stamps
from .layout import Body
from .lines import Line
from .table import Column, Table, trimmed, with_time_columns
from .textfile import TextFile

_TIME = "X_Value"
_MARK = re.compile(r'[" ]*(?:LabVIEW Measurement[\s",;]*$|\*\*\*End_of_Header\*\*\*)')
_SPECIAL = re.compile(r"\*\*\*(Start|End)_Special\*\*\*")
_PAUSE = 1.0
"""Seconds by which a segment's time of day may lag its X axis, since the two come from different clocks."""


@dataclass
class _Segment:
    line: int
    """Where its header begins."""
    settings: dict[str, list[str]] = field(default_factory=dict)
    """The cells of each row of the header, by the first."""

    def get(self, key: str, column: int) -> str:
        """A channel's setting. With a time column for each channel, it stands above that column or the next."""
        row = lines.padded(self.settings.get(key, []), column + 1)
        return row[column].strip() or (row[column - 1].strip() if column > 1 else "")

    def number(self, key: str, column: int) -> float:
        text = self.get(key, column)
        return float(cells.to_numbers(np.array([text], object), "," if "," in text else ".")[0])


def recognises(head: list[Line]) -> bool:
    return any(_MARK.match(text) for _, text in head)


def read(file: TextFile, head: list[Line], decimal: str | None) -> Table:
    start, heading = next((line for line in head if line[1].lstrip('" ').startswith(_TIME)), (0, ""))
    separator = next((character for character in heading if character in "\t,;"), None)
    if separator is None or lines.split(heading, separator)[0].strip() != _TIME:
        raise DataError(f"It is a LabVIEW file with no row of names that starts with {_TIME}. Save it with a header.")
    titles = [title.strip() for title in lines.split(heading.rstrip(separator), separator)]
    titles = titles[:-1] if titles[-1] == "Comment" else titles
    segments = [_Segment(0)]
    special = False

    def sample(number: int, text: str) -> str:
        """A row of samples without its comment. Any other row goes into the settings, and is left empty."""
        nonlocal special
        row = lines.split(text, separator)
        if mark := _SPECIAL.match(text):
            special = mark[1] == "Start"
        key = row[0].strip()
        if special or mark or key.startswith("***"):
            return ""
        if number > start and (not key[:1].isalpha() or cells.is_missing(key)):
            return lines.joined(lines.padded(row, len(titles)), separator)
        if key == "Channels" and number > start:
            segments.append(_Segment(number))
        segments[-1].settings[key] = row
        return ""

    body = Body(len(titles), list(range(len(titles))))
    rows = [lines.padded(lines.split(text, separator), body.width) for number, text in head if number > start]
    decimal = decimal or samples.decimal_mark(file, rows, separator, body)
    table = samples.read(file, lines.rewritten(file, sample), start, separator, body, decimal)
    return _labelled(table, titles, segments)


def _labelled(table: Table, titles: list[str], segments: list[_Segment]) -> Table:
    first = segments[0]
    count = len(table.columns[0].cells)
    if (dimension := first.get("X_Dimension", 1)) not in ("", "Time"):
        raise DataError(f"Its channels run over {dimension.lower()}, not over time. Save the time signals.")
    for segment in segments:
        if segment.settings.get(_TIME, titles)[: len(titles)] != first.settings[_TIME][: len(titles)]:
            raise DataError(
                f"The segment at line {segment.line} has other channels. Save one set of channels to a file."
            )
        for label in ("X_Unit_Label", "Y_Unit_Label"):
            if any(segment.get(label, i) not in ("", first.get(label, i)) for i in range(1, len(titles))):
                raise DataError(f"The segment at line {segment.line} has other units. Save one set of units to a file.")
    starts = [bisect.bisect(range(count), segment.line, key=table.row_number) for segment in segments]
    lengths = np.diff([*starts, count])
    columns: list[Column] = []
    computed: dict[tuple[object, ...], Column] = {}
    written = None
    periods = set()
    for index, (title, column) in enumerate(zip(titles, map(trimmed, table.columns), strict=True)):
        channel = index + (title == _TIME)
        unit = first.get("X_Unit_Label", channel) or "s"
        seconds = names.seconds_in(unit) or 1.0
        if title == _TIME:
            times = cells.to_numbers(column.cells, table.decimal) if len(segments) > 1 else column.cells
            if len(segments) > 1:
                begun = np.append(times, np.nan)[np.minimum(starts, len(times))]
                pauses = _pauses(segments, channel, begun * seconds) / seconds
                times = times + np.repeat(pauses, lengths)[: len(times)]
            written = Column(_TIME, times, unit, ("time",)) if len(times) else None
            columns += [written] if written else []
            continue
        time = written
        steps = np.array([segment.number("Delta_X", index) for segment in segments])
        # A channel that is written one point at a time states a Delta_X of 1, whatever its rate.
        if steps[0] > 0 and not (steps[0] == 1 and first.number("Samples", index) == 1):
            periods.add(float(f"{steps[0] * seconds:.15g}"))
            begun = np.nan_to_num([segment.number("X0", index) for segment in segments])
            key = (unit, *steps, *begun)
            if not written and key not in computed:
                begun += _pauses(segments, index, begun * seconds) / seconds
                pieces = (start + step * np.arange(n) for start, step, n in zip(begun, steps, lengths, strict=True))
                computed[key] = Column("time", np.concatenate(list(pieces)), unit, ("time",))
            time = written or computed[key]
        columns.append(Column(title, column.cells, first.get("Y_Unit_Label", index), time=time))
    stated = {"Delta_X": periods.pop()} if len(periods) == 1 else {}
    return replace(table, columns=with_time_columns(columns), header_periods=stated)


def _pauses(segments: list[_Segment], column: int, begun: np.ndarray) -> np.ndarray:
    """The seconds by which each segment's date and time lie after the start that its X axis gives it, `begun`.

    The X axis may start anew in each segment, or run on as if there had been no pause.
    """
    if len(segments) == 1:
        return np.zeros(1)
    written = [f"{segment.get('Date', column)} {segment.get('Time', column)}".strip() for segment in segments]
    dated = np.diff(stamps.to_seconds(np.array(written, object), None))
    counted = np.diff(begun)
    late = np.nan_to_num(dated - counted)
    return np.append(0, np.cumsum(np.where((counted == 0) | (late > _PAUSE), late, 0)))
