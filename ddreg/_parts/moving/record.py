"""Taking tones that move out of a record in open loop, so that they do not hide the plant in their own band."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import scipy.fft

from ..._findings import finding
from ..._identify.evidence import Evidence
from ..._identify.identify import Identification, kept
from ..._identify.orders import RippleFit
from ..._identify.record import Record
from ..._identify.run import EditedRun, Run
from ..._identify.tones import tracks as tracking
from ..._identify.tones.tracks import Track
from ..._lti.band import Band
from ..._lti.modes import without_modes
from ...errors import DataError

_BEYOND = 1.25
"""Tones are looked for up to this factor outside the band."""

_MOST_LEFT = 0.1
"""Tracks are used only if they leave less than this share of the power between their frequencies."""

_WIDTH = 100
"""The samples over which the phase from a measured speed is corrected. Fewer bear a worse tachometer."""

_MOST_LISTED = 6
_MOVES = 0.01
"""The tracks that are listed, and the share by which a frequency must change to count as moving."""

_ROUNDS = 3
_ENDS = 3
"""The tones and the plant are fitted in turn, so many times, without so many of a track's widths at either end."""

_DECAYED = 0.05
"""The share of a fit's impulse response, in RMS, that may lie in its second half."""

_NOTABLE = 0.02
"""Dry friction gets a note from this share of the input's RMS on."""

Finder = Callable[[np.ndarray], list[Track]]


def unexplained(identification: Identification, run: Run) -> np.ndarray | None:
    """The outputs less the fit's response to the inputs, each over its size. None unless the plant is stable."""
    from scipy.signal import oaconvolve

    estimate = identification.best
    p = len(run.y)
    if estimate.fed_back or estimate.exact:
        return None
    length = scipy.fft.next_fast_len(int(np.clip(2 * run.samples, 1024, 2**15)), real=True)
    taps = scipy.fft.rfft(estimate.fit.rescaled(*estimate.units).taps, length, axis=0)
    impulse = scipy.fft.irfft(np.linalg.solve(np.eye(p) * (1 + 1e-12) - taps[..., :p], taps[..., p:]), length, axis=0)
    if np.linalg.norm(impulse[length // 2 :]) > _DECAYED * np.linalg.norm(impulse):
        return None
    signals = identification.record.stack(run, 0, run.samples) / np.concatenate(estimate.units[::-1])[:, None]
    driven = [oaconvolve(row.T, signals[p:], axes=1).sum(axis=0) for row in impulse[: length // 2].swapaxes(0, 1)]
    return without_modes(signals[:p] - np.array(driven)[:, : run.samples], identification.modes)


@kept
def without_moving_tones(identification: Identification, band: Band) -> Identification:
    """The same record without the tones that it holds in the band, or `identification` itself if it holds none."""
    low = band.lowest / _BEYOND
    high = min(band.highest * _BEYOND, np.pi)

    def in_the_band(signals: np.ndarray) -> list[Track]:
        found = tracking.find_tracks(signals, low, high, band.tones + 1)
        return found if found and tracking.share_left(signals, found) < _MOST_LEFT else []

    return _cleaned(identification, in_the_band)[0]


@kept
def without_ripple(identification: Identification, band: Band) -> Identification:
    """The same record without the ripple that is tied to its angle, at the band's orders and at any others."""
    runs = list(identification.record.runs)
    best = identification.best
    orders = set[float]()
    friction = 0.0
    for index, run in enumerate(runs):
        if run.angle is not None:
            fit = RippleFit(run, identification.modes, best.feedthrough, best.memory[0])
            if ripple := fit.find(band.orders):
                runs[index] = ripple.removed_from(run)
                friction = max(friction, float(np.median(np.abs(ripple.friction[len(run.y) :]), axis=1).max()))
                orders |= {order if order in band.orders else round(order, 2) for order in ripple.orders}
    if not orders:
        return identification
    notes = [finding("ripple_taken_out", orders=", ".join(f"{order:g}" for order in sorted(orders)))]
    notes += [finding("unlisted_order", order=order) for order in sorted(orders - set(band.orders))]
    if friction > _NOTABLE * best.units[0].min():
        notes.append(finding("friction_taken_out", size=friction))
    try:
        return identification.again(Record(runs), identification.modes, notes)
    except DataError:
        return identification


def has_angle(evidence: Evidence) -> bool:
    return isinstance(evidence, Identification) and any(run.angle is not None for run in evidence.record.runs)


def prepared(evidence: Sequence[Evidence], band: Band) -> tuple[list[Evidence], list[float]]:
    """Each record without the band's tones, and the frequencies at which an estimate must be good for them."""

    def cleaned(one: Evidence) -> Evidence:
        if not isinstance(one, Identification):
            return one
        return without_ripple(one, band) if has_angle(one) and band.speeds == 1 else without_moving_tones(one, band)

    return list(map(cleaned, evidence)), band.samples()


def outputs_without_orders(run: Run, angles: np.ndarray) -> np.ndarray:
    """The outputs of a run whose tones have these angles, as tones × time."""

    def at_the_orders(signals: np.ndarray) -> list[Track]:
        found: list[Track] = []
        for row in angles:
            found.append(tracking.fitted(signals - sum(track.wave for track in found), row, _WIDTH))
        return tracking.refitted(signals, found)

    identification = Identification(Record([run]), (), None, None)
    if identification.assumes_rest or not (cleaned := _cleaned(identification, at_the_orders)[1]):
        raise DataError(
            "Tones can only be taken out of a noisy record of a stable plant in open loop, with an input that keeps "
            "moving. Design from the record as it is."
        )
    return np.array(cleaned[0].y)


def tracks_in(run: Run) -> list[Track]:
    """The tones of a run whose frequencies move, with their waves in the log's units."""
    try:
        identification = Identification(Record([run]), (), None, None)
    except DataError:
        return []
    if identification.assumes_rest or (rest := unexplained(identification, run)) is None:
        return []
    found = tracking.find_tracks(rest, 0.0, np.pi, _MOST_LISTED)
    sizes = identification.best.units[1][:, None]
    moving = [one for one in found if np.ptp(one.angles) > max(_MOVES * one.angles.mean(), 0.5 / one.width)]
    return sorted((one._replace(wave=sizes * one.wave) for one in moving), key=lambda one: float(one.angles.mean()))


def _cleaned(identification: Identification, find: Finder) -> tuple[Identification, list[EditedRun]]:
    """A track is poor at the ends of a run, so the identification leaves those out. The runs are returned whole."""
    runs = identification.record.runs
    latest = identification
    edited = list[EditedRun]()
    for _ in range(_ROUNDS):
        rests = [unexplained(latest, run) for run in runs]
        found = [[] if rest is None else find(rest) for rest in rests]
        if not any(found):
            break
        sizes = latest.best.units[1][:, None]
        edited = [
            EditedRun.of(run, run.u, run.y - sizes * sum(track.wave for track in tracks))
            for run, tracks in zip(runs, found, strict=True)
        ]
        note = finding("tones_taken_out", count=max(map(len, found)))
        try:
            widths = [max((track.width for track in tracks), default=0) for tracks in found]
            ends = [min(round(_ENDS * width), run.samples // 8) for run, width in zip(runs, widths, strict=True)]
            inner = [run.crop(end, run.samples - end) for run, end in zip(edited, ends, strict=True)]
            latest = identification.again(Record(inner), identification.modes, [note])
        except DataError:
            break
    return latest, edited
