"""Formats that a library reads: WAV, Parquet, TDMS, MDF and UFF. All but SciPy's are optional extras."""

from __future__ import annotations

import importlib
import re
import tempfile
import warnings
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._base.progress import progress
from ..errors import DataError
from .encoding import TextFile
from .table import (
    Column,
    Table,
    check_bytes,
    check_columns,
    from_frame,
    shown,
    time_in_seconds,
    with_time_columns,
)

_UFF_FUNCTION, _UFF_TIME_RESPONSE, _UFF_TIME_AXIS = 58, 1, 17
_UFF_DIRECTIONS = ("", "X", "Y", "Z", "RX", "RY", "RZ")
_MDF_TIME_AXIS = 1


def _library(module: str, kind: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise DataError(
            f"It is {kind}, which needs the package {module.partition('.')[0]} ({error}). Install it from your clone "
            f'of ddreg with: pip install ".[{extra}]"'
        ) from None


class _Signals:
    """Collects the channels of a file in which each has its own clock. Equal clocks become one column."""

    def __init__(self) -> None:
        self._columns: list[Column] = []
        self._clocks: list[Column] = []
        self._unread: list[str] = []

    def skip(self, name: str) -> None:
        self._unread.append(name)

    def clock(self, times: np.ndarray, origin: Any = None) -> Column:
        for other in self._clocks:
            if other.origin == origin and np.array_equal(other.cells, times):
                return other
        title = f"time {len(self._clocks) + 1}" if self._clocks else "time"
        self._clocks.append(time_in_seconds(times, title, origin))
        return self._clocks[-1]

    def add(self, name: str, full_name: str, values: np.ndarray, unit: Any, time: Column | None) -> None:
        """`full_name` tells it from other channels of its name."""
        if values.ndim != 1 or values.dtype.kind not in "biufM" or not len(values):
            self.skip(name)
        else:
            folder = full_name.removesuffix(name) if full_name.endswith(name) else ""
            aliases, unit = (full_name, name), str(unit or "").strip()
            self._columns.append(Column(name, values, unit, aliases, folder=folder, time=time))
            check_columns(len(self._columns))

    def table(self, path: Path) -> Table:
        if not self._columns:
            others = f" ({shown(self._unread)}: not numbers over time)" if self._unread else ""
            raise DataError(f"It holds no time signals{others}. Export the recorded signals themselves.")
        counts = Counter(column.title for column in self._columns)
        columns = [replace(c, title=c.aliases[0]) if counts[c.title] > 1 else c for c in self._columns]
        return Table(path.name, with_time_columns(columns), unread=tuple(self._unread))


def read_wav(path: Path) -> Table:
    """Whole numbers are scaled so that full scale is 1, which makes the result the same for any bit depth."""
    from scipy.io import wavfile

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about chunks of metadata
        try:
            rate, data = wavfile.read(path)
        except ValueError as error:
            if "Unknown wave file format" in str(error):
                raise DataError("It is a compressed WAV file. Save it as PCM or as floating point.") from None
            raise
    notes: tuple[str, ...] = ()
    if data.dtype.kind in "iu":
        half = 2.0 ** (8 * data.dtype.itemsize - 1)
        data = data / half - (data.dtype.kind == "u")
        notes = (f"The samples of {path.name} were scaled so that full scale is 1.",)
    channels = np.atleast_2d(data.T)
    check_columns(len(channels))
    sides = [("left",), ("right",)] if len(channels) == 2 else [()] * len(channels)
    columns = [Column(f"CH{i + 1}", channel, aliases=sides[i]) for i, channel in enumerate(channels)]
    return Table(path.name, columns, scalars={"sample_rate": float(rate)}, notes=notes)


def read_parquet(path: Path) -> Table:
    with _library("pyarrow.parquet", "a Parquet file", "parquet").ParquetFile(path) as file:
        check_columns(file.metadata.num_columns)
        check_bytes(8 * file.metadata.num_rows * file.metadata.num_columns)
        return from_frame(file.read(use_pandas_metadata=True).to_pandas(), path.name)


def read_tdms(path: Path) -> Table:
    """A waveform's clock is in its properties. Other channels may have a time channel beside them."""
    signals = _Signals()
    with path.open("rb") as stream:
        file = _library("nptdms", "a LabVIEW TDMS file", "tdms").TdmsFile.read(stream)
    for group in file.groups():
        for channel in group.channels():
            properties, time = channel.properties, None
            name, axis = f"{group.name}/{channel.name}", str(properties.get("wf_xname", "time")).lower()
            if axis.startswith("freq"):
                signals.skip(name)
                continue
            # LabVIEW gives a plain array an increment of 1 and the start of its epoch, 1904.
            start, step = properties.get("wf_start_time"), float(properties.get("wf_increment", 0))
            origin = start if isinstance(start, np.datetime64) and start > np.datetime64("1905") else None
            if step > 0 and (step != 1 or origin is not None):
                times = float(properties.get("wf_start_offset", 0)) + step * np.arange(len(channel))
                time = signals.clock(times, origin)
            signals.add(channel.name, name, np.asarray(channel[:]), properties.get("unit_string"), time)
    return signals.table(path)


def read_mdf(path: Path) -> Table:
    """Physical values, with NaN where the file marks a sample invalid."""
    signals = _Signals()
    with path.open("rb") as stream, _library("asammdf", "an ASAM MDF file", "mdf").MDF(stream) as file:
        check_columns(sum(len(group.channels) for group in file.groups))
        check_bytes(sum(8 * group.channel_group.cycles_nr * len(group.channels) for group in file.groups))
        origin = np.datetime64(round(file.header.start_time.timestamp() * 1e6), "us")
        for number, group in progress(list(enumerate(file.groups)), "reading"):
            master = file.masters_db.get(number)
            wanted = [(None, number, index) for index in range(len(group.channels)) if index != master]
            timed = master is not None and getattr(group.channels[master], "sync_type", 1) == _MDF_TIME_AXIS
            for signal in file.select(wanted, ignore_value2text_conversions=True) if wanted else []:
                values = np.asarray(signal.samples)
                if signal.invalidation_bits is not None and values.ndim == 1 and values.dtype.kind in "biuf":
                    values = np.where(np.asarray(signal.invalidation_bits), np.nan, values)
                time = signals.clock(np.asarray(signal.timestamps), origin) if timed else None
                prefix = getattr(group.channel_group, "acq_name", "") or f"group {number}"
                signals.add(signal.name, f"{prefix}/{signal.name}", values, signal.unit, time)
    return signals.table(path)


def read_uff(path: Path) -> Table:
    """The time responses among the functions of dataset 58, in text or binary. Spectra are skipped."""
    signals = _Signals()
    file = _library("pyuff", "a Universal File (UFF)", "uff").UFF(str(path))
    for index in progress(np.flatnonzero(file.get_set_types() == _UFF_FUNCTION).tolist(), "reading"):
        record = file.read_sets(index)
        direction = record["rsp_dir"]
        axis = "".join(_UFF_DIRECTIONS[abs(direction) :][:1])
        point = f"{record['rsp_node']}{axis and ('-' if direction < 0 else '+')}{axis}"
        title, unit = (_uff_text(record[key]) for key in ("id1", "ordinate_axis_units_lab"))
        general = record["func_type"] == 0 and record["abscissa_spec_data_type"] in (0, _UFF_TIME_AXIS)
        if record["func_type"] == _UFF_TIME_RESPONSE or general:
            signals.add(title or point, f"{title} {point}".strip(), record["data"], unit, signals.clock(record["x"]))
        else:
            signals.skip(title or point)
    return signals.table(path)


def read_edited_uff(file: TextFile) -> Table:
    """pyuff finds no datasets once an editor has changed the encoding or the ends of the lines, so it gets a copy."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / file.path.name
        with copy.open("w", encoding="utf-8", newline="\n") as stream:
            stream.writelines(re.sub(r"(?m)^( {4}-1) +$", r"\1", chunk) + "\n" for chunk in file.chunks())
        return read_uff(copy)


def _uff_text(text: str) -> str:
    """The format writes NONE in a field that is not used."""
    return "" if text.strip().upper() == "NONE" else text.strip()
