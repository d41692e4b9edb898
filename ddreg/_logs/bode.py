"""A measured frequency response: a table of frequency, gain and phase, or of real and imaginary parts."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ..errors import DataError
from . import cells, choosing, names
from .table import Column, Table, shown

_ROLES = {
    "coherence": ("coherence coh kohärenz gamma",),
    "phase": ("phase pha ph arg angle phi φ", "deg degrees"),
    "real": ("real re",),
    "imaginary": ("imaginary imag im",),
    "gain": ("gain mag magnitude modulus abs betrag ratio", "amplitude amp ampl db"),
    "frequency": ("frequency frequencies freq freqs frequenz fréquence f omega w ω", "hz khz"),
}
"""The words in a header that give a column its role. The second set counts only if no column has the first."""

_UNITS = {
    "frequency": {
        "hz": 2 * math.pi,
        "khz": 2e3 * math.pi,
        "rpm": math.pi / 30,
        "rad/s": 1.0,
        "rad/sec": 1.0,
        "rad/min": 1 / 60,
        "rad/h": 1 / 3600,
    },
    "gain": {"db": 1.0, "ratio": 0.0, "abs": 0.0, "linear": 0.0, "lin": 0.0},
    "phase": {"deg": math.pi / 180, "degrees": math.pi / 180, "degree": math.pi / 180, "°": math.pi / 180}
    | {"rad": 1.0, "radians": 1.0},
}
"""Frequency and phase to rad/s and rad; for the gain, whether it is in dB."""

_CHOICES = {"frequency": "Hz or rad/s", "gain": "dB or ratio", "phase": "deg or rad"}
ADVICE = (
    "holds a frequency response, and not a log over time. Design from it with 'ddreg design FILE --dt SECONDS --hz …', "
    "with no --inputs or --outputs, or with AuxiliarySystem.from_frequency_response."
)
_FEWEST_LINES = 5
_SURELY_DEGREES = 60.0
"""A phase with no unit that passes this would be ten whole turns in radians."""


class Response(NamedTuple):
    omega: np.ndarray
    """In rad/s, rising."""
    values: np.ndarray
    coherence: np.ndarray | None
    notes: tuple[str, ...]


def is_response(table: Table) -> bool:
    """Whether it has no clock, and a gain and a phase over a frequency that runs one way."""
    found = _by_role(table)
    paired = any(set(pair) <= found.keys() for pair in (("gain", "phase"), ("real", "imaginary"), ("complex",)))
    if not paired or "frequency" not in found or choosing.evident_time(table, []) is not None:
        return False
    rises = choosing.steps(table, found["frequency"][0])
    return bool(max(np.sum(rises > 0), np.sum(rises < 0)) > 0.9 * len(rises))


def read(table: Table, columns: Any = None, units: Iterable[str] = ()) -> Response:
    """`columns` names the frequency, the gain, the phase and perhaps the coherence. `units` overrule the header's."""
    chosen = _chosen(table, columns)
    given = _given_units(units)
    notes = list(table.notes)
    if len({len(column.cells) for column in chosen.values()}) > 1:
        raise DataError(f"The columns of the response in {table.source} differ in length; save them at one length.")
    data = {
        role: c.cells if role == "complex" else cells.to_numbers(c.cells, table.decimal) for role, c in chosen.items()
    }
    whole = np.all([np.isfinite(values) for values in data.values()], axis=0)
    if np.count_nonzero(whole) < _FEWEST_LINES:
        raise DataError(
            f"{table.source} has only {whole.sum()} row(s) with a plain number in each column of the response. Save at "
            f"least {_FEWEST_LINES}, with any units in the header."
        )
    if not whole.all():
        first = table.place(int(np.argmin(whole)))
        notes.append(f"{(~whole).sum()} incomplete row(s) of {table.source} were left out, the first at {first}.")
    data = {role: values[whole] for role, values in data.items()}

    def unit(role: str) -> float:
        return given[role] if role in given else _unit(role, chosen[role], data[role], table.source, notes)

    omega = data["frequency"] * unit("frequency")
    if "gain" in data:
        decibels = unit("gain")
        if not decibels and data["gain"].min() < 0:
            raise DataError(f"The gain in {table.source} is negative, so it is no ratio. Give its unit as dB.")
        values = (10 ** (data["gain"] / 20) if decibels else data["gain"]) * np.exp(1j * unit("phase") * data["phase"])
    else:
        values = data["complex"] if "complex" in data else data["real"] + 1j * data["imaginary"]
    if omega.min() < 0:
        raise DataError(f"{table.source} has negative frequencies. Save the positive half of the response.")
    coherence = data.get("coherence")
    if coherence is not None and "%" in chosen["coherence"].title + chosen["coherence"].unit:
        coherence = coherence / 100
    if coherence is not None and not 0 <= coherence.min() <= coherence.max() <= 1.001:
        raise DataError(f"The coherence in {table.source} is not within 0 to 1. If it is in percent, head it with [%].")
    order = np.argsort(omega, kind="stable")
    return Response(omega[order], values[order], None if coherence is None else coherence[order].clip(0, 1), (*notes,))


