"""Sinusoids in a record that its inputs do not explain.

An ARX model accounts for the plant, the loop around it and the colour of the noise. It can also
cancel a tone, but only by amplifying the noise. So a tone counts if the fit with it is better than that of the best
model without it, and better than that with a sharp resonance driven by the inputs in its place.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.special

from . import wandering
from .model import ToneFit, ToneRegression, phasors

FEWEST_SAMPLES = 100
MOST_SAMPLES = 16384
"""Of a longer record, the last so many are searched."""

MOST_TONES = 60

_FALSE_ALARM = 1e-5
_BATCH = 12
_ROUNDS = 10
_NEIGHBOURS = 20
_ALIKE = 0.9
"""A resonance that holds this share of a tone rings on by itself, and so is that tone."""
_RESONANCES = np.add.outer(-np.array([0.0, 0.15, 0.5, 1.5]), 1j * np.linspace(-1, 1, 7)).ravel()
"""The poles that compete with a tone: their decay and their distance from it, in bins."""


class Tone(NamedTuple):
    angle: float
    """In rad/sample."""
    deviation: float
    """The standard deviation of `angle`."""
    amplitudes: np.ndarray
    """In each output, as it would be with the inputs at rest."""
    steady: bool = True
    """If not, its frequency wanders along the record, and `deviation` says how far."""


def shortest(channels: int) -> int:
    """The fewest samples in which tones are looked for."""
    return max(FEWEST_SAMPLES, 8 * channels)


def find_tones(u: np.ndarray, y: np.ndarray, known_angles: Iterable[float] = ()) -> list[Tone]:
    """The tones besides a constant, a drift and `known_angles`, by rising frequency. Arrays are signals × time."""
    known = np.array(sorted({float(angle) for angle in known_angles if angle > 0}))
    u = u[:, -MOST_SAMPLES:]
    y = y[:, -MOST_SAMPLES:]
    if y.shape[1] < shortest(len(u) + len(y)) + 3 * len(known):
        return []
    arx = ToneRegression(u, y, known, feedthrough=True)
    tones = _Search(arx).run()
    if not tones and arx.is_static:  # u(k) may follow from y(k), through a controller, and so hide them
        tones = _Search(ToneRegression(u, y, known, feedthrough=False)).run()
    return tones


class _Search:
    def __init__(self, arx: ToneRegression) -> None:
        self.arx = arx
        self.space = arx.space
        self.bin = arx.bin
        rows, outputs = self.space.left.shape
        self.threshold = float(scipy.special.chdtri(2 * outputs, _FALSE_ALARM / rows))
        self.grid = 2 * scipy.fft.next_fast_len(2 * rows, real=True)
        self.held = self._power(self.space.Q) / rows
        """On the grid, the share of a sinusoid that lies in the ARX model's space."""
        self.cleared = np.zeros(0)
        self._times = arx.times[-1] + np.arange(1 - arx.inputs.shape[1], 1)
        """Of the whole record, with the samples that only fill the first regressor."""

    def run(self) -> list[Tone]:
        angles = tried = np.zeros(0)
        for _ in range(_ROUNDS):
            freedom = self.space.freedom
            count = len(angles)
            fresh = self._candidates(angles, tried)[: max(0, min(MOST_TONES, freedom // 16) - count)]
            if not len(fresh):
                break
            angles = self._pruned(np.append(angles, fresh))
            while self._grant_resonances(angles):
                angles = self._pruned(angles)
            changed = len(angles) > count or self.space.freedom < freedom
            tried = np.zeros(0) if changed else np.append(tried, fresh)
        return sorted(self._with_wandering(self._steady(angles)), key=lambda tone: tone.angle)

    def _steady(self, angles: np.ndarray) -> list[Tone]:
        if not len(angles):
            return []
        noise = self._noise_near(self.space.fit(self.arx.waves(angles)), angles)
        deviations = self._step(angles)[1] * np.sqrt(noise)
        return list(map(Tone, angles.tolist(), deviations.tolist(), self.arx.amplitudes(angles)))

    def _with_wandering(self, tones: list[Tone]) -> list[Tone]:
        """Add the other lines that the ARX model holds, that keep their amplitude and that owe little to the inputs.

        Weaker tones close to one are its sidebands.
        """
        arx = self.arx
        reach = 2 * wandering.SEGMENTS * self.bin
        lines = _peaks(self.held, 0.25)[: 2 * _BATCH] * 2 * np.pi / self.grid
        lines = lines[_gaps(lines, np.array([tone.angle for tone in tones])) > self.bin]
        for line in lines[(arx.driven_share(lines) < 0.3) & (_gaps(lines, arx.known) > reach)]:
            found = wandering.follow(arx.outputs, line, prominence=3)
            if found and not wandering.follow(arx.inputs, line, prominence=0):
                new = Tone(found[0], found[1], found[2] * arx.sizes, steady=False)
                near = [tone for tone in tones if abs(tone.angle - line) < reach]
                loudest = found[2].argmax()
                if all(tone.amplitudes[loudest] < new.amplitudes[loudest] / 2 for tone in near):
                    tones = [tone for tone in tones if abs(tone.angle - line) >= reach] + [new]
        return tones

    def _power(self, columns: np.ndarray) -> np.ndarray:
        parts = np.array_split(columns.T, columns.shape[1] // 32 + 1)
        return 2 * np.sum([(np.abs(scipy.fft.rfft(part, self.grid)) ** 2).sum(axis=0) for part in parts], axis=0)

    def _candidates(self, angles: np.ndarray, tried: np.ndarray) -> np.ndarray:
        """The sinusoids that the model holds and so can cancel, and the peaks of what the fit with `angles` leaves."""
        fit = self.space.fit(self.arx.waves(angles))
        gain = self._power(fit.errors @ fit.whitener) / len(fit.errors) / np.maximum(1 - self.held, 0.05)
        held, left = (
            self._apart(_peaks(values, least) * 2 * np.pi / self.grid, np.append(angles, tried))[: 2 * _BATCH]
            for values, least in ((self.held, 0.4), (gain, 0.6 * self.threshold))
        )
        held = self._centred(held)
        return self._distinct(np.concatenate([held[: _BATCH // 2], left, held[_BATCH // 2 :]]), 1)[:_BATCH]

    def _apart(self, angles: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Those of `angles` that the record can tell from `others`, from the known ones and from a drift."""
        return angles[(_gaps(angles, np.append(others, self.arx.known)) > self.bin / 2) & (angles > 2 * self.bin)]

    def _distinct(self, angles: np.ndarray, bins: float) -> np.ndarray:
        crowded = np.tril(np.abs(angles[:, None] - angles) < bins * self.bin, -1).any(axis=1)
        return self._apart(angles[~crowded], np.zeros(0))

    def _centred(self, angles: np.ndarray) -> np.ndarray:
        """The nearby angles whose sinusoids lie most nearly in the ARX model's space."""
        for reach in (self.bin / 8, self.bin / 200):
            low, middle, high = (
                (np.abs((self.arx.space.Q.T @ self.arx.waves(angles + shift)).view(complex)) ** 2).sum(axis=0)
                for shift in (-reach, 0, reach)
            )
            move = reach * (high - low) / (2 * np.maximum(2 * middle - low - high, 1e-30))
            angles = np.minimum(angles + np.clip(move, -self.bin / 4, self.bin / 4), np.pi)
        return angles

    def _step(self, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The correction of each angle and its deviation, from the way that the tone's phase turns along the record."""
        waves = self.arx.waves(angles)
        fit = self.space.fit(np.hstack([waves, waves * (self.bin * self.arx.times[:, None])]))
        level, slope = np.split(phasors(fit.weights @ fit.whitener), 2)
        energy = (np.abs(level) ** 2).sum(axis=1)
        variance = np.diag(fit.covariance)[waves.shape[1] :].reshape(-1, 2).mean(axis=1) / energy
        move = (level.conj() * slope).imag.sum(axis=1) / energy
        nyquist = angles == np.pi
        return self.bin * np.where(nyquist, 0, move), self.bin * np.where(nyquist, 0.1, np.sqrt(variance))

    def _refined(self, angles: np.ndarray) -> np.ndarray:
        for _ in range(6):
            angles = np.where(angles > np.pi - self.bin / 5, np.pi, angles)
            move, deviations = self._step(angles)
            angles = np.minimum(angles + np.clip(move, -self.bin / 4, self.bin / 4), np.pi)
            if (np.abs(move) < 0.2 * deviations).all():
                break
        return angles

    def _noise_near(self, fit: ToneFit, angles: np.ndarray) -> np.ndarray:
        """How much more than their average the errors hold around each angle; at least 1."""
        power = (np.abs(scipy.fft.fft(fit.errors @ fit.whitener, axis=0)) ** 2).mean(axis=1) / len(fit.errors)
        near = np.rint(angles / self.bin).astype(int)[:, None] + np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)
        return np.maximum(power[near % len(power)].mean(axis=1), 1)

    def _evidence(self, angles: np.ndarray) -> np.ndarray:
        """For each tone, a figure that is χ² with two degrees for each output if the tone is not there.

        One at the Nyquist frequency has no sine, so its cosine counts twice.
        """
        fit = self.space.fit(self.arx.waves(angles))
        weights = fit.weights @ fit.whitener
        pairs = [slice(2 * index, 2 * index + 2) for index in range(len(angles))]
        sizes = [np.sum(weights[pair] * np.linalg.solve(fit.covariance[pair, pair], weights[pair])) for pair in pairs]
        return np.array(sizes) * np.where(angles == np.pi, 2, 1) / self._noise_near(fit, angles)

    def _pruned(self, angles: np.ndarray) -> np.ndarray:
        """Those that matter, each at its best frequency. Where two stand for one both look weak, and the later goes."""
        while len(angles):
            kept = self._distinct(self._refined(angles), 0.5)
            if len(kept) == len(angles):
                evidence = self._evidence(kept)
                if evidence.min() > self.threshold:
                    return kept
                weak = evidence <= min(self.threshold, 2 * evidence.min() + self.threshold / 3)
                rivalled = np.triu(np.abs(kept[:, None] - kept) < 2 * self.bin, 1) @ weak
                kept = kept[~weak | rivalled]
            angles = kept
        return angles

    def _grant_resonances(self, angles: np.ndarray) -> bool:
        """Extend the space by each resonance that does better than a tone in its place, and say if there was one."""
        freedom = self.space.freedom
        inputs = self.arx.news.shape[1]
        for index in np.flatnonzero(_gaps(angles, self.cleared) > self.bin / 10) if inputs else ():
            if self.space.freedom < self.arx.space.freedom / 2:
                break
            others = self.space.extended(self.arx.waves(np.delete(angles, index)))
            tone = self.arx.waves(angles[index : index + 1])
            whitener = others.fit(tone).whitener
            rivals = self._ringing(angles[index])
            fresh = others.outside(tone)
            likeness = _gains(others.Q, fresh, rivals) / np.sum(fresh**2)
            gains = _gains(others.Q, others.left @ whitener, rivals) * (likeness < _ALIKE)
            allowance = 2 * (inputs - 1) * len(whitener)
            if gains.max() - allowance > _gains(others.Q, others.left @ whitener, tone[None])[0]:
                self.space = self.space.extended(rivals[int(gains.argmax())])
            else:
                self.cleared = np.append(self.cleared, angles[index])
        return self.space.freedom < freedom

    @functools.cached_property
    def _envelopes(self) -> np.ndarray:
        return np.exp(np.outer(self.bin * _RESONANCES, self._times))

    def _ringing(self, angle: float) -> np.ndarray:
        """Resonances near `angle` × times × their two states, as each input drives them.

        A mode of the closed loop answers to what is new in the inputs, and a mode of the plant to the inputs whole.
        """
        arx = self.arx
        rows = len(self.arx.times)
        free = (self._envelopes * np.exp(1j * angle * self._times))[:, :, None]
        states = []
        for drive in (arx.news, arx.inputs.T - arx.inputs.mean(axis=1)):
            earlier = np.pad(drive[:-1], ((len(self._times) - len(drive) + 1, 0), (0, 0)))
            states.append((free * np.cumsum(earlier / free, axis=1))[:, -rows:])
        return np.concatenate(states).view(float)


def _gains(Q: np.ndarray, left: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """How much of `left`, which is orthogonal to `Q`, each group of columns explains together with `Q`."""
    count, _, size = groups.shape
    rows = groups.transpose(0, 2, 1)
    inside = (rows.reshape(count * size, -1) @ Q).reshape(count, size, -1)
    along = rows @ left
    gram = rows @ groups - inside @ inside.transpose(0, 2, 1)
    return np.asarray((along * (np.linalg.pinv(gram, 1e-12, hermitian=True) @ along)).sum(axis=(1, 2)))


def _peaks(values: np.ndarray, least: float) -> np.ndarray:
    """The local maxima above `least`, highest first."""
    padded = np.pad(values, 1)
    peaks = np.flatnonzero((values > least) & (values >= padded[:-2]) & (values > padded[2:]))
    return peaks[np.argsort(-values[peaks])]


def _gaps(angles: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.asarray(np.abs(angles[:, None] - others).min(axis=1, initial=np.inf))
