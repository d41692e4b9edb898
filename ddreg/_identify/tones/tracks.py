"""Tones whose frequencies move: their tracks through a spectrogram, and their waveforms."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage

_FRAMES = (64, 128, 256, 512, 1024)
"""The lengths of a spectrogram's frame. The one in which the strongest tone stands out most is used."""

_PROMINENT = 36.0
_PRESENT = 0.6
"""A track has so many times the power of the background, in this share of the frames. Less takes noise for a tone."""

_STEADY = 0.36
"""The most that a tone's amplitude may vary, as a share of its mean. That of narrowband noise varies by 0.52."""

_FAINTEST = 1e-3
"""A track with less than this share of the strongest one's power is taken for what that one left."""

_JUMP_COST = 0.25
"""In logarithms of power, for moving by one bin from one frame to the next. More keeps a track on a slower tone."""

_AROUND = 24
_PADDING = 2
_PASSES = 5

_SHARP = 20.0
_FLANK = np.arange(2 * _PADDING + 1, 5 * _PADDING)
"""It also has so many times the power of the bins on its quieter flank, which a band of noise does not."""


class Track(NamedTuple):
    phase: np.ndarray
    """In radians, at each sample."""
    wave: np.ndarray
    """Signals × time."""
    width: float
    """The samples over which its phase is smoothed."""

    @property
    def angles(self) -> np.ndarray:
        """Its frequency at each sample, in rad/sample."""
        return np.asarray(scipy.ndimage.uniform_filter1d(np.gradient(self.phase), round(4 * self.width)))


def find_tracks(signals: np.ndarray, low: float, high: float, most: int) -> list[Track]:
    """Up to `most` tones between these angles, the strongest first. The signals should be of similar size."""
    tracks: list[Track] = []
    frames = [length for length in _FRAMES if 8 * length <= signals.shape[1] and length * high > 4 * np.pi]
    while frames and len(tracks) < most:
        rest = signals - sum(track.wave for track in tracks)
        _, length, angles = max((_ridge(rest, length, low, high) for length in frames), key=lambda ridge: ridge[0])
        if not len(angles):
            break
        track = fitted(rest, angles, length / 4)
        size = np.linalg.norm(_envelope(rest, track.phase, length / 4), axis=0)
        if size.std() > _STEADY * size.mean() or (tracks and track.wave.var() < _FAINTEST * tracks[0].wave.var()):
            break
        tracks = refitted(signals, [*tracks, track])
        frames = [
            length for length in frames if length >= 2 * tracks[0].width
        ]  # in far shorter ones a band looks sharp
    return tracks


def share_left(signals: np.ndarray, tracks: Sequence[Track]) -> float:
    """The share of the signals' power, between the lowest and the highest frequency of the tracks, that they leave."""
    angles = 2 * np.pi * scipy.fft.rfftfreq(signals.shape[1])
    spans = [track.angles for track in tracks]
    inside = (angles >= np.min(spans) - 2 * angles[1]) & (angles <= np.max(spans) + 2 * angles[1])
    before, after = (scipy.fft.rfft(one)[:, inside] for one in (signals, signals - sum(track.wave for track in tracks)))
    return float((np.linalg.norm(after) / np.linalg.norm(before)) ** 2)


def fitted(signals: np.ndarray, angles: np.ndarray, width: float) -> Track:
    """The tone whose frequency is about `angles`, with its phase corrected over some `width` samples."""
    return _locked(signals, np.cumsum(angles), width)


def refitted(signals: np.ndarray, tracks: Sequence[Track]) -> list[Track]:
    """Each track fitted again with the others taken off, which parts those that cross."""
    tracks = list(tracks)
    for _, index in itertools.product(range(2), range(len(tracks))):
        rest = signals - sum(other.wave for other in tracks) + tracks[index].wave
        tracks[index] = _locked(rest, tracks[index].phase, tracks[index].width)
    return tracks


