"""ASAM MDF files, through asammdf."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._base.progress import progress
from . import names
from .channels import Channels, library
from .table import Table, check_bytes, check_columns

_TIME_AXIS = 1
_ALL_INVALID = 1
"""The flag of a channel of MDF 4 that has no valid sample."""

_NO_VALUE = re.compile(r"(?i)\b(?:sna|n/?a|not[ _]?(?:avail|valid)|unavail|invalid|error|no[ _]signal|ungültig|fehler)")
_INVALID = "the file marks all its samples as invalid"


def read(path: Path) -> Table:
    """Physical values, with NaN where the file marks a sample invalid."""
    signals = Channels()
    with path.open("rb") as stream, library("asammdf", "an ASAM MDF file", "mdf").MDF(stream) as file:
        check_columns(sum(len(group.channels) for group in file.groups))
        check_bytes(sum(8 * group.channel_group.cycles_nr * len(group.channels) for group in file.groups))
        origin = np.datetime64(round(file.header.start_time.timestamp() * 1e6), "us")
        for number, group in progress(list(enumerate(file.groups)), "reading"):
            master = file.masters_db.get(number)
            flagged = [i for i, channel in enumerate(group.channels) if getattr(channel, "flags", 0) & _ALL_INVALID]
            wanted = [(None, number, index) for index in range(len(group.channels)) if index not in (master, *flagged)]
            prefix = getattr(group.channel_group, "acq_name", "") or f"group {number}"
            timed = master is not None and getattr(group.channels[master], "sync_type", 1) == _TIME_AXIS
            unit = file.get_channel_unit(group=number, index=master) if timed else ""
            unit = unit if names.seconds_in(unit) else "s"  # which the standard prescribes
            for signal in file.select(wanted, raw=True) if wanted else []:
                values = _physical(np.asarray(signal.samples), signal.conversion)
                if signal.invalidation_bits is not None and values.ndim == 1 and values.dtype.kind in "biuf":
                    values = np.where(np.asarray(signal.invalidation_bits), np.nan, values)
                void = _INVALID if signal.invalidation_bits is not None and np.all(signal.invalidation_bits) else ""
                time = signals.clock(np.asarray(signal.timestamps), unit, origin) if timed else None
                signals.add(
                    signal.name,
                    f"{prefix}/{signal.name}",
                    values,
                    signal.unit or getattr(signal.conversion, "unit", ""),
                    time,
                    void,
                )
            for name in (group.channels[index].name for index in flagged):
                signals.add(name, f"{prefix}/{name}", np.full(1, np.nan), "", None, _INVALID)
    return signals.table(path)


def _physical(raw: np.ndarray, conversion: Any) -> np.ndarray:
    """A table may give some raw values a text. Among numbers such a value is a code for "not available".

    If all have a text they are states, which keep their numbers unless the text says that there is no value.
    """
    if conversion is None or raw.ndim != 1 or raw.dtype.kind not in "biuf":
        return raw
    values = np.asarray(conversion.convert(raw))
    if values.dtype.kind in "biuf":
        return values
    codes, texts = pd.factorize(values.astype(object))
    texts = [text.decode("latin-1") if isinstance(text, bytes) else text for text in texts]
    numbers = np.array([np.nan if isinstance(text, str) else text for text in texts], float)
    worded = np.array([isinstance(text, str) and bool(text.strip("\0 ")) for text in texts])
    lacking = np.array([isinstance(text, str) and bool(_NO_VALUE.search(text)) for text in texts])
    if np.isfinite(numbers).any():
        return np.asarray(numbers[codes])
    lacking = worded if worded[codes].mean() < 0.5 else lacking
    return np.where(lacking[codes], np.nan, raw) if lacking.any() else raw
