"""What the readers of instruments' files share: an optional library, and channels that each have a clock."""

from __future__ import annotations

import importlib
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import DataError
from .table import Column, Table, shown, with_time_columns


def library(module: str, kind: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise DataError(
            f"It is {kind}, which needs the package {module.partition('.')[0]} ({error}). Install it from your clone "
            f'of ddreg with: pip install ".[{extra}]"'
        ) from None


class Channels:
    """Collects the channels of a file in which each has its own clock. Equal clocks become one column."""

    def __init__(self) -> None:
        self._columns: list[Column] = []
        self._clocks: list[Column] = []
        self._unread: list[str] = []

    def skip(self, name: str) -> None:
        self._unread.append(name)

    def clock(self, times: np.ndarray, unit: str = "", origin: Any = None) -> Column:
        """With no `unit`, it counts in seconds."""
        for other in self._clocks:
            if (other.unit, other.origin) == (unit or "s", origin) and np.array_equal(other.cells, times):
                return other
        title = f"time {len(self._clocks) + 1}" if self._clocks else "time"
        self._clocks.append(Column(title, times, unit or "s", ("time",), origin=origin))
        return self._clocks[-1]

    def add(
        self, name: str, full_name: str, values: np.ndarray, unit: Any, time: Column | None, void: str = ""
    ) -> None:
        """`full_name` tells it from other channels of its name. `void` says why its values cannot be used."""
        if values.ndim != 1 or values.dtype.kind not in "biufM" or not len(values):
            self.skip(name)
        else:
            folder = full_name.removesuffix(name) if full_name.endswith(name) else ""
            aliases = (full_name, name)
            group = element[1] if (element := re.fullmatch(r"(.+)\[\d+\]", name)) else ""
            unit = str(unit or "").strip()
            self._columns.append(Column(name, values, unit, aliases, group, folder, time, void=void))

    def table(self, path: Path) -> Table:
        if not self._columns:
            others = f" ({shown(self._unread)}: not numbers over time)" if self._unread else ""
            raise DataError(f"It holds no time signals{others}. Export the recorded signals themselves.")
        counts = Counter(column.title for column in self._columns)
        columns = [replace(c, title=c.aliases[0]) if counts[c.title] > 1 else c for c in self._columns]
        return Table(path.name, with_time_columns(columns), unread=tuple(self._unread))
