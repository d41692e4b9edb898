"""From a file's named variables to columns, with the names, units and clocks that MATLAB's usual structures carry.

A variable is an array, a `Quantity`, a text, a dict for a struct, a list for a cell or struct array, or `Unread`.
"""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._base.limits import MAX_COLUMNS
from ..errors import DataError
from . import choosing, names
from .table import Column, Table, check_columns, shown, time_in_seconds, with_time_columns

DEEPEST = 8
"""Structs and cells inside each other are followed this far."""

_VALUE_KEYS = ("Data", "values")
_NAME_KEYS = ("Name", "label", "title", "signalName", "blockName")
_UNIT_KEYS = ("Unit", "Units", "unit", "units")


@dataclass(frozen=True)
class Unread:
    object_class: str = ""
    """Its class, if it is a MATLAB object."""


@dataclass(frozen=True)
class Quantity:
    """An array with its unit, and the paths of the variables that it runs along."""

    values: np.ndarray
    unit: str
    axes: tuple[str, ...] = ()


def to_table(source: str, variables: dict[str, Any]) -> Table:
    """A vector is a column and a matrix several, with time along its longer side."""
    found = _Found()
    for name, value in variables.items():
        found.add(name, value)
    notes = found.notes
    if found.objects:
        notes.append(
            f"{source} holds MATLAB objects that only MATLAB can read, and that were skipped: {shown(found.objects)}. "
            "Save their signals as arrays or in a struct."
        )
    if not found.columns:
        others = f" ({shown(found.unread)}: objects, text and pickled data are not read)" if found.unread else ""
        advice = notes or ["Save the signals as plain arrays."]
        raise DataError(" ".join([f"It holds no vectors or matrices of numbers{others}.", *advice]))
    table = Table(source, found.along_axes(), scalars=found.scalars, notes=tuple(notes), unread=tuple(found.unread))
    return replace(table, columns=with_time_columns(_told_apart(list(_timed_runs(table)))))


