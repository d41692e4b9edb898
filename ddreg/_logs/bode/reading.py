"""From the columns of a frequency response to its complex values."""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ...errors import DataError
from .. import cells
from ..table import Table
from . import columns as roles_of
from . import units as known
from .scales import Scales, given_units

ADVICE = (
    "holds a frequency response, and not a log over time. Design from it with 'ddreg design FILE --dt SECONDS --hz …', "
    "with no --inputs or --outputs, or with AuxiliarySystem.from_frequency_response."
)
_FEWEST_LINES = 5
_SAME_TRACE = 0.3
"""Two sweeps of one plant differ by less than this share at most of their lines."""


class Response(NamedTuple):
    omega: np.ndarray
    """In rad/s, rising."""
    values: np.ndarray
    coherence: np.ndarray | None
    notes: tuple[str, ...]


def read(table: Table, columns: Any = None, units: Iterable[str] = (), drive: Any = None) -> Response:
    """`columns` names those of the response, and `units` overrule the header's.

    `drive` is the level of the excitation in the gain's unit, or the column that holds it.
    """
    level = float(drive) if isinstance(drive, numbers.Real) else None
    chosen = roles_of.chosen(table, columns, drive if level is None else None)
    notes = list(table.notes)
    data = _complete_rows(table, chosen, notes)
    stated = Scales(table.source, chosen, data, given_units(units), notes)
    omega = data["frequency"] * stated.factor("frequency")
    if "gain" in data:
        values = stated.size("gain", level is not None or "drive" in data)
        values = values * np.exp(1j * data["phase"] * stated.factor("phase"))
        size = chosen["gain"]
    else:
        size = chosen.get("complex") or chosen["real"]
        values = data["complex"] if "complex" in data else data["real"] + 1j * data["imaginary"]
        values = values * stated.of_parts(size, level is not None or "drive" in data)
    if "drive" in data:
        turn = data["drive phase"] * stated.factor("drive phase") if "drive phase" in data else 0
        values = values / (stated.size("drive", True) * np.exp(1j * turn))
        notes.append(f"The response in {table.source} is {size.title!r} against {chosen['drive'].title!r}.")
    elif level is not None:
        values = values / stated.drive_size(level)
    if signals := known.signal_units(size.unit):
        notes.append(f"The gain is in {size.unit}, so the controller reads {signals[0]} and gives {signals[1]}.")
    if omega.min() < 0:
        raise DataError(f"{table.source} has negative frequencies. Save the positive half of the response.")
    coherence = data.get("coherence")
    if coherence is not None and "%" in chosen["coherence"].title + chosen["coherence"].unit:
        coherence = coherence / 100
    if coherence is not None and not 0 <= coherence.min() <= coherence.max() <= 1.001:
        raise DataError(f"The coherence in {table.source} is not within 0 to 1. If it is in percent, head it with [%].")
    order = np.argsort(omega, kind="stable")
    _require_one_trace(table, omega[order], values[order])
    return Response(omega[order], values[order], None if coherence is None else coherence[order].clip(0, 1), (*notes,))


def _require_one_trace(table: Table, omega: np.ndarray, values: np.ndarray) -> None:
    """Sweeps of one plant may follow each other, and are averaged."""
    again = np.flatnonzero(np.diff(omega) == 0)
    apart = np.abs(values[again + 1] - values[again]) > _SAME_TRACE * np.abs(values[again + 1] + values[again]) / 2
    if len(again) >= _FEWEST_LINES and apart.mean() > 0.5:
        raise DataError(f"{table.source} lists its frequencies again with another response. Save one trace to a file.")


def _complete_rows(table: Table, chosen: roles_of.Roles, notes: list[str]) -> dict[str, np.ndarray]:
    if len({len(column.cells) for column in chosen.values()}) > 1:
        raise DataError(f"The columns of the response in {table.source} differ in length; save them at one length.")
    data = {
        role: c.cells if role == "complex" else cells.to_numbers(c.cells, table.decimal) for role, c in chosen.items()
    }
    for role, column in chosen.items():
        unread = column.cells[~np.isfinite(data[role])]
        if (cell := next(filter(cells.has_unit, unread), None)) is not None:
            raise DataError(
                f"Column {column.title!r} of {table.source} holds {cell.strip()!r}, which is a number with its unit. "
                "Save plain numbers, with the unit in the header."
            )
        if len(unread) == len(column.cells):
            raise DataError(f"Column {column.title!r} of {table.source} holds no numbers. Export the {role} too.")
    whole = np.all([np.isfinite(values) for values in data.values()], axis=0)
    if np.count_nonzero(whole) < _FEWEST_LINES:
        raise DataError(
            f"{table.source} has only {whole.sum()} row(s) with a plain number in each column of the response. Save at "
            f"least {_FEWEST_LINES}, with any units in the header."
        )
    if not whole.all():
        first = table.place(int(np.argmin(whole)))
        notes.append(f"{(~whole).sum()} incomplete row(s) of {table.source} were left out, the first at {first}.")
    return {role: values[whole] for role, values in data.items()}
