"""Which rows and columns of each table the manual shows. The files of a run have them all."""

from __future__ import annotations

import re
from typing import NamedTuple

from ddreg import DataError


class View(NamedTuple):
    columns: str = ""
    """Their headers, joined by ``; ``. With none, all are shown."""
    rows: str = ""
    """A pattern for the start of a row, whose cells are joined in the same way."""


VIEWS = {
    "folder": View("noise; designer; regulated; good; trusted; wrongly trusted", ".*; (tuned|n4sid-lqg);"),
    "rivals": View("noise; designer; regulated; good; wrongly trusted; seconds", ".*; (tuned|direct|printed-qics);"),
    "rigs": View("family; records; usable; wrongly trusted; flattering", "all "),
    "reliability": View("records; designs; trusted; wrongly; share of the trusted, 95% interval; flattering"),
    "bound": View("δ below the output; certified; certified and unstable", "from δ; (80|60|40|20)"),
    "pid": View("machine; controller; peak; load error; settling", "(oven|drivetrain|levitator);"),
    "moving": View(
        "profile; speed; runs; trusted; worse than no control; least attenuation; median attenuation; "
        "ddreg where FxLMS runs; FxLMS",
        "leaving|all",
    ),
    "angle": View("drive; runs; trusted; steady; reversing; crawling; least"),
    "guard": View(rows="all"),
    "runtime": View("controller; states; Python, µs; instructions; flash"),
    "feedforward": View("machine; gain, dB; reported, dB; input ratio"),
    "tones": View("tones; records; found to 1e-4; missed; records with a false tone", "[013];"),
    "speed": View(
        "work; ddreg", "(plants; (?!.*Riccati)|limits; (?!repetitive control, period 500|.*second-order)|harmonics)"
    ),
    "reading": View("reader; CPU seconds; peak memory, MB"),
}


def excerpt(name: str, table: str) -> str:
    """The manual's part of the first table in this Markdown."""
    view, lines = VIEWS.get(name, View()), table.strip().split("\n\n")[0].splitlines()
    header, _, *rows = ([cell.strip() for cell in re.split(r"(?<!\\)\|", line)[1:-1]] for line in lines)
    columns = view.columns.split("; ") if view.columns else header
    if lacking := [column for column in columns if column not in header]:
        raise DataError(f"The table {name!r} has no column {lacking[0]!r}; run it again, or mend benchmarks/manual.py.")
    kept = [header.index(column) for column in columns]
    shown = [header, *(row for row in rows if re.match(view.rows, "; ".join(row)))]
    lines = ["| " + " | ".join(row[index] for index in kept) + " |" for row in shown]
    return "\n".join([lines[0], "|" + "---|" * len(kept), *lines[1:]])
