"""The arithmetic of a running follower, on clean arrays. The exported C does the same, line by line.

A step has two halves, around that of the ordinary law: `correction` gives w, and `remember` takes the input that came
of it. That input is worked in at the start of the next step, so until then it can be put right.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._numerics.follower import CUBIC, Follower
from .tracking import Tracking, Tracks

ABSURD = 1e6
"""A reading of more rad/sample than this counts as missing, like NaN."""
_GRACE = 0.25
"""The time constants of a notch for which a speed may stay outside the band. More bridges longer glitches."""
_PATIENCE = 10.0
"""The time constants without a measurement after which the correction fades, since its phase is no longer known."""
_SMOOTHING = 6.0
"""The bandwidth, in notch half-widths, of the speed at which W is looked up. Less keeps more of a sensor's noise out
of the input, and is slower after a jump."""
_RETREAT, _RETURN = 4.0, 0.125
"""How fast the correction shrinks while an input is clipped, and grows back otherwise, over the notch's rate. Their
ratio sets the share of samples that are clipped when the tones need more than the limits allow."""


class Settings(NamedTuple):
    """The numbers of a step that follow from the design. Rates are per sample."""

    slowest: float
    fastest: float
    grace: int
    patience: int
    smoothing: float
    retreat: float
    recovery: float

    @classmethod
    def of(cls, follower: Follower) -> Settings:
        rate = follower.rate
        return cls(
            *follower.plausible,
            math.ceil(_GRACE / rate),
            math.ceil(_PATIENCE / rate),
            min(_SMOOTHING * rate, 0.5),
            min(_RETREAT * rate, 0.5),
            _RETURN * rate,
        )


class FollowerState:
    """Named parts of one vector, which is all zeros at the start and is changed in place."""

    def __init__(self, follower: Follower) -> None:
        band, q, m = follower.band, len(follower.residual.D), len(follower.shaping.D)
        n, columns = follower.residual.B.shape
        speeds, tones = band.speeds, (len(band.orders), q)
        shapes = {
            "residual": (n + columns,),
            "shaping": (len(follower.shaping.A) + m,),
            "resonator": (speeds, *tones, 2),
            "speed": (3, speeds),
            "grace": (speeds,),
            "correction": (m,),
            "limiting": (2,),
        }
        if follower.tracker:
            shapes |= {"track": (5, speeds), "phasor": (speeds, *tones, 2)}
            shapes |= {"spectrum": (follower.tracker.bins, *tones, 2), "search": (3,)}
        sizes = [math.prod(shape) for shape in shapes.values()]
        self.names = [f"{name}[{index}]" for name, size in zip(shapes, sizes, strict=True) for index in range(size)]
        self.vector, self._follower = np.zeros(sum(sizes)), follower
        pieces = np.split(self.vector, np.cumsum(sizes)[:-1])
        parts = {name: piece.reshape(shape) for (name, shape), piece in zip(shapes.items(), pieces, strict=True)}

        def phasors(name: str) -> np.ndarray:
            return parts[name].view(complex)[..., 0]

        self.residual, self.shaping = parts["residual"], parts["shaping"]
        """Each filter's state, followed by its input."""
        self.move = self.residual[-m:]
        """The last input, less the feedforward and the input at the start."""
        self.resonators, self.correction = phasors("resonator"), parts["correction"]
        self.speed, self.smooth, self.slope = parts["speed"]
        self.grace = parts["grace"]
        """For each speed, the steps for which it is still followed if no reading in the band comes."""
        self.limiting = parts["limiting"]
        """The share of the correction that is held back, and the steps in a row that lacked a measurement."""
        self.tracks = None
        if follower.tracker:
            status, speed, slope, lag, calm = parts["track"]
            self.tracks = Tracks(
                status, speed, slope, lag, calm, phasors("phasor"), phasors("spectrum"), parts["search"]
            )

    def __getstate__(self) -> tuple[Follower, np.ndarray]:
        return self._follower, self.vector

    def __setstate__(self, stored: tuple[Follower, np.ndarray]) -> None:
        """Copying would otherwise part the views from their vector."""
        FollowerState.__init__(self, stored[0])
        self.vector[:] = stored[1]


