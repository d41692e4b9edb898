"""The tuned law: a state estimator for a model of few states, in the place of the paper's shift register."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.linalg

from .._base.text import counted
from .._identify.plant_set import PlantSet
from .._lti.law import Law
from .._lti.riccati import Regulator, balance, regulator
from .._lti.systems import System
from .demands import Demands
from .innovations import innovation_gain
from .lmi.problem import GainProblem
from .scales import TypicalGain
from .servo import OFF, Parameters, Servo


class ObserverFamily:
    """The laws for one `model` of the `plant`."""

    free = (0, 1, 2)
    starts: tuple[Parameters, ...] = (
        Parameters(0, -2, 0),
        Parameters(2, -6, -0.5),
        Parameters(-3, -3, -0.5),
        Parameters(-2, -12, -1),
    )

    further_starts = ((0, 0), (2, -2), (-2, 2), (2, 2), (-3, -3))
    """Further starts for a wider search, in the first two parameters."""

    def __init__(self, model: System, plant: PlantSet, demands: Demands, gain: TypicalGain) -> None:
        self.model, self._plant, self._demands, self._gain = model, plant, demands, gain
        self.states = len(model.A)
        self._servo = Servo(model, plant.scaling, demands, gain)
        self._filters = dict[tuple[float, float], Regulator]()

    def __str__(self) -> str:
        return f"an observer of {counted(self.states, 'state')}"

    def problems(self, tuning: Parameters) -> list[GainProblem]:
        return [self._servo.problem(tuning)]

    def models(self, tuning: Parameters) -> list[System]:
        return [self.model]

    @cached_property
    def _innovations(self) -> np.ndarray:
        """How the record's broadband disturbance drives the states and then the outputs, which get a size of 1."""
        noise = self._plant.fit.noise
        noise = noise / (np.linalg.norm(noise, 2) + 1e-300)
        return np.vstack([innovation_gain(self.model, self._plant) @ noise, noise])

    def _noise(self, tuning: Parameters) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The covariances that the filter is made for: at the states, at the outputs, and between the two."""
        B = self.model.B
        n = self.states
        covariance = np.eye(self.states + len(self.model.C))
        covariance[:n, :n] = B @ B.T * 10**tuning.filter / self._servo.gain(tuning) ** 2
        if tuning.disturbance > OFF:
            covariance[n:, n:] /= 1 + 10**tuning.disturbance
            covariance += self._innovations @ self._innovations.T / (1 + 10**-tuning.disturbance)
        return covariance[:n, :n], covariance[n:, n:], covariance[:n, n:]

    def _filter(self, tuning: Parameters) -> Regulator:
        """A Kalman filter, as the dual of a regulator."""
        key = 10**tuning.filter / self._servo.gain(tuning) ** 2, tuning.disturbance
        if key not in self._filters:
            self._filters[key] = regulator(self.model.A.T / self._demands.radius, self.model.C.T, *self._noise(tuning))
        return self._filters[key]

    def law(self, tuning: Parameters, K: np.ndarray) -> Law:
        A, B, C, D = self.model
        Phi = self._servo.Phi
        G = self._servo.G
        Kx = K[:, : len(A)]
        Keta = K[:, len(A) :]
        dual, P = self._filter(tuning)
        L = -self._demands.radius * dual.T
        direct = np.zeros((len(K), len(C)))
        if not D.any():
            # Act on the newest measurement too: it corrects the estimate, and it is what η is about to receive.
            update = np.linalg.solve(self._noise(tuning)[1] + C @ P @ C.T, C @ P).T
            direct = Kx @ update + Keta @ np.linalg.solve(Phi, G) @ (np.eye(len(C)) - C @ update)
            if tuning.disturbance > OFF:  # it also reveals a disturbance that has yet to reach the state
                best = self._servo.problem(tuning)
                direct -= (
                    np.linalg.solve(best.curvature, best.B.T @ best.P[:, : len(A)] @ (L - A @ update)) / best.shrink
                )
        F, Z = scipy.linalg.schur(A - L @ C) if len(A) else (A, A)
        return Law(F, Z.T @ (B - L @ D), Z.T @ L, Phi, G, (Kx - direct @ C) @ Z, Keta, direct)

    def balanced(self, tuning: Parameters) -> System:
        """The model with its states ranked by what they mean to this loop, so that the last can be dropped."""
        n = len(self.model.A)
        reach = self._filter(tuning).P
        if tuning.disturbance > OFF:  # a state that the filter knows exactly has no error, and may yet matter
            reach = self._filter(tuning._replace(disturbance=0.0)).P + reach
        return balance(self.model, reach, self._servo.problem(tuning).P[:n, :n])[0]

    def on(self, model: System) -> ObserverFamily:
        return ObserverFamily(model, self._plant, self._demands, self._gain)