def _words(column: Column) -> list[str]:
    title = re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", f"{column.title} {column.stated_unit}")
    return re.findall(
        r"rad/[a-z]+|°|[^\W_\d]+", re.sub(r"rad[_ ]?(?:per[_ ])?s(?:ec)?\b", "rad/s", names.folded(title))
    )


def _by_role(table: Table) -> dict[str, list[Column]]:
    found = {"complex": [column for column in table.columns if column.cells.dtype.kind == "c"]}
    for role, sets in _ROLES.items():
        free = [column for column in table.columns if not any(column in taken for taken in found.values())]
        # In a name such as "Gain (m/s per W)" the unit has no say.
        matches = ([c for c in free if set(words.split()) & set(_words(Column(c.name, c.cells)))] for words in sets)
        found[role] = next(filter(None, matches), [])
    return {role: columns for role, columns in found.items() if columns}


def _chosen(table: Table, wanted: Any) -> dict[str, Column]:
    advice = "Name the frequency, the gain, the phase and perhaps the coherence, in that order, after --response."
    if wanted:
        positions = choosing.positions(table, wanted, "The response's columns")
        if len(set(positions)) != len(positions) or len(positions) not in (3, 4):
            raise DataError(advice)
        roles = ("frequency", "gain", "phase", "coherence")
        return {role: table.columns[position] for role, position in zip(roles, positions, strict=False)}
    found = _by_role(table)
    for pair in (("gain", "phase"), ("real", "imaginary"), ("complex",)):
        needed = ("frequency", *pair, *(["coherence"] if "coherence" in found else []))
        if all(len(found.get(role, ())) == 1 for role in needed):
            return {role: found[role][0] for role in needed}
    titles = shown([f"{position} {column.title[:60]!r}" for position, column in enumerate(table.columns)])
    raise DataError(f"The columns of {table.source} do not show one frequency response: {titles}. {advice}")


def _given_units(units: Iterable[str]) -> dict[str, float]:
    given = {}
    for unit in map(str, [units] if isinstance(units, str) else units):
        role = next((role for role, known in _UNITS.items() if names.folded(unit) in known), None)
        if role is None:
            raise DataError(f"{unit!r} is no unit of a frequency response. Use {', '.join(_CHOICES.values())}.")
        given[role] = _UNITS[role][names.folded(unit)]
    return given


def _unit(role: str, column: Column, values: np.ndarray, source: str, notes: list[str]) -> float:
    """From the header, or from values that only one unit can have."""
    words = _words(column)
    largest = np.abs(values).max()
    for word in reversed(words):
        if word in _UNITS[role]:
            return _UNITS[role][word]
    if role == "gain" and column.unit:
        return float(any(word.startswith("db") for word in words))
    taken = ""
    if role == "frequency" and not column.unit and {"omega", "w", "ω"} & set(words):
        taken = "rad/s"
    elif role == "gain" and values.min() < 0:
        taken = "dB"
    elif role == "phase" and not column.unit and (largest > _SURELY_DEGREES or 1 < largest <= 1.001 * math.pi):
        taken = "deg" if largest > _SURELY_DEGREES else "rad"
    if not taken:
        raise DataError(
            f"{source} does not say whether its {role}, {column.title!r}, is in {_CHOICES[role]}. Put the unit in "
            "the header, or give it with --response-units."
        )
    notes.append(f"The {role} in {source} names no unit and was read in {taken}.")
    return _UNITS[role][taken.lower()]