class Following:
    """A follower with its state, which it changes in place. Set `readings` before each step."""

    def __init__(self, follower: Follower) -> None:
        self.state = FollowerState(follower)
        self.readings = np.full(follower.band.speeds, np.nan)
        """The measured speeds in rad/sample, with NaN for one that is missing. A tracker ignores them."""
        band, entries = follower.band, follower.entries
        self._follower, self._settings, self._turns = follower, Settings.of(follower), 1j * np.c_[list(band.orders)]
        self._residual, self._entry, self._shaping = matrices(follower)
        self._tracking = Tracking(follower.tracker, band) if follower.tracker else None
        self._edges = band.low - follower.margin, band.high + follower.margin
        self._density = (len(entries) - 1) / (band.high - band.low)
        # For each run of four entries, the coefficients of its cubic: inputs × powers × (orders, regulated outputs).
        runs = np.lib.stride_tricks.sliding_window_view(entries, 4, axis=0)
        self._cubics = np.einsum("pk,somqk->smpoq", CUBIC, runs).reshape(len(runs), entries.shape[2], 4, -1)

    @property
    def speeds(self) -> np.ndarray:
        """In rad/sample; NaN for one whose tones are not followed."""
        return np.where(self.state.grace > 0, self.state.speed, np.nan)

    def correction(self, error: np.ndarray, complete: bool) -> np.ndarray:
        """This step's w, from the last good error less that at the start, and whether all of it is fresh."""
        state, readings = self.state, self.readings
        follower, settings, resonators = self._follower, self._settings, state.resonators
        n, stack = len(self._entry), state.residual[: -len(state.move)]
        state.limiting[1] = missing = 0 if complete else min(state.limiting[1] + 1, settings.patience + 1)
        stack[:n] += self._entry @ state.move
        stack[n:] = error
        updated = self._residual @ stack
        stack[:n], residual = updated[:n], updated[n:]
        if self._tracking and state.tracks:
            readings = self._tracking.advance(state.tracks, residual, complete)

        driven = [self._read(state, *each) and missing <= settings.patience for each in enumerate(readings.tolist())]
        kept = np.array([1 - (follower.leak if one else follower.rate) for one in driven])
        resonators *= kept[:, None, None] * np.exp(state.speed[:, None, None] * self._turns)
        push = 2 * follower.rate * complete * (residual - resonators.real.sum(axis=(0, 1)))
        drive = np.zeros(len(state.correction))
        for resonator, pushed, speed in zip(resonators, driven, state.smooth.tolist(), strict=True):
            if pushed:
                resonator += push
            drive += self._weighted(resonator, speed)

        n = len(follower.shaping.A)
        state.shaping[n:] = (1 - state.limiting[0]) * drive
        updated = self._shaping @ state.shaping
        state.shaping[:n], state.correction[:] = updated[:n], updated[n:]
        return updated[n:]

    def remember(self, move: np.ndarray, clipped: bool) -> None:
        """Keep this step's input for the next. While an input is clipped, the correction shrinks."""
        state, settings = self.state, self._settings
        state.move[:], held_back = move, state.limiting[0]
        state.limiting[0] += settings.retreat * (1 - held_back) if clipped else -settings.recovery * held_back

    def _read(self, state: FollowerState, index: int, reading: float) -> bool:
        """Take one speed's reading, and say whether its tones are followed."""
        settings, grace = self._settings, float(state.grace[index])
        if settings.slowest <= reading <= settings.fastest:
            state.speed[index] = reading
            smooth, slope = float(state.smooth[index]), float(state.slope[index])
            if grace:
                miss = settings.smoothing * (reading - smooth - slope)
                state.smooth[index], state.slope[index] = smooth + slope + miss, slope + settings.smoothing / 4 * miss
            elif self._edges[0] <= reading <= self._edges[1]:
                state.smooth[index], state.slope[index] = reading, 0.0
        if self._edges[0] <= reading <= self._edges[1]:
            state.grace[index] = grace = settings.grace
        elif grace and abs(reading) <= ABSURD:
            state.grace[index] = grace = grace - 1
        return grace > 0

    def _weighted(self, resonator: np.ndarray, speed: float) -> np.ndarray:
        """Re W z for one speed, summed over its orders."""
        low, high = self._follower.band[:2]
        position = (min(max(speed, low), high) - low) * self._density
        first = min(max(int(position) - 1, 0), len(self._cubics) - 1)
        t = position - first
        return (self._cubics[first] @ resonator.ravel()).real @ np.array([1.0, t, t * t, t * t * t])


def matrices(follower: Follower) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The residual filter for the error, the entry of the input into its state, and the shaping filter.

    The first and the last take the stack (state, input) to the stack (next state, output).
    """
    (A, B, C, D), shaping, m = follower.residual, follower.shaping, len(follower.shaping.D)
    whole = np.block([[shaping.A, shaping.B], [shaping.C, shaping.D]])
    return np.block([[A, B[:, :-m]], [C, D[:, :-m]]]), B[:, -m:], whole