def _smoothed(values: np.ndarray, width: float) -> np.ndarray:
    """By a Gaussian window, which is cut off at the record's ends."""
    from scipy.signal import oaconvolve

    window = np.exp(-0.5 * (np.arange(-round(3 * width), round(3 * width) + 1) / width) ** 2)
    both = oaconvolve(np.vstack([values, np.ones(values.shape[1])]), window[None], "same", axes=1)
    return np.asarray(both[:-1] / both[-1].real)


def _envelope(signals: np.ndarray, phase: np.ndarray, width: float) -> np.ndarray:
    return _smoothed(2 * signals * np.exp(-1j * phase), width)


def _locked(signals: np.ndarray, phase: np.ndarray, width: float) -> Track:
    strongest = int(np.abs(_envelope(signals, phase, width)).sum(axis=1).argmax())
    for _ in range(_PASSES):
        envelope = _envelope(signals[strongest, None], phase, width)
        phase = phase + _smoothed(np.unwrap(np.angle(envelope)), width / 2)[0]
    return Track(phase, (_envelope(signals, phase, 2 * width) * np.exp(1j * phase)).real, width)


def _ridge(signals: np.ndarray, length: int, low: float, high: float) -> tuple[float, int, np.ndarray]:
    """The strongest smooth path through the spectrogram: its prominence, `length`, and its angle at each sample.

    There are no angles if it does not stand out.
    """
    hop = length // 2
    size = _PADDING * length
    frames = np.lib.stride_tricks.sliding_window_view(signals, length, axis=1)[:, ::hop]
    frames = (frames - frames.mean(axis=2, keepdims=True)) * np.hanning(length)
    power = np.sum([np.abs(scipy.fft.rfft(one, size)) ** 2 for one in frames], axis=0) + 1e-300
    floor = scipy.ndimage.median_filter(np.quantile(power, 0.3, axis=0), _PADDING * _AROUND, mode="mirror")
    first = max(int(low * size / (2 * np.pi)), 2 * _PADDING)
    last = min(int(high * size / (2 * np.pi)) + 2, size // 2)
    if last - first < 3:
        return 0.0, length, np.zeros(0)
    heights = np.log(power[:, first - 1 : last + 1])
    path = _best_path(np.maximum(heights, np.log(floor[first - 1 : last + 1]))[:, 1:-1]) + 1
    rows = np.arange(len(power))
    below, peak, above = (heights[rows, path + shift] for shift in (-1, 0, 1))
    prominence = np.exp(peak) / floor[path + first - 1]
    flanks = [np.clip(path[:, None] + first - 1 + side * _FLANK, 0, size // 2) for side in (-1, 1)]
    sharpness = np.exp(peak) / np.minimum(*(power[rows[:, None], flank].mean(axis=1) for flank in flanks))
    if np.mean((prominence > _PROMINENT) & (sharpness > _SHARP) & (peak >= np.maximum(below, above))) < _PRESENT:
        return 0.0, length, np.zeros(0)
    bins = path + first - 1 + np.clip((above - below) / (2 * np.maximum(2 * peak - above - below, 1e-9)), -1, 1)
    angles = np.interp(np.arange(signals.shape[1]), (length - 1) / 2 + hop * rows, 2 * np.pi * bins / size)
    # The power of a steady tone grows with the square of the length. Once it smears, the shorter frame wins.
    return float(np.exp(np.quantile(peak, 0.15)) / length**1.7), length, angles


def _best_path(heights: np.ndarray) -> np.ndarray:
    """The bin in each frame that gives the greatest sum, less the cost of its moves (Viterbi's algorithm)."""
    slope = _JUMP_COST * np.arange(heights.shape[1])
    totals = heights.copy()
    for before, row in itertools.pairwise(totals):
        rising = np.maximum.accumulate(before + slope)
        falling = np.maximum.accumulate((before - slope)[::-1])[::-1]
        row += np.maximum(rising - slope, falling + slope)
    path = [int(totals[-1].argmax())]
    for row in totals[-2::-1]:
        path.append(int((row - np.abs(slope - slope[path[-1]])).argmax()))
    return np.array(path[::-1])
