"""PX4's ULog files, through pyulog."""

from __future__ import annotations

import contextlib
import io
from dataclasses import replace
from pathlib import Path

import numpy as np

from .channels import Channels, library
from .table import Table

_JUDGED = 10
_REGULAR = 0.8
"""A topic has a fixed rate if this share of so many steps are alike."""


def read(path: Path) -> Table:
    """Each field of each topic as ``topic.field``; further instances of a topic are ``topic_1`` and so on.

    A sensor's topic may say when it was sampled. The clock is that of publication, since a controller acts on that.
    """
    signals = Channels()
    with path.open("rb") as stream, contextlib.redirect_stdout(io.StringIO()):  # where it reports damage
        file = library("pyulog", "a PX4 ULog file", "ulog").ULog(stream)
    for topic in file.data_list:
        name = f"{topic.name}_{topic.multi_id}" if topic.multi_id else topic.name
        stamps = topic.data["timestamp"].astype(np.int64)
        first = int(_starts_off_the_clock(stamps))
        time = signals.clock(stamps[first:], "us")
        for field, values in topic.data.items():
            if field != "timestamp" and not field.startswith("_padding"):
                signals.add(f"{name}.{field}", field, values[first:], "", time)
    table = signals.table(path)
    notes = [f"{path.name} is damaged in places, which were skipped."] if file.file_corruption else []
    return replace(table, notes=tuple(notes), thins=True)


def _starts_off_the_clock(stamps: np.ndarray) -> bool:
    """The logger first writes a topic's latest message, which may be old, and only then keeps to its own rate."""
    first, *following = np.diff(stamps[: _JUDGED + 2]).tolist() or [0]
    if len(following) < _JUDGED:
        return False
    usual = np.median(following)
    regular = np.abs(np.array(following) - usual) < usual / 2
    return bool(regular.mean() >= _REGULAR and abs(first - usual) >= usual / 2)
