"""What a header says: a name, a unit, and whether it is the time."""

from __future__ import annotations

import re
import unicodedata

SECONDS = {
    spelling: seconds
    for seconds, spellings in {
        1e-9: "ns nsec nanos nanosecond nanoseconds",
        1e-6: "us μs usec μsec micros microsec microsecond microseconds",
        1e-3: "ms msec msecs millis millisec millisecond milliseconds",
        1.0: "s sec secs second seconds sek sekunden secondes segundos",
        60.0: "min mins minute minutes minuten minutos",
        3600.0: "h hr hrs hour hours std stunden heures horas",
        86400.0: "d day days",
    }.items()
    for spelling in spellings.split()
}

_BRACKETED = re.compile(r"(.*?)\s*(?:\(([^()\"']*)\)|\[([^\[\]\"']*)\]|\{([^{}]*)\})")
_SIMPLE_UNIT = (
    r"(?:[pnuμmcdhkMG]?(?:[VAWNJKTFHLlgms]|Hz|Pa|Nm|bar|mol|rad|[Oo]hms?|Ω)|°[CF]?|deg\s?[CF]?|[CF%1-]|rpm|RPM|psi|dB|"
    r"(?i:volts?|amps?|amperes?|watts?|counts?|ticks?|samples?|degrees?|celsius|kelvin|percent|ppm|units?|lbf?|in|ft)|"
    + "|".join(f"(?i:{spelling})" for spelling in SECONDS)
    + r")(?:\^?-?\d)?"
)
_UNIT = re.compile(rf"{_SIMPLE_UNIT}(?:\s?[/*·]\s?{_SIMPLE_UNIT}){{0,3}}")
_ANY_CASE_UNIT = re.compile(_UNIT.pattern, re.I)
_TIME = re.compile(
    r"(?:(?:elapsed|relative|rel|sim|simulation|run|log|unix|epoch|utc|date|sample|sampling|system|local|absolute) )?"
    r"(?:t|ts|tout|uptime|time|times|time ?stamps?|datetime|elapsed|runtime|zeit|temps|tiempo|tempo|tijd|tid|czas|"
    r"время|时间|時間)"
    r"(?: (?:elapsed|utc))?(?: in)?(?: (\w+))?"
)
PERIOD = re.compile(r"dt|t_?[se]|t_?samp(?:le)?|sampl(?:e|ing)_?(?:time|period|interval)|time_?step", re.I)
RATE = re.compile(r"f_?[se]|sampl(?:e|ing)_?(?:rate|freq(?:uency)?)", re.I)
"""The usual names for a sample time, and for a sample rate."""

_LONGEST = 200


def plain(text: str) -> str:
    """Without typographic variants and spare spaces."""
    return " ".join(unicodedata.normalize("NFKC", text).split())


def folded(text: str) -> str:
    return plain(text).casefold()


def split_unit(title: str) -> tuple[str, str]:
    """``"Force [N]"`` gives ``("Force", "N")``. An index, as in ``u[0]``, belongs to the name."""
    match = _BRACKETED.fullmatch(plain(title)) if len(title) < _LONGEST else None
    unit = "".join(part or "" for part in match.groups()[1:]).strip() if match else ""
    if not match or not match[1] or re.fullmatch(r"[\d,: ]*", unit):
        return title, ""
    return match[1], unit


def unbracketed(text: str) -> str:
    return split_unit(f"x {text}")[1] or text


def is_unit(text: str) -> bool:
    return split_unit(f"x {text}")[0] == "x" or bool(_UNIT.fullmatch(plain(text)))


def has_unit_after(title: str, name: str) -> bool:
    """Whether `title` is `name` and a unit with no brackets, as in ``flow kg/h`` or ``force_N``."""
    title = plain(title)
    name = plain(name)
    rest = re.fullmatch(r"(?: in | ?[/,] ?|[ _])(\D.*)", title[len(name) :])
    return (
        title[: len(name)].casefold() == name.casefold()
        and rest is not None
        and bool(_ANY_CASE_UNIT.fullmatch(rest[1]))
    )


def seconds_in(unit: str) -> float | None:
    return SECONDS.get(folded(unit).rstrip("."))


def time_unit(name: str) -> str | None:
    """The unit in a name for time, as in ``time_ms``; empty if it has none, and None if it is no name for time."""
    words = " ".join(re.findall(r"[^\W_]+", folded(re.sub(r"(?<=[a-z])(?=[A-Z][A-Za-z])", " ", name))))
    if len(words) > 3 and words in SECONDS:
        return words
    match = _TIME.fullmatch(words)
    return match[1] or "" if match and (not match[1] or match[1] in (*SECONDS, "ticks", "samples")) else None


def is_time_of(name: str, signal: str) -> bool:
    """Whether `name` is that of the signal's time, as ``t_u``, ``tu``, ``u.time`` and ``time_u_ms`` are for ``u``."""
    if not signal or signal not in name:
        return False
    rests = (name[: found.start()] + " " + name[found.end() :] for found in re.finditer(re.escape(signal), name))
    return any(time_unit(rest) is not None for rest in rests)


def states_sampling(name: str) -> bool:
    return bool(PERIOD.fullmatch(name) or RATE.fullmatch(name))


def is_index(title: str) -> bool:
    """Whether this is what pandas and R call a row index that was saved along."""
    return bool(re.fullmatch(r"|unnamed: [\d.]+|index|level_\d", folded(title)))


def guarded(name: str) -> str:
    """The name as a CSV cell that a spreadsheet does not take for a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name
