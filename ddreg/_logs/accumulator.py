"""A column of a text file that grows piece by piece, in little more memory than its numbers take."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._base.limits import MAX_COLUMNS
from . import cells, choosing, stamps
from .table import Column

_GROWTH = 1.06
"""By which the array grows when it is full. More wastes memory, and less may copy it more often."""


def _are_labels(piece: np.ndarray, distinct: np.ndarray) -> bool:
    """A few words that repeat, such as tags. They are kept, each as a reference to one copy."""
    return len(distinct) <= MAX_COLUMNS and all(map(cells.is_text, cells.spread(piece)))


class Accumulator:
    """With `compact`, text is converted at once: timestamps to the time since the first, and the rest to numbers."""

    def __init__(self, decimal: str | None, compact: bool) -> None:
        self._decimal, self._compact = decimal, compact
        self._values = np.empty(0)
        self._count = 0
        self._origin: Any = None
        self._latest: tuple[Any, float] = (None, 0.0)
        """The last timestamp so far, and its seconds since the first."""

    def extend(self, piece: np.ndarray) -> None:
        piece = self._compacted(piece) if self._compact else piece
        kind = np.result_type(self._values, piece) if self._count else piece.dtype
        self._values, end = self._values.astype(kind, copy=False), self._count + len(piece)
        if end > len(self._values):
            self._values.resize(int(_GROWTH * end), refcheck=False)
        self._values[self._count : end], self._count = piece, end

    def finish(self) -> Column:
        self._values.resize(self._count, refcheck=False)
        return Column("", self._values, origin=self._origin)

    def _compacted(self, piece: np.ndarray) -> np.ndarray:
        if not self._count and choosing.holds_stamps(Column("", piece)):
            self._origin = next(filter(cells.is_stamp, piece))
            self._latest = (self._origin, 0.0)
        if self._origin is not None:
            return self._elapsed(piece)
        if piece.dtype == object:
            codes, distinct = pd.factorize(piece, use_na_sentinel=False)
            labels = self._values.dtype == object if self._count else _are_labels(piece, distinct)
            return (distinct if labels else cells.to_numbers(distinct, self._decimal))[codes]
        short = piece.dtype.kind == "i" and -(2**31) <= piece.min() <= piece.max() < 2**31
        return piece.astype(np.int32) if short else piece

    def _elapsed(self, piece: np.ndarray) -> np.ndarray:
        stamp, since = self._latest
        seconds = stamps.to_seconds(np.append(np.array([stamp], object), piece), None)
        seconds = seconds[1:] + (since - seconds[0])
        for last in np.flatnonzero(np.isfinite(seconds))[-1:]:
            self._latest = (piece[last], float(seconds[last]))
        return np.round(seconds * 1e9).astype("m8[ns]")
