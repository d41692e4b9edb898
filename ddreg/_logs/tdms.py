"""LabVIEW's TDMS files. A waveform's clock is in its properties, which any segment of the file may set anew."""

from __future__ import annotations

from collections import defaultdict
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..errors import DataError
from . import names
from .channels import Channels, library
from .table import Column, Table, check_columns

_KIND = "a LabVIEW TDMS file"
_EPOCH = np.datetime64("1904-01-01T00:00:00", "us")
_FIRST_DATE = np.datetime64("1930")
_History = list[tuple[int, dict[str, Any]]]
"""The properties that a channel was given, each time with the number of samples that it had until then."""


def read(path: Path) -> Table:
    """Scaled values. A channel that is no waveform may have a time channel beside it."""
    channels = Channels()
    with path.open("rb") as stream:
        file = library("nptdms", _KIND, "tdms").TdmsFile.read(stream)
        stream.seek(0)
        histories = _histories(stream)
    check_columns(sum(len(group) for group in file.groups()))
    for group in file.groups():
        for channel in group.channels():
            name = f"{group.name}/{channel.name}"
            properties = channel.properties
            axis, unit = (names.folded(str(properties.get(key, ""))) for key in ("wf_xname", "wf_xunit_string"))
            if axis.startswith("freq") or unit.endswith("hz") or not len(channel):
                channels.skip(name)
                continue
            segments = _segments(histories[channel.path], len(channel))
            scales = [
                {k: v for k, v in own.items() if k.startswith("NI_Scal") or k == "unit_string"} for _, own in segments
            ]
            void = (
                "its unit or scale changes from one segment to the next"
                if any(own != scales[0] for own in scales)
                else ""
            )
            time = _clock(channels, segments, len(channel))
            channels.add(channel.name, name, np.asarray(channel[:]), properties.get("unit_string"), time, void)
    return channels.table(path)


def _histories(stream: BinaryIO) -> dict[str, _History]:
    """npTDMS keeps only the last value of each property, so this listens while it goes through the segments."""
    reader = library("nptdms.reader", _KIND, "tdms").TdmsReader(stream)
    histories: dict[str, _History] = defaultdict(list)
    before: dict[str, int] = {}
    update = reader._update_object_properties

    def listen(properties: Any, *others: Any) -> None:
        update(properties, *others)
        for path, pairs in (properties or {}).items():
            histories[path].append((before.get(path, 0), dict(pairs)))
        before.update({path: found.num_values for path, found in reader.object_metadata.items()})

    reader._update_object_properties = listen
    reader.read_metadata()
    return histories


def _segments(history: _History, samples: int) -> _History:
    """All the properties that hold from each sample at which one changes.

    A property's first value holds from the start, and one that is set after the last sample corrects the last segment.
    """
    segments = [(0, {key: value for _, given in reversed(history) for key, value in given.items()})]
    for start, given in history:
        first, latest = segments[-1]
        if start in (first, samples):
            latest.update(given)
        else:
            segments.append((start, latest | given))
    return segments


def _start_time(properties: dict[str, Any]) -> np.datetime64:
    """One in 1904 counts from LabVIEW's epoch, and is no date."""
    start: Any = properties.get("wf_start_time")
    start = start.as_datetime64() if hasattr(start, "as_datetime64") else start
    return start if isinstance(start, np.datetime64) else _EPOCH


def _clock(channels: Channels, segments: _History, samples: int) -> Column | None:
    first = segments[0][1]
    pieces = []
    zero = _start_time(first) if _start_time(first) > _FIRST_DATE else _EPOCH
    origin = None if zero == _EPOCH else zero
    written = str(first.get("wf_xunit_string", "")).strip()
    step = float(first.get("wf_increment", 0))
    plain = (
        step == 1 and _start_time(first) == _EPOCH and names.seconds_in(written) in (None, 1)
    )  # what a plain array is given
    if not step > 0 or plain or written.lower().startswith("sample"):
        return None
    following = 0.0
    stated = None
    for (start, properties), stop in zip(segments, [*(start for start, _ in segments[1:]), samples], strict=True):
        unit = names.seconds_in(str(properties.get("wf_xunit_string") or "s")) or 1.0
        step = unit * float(properties["wf_increment"])
        begun = _start_time(properties)
        at = unit * float(properties.get("wf_start_offset", 0))
        at += (begun - zero) / np.timedelta64(1, "s") if (begun > _FIRST_DATE) == (origin is not None) else 0.0
        if not step > 0:
            raise DataError(f"A segment has the increment {step:g}. Save the waveforms again.")
        follows = stated is not None and (at == stated or abs(at - following) < step / 2)
        pieces.append((following if follows else at) + step * np.arange(stop - start))
        following = pieces[-1][-1] + step
        stated = at
    return channels.clock(np.concatenate(pieces), "" if names.seconds_in(written) else written, origin)
