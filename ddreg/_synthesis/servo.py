"""A plant model joined to the internal model, and the quadratic cost that tunes the pair."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._identify.plant_set import Scaling
from .._lti.modes import Mode, balanced_pair, coupling
from .._lti.riccati import regulator
from .._lti.systems import System, Transfer, series, state_map
from .demands import Demands
from .lmi.problem import GainProblem
from .scales import TypicalGain
from .trust_region import Box

_FASTEST_RATE = 1.5
"""The most that a mode is asked to decay in one sample. More would only raise the gain."""

OFF = -6.0
"""The value at which `Parameters.disturbance` has no effect."""


class Parameters(NamedTuple):
    """The tuning parameters, each in decades from its usual value."""

    control: float
    """The weight of the outputs against the inputs."""
    filter: float
    """How fast the filter follows the measurements."""
    speed: float
    """How fast the regulated modes decay."""
    disturbance: float = OFF
    """How far the filter relies on the record's broadband disturbance, against white noise on the sensors."""
    decoupled: float = 0
    """1 if the modes are weighed in the coordinates that decouple them from the plant, and otherwise 0."""


BOX = Box(np.array([-12, -14, -5, -6, 0]), np.array([8, 8, 2.5, 4, 1]), np.array([1.5, 1.5, 0.4, 1, 1]))
"""Of the `Parameters`. Outside it the Riccati equations lose their accuracy."""


class Servo:
    """The state is (x, η), with η in modal form. Dividing by `gain` makes the parameters fit any plant."""

    def __init__(self, model: System, scaling: Scaling, demands: Demands, gain: TypicalGain) -> None:
        self.model, self._scaling, self._demands, self._gain = model, scaling, demands, gain
        self._transfer = Transfer(model)
        self._solved = dict[tuple[float, ...], GainProblem]()
        Phi, entry = balanced_pair(scaling.modes)
        self.Phi = np.kron(Phi, np.eye(len(scaling.regulated)))
        self.G = np.kron(entry, np.eye(len(model.C))[scaling.regulated])
        self._A, self._B, _, _ = series(model, state_map(self.Phi, self.G))

    def gain(self, tuning: Parameters) -> float:
        return self._gain(self._demands.rate * 10**tuning.speed)

    def problem(self, tuning: Parameters) -> GainProblem:
        """The pair with its optimal gain, scaled so that stability means the decay asked for."""
        key = tuning.control, tuning.speed, tuning.decoupled
        if key not in self._solved:
            demands = self._demands
            _, _, C, D = self.model
            rate = demands.rate * 10**tuning.speed
            R = np.diag(demands.input_weights)
            outputs = np.diag(demands.output_weights) * 10**tuning.control / self.gain(tuning) ** 2
            rates = np.minimum(rate * demands.mode_weights, _FASTEST_RATE)
            Q = scipy.linalg.block_diag(C.T @ outputs @ C, *self._mode_costs(rates, outputs, R))
            if tuning.decoupled:
                change = self._decoupling(rates)
                Q = change.T @ Q @ change
            N = np.vstack([C.T @ outputs @ D, np.zeros((len(self.Phi), len(R)))])
            A = self._A / demands.radius
            B = self._B / demands.radius
            R = R + D.T @ outputs @ D
            K, P = regulator(A, B, Q, R, N)
            self._solved[key] = GainProblem(A, B, K, P, R + B.T @ P @ B, demands.radius)
        return self._solved[key]

    def _decoupling(self, rates: np.ndarray) -> np.ndarray:
        """The map from (x, η) to (x, η − Πx), where ΠA − ΦΠ = GC. A mode next to a pole of the plant keeps its state.

        The new state is driven by the input alone. A weight on η also weighs the outputs at every other frequency, so
        on a plant whose gain is far higher elsewhere, a quick tone would force a quick loop there too.
        """
        A, _, C, _ = self.model
        n = len(self.model.A)
        first = 0
        change = np.eye(n + len(self.Phi))
        for mode, rate in zip(self._scaling.modes, rates, strict=True):
            rows = slice(first, first := first + mode.degree * len(self._scaling.regulated))
            if n and np.abs(self._transfer.poles - mode.value).min() > rate:
                change[n:][rows, :n] = scipy.linalg.solve_sylvester(self.Phi[rows, rows], -A, self.G[rows] @ C)
        return change

    def _mode_costs(self, rates: np.ndarray, outputs: np.ndarray, R: np.ndarray) -> list[np.ndarray]:
        """Weights on η that put each mode's closed-loop poles about its rate inside the unit circle.

        Near a mode, moving the regulated outputs by y costs y* H⁻¹ y, where H = Gᵣ (R + G* Q G)⁻¹ Gᵣ*. An integrator
        whose state is weighted by rate² times that cost closes with its pole at that rate.
        """
        values = np.array([mode.value for mode in self._scaling.modes]).conj()
        G = self._transfer(np.concatenate([values * np.exp(1j * rates), values * np.exp(-1j * rates)]))
        regulated = G[:, self._scaling.regulated]
        reach = regulated @ np.linalg.solve(R + G.conj().swapaxes(1, 2) @ outputs @ G, regulated.conj().swapaxes(1, 2))
        sizes, directions = np.linalg.eigh((reach[: len(values)] + reach[len(values) :]) / 2)
        sizes = np.maximum(sizes, 1e-12 * sizes[:, -1:])
        efforts = (directions / sizes[:, None]) @ directions.conj().swapaxes(1, 2)
        return [_mode_cost(*each) for each in zip(self._scaling.modes, rates, efforts, strict=True)]


def _mode_cost(mode: Mode, rate: float, effort: np.ndarray) -> np.ndarray:
    cell = effort.real if mode.is_real else 2 * np.block([[effort.real, -effort.imag], [effort.imag, effort.real]])
    k = mode.multiplicity
    weights = [math.comb(k, j) * rate**2 * (rate / coupling(mode)) ** (2 * j - 2) for j in range(k, 0, -1)]
    return np.kron(np.diag(weights), cell)
