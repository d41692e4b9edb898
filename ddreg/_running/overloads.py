"""Simulated overloads, by which the anti-windup gain is chosen. Signals are scaled, and every limit is ±1."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import scipy.linalg

from .._numerics.law import Law
from .._numerics.modes import Mode
from .._numerics.reference_path import feedback_loop
from .._numerics.systems import System, spectral_radius

_MOST_STATES, _MOST_PLANTS = 120, 3
"""The largest loop that is simulated, and the operating points that are. More would delay the start of a runtime."""

_STEPS, _STEPS_PER_RADIAN = 900, 3
"""The steps of a simulation. A slow loop takes many samples in each, but few enough to follow its highest tone."""

_TIME_CONSTANTS = 18
"""The length of a simulation, in time constants of the loop's slowest pole. A long overload lasts the first third."""

_LOADS = ((3.0, 1 / 3), (20.0, 1 / 3), (3.0, 1 / 60))
"""The size of each overload at the plant's input, and its share of the simulation. `_USUAL_LOAD` follows it."""

_USUAL_LOAD = 0.5

_KICKS, _MOST_HELD = (2.0, 8.0), 0.7
"""A disturbance at the outputs is made to ask for a peak input of each size, but for no more than this in the end."""

_RUNAWAY = 1e6


def affordable(loops: Sequence[System]) -> bool:
    return all(len(loop.A) <= _MOST_STATES and spectral_radius(loop.A) < 1 for loop in loops)


def costs(law: Law, plants: Sequence[System], modes: Sequence[Mode], gains: np.ndarray) -> np.ndarray:
    """For each of the stacked `gains`, the sum over the overloads of the logarithm of the integrated error."""
    spread = np.unique(np.linspace(0, len(plants) - 1, _MOST_PLANTS).round().astype(int))
    return np.asarray(sum(_Simulation(law, plants[index], modes).costs(gains) for index in spread))


class _Simulation:
    """The loop with the exosystem's signals in its state, which is (plant, law, input load, output disturbance)."""

    def __init__(self, law: Law, plant: System, modes: Sequence[Mode]) -> None:
        (p, m), (A, B, C, D) = plant.D.shape, feedback_loop(plant, law.system())
        turns = [[[math.cos(a), -math.sin(a)], [math.sin(a), math.cos(a)]] for a in (mode.angle for mode in modes)]
        S, self._wave = scipy.linalg.block_diag(*turns), np.tile([1 / len(modes), 0], len(modes))
        signals = scipy.linalg.block_diag(np.tile(self._wave > 0, (m, 1)), np.tile(self._wave > 0, (p, 1)))
        self._n, self._eta = len(A), len(law.Phi)
        self._A = scipy.linalg.block_diag(A, S, S)
        self._A[: len(A), len(A) :] = B[:, p:] @ signals
        outputs = np.hstack([C, D[:, p:] @ signals])
        self._error, self._command = outputs[:p][law.G.any(axis=0)], outputs[2 * p :]
        self._slip = np.pad(B[:, p : p + m], [(0, 2 * len(S)), (0, 0)])
        self._slip[len(plant.A) : len(plant.A) + len(law.F)] += law.Bu

        samples, highest = _TIME_CONSTANTS / (1 - spectral_radius(A)), max(mode.angle for mode in modes)
        self._stride = max(int(min(samples / _STEPS, 1 / (_STEPS_PER_RADIAN * highest + 1e-300))), 1)
        self._steps = int(np.clip(samples / self._stride, _STEPS / 3, 3 * _STEPS))
        self._stable = spectral_radius(plant.A) < 1 + 1 / samples

    def _starts(self, leap: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A column for each overload: its first state, the step at which it ends, and the factor on the load then."""
        load, kick = np.zeros((2, len(leap)))
        load[self._n :][: len(self._wave)] = kick[-len(self._wave) :] = self._wave
        states, power = kick[:, None], leap
        while states.shape[1] < self._steps:
            states, power = np.hstack([states, power @ states]), power @ power
        sizes = np.abs(self._command @ states[:, : self._steps]).max(axis=0).tolist()
        peak, held = max(sizes) + 1e-300, max(sizes[-len(sizes) // 4 :]) + 1e-300
        cases = [(kick * min(size / peak, _MOST_HELD / held), 0, 1.0) for size in _KICKS[: 1 + self._stable]]
        for size, share in _LOADS if self._stable else ():
            cases.append((size * load, math.ceil(share * self._steps), _USUAL_LOAD / size))
        cases.append((0.9 * load, 0, 1.0))
        starts, ends, factors = map(np.array, zip(*cases, strict=True))
        return starts.T, ends, factors

    def costs(self, gains: np.ndarray) -> np.ndarray:
        """Over a stride the clipped part of the input is held at the value that it has at the stride's end."""
        size, m = self._slip.shape
        entry = np.tile(self._slip, (len(gains), 1, 1))
        entry[:, self._n - self._eta : self._n] += gains
        both = np.linalg.matrix_power(
            np.block([[self._A, np.eye(size)], [np.zeros((size, size)), np.eye(size)]]), self._stride
        )
        leap, entry = both[:size, :size], both[:size, size:] @ entry
        ahead, relief = self._command, np.eye(m)
        if self._stride > 1:
            ahead, relief = self._command @ leap, np.linalg.pinv(np.eye(m) + self._command @ entry)
        starts, ends, factors = self._starts(leap)
        # The columns are the gains times the overloads. One product takes the state, with the clipped part of the
        # command in a row for each gain and input, to the next state, its command and its error.
        count, q = len(gains), len(self._error)
        update = np.hstack([leap, *(entry @ relief)])
        update = np.vstack([update, ahead @ update, self._error @ update])
        own = np.kron(np.eye(count), np.ones((1, len(ends))))[:, None]
        stack, errors = np.zeros((update.shape[1], own.shape[2])), np.empty((self._steps, q, own.shape[2]))
        stack[:size], clipped, changes = np.tile(starts, count), stack[size:].reshape(count, m, -1), set(ends.tolist())
        command = ahead @ stack[:size]
        with np.errstate(over="ignore", invalid="ignore"):
            for step in range(self._steps):
                if step in changes:
                    stack[self._n : size] *= np.tile(np.where(ends == step, factors, 1), count)
                    command = ahead @ stack[:size]
                np.multiply(np.minimum(np.maximum(command, -1), 1) - command, own, out=clipped)
                following = update.dot(stack)
                stack[:size], command, errors[step] = following[:size], following[size:-q], following[-q:]
            # Late error counts more, so that a loop which is still ringing at the end loses to one that is not.
            weights = np.maximum(np.arange(1, self._steps + 1)[:, None] - ends, 0)[:, None]
            total = (weights * np.abs(errors).sum(axis=1).reshape(self._steps, count, -1)).sum(axis=0)
        total = np.where(np.isfinite(total), total, np.inf) + 1e-300
        best = np.minimum(total.min(axis=0), 1e300)
        return np.asarray(np.log(np.minimum(total / best, _RUNAWAY)).sum(axis=1))
