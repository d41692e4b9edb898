"""A shaft's angle, from the unit in which it was logged to radians."""

from __future__ import annotations

import math
import numbers

import numpy as np

from ..errors import DataError
from . import names

_TURN = {
    spelling: turn
    for turn, spellings in {
        2 * math.pi: "rad radian radians",
        360.0: "deg degree degrees °",
        1.0: "turn turns rev revs revolution revolutions",
    }.items()
    for spelling in spellings.split()
}
_COUNTERS = (2.0**16, 2.0**24, 2.0**32)
"""Where an encoder's counter overflows, which need not be at a whole turn."""

_ASK = "Give angle_unit= (--angle-unit): rad, deg, turn, or the encoder's counts in one turn."


def in_radians(values: np.ndarray, given: str | float | None, name: str, stated: str) -> tuple[np.ndarray, list[str]]:
    """The angle, which may still wrap at whole turns, and notes. `given` overrules the unit that the file states."""
    if given is not None:
        turn = _turn(given)
    elif found := _TURN.get(names.folded(stated or name.replace(" ", "_").rpartition("_")[2])):
        turn = found
    elif stated or not (values % 1).any():
        raise DataError(f"The angle {name!r} is in {repr(stated) if stated else 'whole numbers'}. {_ASK}")
    elif np.abs(np.diff(values)).max(initial=0) > math.pi and np.ptp(values) < 2.02 * math.pi:
        return values, []
    else:
        return values, [f"The angle {name!r} names no unit and was read as radians; if that is wrong, give its unit."]
    jump = np.abs(np.diff(values)).max(initial=0)
    for overflow in _COUNTERS:
        if 0.9 * overflow < jump < overflow and not 0.9 * turn < jump <= turn:
            values = np.unwrap(values, period=overflow)
    return values * (2 * math.pi / turn), []


def _turn(unit: str | float) -> float:
    if isinstance(unit, str) and names.folded(unit) in _TURN:
        return _TURN[names.folded(unit)]
    try:
        counts = float(unit) if isinstance(unit, str | numbers.Real) and not isinstance(unit, bool) else math.nan
    except ValueError:
        counts = math.nan
    if not 0 < counts < math.inf:
        raise DataError(f"{unit!r} is no unit of an angle. {_ASK}")
    return counts