@dataclass
class _Found:
    columns: list[Column] = field(default_factory=list)
    scalars: dict[str, float] = field(default_factory=dict)
    unread: list[str] = field(default_factory=list)
    objects: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    axes: dict[str, tuple[str, ...]] = field(default_factory=dict)

    def add(self, path: str, value: Any, time: Column | None = None) -> list[Column]:
        """Take in a variable, and return its columns. `time` is the clock of the struct around it."""
        count = len(self.columns)
        if isinstance(value, dict):
            self._add_struct(path, value, time)
        elif isinstance(value, Quantity):
            self._add_quantity(path, value, time)
        elif isinstance(value, list):
            for index, item in enumerate(value):
                self.add(f"{path}[{index}]", item, time)
        elif isinstance(value, np.ndarray) and value.dtype.kind in "biufcmM" and value.size:
            self._add_array(path, value, time)
        elif not (isinstance(value, str) and "." in path):
            self.unread.append(path)
            if isinstance(value, Unread) and value.object_class:
                self.objects.append(f"{path} ({value.object_class})")
        check_columns(len(self.columns))
        return self.columns[count:]

    def along_axes(self) -> list[Column]:
        """The columns, each with the axis of time that it runs along."""
        clocks = {
            c.title: c for c in self.columns if c.title in self.axes.get(c.title, ()) and names.seconds_in(c.unit)
        }
        timed = []
        for column in self.columns:
            axes = [clocks[axis] for axis in self.axes.get(column.group or column.title, ()) if axis in clocks]
            own = [axis for axis in axes if axis is not column and len(axis.cells) == len(column.cells)]
            timed.append(replace(column, time=own[0]) if own else column)
        return timed

    def _add_quantity(self, path: str, quantity: Quantity, time: Column | None) -> None:
        """A unit such as ``ms since 2024-05-06`` makes it a clock."""
        unit, since = [*re.split(r"(?i) (?:since|after|from) ", quantity.unit, maxsplit=1), ""][:2]
        count = len(self.columns)
        self.add(path, quantity.values, time)
        self.axes[path] = (*quantity.axes, path) if since else quantity.axes
        self.columns[count:] = [
            replace(c, stated_unit=unit, origin=_origin(since), aliases=(*c.aliases, *(["time"] if since else [])))
            for c in self.columns[count:]
        ]
        if path in self.scalars:
            self.scalars[path] *= names.seconds_in(unit) or {"khz": 1e3}.get(unit.lower(), 1.0)

    def _add_array(self, path: str, value: np.ndarray, time: Column | None) -> None:
        array = np.squeeze(value)
        runs = math.prod(value.shape[2:]) if value.ndim > 2 and value.shape[0] == max(value.shape) else 1
        if runs > 1:
            samples, channels = value.shape[:2]
            stacked = value.reshape(samples, channels, runs, order="F").transpose(2, 0, 1).reshape(-1, channels)
            self.columns += _columns(path, stacked.T, None, tuple(range(samples, samples * runs, samples)))
            self.notes.append(f"{path!r} was read as {samples} samples × {channels} signal(s) × {runs} runs.")
        elif array.ndim == 0 and array.dtype.kind in "iuf":
            self.scalars[path] = float(str(array))  # by its digits, so that a single 0.01 stays 0.01
        elif array.ndim == 1 or (array.ndim == 2 and min(array.shape) <= MAX_COLUMNS):
            signals = np.atleast_2d(array.T if array.shape[0] >= array.shape[-1] else array)
            self.columns += _columns(path, signals, time if time and len(time.cells) == signals.shape[1] else None)
        else:
            self.unread.append(path)

    def _add_struct(self, path: str, fields: dict[str, Any], time: Column | None) -> None:
        if {"InputData", "OutputData"} <= fields.keys():
            self._add_iddata(path, fields)
        elif _is_dspace(fields):
            self._add_dspace(path, fields)
        else:
            if "signals" in fields and "time" in fields:  # Simulink's structure with time
                time = self._add_time(f"{path}.time", fields["time"], "s")
                fields = {key: value for key, value in fields.items() if key != "time"}
            for key, value in fields.items():
                added = self.add(f"{path}.{key}", value, time)
                if key in _VALUE_KEYS and added and isinstance(value, np.ndarray):
                    self.columns[-len(added) :] = _named(added, fields)

    def _add_time(self, path: str, value: Any, unit: str) -> Column | None:
        if not isinstance(value, np.ndarray) or np.squeeze(value).ndim != 1 or not value.size:
            return None
        self.columns.append(Column(path, value.ravel(), unit, ("time",)))
        return self.columns[-1]

    def _add_dspace(self, path: str, fields: dict[str, Any]) -> None:
        """ControlDesk keeps a clock for each raster in X, and the signals in Y. XIndex counts from 1."""
        times = [
            self._add_time(f"{name}.Data", axis.get("Data"), _text(axis, _UNIT_KEYS) or "s")
            for name, axis in _members(f"{path}.X", fields["X"])
        ]
        for name, signal in _members(f"{path}.Y", fields["Y"]):
            index = _number(signal.get("XIndex"), 1 if len(times) == 1 else 0)
            self.add(name, signal, times[int(index) - 1] if 1 <= index <= len(times) else None)

    def _add_iddata(self, path: str, fields: dict[str, Any]) -> None:
        """The System Identification Toolbox's record: samples × channels, in a cell with one entry for each run."""
        if _text(fields, ["Domain"]).lower() == "frequency":
            self.notes.append(f"{path!r} holds frequency-domain data, and was skipped.")
            return
        time = None
        for role, letter in (("Input", "u"), ("Output", "y")):
            runs = [run.reshape(len(run), -1) for run in _items(fields[f"{role}Data"]) if np.size(run) > 1]
            runs = [run.T if len(run) == 1 else run for run in runs]
            if not runs:
                continue
            time = time or _iddata_time(path, fields, [len(run) for run in runs])
            starts = tuple(np.cumsum([len(run) for run in runs[:-1]], dtype=int).tolist())
            columns = _columns(f"{path}.{role}Data", np.concatenate(runs).T, time, starts)
            titles, units = (_texts(fields.get(f"{role}{key}"), len(columns)) for key in ("Name", "Unit"))
            for column, title, unit in zip(columns, titles, units, strict=True):
                aliases = (*column.aliases, column.title, f"{path}.{title}", f"{path}.{letter}", letter)
                self.columns.append(replace(column, title=title or column.title, stated_unit=unit, aliases=aliases))


def _origin(text: str) -> str | None:
    """As a timestamp. NetCDF allows minutes of one digit, and an offset from UTC without its plus sign."""
    padded = re.sub(r":(\d)\b", r":0\1", text.strip())
    return re.sub(r"(:\d\d(?:\.\d*)?) +(\d\d?(?::?\d\d)?)$", r"\1 +\2", padded) or None


