"""A PID that is tuned on a model from the same log, for the least error after a load within limits on its loop."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np
import scipy.optimize

from ..linear import Linear, pole_radius
from ..scoring import sensitivity

_SAMPLES, _FADE = 2**12, 1e4
"""Responses come from a transform of this length, on a circle so wide that they fade by this factor along it."""
_ANGLES = np.union1d(np.geomspace(1e-4, 0.3, 200), np.linspace(0.3, np.pi, 200))
_OVERSHOOT, BAND = 0.05, 0.05
_MISS_PRICE = 30


class PID(NamedTuple):
    """u = kp (b r − y) + ki Σ(r − y) − kd Δy, with first-order filters on Δy and on r."""

    kp: float
    ki: float
    kd: float
    pole: float
    """Of the filter on Δy."""
    b: float = 1.0
    reference_pole: float = 0.0

    def feedback(self) -> Linear:
        """From y to u."""
        kick = self.kd * (1 - self.pole)
        A, B = np.diag([1, self.pole]), np.array([[1], [1 - self.pole]])
        return Linear(A, B, np.array([[-self.ki, kick]]), np.array([[-self.kp - self.ki - kick]]))

    def at(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The responses of u to −y and to r."""
        integral = self.ki * z / (z - 1)
        derivative = self.kd * (1 - self.pole) * (z - 1) / (z - self.pole)
        smoothing = (1 - self.reference_pole) * z / (z - self.reference_pole)
        return self.kp + integral + derivative, (self.b * self.kp + integral) * smoothing


class Responses:
    """Of one plant with one input and one output, under any PID that stabilises it."""

    def __init__(self, plant: Linear) -> None:
        self.plant, radius = plant, _FADE ** (1 / _SAMPLES)
        angles = 2 * np.pi * np.fft.rfftfreq(_SAMPLES)
        self._z, self._growth = radius * np.exp(1j * angles), radius ** np.arange(_SAMPLES // 2)
        self._wide = plant._replace(A=plant.A / radius, B=plant.B / radius).at(angles)[:, 0, 0]
        self._gain = plant.at(_ANGLES)[:, 0, 0]

    def _step(self, response: np.ndarray) -> np.ndarray:
        return np.cumsum(np.fft.irfft(response)[: len(self._growth)] * self._growth)

    def load(self, pid: PID) -> np.ndarray:
        return self._step(self._wide / (1 + self._wide * pid.at(self._z)[0]))

    def set_point(self, pid: PID) -> np.ndarray:
        feedback, forward = pid.at(self._z)
        return self._step(self._wide * forward / (1 + self._wide * feedback))

    def peak_and_noise(self, pid: PID) -> tuple[float, float]:
        law = pid.at(np.exp(1j * _ANGLES))[0]
        size = np.abs(1 / (1 + self._gain * law))
        return float(size.max()), float(np.sqrt(np.gradient(_ANGLES) @ (size * np.abs(law)) ** 2 / np.pi))


def settling(step: np.ndarray) -> int:
    return int(np.flatnonzero(~(np.abs(step - 1) <= BAND)).max(initial=-1)) + 1


def tune(model: Linear, peak: float, noise_gain: float, seed: int = 0) -> PID:
    """By differential evolution. The set point gets the quickest weight and filter that overshoot by at most 5%."""
    responses = Responses(model)

    def pid_of(values: np.ndarray) -> PID:
        gain = noise_gain * np.sign(values[0]) * 10 ** (abs(values[0]) - 3.5)
        return PID(gain, gain * 10 ** values[1], gain * 10 ** values[2], 1 - 10 ** values[3])

    def cost(values: np.ndarray) -> float:
        pid = pid_of(values)
        if (radius := pole_radius(sensitivity(model, pid.feedback()).A)) >= 1:
            return 1e3 + np.log(radius)
        misses = np.maximum(np.log(np.divide(responses.peak_and_noise(pid), (peak, noise_gain))), 0)
        error = np.abs(responses.load(pid))
        return float(np.log(error.sum() + error[-1] / (1 - radius)) + _MISS_PRICE * misses.sum())

    bounds = [(-4.5, 4.5), (-3.5, 0.5), (-2, 2.5), (-2.5, 0)]
    best = pid_of(scipy.optimize.differential_evolution(cost, bounds, maxiter=90, tol=1e-4, seed=seed, polish=False).x)

    def slowness(pid: PID) -> tuple[float, int]:
        step = responses.set_point(pid)
        return max(step.max() - 1, _OVERSHOOT), settling(step)

    shapes = itertools.product(np.linspace(0, 1, 11), 1 - np.geomspace(1, 0.003, 25))
    return min((best._replace(b=b, reference_pole=pole) for b, pole in shapes), key=slowness)
