"""From a file or a DataFrame to the arguments of an experiment.

Each format becomes a `Table` of raw columns. `runs.select` then picks columns, turns them into numbers, reads the clock
and cuts the record into runs, in the same way for every format.
"""

from .formats import load
from .runs import Selection, select
from .table import Table, from_frame

__all__ = ["Selection", "Table", "from_frame", "load", "select"]
