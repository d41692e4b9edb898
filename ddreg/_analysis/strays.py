"""Tones and drift that act in a record although the exosystem does not name them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._checks import describe_frequency
from .._numerics.modes import Mode, basis
from .._numerics.systems import upper
from .._numerics.tones import find_tones
from ..errors import DataError
from .analysis import Analysis

_TREND = Mode(1.0, 0.0, 4)
_WEAK = 0.005
_STRONG = 40
"""The squared number of deviations by which a trend must show."""


class Cleaned(NamedTuple):
    analysis: Analysis
    notes: list[str]


def without_strays(analysis: Analysis) -> Cleaned:
    """The same record with these projected out too. A long window would take them for undamped modes of the plant."""
    record, modes, notes = analysis.record, list(analysis.modes), []
    try:
        for tone in find_tones(record.longest.u, record.longest.y, [mode.angle for mode in modes]):
            if (tone.amplitudes > _WEAK * analysis.best.units[1]).any():
                # A repeated root lets the amplitude and the phase vary, which absorbs an error in the frequency.
                modes.append(Mode(1.0, float(tone.angle), 2 if tone.steady else 6))
                notes.append(
                    f"The record holds a tone at {describe_frequency(tone.angle, record.dt)} that is not in the "
                    "exosystem. It was left out of the fit, and the controller does not reject it."
                )
        if _drifts(analysis):
            modes.append(_TREND)
            notes.append("The record drifts. A cubic trend was left out of the fit.")
        return Cleaned(
            Analysis(record, modes, analysis.given_lag, analysis.given_feedthrough) if notes else analysis, notes
        )
    except DataError:
        return Cleaned(analysis, [])


def _drifts(analysis: Analysis) -> bool:
    """A fit absorbs a trend as a pole next to 1 that the inputs do not reach, so look for what it spent on that."""
    stretch = max(analysis.record.stretches(0), key=lambda one: one.shape[1])
    (width, length), p, lag = (
        stretch.shape,
        analysis.best.fit.outputs,
        min(analysis.best.fit.lag, 120 // len(stretch) + 1),
    )
    if length < 4 * (lag + 1) * width + 50:
        return False
    times = np.arange(lag, length)
    past = [stretch[p * (not back) :, lag - back : length - back] for back in range(lag + 1)]
    trend, known = basis([_TREND], times, length)[1:], basis(analysis.modes, times, length)
    R = upper(np.vstack([known, *past, trend, stretch[:p, lag:]]).T)[-p - len(trend) :, -p:]
    return bool(np.any(len(times) * (R[:-p] ** 2).sum(axis=0) > _STRONG * (R[-p:] ** 2).sum(axis=0)))
