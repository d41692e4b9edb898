"""Tones and drift that act in a record although the exosystem does not name them."""

from __future__ import annotations

import numpy as np

from .._findings import finding
from .._lti.modes import Mode, basis
from .._lti.regression import lagged
from .._lti.systems import upper
from ..errors import DataError
from .identify import Identification, kept
from .tones.search import find_tones

_TREND = Mode(1.0, 0.0, 4)
_WEAK = 0.005
_SAME = 0.15
"""A tone within this share of a square wave's fundamental is the plant's response, and the record's lowest line."""

_STRONG = 40
"""The squared number of deviations by which a trend must show."""


@kept
def without_unlisted_tones(identification: Identification) -> Identification:
    """The same record with these projected out too. A long lag would take them for undamped modes of the plant.

    With none to project out, it is `identification` itself.
    """
    record = identification.record
    modes = list(identification.modes)
    notes = []
    try:
        for tone in find_tones(record.longest.u, record.longest.y, [mode.angle for mode in modes]):
            own = abs(tone.angle * identification.best.wave_period / (2 * np.pi) - 1) < _SAME
            if not own and (tone.amplitudes > _WEAK * identification.best.units[1]).any():
                # A repeated root lets the amplitude and the phase vary, which absorbs an error in the frequency.
                modes.append(Mode(1.0, float(tone.angle), 2 if tone.steady else 6))
                notes.append(finding("unlisted_tone", record.dt, omega=tone.angle))
        # A trend may be the only trace of an unstable mode in a closed loop, or the response to a slow input.
        arx = identification.best
        doubtful = arx.closed_loop or arx.extrapolates or (arx.random_input and not arx.white_input)
        if not doubtful and _drifts(identification):
            modes.append(_TREND)
            notes.append(finding("drift"))
        return identification.again(record, modes, notes) if notes else identification
    except DataError:
        return identification


def _drifts(identification: Identification) -> bool:
    """A fit absorbs a trend as a pole next to 1 that the inputs do not reach, so look for what it spent on that."""
    stretch = max(identification.record.stretches(0), key=lambda one: one.shape[1])
    width, length = stretch.shape
    p = identification.best.fit.outputs
    lag = min(identification.best.fit.lag, 120 // len(stretch) + 1)
    if length < 4 * (lag + 1) * width + 50:
        return False
    times = np.arange(lag, length)
    past = lagged(stretch, lag, 0)[p:]
    trend = basis([_TREND], times, length)[1:]
    known = basis(identification.modes, times, length)
    R = upper(np.vstack([known, past, trend, stretch[:p, lag:]]).T)[-p - len(trend) :, -p:]
    return bool(np.any(len(times) * (R[:-p] ** 2).sum(axis=0) > _STRONG * (R[-p:] ** 2).sum(axis=0)))
