"""The offsets from UTC that timestamps state, by number or by the name of a zone."""

from __future__ import annotations

import datetime
import functools
import re
import zoneinfo

import numpy as np
import pandas as pd

from ..errors import DataError

_OFFSET = re.compile(r"([+-])(\d\d??):?(\d\d)?")
_UTC = ("", "Z", "UTC", "GMT")
_SEASONS = (datetime.datetime(2020, 1, 15), datetime.datetime(2020, 7, 15))


def offsets(stated: pd.Series) -> np.ndarray:
    """In seconds, but for a constant. So a name matters only if it changes, as it does with summer time."""
    codes, distinct = pd.factorize(stated)
    if len(distinct) < 2:
        return np.zeros(len(codes))
    numbered = {text: _seconds(text) for text in distinct if text in _UTC or text[0] in "+-"}
    named = [text for text in distinct if text not in numbered]
    zones = [zone for zone in _zones() if set(named) <= zone.keys()] if named else [{}]
    readings = np.array([[(zone | numbered)[text] for text in distinct] for zone in zones]).reshape(-1, len(distinct))
    readings = np.unique(readings - readings[:, :1], axis=0)
    if len(readings) != 1:
        raise DataError(
            f"Its times are in the zones {' and '.join(repr(text) for text in distinct[:4])}, which do not say how far "
            "apart they are. Export the times in UTC, or with an offset such as +02:00."
        )
    return np.asarray(readings[0][codes])


def _seconds(offset: str) -> float:
    match = _OFFSET.fullmatch(offset)
    return float(f"{match[1]}1") * (3600 * int(match[2]) + 60 * int(match[3] or 0)) if match else 0.0


@functools.cache
def _zones() -> list[dict[str, float]]:
    """For each zone of the world, its offsets by their names."""
    zones = map(zoneinfo.ZoneInfo, zoneinfo.available_timezones())
    days = ([day.replace(tzinfo=zone) for day in _SEASONS] for zone in zones)
    return [{str(day.tzname()): _seconds(day.strftime("%z")) for day in both} for both in days]
