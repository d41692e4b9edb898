"""Tones whose phase wanders, as those of real machines do.

No pure sinusoid fits one as well as the ARX model can cancel it. It shows instead as a narrow line that keeps its
amplitude, which a resonance shaken at random does not.
"""

from __future__ import annotations

import numpy as np

SEGMENTS = 8
"""The amplitude and the phase are followed over stretches of this fraction of the record."""

_STEADY = 0.2
"""The largest standard deviation of the amplitude, relative to its mean."""


def follow(y: np.ndarray, angle: float, prominence: float) -> tuple[float, float, np.ndarray] | None:
    """The mean angle of the line near `angle`, its spread and its amplitude in each output; None if it is no tone.

    Its amplitude must be `prominence` times that on either side of it.
    """
    length = y.shape[1] // SEGMENTS
    hop = length // 2
    aside = 6 * np.pi / length
    if not len(y) or not aside < angle < np.pi - aside / 3:
        return None
    segments = np.lib.stride_tricks.sliding_window_view(y, length, axis=1)[:, ::hop]
    taper = np.hanning(length + 2)[1:-1]
    probes = np.exp(-1j * np.outer(np.arange(length), angle + np.array([0, -aside, aside])))
    lines = (segments - segments.mean(axis=2, keepdims=True)) @ (2 * taper[:, None] / taper.sum() * probes)
    sizes = np.abs(lines).mean(axis=1)
    prominent = sizes[:, 0] > prominence * sizes[:, 1:].mean(axis=1)
    variation = np.where(prominent, np.abs(lines[:, :, 0]).std(axis=1) / np.maximum(sizes[:, 0], 1e-300), np.inf)
    if variation.min() > _STEADY:
        return None
    line = lines[variation.argmin(), :, 0]
    rates = np.angle(line[1:] * line[:-1].conj() * np.exp(-1j * angle * hop)) / hop
    return angle + float(rates.mean()), float(rates.std()), sizes[:, 0]
