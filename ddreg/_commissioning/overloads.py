"""Simulated overloads, by which the anti-windup gain is chosen. Signals are scaled, and every limit is ±1."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import scipy.linalg

from .._lti.law import Law
from .._lti.modes import Mode
from .._lti.stability import grows, is_stable, spectral_radius
from .._lti.systems import System, feedback_loop, held

_MOST_STATES = 120
_MOST_PLANTS = 3
"""The largest loop that is simulated, and the operating points that are. More would delay the start of a runtime."""

_STEPS = 900
_STEPS_PER_RADIAN = 3
"""The steps of a simulation. A slow loop takes many samples in each, but few enough to follow its highest tone."""

_TIME_CONSTANTS = 18
"""The length of a simulation, in time constants of the loop's slowest pole. A long overload lasts the first third."""

_LOADS = ((3.0, 1 / 3), (20.0, 1 / 3), (3.0, 1 / 60))
"""The size of each overload at the plant's input, and its share of the simulation. `_USUAL_LOAD` follows it."""

_USUAL_LOAD = 0.5

_KICKS = (2.0, 8.0)
_MOST_HELD = 0.7
"""A disturbance at the outputs is made to ask for a peak input of each size, but for no more than this in the end."""

_RUNAWAY = 1e6


def affordable(loops: Sequence[System]) -> bool:
    return all(len(loop.A) <= _MOST_STATES and is_stable(loop.A) for loop in loops)


def simulated(plants: Sequence[System]) -> list[System]:
    """A few operating points, spread evenly over the list."""
    return [plants[at] for at in np.unique(np.linspace(0, len(plants) - 1, _MOST_PLANTS).round().astype(int))]


def costs(law: Law, plants: Sequence[System], modes: Sequence[Mode], gains: np.ndarray) -> np.ndarray:
    """For each of the stacked `gains`, the sum over the overloads of the logarithm of the integrated error."""
    return np.asarray(sum(_Simulation(law, plant, modes).costs(gains) for plant in simulated(plants)))


class _Simulation:
    """The loop with the exosystem's signals in its state, which is (plant, law, input load, output disturbance)."""

    def __init__(self, law: Law, plant: System, modes: Sequence[Mode]) -> None:
        p, m = plant.D.shape
        A, B, C, D = feedback_loop(plant, law.system())
        turns = [[[math.cos(a), -math.sin(a)], [math.sin(a), math.cos(a)]] for a in (mode.angle for mode in modes)]
        S = scipy.linalg.block_diag(*turns)
        self._wave = np.tile([1 / len(modes), 0], len(modes))
        signals = scipy.linalg.block_diag(np.tile(self._wave > 0, (m, 1)), np.tile(self._wave > 0, (p, 1)))
        self._n = len(A)
        self._eta = len(law.Phi)
        self._A = scipy.linalg.block_diag(A, S, S)
        self._A[: len(A), len(A) :] = B[:, p:] @ signals
        outputs = np.hstack([C, D[:, p:] @ signals])
        self._error = outputs[:p][law.G.any(axis=0)]
        self._command = outputs[2 * p :]
        self._slip = B[:, p : p + m].copy()
        self._slip[len(plant.A) : len(plant.A) + len(law.F)] += law.Bu

        samples = _TIME_CONSTANTS / (1 - spectral_radius(A))
        highest = max(mode.angle for mode in modes)
        self._stride = max(int(min(samples / _STEPS, 1 / (_STEPS_PER_RADIAN * highest + 1e-300))), 1)
        self._steps = int(np.clip(samples / self._stride, _STEPS / 3, 3 * _STEPS))
        self._stable = not grows(plant.A, samples)

    def _unlimited(self, leap: np.ndarray, ahead: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With no limits: steps × (command, next error) × overloads, and the step at which each overload ends."""
        load, kick = np.zeros((2, len(leap)))
        load[self._n :][: len(self._wave)] = kick[-len(self._wave) :] = self._wave
        m = len(ahead)
        rows = np.vstack([self._command, ahead, self._error @ leap])[None]
        power = leap
        while len(rows) < self._steps:
            later = rows[: self._steps - len(rows)]
            rows = np.vstack([rows, (later.reshape(-1, len(leap)) @ power).reshape(later.shape)])
            power = power @ power
        sizes = np.abs(rows[:, :m] @ kick).max(axis=1).tolist()
        peak = max(sizes) + 1e-300
        last = max(sizes[-len(sizes) // 4 :]) + 1e-300
        rows = rows[:, m:]
        cases = [(rows @ kick * min(size / peak, _MOST_HELD / last), 0) for size in _KICKS[: 1 + self._stable]]
        for size, share in _LOADS if self._stable else ():
            signals = size * rows @ load
            end = math.ceil(share * self._steps)
            waves = np.linalg.matrix_power(leap[self._n :, self._n :], end) @ load[self._n :]
            signals[end:] += (_USUAL_LOAD - size) * rows[:-end, :, self._n :] @ waves
            cases.append((signals, end))
        every, ends = zip(*cases, (0.9 * rows @ load, 0), strict=True)
        return np.stack(every, axis=2), np.array(ends)

    def costs(self, gains: np.ndarray) -> np.ndarray:
        """Only the response to the clipped part of the input is simulated, since the rest is the same for every gain.

        Over a stride that part is held at the value that it has at the stride's end.
        """
        n = self._n
        m = self._slip.shape[1]
        count = len(gains)
        entry = np.tile(self._slip, (count, 1, 1))
        entry[:, n - self._eta :] += gains
        leap = np.linalg.matrix_power(self._A, self._stride)
        entry = held(self._A[:n, :n], np.eye(n), self._stride)[:, n:] @ entry
        ahead = self._command
        relief = np.eye(m)
        if self._stride > 1:
            ahead = self._command @ leap
            relief = np.linalg.pinv(np.eye(m) + self._command[:, :n] @ entry)
        unlimited, ends = self._unlimited(leap, ahead)
        # For each gain, one product takes the state and the clipped part of the command to the next state, its command
        # and its error. The overloads are the columns.
        update = np.concatenate([np.broadcast_to(leap[:n, :n], (count, n, n)), entry @ relief], axis=2)
        update = np.vstack([np.eye(n), ahead[:, :n], self._error[:, :n]]) @ update
        added = np.empty((self._steps, count, len(self._error), len(ends)))
        now, following = np.zeros((2, count, update.shape[1], len(ends)))
        with np.errstate(over="ignore", invalid="ignore"):
            for wanted, error in zip(unlimited[:, :m], added, strict=True):
                command = now[:, n : n + m] + wanted
                np.subtract(np.minimum(np.maximum(command, -1.0), 1.0), command, out=now[:, n : n + m])
                now, following = np.matmul(update, now[:, : n + m], out=following), now
                error[...] = now[:, n + m :]
            # Late error counts more, so that a loop which is still ringing at the end loses to one that is not.
            weights = np.maximum(np.arange(1, self._steps + 1)[:, None] - ends, 0)
            total = np.einsum("tgec,tc->gc", np.abs(added + unlimited[:, None, m:]), weights)
        total = np.where(np.isfinite(total), total, np.inf) + 1e-300
        best = np.minimum(total.min(axis=0), 1e300)
        return np.asarray(np.log(np.minimum(total / best, _RUNAWAY)).sum(axis=1))
