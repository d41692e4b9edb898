"""The unit of each column of a frequency response, and the factors that follow from it."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...errors import DataError
from ..table import Column
from . import columns as roles_of
from . import units as known

_CHOICES = {"frequency": "Hz or rad/s", "gain": "dB or ratio", "phase": "deg or rad"}
_BARE_UNIT = re.compile(r"(?i)(?:^|[ _/,:-])(?:in )?(rad[ _/]?(?:per[ _])?(?:s|sec|min|h)|[^\W_\d]+|[°%])$")
"""At the end of a name, as in ``freq_rad_s``."""

_LEVELS = re.compile(r"(?i)db\w+|[mμ]?v(?:pp|rms|pk|p)?|volts?|rms")
_MOST_DECIBELS = 1000
_SURELY_DEGREES = 60.0
"""A phase with no unit that passes this would be ten whole turns in radians."""


def _is_unit_of(role: str, unit: str) -> bool:
    if role == "gain":
        return not known.of_gain(unit).level
    return bool((known.of_frequency if role == "frequency" else known.of_phase)(unit))


def given_units(units: Iterable[str]) -> dict[str, str]:
    given = {}
    for unit in map(str, [units] if isinstance(units, str) else units):
        role = next((role for role in ("frequency", "phase", "gain") if _is_unit_of(role, unit)), None)
        if role is None:
            raise DataError(f"{unit!r} is no unit of a frequency response. Use {', '.join(_CHOICES.values())}.")
        given[role] = unit
    return given


class Scales(NamedTuple):
    """Each column's unit is the user's, the header's, or one that its values alone allow."""

    source: str
    chosen: roles_of.Roles
    data: dict[str, np.ndarray]
    given: dict[str, str]
    notes: list[str]

    def _written(self, role: str) -> str:
        column = self.chosen[role]
        kind = {"drive": "gain", "drive phase": "phase"}.get(role, role)
        if unit := self.given.get(kind):
            return unit
        if kind == "gain" and (level := next(filter(_LEVELS.fullmatch, re.findall(r"[^\W_]{2,}", column.name)), "")):
            return level
        if unit := column.unit:
            outside = kind == "gain" and {"db", "decibel"} & set(roles_of.words(column.name))
            return f"dB({unit})" if outside and not known.of_gain(unit).decibels else unit
        bare = _BARE_UNIT.search(re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", column.name))
        unit = re.sub(r"(?i)^rad[ _/]?(?:per[ _])?(?=[smh])", "rad/", bare[1]) if bare else ""
        if unit and (_is_unit_of(kind, unit) or (kind == "gain" and _LEVELS.fullmatch(unit))):
            return unit
        leading = next((word for word in roles_of.words(column.name) if word in ("db", "hz", "deg", "rad")), "")
        return leading if leading and _is_unit_of(kind, leading) else self._implied(kind, column, self.data[role])

    def _implied(self, kind: str, column: Column, values: np.ndarray) -> str:
        largest = np.abs(values).max()
        if kind == "frequency" and {"omega", "w", "ω"} & set(roles_of.words(column.name)):
            unit = "rad/s"
        elif kind == "gain" and values.min() < 0:
            unit = "dB"
        elif kind == "phase" and (largest > _SURELY_DEGREES or 1 < largest <= 1.001 * math.pi):
            unit = "deg" if largest > _SURELY_DEGREES else "rad"
        else:
            raise self._open(kind, column)
        if (note := f"The {kind} in {self.source} names no unit and was read in {unit}.") not in self.notes:
            self.notes.append(note)
        return unit

    def _open(self, kind: str, column: Column) -> DataError:
        return DataError(
            f"{self.source} does not say whether its {kind}, {column.title!r}, is in {_CHOICES[kind]}. Put the unit in "
            "the header, or give it with units= (--response-units)."
        )

    def factor(self, role: str) -> float:
        """To rad/s or to radians."""
        factor = (known.of_frequency if role == "frequency" else known.of_phase)(self._written(role))
        if not factor:
            raise self._open(role.removeprefix("drive "), self.chosen[role])
        return factor

    def _gain_unit(self, unit: str, column: Column, against_a_drive: bool) -> known.GainUnit:
        found = known.of_gain(unit)
        if found.level and not against_a_drive:
            raise DataError(
                f"{column.title!r} in {self.source} is in {unit!r}, which is no unit of a gain that ddreg knows. If it "
                f"is the level of the output, give the drive's level in {unit} too, or its column, with drive= "
                "(--response-drive). If it is a gain, give its unit as dB or ratio with units= (--response-units)."
            )
        return found

    def size(self, role: str, against_a_drive: bool) -> np.ndarray:
        """Of the gain or of the drive, as plain numbers."""
        column, values = self.chosen[role], self.data[role]
        unit = self._gain_unit(self._written(role), column, against_a_drive)
        if role == "drive" and "gain" in self.chosen:
            own, other = self._written("drive"), self._written("gain")
            if own != other and (unit.level or known.of_gain(other).level) and not self._both_linear(own, other):
                raise DataError(
                    f"The drive in {self.source} is in {own!r}, and the response in {other!r}; use one unit."
                )
            if own != other and unit.level:
                self.notes.append(f"The controller reads {other} and gives {own}, as in {self.source}.")
        if not unit.decibels and (values.min() < 0 or (role == "drive" and not values.all())):
            raise DataError(f"The {role} in {self.source} is not positive, so it is no ratio. Give its unit as dB.")
        return np.asarray(10 ** (values / 20) if unit.decibels else values * unit.factor)

    @staticmethod
    def _both_linear(own: str, other: str) -> bool:
        """Whether they are levels of two signals, such as N and mm, and of one kind as to peak and RMS."""
        kinds = {tuple(re.findall(r"(?i)pp|rms|pk", unit.lower())) for unit in (own, other)}
        return len(kinds) == 1 and all(one.level and not one.decibels for one in map(known.of_gain, (own, other)))

    def of_parts(self, column: Column, against_a_drive: bool) -> float:
        """The factor of a complex value. The brackets of its header may hold the name of the part."""
        bare = _BARE_UNIT.search(column.name)
        named = bare[1] if bare and (_LEVELS.fullmatch(bare[1]) or _is_unit_of("gain", bare[1])) else ""
        unit = named if column.unit.lower() in ("", "real", "re") else column.unit
        other = self.chosen.get("imaginary", column).unit
        if unit == column.unit and other and unit and other != unit:
            raise DataError(
                f"The real part in {self.source} is in {unit!r}, and the imaginary one in {other!r}; use one."
            )
        found = self._gain_unit(self.given.get("gain", unit), column, against_a_drive)
        if found.decibels:
            raise DataError(f"{column.title!r} in {self.source} is a part of a complex value, which cannot be in dB.")
        return found.factor

    def drive_size(self, level: float) -> float:
        unit = known.of_gain(self._written("gain") if "gain" in self.chosen else "")
        if not (abs(level) < _MOST_DECIBELS if unit.decibels else 0 < level < math.inf):
            raise DataError(f"The drive's level must be in the unit of the response, and cannot be {level:g}.")
        return float(10 ** (level / 20) if unit.decibels else level * unit.factor)
