"""From a file or a DataFrame to the arguments of an experiment.

Each format becomes a `Table` of raw columns. `runs.select` then picks columns, puts them on a common clock,
turns them into numbers, reads the clock and cuts the record into runs, in the same way for every format.
"""

from __future__ import annotations

from typing import Any

from .._base.files import FilePath
from .formats import enough_memory, load
from .gathering import Selection
from .runs import only_run, select
from .table import Table, from_frame

__all__ = ["Selection", "Table", "enough_memory", "from_frame", "load", "only_run", "read", "select"]


def read(
    path: FilePath, outputs_from: FilePath | None, selection: Selection, *, split: bool = False, **options: Any
) -> list[dict[str, Any]]:
    """The arguments of an experiment for each run of a log. `options` go to `load`, for both files."""
    other = None if outputs_from is None else load(outputs_from, **options)
    return select(load(path, **options), selection, split=split, outputs_table=other)
