"""Formats that a library reads: WAV, Parquet, MDF, UFF and ULog. All but SciPy's are optional extras."""

from __future__ import annotations

import contextlib
import io
import re
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._base.progress import progress
from ..errors import DataError
from . import names
from .channels import Channels, library
from .encoding import TextFile
from .table import Column, Table, check_bytes, check_columns, from_frame

_UFF_FUNCTION = 58
_UFF_TIME_RESPONSE = 1
_UFF_TIME_AXIS = 17
_UFF_DIRECTIONS = ("", "X", "Y", "Z", "RX", "RY", "RZ")
_MDF_TIME_AXIS = 1
_MDF_ALL_INVALID = 1
"""The flag of a channel of MDF 4 that has no valid sample."""

_INVALID = "the file marks all of them as invalid"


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
    with library("pyarrow.parquet", "a Parquet file", "parquet").ParquetFile(path) as file:
        check_columns(file.metadata.num_columns)
        check_bytes(8 * file.metadata.num_rows * file.metadata.num_columns)
        return from_frame(file.read(use_pandas_metadata=True).to_pandas(), path.name)


def read_mdf(path: Path) -> Table:
    """Physical values, with NaN where the file marks a sample invalid."""
    signals = Channels()
    with path.open("rb") as stream, library("asammdf", "an ASAM MDF file", "mdf").MDF(stream) as file:
        check_columns(sum(len(group.channels) for group in file.groups))
        check_bytes(sum(8 * group.channel_group.cycles_nr * len(group.channels) for group in file.groups))
        origin = np.datetime64(round(file.header.start_time.timestamp() * 1e6), "us")
        for number, group in progress(list(enumerate(file.groups)), "reading"):
            master = file.masters_db.get(number)
            flagged = [i for i, channel in enumerate(group.channels) if getattr(channel, "flags", 0) & _MDF_ALL_INVALID]
            wanted = [(None, number, index) for index in range(len(group.channels)) if index not in (master, *flagged)]
            prefix = getattr(group.channel_group, "acq_name", "") or f"group {number}"
            timed = master is not None and getattr(group.channels[master], "sync_type", 1) == _MDF_TIME_AXIS
            unit = file.get_channel_unit(group=number, index=master) if timed else ""
            unit = unit if names.seconds_in(unit) else "s"  # which the standard prescribes
            for signal in file.select(wanted, ignore_value2text_conversions=True) if wanted else []:
                values = np.asarray(signal.samples)
                if signal.invalidation_bits is not None and values.ndim == 1 and values.dtype.kind in "biuf":
                    values = np.where(np.asarray(signal.invalidation_bits), np.nan, values)
                void = _INVALID if signal.invalidation_bits is not None and np.all(signal.invalidation_bits) else ""
                time = signals.clock(np.asarray(signal.timestamps), unit, origin) if timed else None
                signals.add(signal.name, f"{prefix}/{signal.name}", values, signal.unit, time, void)
            for name in (group.channels[index].name for index in flagged):
                signals.add(name, f"{prefix}/{name}", np.full(1, np.nan), "", None, _INVALID)
    return signals.table(path)


def read_uff(path: Path) -> Table:
    """The time responses among the functions of dataset 58, in text or binary. Spectra are skipped."""
    signals = Channels()
    file = library("pyuff", "a Universal File (UFF)", "uff").UFF(str(path))
    functions = np.flatnonzero(file.get_set_types() == _UFF_FUNCTION).tolist()
    check_columns(len(functions))
    for index in progress(functions, "reading"):
        record = file.read_sets(index)
        direction = record["rsp_dir"]
        axis = "".join(_UFF_DIRECTIONS[abs(direction) :][:1])
        point = f"{record['rsp_node']}{axis and ('-' if direction < 0 else '+')}{axis}"
        title, unit = (_uff_text(record[key]) for key in ("id1", "ordinate_axis_units_lab"))
        general = record["func_type"] == 0 and record["abscissa_spec_data_type"] in (0, _UFF_TIME_AXIS)
        count = record["num_pts"]
        time_unit = names.unbracketed(_uff_text(record["abscissa_axis_units_lab"]))
        if (record["func_type"] == _UFF_TIME_RESPONSE or general) and not time_unit.lower().endswith("hz"):
            # Writers fill the last line of numbers with zeros.
            values = record["data"][:count]
            time = signals.clock(record["x"][:count], time_unit)
            void = f"its header says {count} samples, but {len(values)} follow" if len(values) < count else ""
            signals.add(title or point, f"{title} {point}".strip(), values, unit, time, void)
        else:
            signals.skip(title or point)
    return signals.table(path)


def read_ulog(path: Path) -> Table:
    """Each field of each topic as ``topic.field``; further instances of a topic are ``topic_1`` and so on.

    A sensor's topic may say when it was sampled. The clock is that of publication, since a controller acts on that.
    """
    signals = Channels()
    with path.open("rb") as stream, contextlib.redirect_stdout(io.StringIO()):  # where it reports damage
        file = library("pyulog", "a PX4 ULog file", "ulog").ULog(stream)
    for topic in file.data_list:
        name = f"{topic.name}_{topic.multi_id}" if topic.multi_id else topic.name
        time = signals.clock(topic.data["timestamp"].astype(np.int64), "us")
        for field, values in topic.data.items():
            if field != "timestamp" and not field.startswith("_padding"):
                signals.add(f"{name}.{field}", field, values, "", time)
    table = signals.table(path)
    notes = [f"{path.name} is damaged in places, which were skipped."] if file.file_corruption else []
    return replace(table, notes=tuple(notes))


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
