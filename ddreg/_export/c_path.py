"""The reference path and its governor in C. A design without them gets empty macros in their place."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._blueprint import Blueprint
from .._running.governor import HEADROOM, LEAST_BRAKING, Governor
from .._running.safeguards import Safeguards
from .._running.stepper import FAR
from . import ctext

_ROOT_STEPS = 40
"""The most iterations that the square root in governor.c.in takes."""


class Parts(NamedTuple):
    source: str
    """Defines `reset_path`, `shape` and `note_load`."""
    state: str
    """The lines of the state's declaration."""
    tables: ctext.Tables
    numbers: int = 0
    """In the state."""
    products: int = 0
    """Multiplications in every step."""
    governing: int = 0
    """With `divisions`, the most that the governor adds to a step."""
    divisions: int = 0


def parts(design: Blueprint, guards: Safeguards, name: str, precision: str) -> Parts:
    path, governor = design.path, guards.governor
    if path is None:
        return Parts(ctext.filled("no_path.c.in", {}), "", ctext.Tables({}, {}))
    (n, q), m = path.Br.shape, len(design.inputs)
    own = ctext.Tables(
        {"far_off[REGULATED]": FAR * design.output_scale[list(design.regulated)]},
        path.matrices,
    )
    rows, tables = 0, own
    if governor is not None:
        rows, limits = len(governor.Hz), _governor_tables(governor)
        tables = ctext.Tables({**own.vectors, **limits.vectors}, {**own.matrices, **limits.matrices})
    source = ctext.filled(
        "path.c.in",
        {
            "regulated": q,
            "path_states": n,
            "positions": ctext.braces(map(str, design.regulated)),
            "tables": tables.source(precision),
            "governor": ctext.filled("no_governor.c.in", {}) if governor is None else _governor(governor, precision),
        },
    )
    state = (
        "    unsigned char has_started, input_given;\n"
        f"    {name}_real z[{n}], w[{q}], anchor[{q}], last_r[{q}];\n"
        + (f"    {name}_real load[{m}], ahead[{rows}], push[{rows}];\n" if rows else "")
    )
    if governor is None:
        return Parts(source, state, tables, n + 3 * q, own.products)
    passes = 1 if q == 1 else 1 + q
    governing = np.count_nonzero(governor.Hz) + passes * (
        np.count_nonzero(governor.Hm) + 3 * rows + 2 * governor.firm + q + _ROOT_STEPS + 1
    )
    divisions = passes * (rows + governor.firm + _ROOT_STEPS)
    return Parts(source, state, tables, n + 3 * q + m + 2 * rows, own.products + m, int(governing), divisions)


def _governor_tables(governor: Governor) -> ctext.Tables:
    vectors = {f"{name}[INPUTS]": getattr(governor, name) for name in ("lowest", "highest", "reserve")}
    return ctext.Tables(vectors, {"Hz": governor.Hz, "Hm": governor.Hm})


def _governor(governor: Governor, precision: str) -> str:
    constants = {
        "headroom": HEADROOM,
        "least_braking": LEAST_BRAKING,
        "cruise": governor.cruise,
        "smoothing": governor.smoothing,
    }
    fields = {name: ctext.number(value, precision) for name, value in constants.items()}
    sizes = {"rows": len(governor.Hz), "firm": governor.firm, "root_steps": _ROOT_STEPS}
    return ctext.filled("governor.c.in", {**fields, **sizes})
