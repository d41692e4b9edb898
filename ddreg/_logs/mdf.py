"""ASAM MDF files, through asammdf."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._base.progress import progress
from . import cells, names
from .channels import Channels, library
from .table import Table, check_bytes, check_columns

_TIME_AXIS = 1
_ALL_INVALID = 1
"""The flag of a channel of MDF 4 that has no valid sample."""

_NO_VALUE = re.compile(
    r"(?i)(?<![a-z])(?<!no[ _])"
    r"(?:sna\b|n/?a\b|not[ _]?(?:avail|valid)|unavail|invalid|error|no[ _]signal|ungültig|fehler)"
)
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
    """A table may give some raw values a text. One that says so, or lies above all the numbers, is a missing value.

    Other texts are states. They keep their numbers, unless they are numbers themselves, or on and off.
    """
    if conversion is None or raw.ndim != 1 or raw.dtype.kind not in "biuf":
        return raw
    values = np.asarray(conversion.convert(raw, ignore_value2text_conversions=True))
    worded = np.asarray(conversion.convert(raw, as_object=True))
    if worded.dtype.kind in "biuf" or values.dtype.kind not in "biuf":
        return worded
    codes, distinct = pd.factorize(worded.astype(object), use_na_sentinel=False)
    texts = np.array([one.decode("latin-1").strip("\0 ") if isinstance(one, bytes) else "" for one in distinct], object)
    plain = (texts == "")[codes]
    lacking = np.array([bool(_NO_VALUE.search(text)) for text in texts])[codes]
    if plain.mean() > 0.5:
        lacking |= raw > raw[plain].max()
    spelt = cells.to_numbers(texts, ".")[codes]
    numbers = np.array([np.nan if isinstance(one, bytes) else one for one in distinct], float)[codes]
    values = spelt if np.isfinite(spelt[~lacking]).all() else np.where(np.isnan(numbers), values, numbers)
    return np.where(lacking, np.nan, values)
