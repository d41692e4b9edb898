"""A log's sample time, from its time column, a stored scalar, its header or the user."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field

import numpy as np

from .._base.checks import SampleTime
from ..errors import DataError
from . import cells, choosing, clock, names, stamps
from .table import Column, Table

_ASK = "Give time_unit= (--time-unit) or dt= (--dt)."

_USUAL_MINUTES = (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60)
_LONGEST_PLAIN_STEP = 99.0
"""A longer step is taken for seconds only if it is a usual number of minutes. Firmware counts in ms or µs."""

_ROUNDED_DIGITS = 3, 4
"""A sample time with fewer digits is exact, and one with more is good enough for any tone."""

_EPOCHS = 5e8, 4.2e9
"""The seconds since 1970, or since LabVIEW's 1904, in which logs are recorded."""

_DAYS = (30_000, 60_000), (720_000, 760_000)
"""The days that a spreadsheet and MATLAB count to the present."""


@dataclass
class Timing:
    dt: SampleTime
    notes: list[str] = field(default_factory=list)
    times: np.ndarray | None = None
    """With NaN where the cell is no time."""
    unit: float = 1.0
    """Of `times`, in seconds."""
    breaks: np.ndarray = field(default_factory=lambda: np.zeros(0, int))


def find(
    table: Table, position: int | None, rows: range, dt: SampleTime | None, time_unit: str | None, insist: bool = False
) -> Timing:
    """`position` is the time column. With `insist`, `dt` overrules what the file states."""
    unit = unit_in_seconds(time_unit)
    if position is None and unit is not None:
        raise DataError(f"time_unit is given, but {table.source} has no evident time column; name it: time= (--time).")
    if position is None:
        return _without_column(table, dt, insist)

    column = table.columns[position]
    stated = _stated(table) if dt is None else {}
    subject = f"The time column {table.label(position)!r} of {table.source}"
    raw = column.cells[rows.start : rows.stop]
    written = choosing.stated_time_unit(column)
    unit = unit or names.seconds_in(written)
    if choosing.holds_stamps(column):
        times = stamps.to_seconds(raw, unit)
        unit = 1.0
        size = 86400.0
    else:
        times, size = _as_numbers(raw, table.decimal)
    if not (np.isfinite(times[1:]) & np.isfinite(times[:-1])).any():
        raise DataError(f"{subject} holds {str(raw[0])[:40]!r} and no two times in a row. {clock.IGNORE}")
    resolution = size * float(np.finfo(raw.dtype if raw.dtype.kind == "f" else float).eps)
    name, known = next(iter(stated.items()), ("", None if dt is None or dt is True else dt))
    try:
        found = clock.read(times, resolution, known and known / (unit or 1), lambda row: table.place(rows[row]))
    except DataError as error:
        raise DataError(f"{subject} {error}") from None

    notes = []
    if unit is None and known is None and dt is None:
        check_seconds(subject, column, times + (raw[0] if raw.dtype.kind in "iu" else 0), found.step)
        if found.step > 0.9 or not column.title:
            notes.append(f"{subject} names no unit and was read as seconds; if that is wrong, give its time unit.")
    scale = unit or (_implied_unit(found.step, known, by_user=dt is not None, counts=bool(written)) if known else 1.0)
    measured = float(f"{found.step * scale:.15g}") if scale != 1 else found.step
    if known and not _agree(known, measured):
        raise DataError(
            f"{subject} shows a sample time of {measured:.6g} s, but {'dt is' if dt else f'{name!r} makes it'} "
            f"{known:.6g} s. Give the right dt= (--dt) or time_unit= (--time-unit), or ignore the column with "
            "time=False (--no-time)."
        )
    if known and unit is None and not _agree(scale, 1):
        notes.append(f"{subject} has steps of {found.step:.6g} in no stated unit; each was taken as {known:.6g} s.")
    if found.jitter > 1e-3:
        notes.append(
            f"The clock of {table.source} has jitter: steps differ from their mean, {measured:.6g} s, by up to "
            f"{100 * found.jitter:.2g}%. The samples were taken as evenly spaced."
        )
    if found.repeats_start:
        notes.append(f"The first two rows of {table.source} have the same time; they were taken as one step apart.")
    nominal = None if name in table.header_periods else known  # a header rounds to fewer digits than a column shows
    notes += [] if dt else _rounding_note(table, nominal or measured)
    return Timing(dt or nominal or measured, notes, times, scale, found.breaks)


