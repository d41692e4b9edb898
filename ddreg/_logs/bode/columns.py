"""Which column of a table is the frequency, the gain or the phase, by the words in its header."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from ...errors import DataError
from .. import choosing, names
from ..table import Column, Table, shown

Roles = dict[str, Column]
"""A ``drive`` is the gain or the level that the response is relative to, and may have a ``drive phase``."""

_WORDS = {
    "coherence": ("coherence coh kohärenz gamma",),
    "real": ("real re",),
    "imaginary": ("imaginary imag im",),
    "phase": ("phase pha ph arg angle phi φ", "deg degree degrees °"),
    "gain": ("gain mag magnitude modulus abs betrag ratio", "amplitude amp ampl level db"),
    "frequency": ("frequency frequencies freq freqs frequenz fréquence f omega w ω", "hz khz"),
}
"""The second set counts only if no column has the first."""

_IN_BRACKETS_TOO = {"real", "imaginary", "imag", "deg", "degree", "degrees", "°"}
"""In a header such as "Gain (m/s per W)" the unit has no say, but in "Gain (Real)" it has."""

_NO_LABEL = {*(word for sets in _WORDS.values() for words in sets for word in words.split()), "rad", "lin", "linear"}
_OF_A_DRIVE = {"in", "ref", "reference", "drive", "source", "excitation", "stimulus", "vin"}
_NOT_PLAIN = {"lag", "attenuation", "loss", "dämpfung", "inverse", "inverted", "negative", "squared"}
_FORMS = (("gain", "phase"), ("real", "imaginary"), ("complex",))
_ADVICE = (
    "Name the frequency, the gain, the phase and perhaps the coherence, in that order, with columns= (--response). The "
    "real and the imaginary part, or one complex column, may stand for the gain and the phase."
)


def words(text: str) -> list[str]:
    return re.findall(r"°|[^\W_\d]+|\d+", names.folded(re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", text)))


def _telling_words(column: Column) -> set[str]:
    unit = words(column.unit)
    telling = len(unit) == 1 and unit[0] in (*_IN_BRACKETS_TOO, "re", "im")
    return {*words(re.sub(r"(?i)\bdB re\b", "dB", column.name)), *(unit if telling else ())}


def _label(column: Column) -> frozenset[str]:
    """What tells its trace from the others."""
    return frozenset(words(column.name)) - _NO_LABEL


def by_role(table: Table) -> dict[str, list[Column]]:
    found = {"complex": [column for column in table.columns if column.cells.dtype.kind == "c"]}
    for role, sets in _WORDS.items():
        free = [column for column in table.columns if not any(column in taken for taken in found.values())]
        matches = ([column for column in free if set(listed.split()) & _telling_words(column)] for listed in sets)
        found[role] = next(filter(None, matches), [])
    return {role: columns for role, columns in found.items() if columns}


def is_response(table: Table, *, phase_may_lack: bool = False) -> bool:
    """Whether it has no clock, and a gain and a phase over a frequency that runs one way."""
    found = by_role(table)
    paired = any(set(form) <= found.keys() for form in _FORMS) or (phase_may_lack and "gain" in found)
    if not paired or "frequency" not in found or choosing.evident_time(table, []) is not None:
        return False
    rises = choosing.steps(table, found["frequency"][0])
    return not len(rises) or bool(max(np.sum(rises > 0), np.sum(rises < 0)) > 0.9 * len(rises))


def chosen(table: Table, wanted: Any, drive: Any) -> Roles:
    """`wanted` names the columns of the response, and `drive` the one of its drive. Either may be left open."""
    roles = _chosen(table, wanted, drive)
    for role, column in roles.items():
        turned = set(words(column.name)) & (_NOT_PLAIN | ({"log", "lg", "ln"} if role == "frequency" else set()))
        if turned or column.name.startswith(("-", "−")):
            raise DataError(
                f"{column.title!r} in {table.source} seems to have another sign or scale than a plain {role}, where a "
                "lag is a negative phase. Convert that column, and head it with a plain name."
            )
    return roles


def _chosen(table: Table, wanted: Any, drive: Any) -> Roles:
    found = by_role(table)
    roles = _named(table, wanted, found) if wanted else {}
    if drive is not None:
        driving = table.columns[choosing.positions(table, drive, "drive")[0]]
        if any(driving in found.get(role, ()) for role in ("real", "imaginary", "complex", "phase")):
            raise DataError(
                f"The drive must be a magnitude, and {driving.title!r} is none. Export its magnitude and phase."
            )
        phases = [one for one in found.get("phase", ()) if _label(one) == _label(driving)]
        phases = [one for one in phases if one is not roles.get("phase") and (roles or len(found["phase"]) > 1)]
        found = {role: [one for one in columns if one not in (driving, *phases)] for role, columns in found.items()}
        roles = roles or _evident(table, found)
        return roles | {"drive": driving} | ({"drive phase": phases[0]} if phases else {})
    return roles or _evident(table, found)


def _named(table: Table, wanted: Any, found: dict[str, list[Column]]) -> Roles:
    columns = [table.columns[position] for position in choosing.positions(table, wanted, "The response's columns")]
    second = columns[min(1, len(columns) - 1)]
    forms = (form for form in (*_FORMS, _FORMS[1][::-1]) if second in found.get(form[0], ()))
    roles = ("frequency", *next(forms, _FORMS[0]), "coherence")
    if (
        second in found.get("phase", ())
        or len(set(columns)) != len(columns)
        or len(columns) not in (len(roles) - 1, len(roles))
    ):
        raise DataError(_ADVICE)
    return dict(zip(roles, columns, strict=False))


def _evident(table: Table, found: dict[str, list[Column]]) -> Roles:
    found = _with_one_gain(found)
    for form in _FORMS:
        needed = ("frequency", *form, *(role for role in ("coherence", "drive") if found.get(role)))
        if all(len(found.get(role, ())) == 1 for role in needed):
            return {role: found[role][0] for role in needed}
    if found.get("gain") and not found.get("phase"):
        raise DataError(
            f"{table.source} has no phase beside {found['gain'][0].title!r}: that column is empty, or has another "
            f"name. A design needs the phase. {_ADVICE}"
        )
    titles = shown([f"{position} {column.title[:60]!r}" for position, column in enumerate(table.columns)])
    raise DataError(f"The columns of {table.source} do not show one frequency response: {titles}. {_ADVICE}")


def _with_one_gain(found: dict[str, list[Column]]) -> dict[str, list[Column]]:
    """Beside one phase, two gains are one trace in two units, or else a drive and the response to it."""
    gains = found.get("gain", [])
    if len(gains) != 2 or len(found.get("phase", ())) != 1:
        return found
    if _label(gains[0]) == _label(gains[1]):
        return found | {"gain": gains[:1]} if gains[0].unit != gains[1].unit else found
    differences = _label(gains[0]) ^ _label(gains[1])
    if not (all(map(str.isdigit, differences)) and len(differences) == 2) and not _label(gains[0]) & _OF_A_DRIVE:
        return found
    phased = [one for one in gains if _label(one) == _label(found["phase"][0])]
    drives = [one for one in gains if (phased and one not in phased) or (not phased and _label(one) & _OF_A_DRIVE)]
    if len(drives) != 1 or drives[0] is not gains[0]:
        return found
    return found | {"gain": gains[1:], "drive": drives}
