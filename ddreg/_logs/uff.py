"""The functions of dataset 58 in a Universal File, through pyuff."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._base.progress import progress
from . import names
from .channels import Channels, library
from .table import Column, Table, check_columns
from .textfile import TextFile

_FUNCTION = 58
_TIME_RESPONSE = 1
_FREQUENCY_RESPONSE = 4
_COHERENCE = 6
_TIME_AXIS = 17
_DIRECTIONS = ("", "X", "Y", "Z", "RX", "RY", "RZ")


def read(path: Path) -> Table:
    """The time responses, in text or binary, or without any the frequency responses. Spectra are skipped."""
    signals = Channels()
    timed = False
    spectra = []
    file = library("pyuff", "a Universal File (UFF)", "uff").UFF(str(path))
    functions = np.flatnonzero(file.get_set_types() == _FUNCTION).tolist()
    check_columns(len(functions))
    for index in progress(functions, "reading"):
        record = file.read_sets(index)
        point = _point(record, "rsp")
        title, unit = (_text(record[key]) for key in ("id1", "ordinate_axis_units_lab"))
        general = record["func_type"] == 0 and record["abscissa_spec_data_type"] in (0, _TIME_AXIS)
        count = record["num_pts"]
        time_unit = names.unbracketed(_text(record["abscissa_axis_units_lab"]))
        if (record["func_type"] == _TIME_RESPONSE or general) and not time_unit.lower().endswith("hz"):
            # Writers fill the last line of numbers with zeros.
            values = record["data"][:count]
            time = signals.clock(record["x"][:count], time_unit)
            void = f"its header says {count} samples, but {len(values)} follow" if len(values) < count else ""
            signals.add(title or point, f"{title} {point}".strip(), values, unit, time, void)
            timed = True
        else:
            signals.skip(title or point)
            spectra.append(record)
    responses = [] if timed else list(_responses(spectra))
    return Table(path.name, responses) if responses else signals.table(path)


def _point(record: dict[str, Any], end: str) -> str:
    """The node and the direction of the response or of the reference, as in ``7+Z``."""
    direction = record[f"{end}_dir"]
    axis = "".join(_DIRECTIONS[abs(direction) :][:1])
    return f"{record[f'{end}_node']}{axis and ('-' if direction < 0 else '+')}{axis}"


def _responses(records: list[dict[str, Any]]) -> Iterator[Column]:
    """Each under a name such as ``7+Z/1+Z``, with its coherence, after each frequency axis that is new."""
    axes: list[np.ndarray] = []
    for record in records:
        values = record["data"][: record["num_pts"]]
        if record["func_type"] != _FREQUENCY_RESPONSE or values.dtype.kind != "c":
            continue
        frequencies = record["x"][: len(values)]
        if not any(np.array_equal(frequencies, axis) for axis in axes):
            axes.append(frequencies)
            unit = names.unbracketed(_text(record["abscissa_axis_units_lab"])) or "Hz"
            yield Column(f"frequency {len(axes)}" if len(axes) > 1 else "frequency", frequencies, unit)
        path = _point(record, "rsp"), _point(record, "ref")
        output, driven = (_text(record[f"{side}_axis_units_lab"]) for side in ("ordinate", "orddenom"))
        unit = f"{output} per {driven}" if output and driven else output if output == "%" else ""
        yield Column("/".join(path), values, unit, (_text(record["id1"]),))
        for other in (other for other in records if other["func_type"] == _COHERENCE):
            if (_point(other, "rsp"), _point(other, "ref")) == path:
                yield Column(f"coherence {'/'.join(path)}", other["data"][: other["num_pts"]].real)


def read_edited(file: TextFile) -> Table:
    """pyuff finds no datasets once an editor has changed the encoding or the ends of the lines, so it gets a copy."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / file.path.name
        with copy.open("w", encoding="utf-8", newline="\n") as stream:
            stream.writelines(re.sub(r"(?m)^( {4}-1) +$", r"\1", chunk) + "\n" for chunk in file.chunks())
        return read(copy)


def _text(text: str) -> str:
    """The format writes NONE in a field that is not used."""
    return "" if text.strip().upper() == "NONE" else text.strip()
