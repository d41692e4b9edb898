"""Dates and times of day, as seconds."""

from __future__ import annotations

import datetime
import re
import warnings

import numpy as np
import pandas as pd

from ..errors import DataError
from . import zones
from .cells import ZONE

_DAY = 86400.0
_PARTS = (
    r"(?i)^(?P<date>.*?),?[ T_]?(?:(?P<first>\d+):(?P<second>\d\d)(?::(?P<third>\d\d))?(?:[.,](?P<fraction>\d+))?"
    rf"(?: ?(?P<half>[ap]m))?{ZONE})?$"
)


def to_seconds(column: np.ndarray, unit: float | None) -> np.ndarray:
    """Seconds from an early sample, with NaN where a cell is no time. `unit` says what 12:30 counts in."""
    series = pd.Series(column)
    if column.dtype.kind in "mM":
        return _elapsed(series)
    if isinstance(column[0], datetime.timedelta):
        return _elapsed(pd.to_timedelta(series, errors="coerce"))
    texts = series.map(str).str.strip()
    if texts.head(100).str.match(r"\d{4}-\d\d-\d\d(?:$|[ T][\d:.]+(?:Z|[+-][\d:]+)?$)").all():
        return _elapsed(pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce"))

    parts = texts.str.extract(_PARTS).fillna("")
    seconds = _time_of_day(parts, unit)
    if parts["date"].ne("").mean() > 0.5:
        return _days(parts["date"]) + np.nan_to_num(seconds)  # spreadsheets write midnight as a bare date
    seconds[parts["date"].ne("").to_numpy()] = np.nan
    known = np.isfinite(seconds)
    steps = np.diff(seconds[known], prepend=seconds[known][:1])
    way = -1 if np.sign(steps).sum() < -1 else 1
    seconds[known] += way * _DAY * np.cumsum(way * steps < -_DAY / 2)  # midnight
    return seconds


def since_first(column: np.ndarray, unit: float | None) -> tuple[np.ndarray, object]:
    """Seconds from the first timestamp, and that timestamp."""
    seconds = to_seconds(column, unit)
    first = int(np.argmax(np.isfinite(seconds)))
    return seconds - seconds[first], column[first]


def has_zone(stamp: object) -> bool | None:
    """None if there is no stamp. Binary files store their times in UTC."""
    parts = re.match(_PARTS, stamp.strip()) if isinstance(stamp, str) else None
    return bool(parts["offset"] or parts["zone"]) if parts else None if stamp is None else True


def _elapsed(times: pd.Series) -> np.ndarray:
    if times.isna().all():
        return np.full(len(times), np.nan)
    return np.array((times - times.dropna().iloc[0]) / pd.Timedelta(seconds=1), dtype=float)


def _time_of_day(parts: pd.DataFrame, unit: float | None) -> np.ndarray:
    def number(name: str) -> np.ndarray:
        return np.array(pd.to_numeric(parts[name], errors="coerce"), dtype=float)

    hours = number("first")
    minutes = number("second")
    fraction = ("0." + parts["fraction"]).astype(float).to_numpy()
    if parts["third"].eq("").all() and parts["date"].eq("").mean() > 0.5 and parts["half"].eq("").all():
        if fraction.any() or unit == 1:
            return 60 * hours + minutes + fraction
        if unit != 60:
            raise DataError(
                "Times such as 12:30 may be hours and minutes, or minutes and seconds. "
                "Give the unit of the last part as time_unit='min' or 's' (--time-unit)."
            )
    half = parts["half"].str.lower().to_numpy()
    hours = np.where(half == "", hours, hours % 12 + 12 * (half == "pm"))
    local = 3600 * hours + 60 * minutes + np.nan_to_num(number("third")) + fraction
    return np.asarray(local - zones.offsets(parts["offset"].where(parts["offset"] != "", parts["zone"].str.upper())))


def _days(dates: pd.Series) -> np.ndarray:
    """Only differences matter, so of day-first and month-first the one is right that keeps the log together."""
    codes, distinct = pd.factorize(dates)
    distinct = pd.Series(distinct)
    if distinct.str.contains("day").any():
        return _elapsed(pd.to_timedelta(distinct, errors="coerce"))[codes]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        readings = [
            _elapsed(pd.to_datetime(distinct, format="mixed", errors="coerce", dayfirst=day, yearfirst=year))
            for day, year in ((False, False), (True, False), (False, True))
        ]
    return min(readings, key=lambda days: (np.isnan(days).sum(), np.nansum(np.abs(np.diff(days)))))[codes]