def unit_in_seconds(time_unit: str | None) -> float | None:
    unit = None if time_unit is None else names.seconds_in(str(time_unit))
    if time_unit is not None and unit is None:
        raise DataError(f"time_unit must be one of ns, us, ms, s, min, h and d, not {time_unit!r}.")
    return unit


def _agree(one: float, other: float) -> bool:
    return abs(one / other - 1) <= clock.AGREEMENT


def _as_numbers(raw: np.ndarray, decimal: str | None) -> tuple[np.ndarray, float]:
    """The times with NaN for what is none, and the size of the largest."""
    if raw.dtype.kind in "iu":  # nanoseconds since 1970 have more digits than a float
        elapsed = np.subtract(raw, raw[0], out=np.empty(len(raw)), dtype=np.int64, casting="unsafe")
        return elapsed, max(float(raw.max()), -float(raw.min()))
    times = cells.to_numbers(raw, decimal)
    if np.isinf(times).any():
        times = np.where(np.isfinite(times), times, np.nan)
    return times, float(max(np.fmax.reduce(times, initial=0), -np.fmin.reduce(times, initial=0)))


def _implied_unit(step: float, known: float, *, by_user: bool, counts: bool) -> float:
    """Seconds to each unit of a time column that names none, given the sample time. It is 1 if no usual unit fits.

    The user's word allows any unit of time and any count of ticks. A variable that merely has the name of a sample
    time may be something else, so it allows only fractions of a second and a count of the samples.
    """
    if by_user:
        fits = counts or step == round(step) or any(_agree(step * unit, known) for unit in names.SECONDS.values())
    else:
        fits = counts or (step == 1 and known < 1) or any(_agree(step * unit, known) for unit in (1e-3, 1e-6, 1e-9))
    return known / step if fits and not _agree(step, known) else 1.0


def _without_column(table: Table, dt: SampleTime | None, insist: bool) -> Timing:
    if dt is None:
        name, stated = next(iter(_stated(table).items()), ("", True))
        place = "the header of " if name in table.header_periods else ""
        note = f"The sample time, {stated:.6g} s, is from {name!r} in {place}{table.source}."
        return Timing(stated, [note] * (bool(name) and name not in table.scalars) + _rounding_note(table, stated))
    periods = _periods(table)
    if periods and dt is not True and not insist and not any(_agree(dt, period) for period in periods.values()):
        raise DataError(
            f"{table.source} gives the sample time as {_listed(periods)}, but dt is {dt:.6g} s. If dt is right, "
            "ignore the file's clock with time=False (--no-time)."
        )
    return Timing(dt)


def _periods(table: Table) -> dict[str, float]:
    """The sample times that the file states: in scalars with a usual name for one or for a rate, or in its header."""
    found = {}
    for name, value in table.scalars.items():
        last = name.rpartition(".")[2]
        if 0 < value < math.inf and names.states_sampling(last):
            found[name] = value if names.PERIOD.fullmatch(last) else 1 / value
    for column in table.columns:
        name, unit = column.name.replace(" ", "_"), column.unit
        if not names.states_sampling(name) and not unit:
            name, _, unit = name.rpartition("_")
        if names.states_sampling(name) and (only := _only_value(table, column)):
            if names.PERIOD.fullmatch(name) and (seconds := names.seconds_in(unit or "s")):
                found[column.name] = only * seconds
            elif names.RATE.fullmatch(name) and (hertz := {"": 1, "hz": 1, "khz": 1000}.get(names.folded(unit))):
                found[column.name] = 1 / (only * hertz)
    return found | table.header_periods


