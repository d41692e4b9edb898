"""Finding and tracking speeds that nobody measures. The exported C does the same, line by line.

Each speed has resonators of its own, and a phase-locked loop of third order that follows a steady sweep without lag.
What they leave unexplained goes into a short spectrum. At the end of each block, speeds whose tones have faded are
dropped, and the spectrum's peaks start new ones.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._numerics.follower import Band, Tracker

FREE, TENTATIVE, CONFIRMED = 0, 1, 2

PROMINENT, FADED = 60.0, 30.0
"""The power, over the spectrum's lower quartile, at which a tone is taken up and at which it is dropped. Lower values
follow fainter tones, and take noise for a tone more often."""
DISPLACES = 4.0
"""The ratio of powers at which a new tone takes the place of a weaker one. Less would switch to and fro."""
DYNAMIC_RANGE, SILENCE = 1e-6, 1e-12
"""The least that the quartile counts as: a share of the strongest tone's power, and of the output's in the record."""
STALE, RESTARTS = 100.0, 16
"""When every bin is this many times the quartile's estimate, that is started afresh, with this many updates."""
MERGED = 0.1
"""Two speeds that stay this close, in bins, follow one tone. More would drop one of two tones as they cross."""
SLOPE_SHARE, LOCKED = 0.3, 100.0
"""The bandwidth of the estimate of a sweep's slope, over that of the speed. More overshoots when a sweep ends. It
learns only while the tone has some `LOCKED` times the unexplained power, so that a jump is not taken for a sweep."""
NARROWING, CALMING, SIGNIFICANT = 0.83, 0.25, 25.0
"""On a steady tone a loop gives up the first share of its bandwidth, at the second share of that bandwidth, and so
amplifies less noise. It widens when its squared phase error passes the third, in units of quartile over strength."""
RESTRAINT = 2.0
"""How much unexplained power slows a loop. Less locks sooner, and jumps about more while it does."""


class Tracks(NamedTuple):
    """All zeros at the start. The arrays are changed in place."""

    status: np.ndarray
    speed: np.ndarray
    slope: np.ndarray
    lag: np.ndarray
    """The loop's phase error, smoothed."""
    calm: np.ndarray
    """From 0 to 1: how far the loop has narrowed, since its phase error is no more than noise."""
    phasor: np.ndarray
    """Complex: speeds × orders × regulated outputs."""
    spectrum: np.ndarray
    """Complex: bins × orders × regulated outputs."""
    scalars: np.ndarray
    """The samples so far in this block, the spectrum's lower quartile, and the power left unexplained."""


def bin_turns(tracker: Tracker, band: Band) -> np.ndarray:
    """The rotation in one sample of each bin, for each order."""
    return np.exp(1j * np.outer(tracker.first + tracker.spacing * np.arange(tracker.bins), band.orders))


def reach(tracker: Tracker, band: Band) -> tuple[float, float]:
    """The speeds between which a tone is tracked: a little more than the band, so that it is seen to leave."""
    top = (band.high + np.pi / band.orders[-1]) / 2
    return max(band.low - 2 * tracker.spacing, band.low / 2), min(band.high + 2 * tracker.spacing, top)


def bin_scale(tracker: Tracker) -> float:
    """Makes a bin's power the square of its tone's amplitude. The window's mean is 8/15."""
    return (15 / (4 * tracker.block)) ** 2


