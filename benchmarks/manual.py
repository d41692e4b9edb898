"""Which rows and columns of each table the manual shows. The files of a run have them all."""

from __future__ import annotations

import re
from typing import NamedTuple

from ddreg import DataError


class View(NamedTuple):
    columns: tuple[str, ...] = ()
    """By their headers; all if there are none."""
    rows: str = ""
    """A pattern for the start of a row, whose cells are joined by ``; ``."""


VIEWS = {
    "folder": View(("noise", "designer", "regulated", "good", "trusted", "wrongly trusted"), r".*; (tuned|n4sid-lqg);"),
}


def excerpt(name: str, table: str) -> str:
    """The manual's part of the first table in this Markdown."""
    view, lines = VIEWS.get(name, View()), table.strip().split("\n\n")[0].splitlines()
    header, _, *rows = ([cell.strip() for cell in re.split(r"(?<!\\)\|", line)[1:-1]] for line in lines)
    if lacking := [column for column in view.columns if column not in header]:
        raise DataError(f"The table {name!r} has no column {lacking[0]!r}; run it again, or mend benchmarks/manual.py.")
    kept = [header.index(column) for column in view.columns or header]
    shown = [header, *(row for row in rows if re.match(view.rows, "; ".join(row)))]
    lines = ["| " + " | ".join(row[index] for index in kept) + " |" for row in shown]
    return "\n".join([lines[0], "|" + "---|" * len(kept), *lines[1:]])