def _only_value(table: Table, column: Column) -> float | None:
    """Of a column that states a setting in its first row, or repeats the sample time in each."""
    values = cells.to_numbers(column.cells, table.decimal)
    if len(values) < 2 or not 0 < values[0] < math.inf:
        return None
    plausible = names.folded(column.name).startswith("sampl") and (column.unit or values[0] < 1)
    repeated = plausible and names.PERIOD.fullmatch(column.name.replace(" ", "_")) and (values == values[0]).all()
    return float(values[0]) if repeated or np.isnan(values[1:]).all() else None


def _rounding_note(table: Table, dt: SampleTime) -> list[str]:
    """If the file states this sample time to a few digits, and a simpler rate lies within its rounding."""
    digits = len(f"{dt:.11e}".partition("e")[0].rstrip("0")) - 1
    if dt not in _periods(table).values() or not _ROUNDED_DIGITS[0] <= digits <= _ROUNDED_DIGITS[1]:
        return []
    share = 0.5 * 10.0 ** (math.floor(math.log10(dt)) + 1 - digits) / dt
    rates = [2.0 ** round(-math.log2(dt)), *(float(f"{1 / dt:.{places}e}") for places in range(digits - 1))]
    rate = next((rate for rate in rates if abs(rate * dt - 1) < share), None)
    if rate is None or any(math.isclose(one * dt, 1, rel_tol=1e-9) for one in rates):
        return []
    return [
        f"{table.source} states its sample time, {dt:g} s, to only {digits} digits, which may move the notch for each "
        f"tone by {share:.2%}. If the rate is {rate:g} Hz, give dt={1 / rate:.10g} (--dt)."
    ]


def _stated(table: Table) -> dict[str, float]:
    """`_periods`, which must agree."""
    found = _periods(table)
    if found and max(found.values()) > 1.001 * min(found.values()):
        raise DataError(f"{table.source} gives the sample time as {_listed(found)}. Give the right one as dt= (--dt).")
    return found


def _listed(periods: dict[str, float]) -> str:
    return " and ".join(f"{value:.6g} s by {name!r}" for name, value in periods.items())


def check_seconds(subject: str, column: Column, times: np.ndarray, step: float) -> None:
    """A time column with no unit is in seconds, unless something speaks against it."""

    def is_round(value: float) -> bool:
        return any(math.isclose(x, float(f"{x:.1e}"), rel_tol=1e-4) for x in (value, 1 / value))

    known = times[np.isfinite(times)]
    size = float(max(known.max(), -known.min()))
    dated = bool(re.search("date|stamp", column.name, re.I))
    if written := choosing.stated_time_unit(column):
        raise DataError(f"{subject} is in {written!r}, which is no known unit of time. {_ASK}")
    if size > 1e11:
        raise DataError(f"{subject} reaches {size:.3g}, too much for seconds: it may be in ms, us or ns. {_ASK}")
    minutes = any(_agree(step, 60 * count) for count in _USUAL_MINUTES)
    epoch = _EPOCHS[0] < size < _EPOCHS[1]
    if step > _LONGEST_PLAIN_STEP and not minutes and not (epoch and step % 3600 == 0):
        raise DataError(f"{subject} names no unit, and its step of {step:.6g} is unlikely to be in seconds. {_ASK}")
    if step > 1.5 and not epoch and not (np.diff(known[:1000]) % 1).any():
        raise DataError(f"{subject} names no unit, and its whole steps of {step:.6g} may be in ms or in s. {_ASK}")
    days = any(low < size < high for low, high in _DAYS) and 0 < step < 0.05 and (dated or is_round(step * 86400))
    if days and not math.isclose(step, float(f"{step:.2e}"), rel_tol=1e-6):
        raise DataError(f"{subject} may hold a spreadsheet's dates, which count in days (unit d), or seconds. {_ASK}")
