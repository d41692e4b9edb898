"""The units of a frequency response. Pint knows the physical ones, and a level must not pass for a gain."""

from __future__ import annotations

import functools
import math
import re
from typing import Any, NamedTuple

from .. import names

_SPELLINGS = {
    r"(?i)\bk(?=hz)": "k",
    r"(?i)hz\b|\bcps\b": "Hz",
    r"(?i)\bhertz\b": "hertz",
    r"(?i)°|º|\bdeg(?:rees?|s)?\b|\bgrad\b": "degree",
    r"(?i)\brad(?:ians?|s)?\b": "rad",
    r"(?i)\b(?:rpm|cpm)\b": "rpm",
    r"(?i)(?<=/)s(?:ec)?\b": "s",
    r"%": "percent",
}
"""As instruments write them, and as Pint does. A German Grad is a degree, and not Pint's grad."""

_SIMPLE = re.compile(r"[^\W\d]{1,24}(?:/[^\W\d]{1,24})?")
_DECIBELS = re.compile(r"(?i)(?:d ?b|d[eé][cz]ibel(?:s|es|ios)?)(?:[ ,_]+(?:re|ref)\b\.?)?[ ,_(\[]*(.*?)[)\]]?")
_DECIBELS_LAST = re.compile(r"(?i)(.*?)[ ,(\[]+(?:in )?db[)\]]?")
_DENSITY = re.compile(r"(?i)(?:2|db\w+) ?/ ?hz")
_SHARES = {"%": "percent", "pct": "percent", "percent": "percent", "ppm": "ppm"}
_UNIT_REFERENCE = re.compile(r"1(?:\.0*)? *(?![\d.eE])")
_PLAIN = ("ratio", "abs", "linear", "lin", "x", "1", "-", "pu", "p.u.", "")
_QUOTIENT = re.compile(
    r"(?i)(?P<output>.+?) ?(?:/| per ) ?(?!(?:s|sec|min|h)(?:\^?\d)?\)?$|√|sqrt|rt ?hz)(?P<input>[^/]+)"
)
"""A speed or an acceleration is no quotient of two signals, and neither is a spectral density."""


class GainUnit(NamedTuple):
    decibels: bool
    factor: float = 1.0
    level: bool = False
    """Whether it is that of a signal, such as V or dBm, or not known at all. It then needs the drive's level."""


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _in_base_units(unit: str) -> tuple[float, dict[str, float]]:
    """The factor, and the power of each base unit. A unit that Pint does not know has the factor NaN."""
    for written, spelt in _SPELLINGS.items():
        unit = re.sub(written, spelt, unit.strip())
    if _SIMPLE.fullmatch(unit := unit.replace(" ", "")):
        try:
            base = _registry().Quantity(1.0, unit).to_root_units()
            return float(base.magnitude), dict(base.unit_items())
        except (AttributeError, TypeError, ValueError):
            pass
    return math.nan, {"unknown": 1}


def of_frequency(unit: str) -> float | None:
    """The factor to rad/s. Only the letter case tells mHz from MHz, and 1/s may count cycles or radians."""
    factor, powers = _in_base_units(unit)
    if unit in ("mhz", "MHZ"):
        return None
    if powers == {"radian": 1, "second": -1}:
        return factor
    return 2 * math.pi * factor if powers == {"second": -1} and re.search("(?i)hz|hertz|cps", unit) else None


def of_phase(unit: str) -> float | None:
    """The factor to radians."""
    factor, powers = _in_base_units(unit)
    return factor if powers == {"radian": 1} else None


def _split(unit: str) -> tuple[bool, str]:
    """Whether it is in decibels, and the rest: ``dB re 1 m/N`` and ``m/N in dB`` both leave ``m/N``."""
    unit = names.plain(unit)
    if not (decibels := _DECIBELS.fullmatch(unit) or _DECIBELS_LAST.fullmatch(unit)):
        return False, unit
    return True, _UNIT_REFERENCE.sub("", decibels[1], 1) if _UNIT_REFERENCE.match(decibels[1]) else decibels[1]


def of_gain(unit: str) -> GainUnit:
    decibels, rest = _split(unit)
    quotient = _QUOTIENT.fullmatch(rest) and not rest[0].isdigit() and not _DENSITY.search(names.plain(unit))
    if quotient or rest.lower() in _PLAIN:
        return GainUnit(decibels)
    if not decibels and rest.lower() in _SHARES:
        return GainUnit(False, _in_base_units(_SHARES[rest.lower()])[0])
    return GainUnit(decibels, level=True)


def signal_units(unit: str) -> tuple[str, str] | None:
    """Of the output and of the input, if a gain's unit names two that differ."""
    output, _, driven = _split(unit)[1].rpartition(" per " if " per " in unit else "/")
    return (output, driven) if output and output != driven and not of_gain(unit).level else None
