"""LabVIEW's measurement files (.lvm): a header for the file, and segments of samples that may each have their own."""

from __future__ import annotations

import bisect
import re
from dataclasses import dataclass, field, replace

import numpy as np

from ..errors import DataError
from . import cells, lines, samples, stamps
from .encoding import TextFile
from .layout import Body
from .lines import Line
from .table import Column, Table, time_in_seconds, trimmed, with_time_columns

_TIME = "X_Value"
_MARK = re.compile(r'[" ]*(?:LabVIEW Measurement[\s",;]*$|\*\*\*End_of_Header\*\*\*)')
_SPECIAL = re.compile(r"\*\*\*(Start|End)_Special\*\*\*")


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
    segments, special = [_Segment(0)], False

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
    first, count = segments[0], len(table.columns[0].cells)
    if (dimension := first.get("X_Dimension", 1)) not in ("", "Time"):
        raise DataError(f"Its channels run over {dimension.lower()}, not over time. Save the time signals.")
    for segment in segments:
        if segment.settings.get(_TIME, titles)[: len(titles)] != first.settings[_TIME][: len(titles)]:
            raise DataError(
                f"The segment at line {segment.line} has other channels. Save one set of channels to a file."
            )
    starts = [bisect.bisect(range(count), segment.line, key=table.row_number) for segment in segments]
    columns: list[Column] = []
    computed: dict[tuple[float, ...], Column] = {}
    written, periods = None, {}
    for index, (title, column) in enumerate(zip(titles, map(trimmed, table.columns), strict=True)):
        if title == _TIME:
            written = time_in_seconds(column.cells, _TIME) if len(column.cells) else None
            columns += [written] if written else []
            continue
        time, step = written, first.number("Delta_X", index)
        # A channel that is written one point at a time states a Delta_X of 1, whatever its rate.
        if step > 0 and not (step == 1 and first.number("Samples", index) == 1):
            periods[step] = f"Delta_X of {title}"
            key = (step, *np.nan_to_num([segment.number("X0", index) for segment in segments]))
            if not written and key not in computed:
                computed[key] = time_in_seconds(_times(segments, index, np.diff([*starts, count])))
            time = written or computed[key]
        columns.append(Column(title, column.cells, first.get("Y_Unit_Label", index), time=time))
    stated = {"Delta_X": next(iter(periods))} if len(periods) == 1 else {}
    return replace(table, columns=with_time_columns(columns), header_periods=stated)


def _times(segments: list[_Segment], column: int, lengths: np.ndarray) -> np.ndarray:
    """From each segment's X0 and Delta_X. Where X0 stands still from one segment to the next, the time of day moves."""
    starts = np.nan_to_num([segment.number("X0", column) for segment in segments])
    if len(segments) > 1 and not np.ptp(starts):
        written = [f"{segment.get('Date', column)} {segment.get('Time', column)}".strip() for segment in segments]
        seconds = stamps.to_seconds(np.array(written, object), None)
        starts += np.nan_to_num(seconds - seconds[0])
    steps = [segment.number("Delta_X", column) for segment in segments]
    return np.concatenate([start + step * np.arange(n) for start, step, n in zip(starts, steps, lengths, strict=True)])