class Tracking:
    def __init__(self, tracker: Tracker, band: Band) -> None:
        self._tracker, self._band, self._reach = tracker, band, reach(tracker, band)
        self._orders, self._turns = np.array(band.orders), bin_turns(tracker, band)[:, :, None]

    def advance(self, tracks: Tracks, residual: np.ndarray, complete: bool) -> np.ndarray:
        """Take one sample of the residual, if it is `complete`, and return the speeds; 0 for one not confirmed."""
        status, speed, slope, lag, calm, phasor, spectrum, scalars = tracks
        tracker, orders, live = self._tracker, self._orders, status > FREE
        unexplained = complete * (residual - phasor.real.sum(axis=(0, 1)))
        scalars[2] += tracker.rate * (unexplained @ unexplained - scalars[2])
        if live.any():
            strength = (phasor.real**2 + phasor.imag**2).sum(axis=2) @ orders**2
            weighted = orders[-1] ** 2 * scalars[2]
            lead = (phasor.imag @ unexplained @ orders) / (strength + RESTRAINT * weighted + SILENCE)
            lag += tracker.bandwidth * (2 * lead - lag)
            noise = (SIGNIFICANT * scalars[1] + SILENCE) ** 2
            calm += CALMING * tracker.bandwidth * (1 - calm)
            np.minimum(calm, noise / (noise + (lag * lag * strength) ** 2), out=calm)
            bandwidth = tracker.bandwidth * (1 - NARROWING * calm)
            change = -2 * tracker.rate * bandwidth * lead
            slope += SLOPE_SHARE * bandwidth * change * strength / (strength + LOCKED * weighted + SILENCE)
            wanted = speed + change + slope
            speed[:] = np.minimum(np.maximum(wanted, self._reach[0]), self._reach[1])
            slope *= speed == wanted
            phasor += 2 * tracker.rate * live[:, None, None] * unexplained
            phasor *= np.exp(1j * speed[:, None, None] * orders[:, None])

        time = (scalars[0] + 0.5) / tracker.block
        spectrum *= self._turns
        spectrum += (4 * time * (1 - time)) ** 2 * unexplained
        scalars[0] += 1
        if scalars[0] >= tracker.block:
            self._review(tracks)
        # A phase error turns the resonators too, so it says how far the loop's own speed is behind.
        return (status == CONFIRMED) * (speed - tracker.rate * lag * (1 - calm))

    def _review(self, tracks: Tracks) -> None:
        power = bin_scale(self._tracker) * (np.abs(tracks.spectrum) ** 2).sum(axis=(1, 2))
        strength = (np.abs(tracks.phasor) ** 2).sum(axis=(1, 2))
        tracks.spectrum[:], tracks.scalars[0] = 0, 0
        tracks.scalars[1] = quartile = max(_quartile(power, tracks.scalars[1]), SILENCE)
        floor = max(quartile, DYNAMIC_RANGE * strength.max())

        for index in np.flatnonzero(tracks.status).tolist():
            needed = FADED if tracks.status[index] == CONFIRMED else PROMINENT
            if strength[index] > needed * floor and not self._duplicate(tracks, strength, index):
                tracks.status[index] = CONFIRMED
            else:
                _restart(tracks, index, FREE, 0.0)
                strength[index] = 0
        self._take_up(tracks, power, strength, floor)

    def _duplicate(self, tracks: Tracks, strength: np.ndarray, index: int) -> bool:
        """Whether a stronger speed is at the same place, and will still be there after another block."""
        apart = abs(tracks.speed - tracks.speed[index]) + self._tracker.block * abs(tracks.slope - tracks.slope[index])
        stronger = (strength >= strength[index]) & (np.arange(len(strength)) != index)
        return bool((stronger & (apart < MERGED * self._tracker.spacing)).any())

    def _take_up(self, tracks: Tracks, power: np.ndarray, strength: np.ndarray, floor: float) -> None:
        """Give the highest peaks in the band to the free speeds, or to those whose tones are much weaker."""
        tracker, (low, high, *_) = self._tracker, self._band
        low, high = low - tracker.spacing / 2, high + tracker.spacing / 2
        strength[(tracks.speed < low) | (tracks.speed > high)] = 0
        below, middle, above = power[:-2], power[1:-1], power[2:]
        peaks = np.flatnonzero((middle > below) & (middle >= above) & (middle > PROMINENT * floor))
        for peak in sorted(peaks, key=lambda one: -middle[one]):
            shift = (above[peak] - below[peak]) / (2 * (2 * middle[peak] - above[peak] - below[peak]))
            speed, weakest = tracker.first + tracker.spacing * (peak + 1 + shift), int(np.argmin(strength))
            if low <= speed <= high and middle[peak] > DISPLACES * strength[weakest]:
                _restart(tracks, weakest, TENTATIVE, min(max(speed, self._reach[0]), self._reach[1]))
                strength[weakest] = middle[peak]


def _restart(tracks: Tracks, index: int, status: int, speed: float) -> None:
    tracks.status[index], tracks.speed[index] = status, speed
    for part in (tracks.slope, tracks.lag, tracks.calm, tracks.phasor):
        part[index] = 0


def _quartile(power: np.ndarray, estimate: float) -> float:
    """`estimate`, moved towards the value that a quarter of the bins lie below."""
    stale = power.min() >= STALE * estimate
    estimate = power.mean() if stale else estimate
    for _ in range(RESTARTS if stale else 1):
        estimate *= 2 / (1 + 4 * np.count_nonzero(power < estimate) / len(power))
    return float(estimate)
