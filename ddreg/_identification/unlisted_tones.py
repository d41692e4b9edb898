"""Tones that act in a record although the exosystem does not name them."""

from __future__ import annotations

from .._base.findings import finding
from .._numerics.modes import Mode
from ..errors import DataError
from .identify import Identification, kept
from .tones.search import find_tones

_WEAK = 0.005
"""A tone below this share of an output's RMS is left in."""


@kept
def without_unlisted_tones(identification: Identification) -> Identification:
    """The same record with these projected out too. A long window would take them for undamped modes of the plant.

    With none to project out, it is `identification` itself.
    """
    record, modes, notes = identification.record, list(identification.modes), []
    try:
        for tone in find_tones(record.longest.u, record.longest.y, [mode.angle for mode in modes]):
            if (tone.amplitudes > _WEAK * identification.best.units[1]).any():
                # A repeated root lets the amplitude and the phase vary, which absorbs an error in the frequency.
                modes.append(Mode(1.0, float(tone.angle), 2 if tone.steady else 6))
                notes.append(finding("unlisted_tone", record.dt, omega=tone.angle))
        return identification.again(record, modes, notes) if notes else identification
    except DataError:
        return identification
