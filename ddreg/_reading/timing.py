"""A log's sample time, from its time column, a stored scalar or the user."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field

import numpy as np

from .._base.checks import SampleTime
from ..errors import DataError
from . import cells, choosing, clock, names, stamps
from .table import Table

_PERIODS = re.compile(r"dt|t_?[se]|t_?samp(?:le)?|sampl(?:e|ing)_?(?:time|period|interval)|time_?step", re.I)
_RATES = re.compile(r"f_?[se]|sampl(?:e|ing)_?(?:rate|freq(?:uency)?)", re.I)
_ASK = "Give time_unit= (--time-unit) or dt= (--dt)."


@dataclass
class Timing:
    dt: SampleTime
    notes: list[str] = field(default_factory=list)
    times: np.ndarray | None = None
    """In seconds, with NaN where the cell is no time."""
    breaks: np.ndarray = field(default_factory=lambda: np.zeros(0, int))


def find(table: Table, position: int | None, rows: range, dt: SampleTime | None, time_unit: str | None) -> Timing:
    unit = None if time_unit is None else names.seconds_in(str(time_unit))
    if time_unit is not None and unit is None:
        raise DataError(f"time_unit must be one of ns, us, ms, s, min, h and d, not {time_unit!r}.")
    if position is None and unit is not None:
        raise DataError(f"time_unit is given, but {table.source} has no evident time column; name it: time= (--time).")
    stated = _stored(table) if dt is None else dt
    if position is None:
        return Timing(True if stated is None else stated)

    column = table.columns[position]
    subject, raw = f"The time column {table.label(position)!r} of {table.source}", column.cells[rows.start : rows.stop]
    written = choosing.stated_time_unit(column)
    unit = unit or names.seconds_in(written)
    if choosing.holds_stamps(column):
        times, unit, size = stamps.to_seconds(raw, unit), 1.0, 86400.0
    else:
        times = cells.to_numbers(raw, table.decimal)
        times = np.where(np.isfinite(times), times, np.nan)
        size = float(np.fmax.reduce(np.abs(times), initial=0))
        if raw.dtype.kind in "iu":  # nanoseconds since 1970 have more digits than a float
            times = (raw.astype(np.int64) - raw[:1].astype(np.int64)).astype(float)
    if np.isnan(np.diff(times)).all():
        raise DataError(f"{subject} holds {str(raw[0])[:40]!r} and no two times in a row. {clock.IGNORE}")
    resolution = size * float(np.finfo(raw.dtype if raw.dtype.kind == "f" else float).eps)
    known = None if stated is None or stated is True else stated
    try:
        found = clock.read(times, resolution, known and known / (unit or 1), lambda row: table.place(rows[row]))
    except DataError as error:
        raise DataError(f"{subject} {error}") from None

    notes = []
    if unit is None and stated is None:
        _check_seconds(subject, column.name, written, size, found.step)
        if found.step > 0.9 or not column.title:
            notes.append(f"{subject} names no unit and was read as seconds; if that is wrong, give its time unit.")
    scale = unit or (known / found.step if known else 1.0)
    measured = float(f"{found.step * scale:.15g}") if scale != 1 else found.step
    if known and abs(known / measured - 1) > clock.AGREEMENT:
        raise DataError(
            f"{subject} shows a sample time of {measured:.6g} s, but {'dt is' if dt else 'the file states'} "
            f"{known:.6g} s. Give the right dt= (--dt) or time_unit= (--time-unit), or ignore the column with "
            "time=False (--no-time)."
        )
    if known and unit is None and abs(scale - 1) > clock.AGREEMENT:
        notes.append(f"{subject} has steps of {found.step:.6g} in no stated unit; each was taken as {known:.6g} s.")
    if found.jitter > 1e-3:
        notes.append(
            f"The clock of {table.source} has jitter: steps differ from their mean, {measured:.6g} s, by up to "
            f"{100 * found.jitter:.2g}%. The samples were taken as evenly spaced."
        )
    if found.repeats_start:
        notes.append(f"The first two rows of {table.source} have the same time; they were taken as one step apart.")
    return Timing(measured if stated is None else stated, notes, times * scale, found.breaks)


def _stored(table: Table) -> float | None:
    """From a scalar with a usual name for the sample time or the sample rate."""
    found = {}
    for name, value in table.scalars.items():
        last = name.rpartition(".")[2]
        if 0 < value < math.inf and (_PERIODS.fullmatch(last) or _RATES.fullmatch(last)):
            found[name] = value if _PERIODS.fullmatch(last) else 1 / value
    if found and max(found.values()) > 1.001 * min(found.values()):
        listed = " and ".join(f"{value:.6g} s by {name!r}" for name, value in found.items())
        raise DataError(f"{table.source} gives the sample time as {listed}. Give the right one as dt= (--dt).")
    return next(iter(found.values()), None)


def _check_seconds(subject: str, name: str, written: str, size: float, step: float) -> None:
    """A time column with no unit is in seconds, unless something speaks against it."""

    def is_round(value: float) -> bool:
        return any(math.isclose(x, float(f"{x:.1e}"), rel_tol=1e-4) for x in (value, 1 / value))

    if written:
        raise DataError(f"{subject} is in {written!r}, which is no known unit of time. {_ASK}")
    if size > 1e11:
        raise DataError(f"{subject} reaches {size:.3g}, too much for seconds: it may be in ms, us or ns. {_ASK}")
    dated = re.search("date|stamp", name, re.I) or is_round(step * 86400)
    if 30_000 < size < 60_000 and step < 0.05 and dated and not math.isclose(step, float(f"{step:.2e}"), rel_tol=1e-6):
        raise DataError(f"{subject} may hold a spreadsheet's dates, which count in days (unit d), or seconds. {_ASK}")