def _columns(path: str, signals: np.ndarray, time: Column | None, starts: tuple[int, ...] = ()) -> list[Column]:
    folder, _, name = path.rpartition(".")
    whole = Column(path, signals[0], folder=folder, time=time, run_starts=starts)
    if len(signals) == 1:
        return [replace(whole, aliases=(name,))]
    return [replace(whole, title=f"{path}[{index}]", cells=row, group=path) for index, row in enumerate(signals)]


def _named(columns: list[Column], fields: dict[str, Any]) -> list[Column]:
    """The columns of one signal, under the name that stands beside its values. Their paths still find them."""
    name = _text(fields, _NAME_KEYS).replace('"', "").strip("<>")
    unit = _text(fields, _UNIT_KEYS)
    full = "/".join(filter(None, [_text(fields, ["Path"]).replace('"', ""), name]))
    named = []
    for column in columns:
        index = column.title.removeprefix(column.group or column.title)
        aliases = (full + index, name.rpartition("/")[2], name, column.title, column.group, *column.aliases)
        column = replace(column, stated_unit=unit)
        named.append(replace(column, title=name + index, aliases=tuple(filter(None, aliases))) if name else column)
    return named


def _told_apart(columns: list[Column]) -> list[Column]:
    """Signals that share a name get their block's path before it."""
    counts = Counter(column.title for column in columns)
    return [
        replace(c, title=c.aliases[0]) if counts[c.title] > 1 and c.aliases and c.aliases[0].endswith(c.title) else c
        for c in columns
    ]


def _timed_runs(table: Table) -> Iterator[Column]:
    """The columns. Those of several runs get a clock if the file has a time vector as long as one run."""
    repeated: dict[tuple[int, ...], Column] = {}
    if any(column.run_starts and not column.time for column in table.columns):
        clocks = {len(c.cells): c for c in table.columns if not c.run_starts and choosing.time_rank(table, c) > 2}
        for starts in {column.run_starts for column in table.columns if column.run_starts}:
            if time := clocks.get(starts[0]):
                times = np.tile(time.cells, len(starts) + 1)
                repeated[starts] = Column(f"{time.name} of each run", times, choosing.stated_time_unit(time))
    for column in table.columns:
        time = None if column.time else repeated.get(column.run_starts)
        yield replace(column, time=time) if time else column


def _iddata_time(path: str, fields: dict[str, Any], lengths: list[int]) -> Column | None:
    unit = _text(fields, ["TimeUnit"]) or "s"
    instants = [np.ravel(times) for times in _items(fields.get("SamplingInstants")) if isinstance(times, np.ndarray)]
    if [len(times) for times in instants] == lengths:
        return Column(f"{path}.SamplingInstants", np.concatenate(instants), unit, ("time",))
    steps = [_number(step, 0) for step in _items(fields.get("Ts"))]
    if not all(0 < step < math.inf for step in steps):
        return None
    steps = steps if len(steps) == len(lengths) else steps[:1] * len(lengths)
    times = np.concatenate([step * np.arange(length) for step, length in zip(steps, lengths, strict=True)])
    time = time_in_seconds(times, f"time from {path}.Ts")
    return time if names.seconds_in(unit) == 1 else replace(time, stated_unit=unit)


def _is_dspace(fields: dict[str, Any]) -> bool:
    return all(isinstance(item, dict) and "Data" in item for key in "XY" for item in _items(fields.get(key)))


def _items(value: Any) -> list[Any]:
    return value if isinstance(value, list) and value else [value]


def _members(path: str, value: Any) -> list[tuple[str, Any]]:
    return [(f"{path}[{i}]", item) for i, item in enumerate(value)] if isinstance(value, list) else [(path, value)]


def _text(fields: dict[str, Any], keys: Any) -> str:
    """The first text that is not empty under any of `keys`."""
    return next((names.plain(fields[key]) for key in keys if isinstance(fields.get(key), str) and fields[key]), "")


def _texts(value: Any, count: int) -> list[str]:
    texts = [item.strip() if isinstance(item, str) else "" for item in _items(value)]
    return texts if len(texts) == count else [""] * count


def _number(value: Any, default: float) -> float:
    scalar = isinstance(value, np.ndarray) and value.size == 1 and value.dtype.kind in "iuf"
    return float(str(value.flat[0])) if scalar else default
