"""The tuned law: a state estimator for a small model, in the place of the paper's shift register."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from .._assessment.scaled import Scaling
from .._lmi.problem import GainProblem
from .._numerics.law import Law
from .._numerics.riccati import Regulator, balance, regulator
from .._numerics.systems import System
from .demands import Demands
from .servo import Parameters, Servo


class ObserverFamily:
    free = (0, 1, 2)
    starts: tuple[Parameters, ...] = (
        Parameters(0, -3, 0),
        Parameters(2, -6, 0),
        Parameters(-3, -3, 0),
        Parameters(0, 0, 0),
        Parameters(-6, -6, 0),
    )

    def __init__(self, model: System, scaling: Scaling, demands: Demands, gain: float) -> None:
        self.model, self._scaling, self._demands, self._gain = model, scaling, demands, gain
        self.states = len(model.A)
        self._servo, self._filters = Servo(model, scaling, demands, gain), dict[float, Regulator]()

    def problems(self, tuning: Parameters) -> list[GainProblem]:
        return [self._servo.problem(tuning)]

    def _covariance(self, tuning: Parameters) -> np.ndarray:
        """Of a Kalman filter, for noise at the inputs and at the outputs."""
        if tuning.filter not in self._filters:
            (A, B, C, _), radius = self.model, self._demands.radius
            Q = B @ B.T * 10**tuning.filter / self._gain**2
            self._filters[tuning.filter] = regulator(A.T / radius, C.T, Q, np.eye(len(C)))
        return self._filters[tuning.filter].P

    def law(self, tuning: Parameters, K: np.ndarray) -> Law:
        (A, B, C, D), Phi, G = self.model, self._servo.Phi, self._servo.G
        Kx, Keta, P = K[:, : len(A)], K[:, len(A) :], self._covariance(tuning)
        update = np.linalg.solve(np.eye(len(C)) + C @ P @ C.T, C @ P).T
        direct = np.zeros(D.T.shape)
        if not D.any():
            # Act on the newest measurement too: it corrects the estimate, and it is what η is about to receive.
            direct = Kx @ update + Keta @ np.linalg.solve(Phi, G) @ (np.eye(len(C)) - C @ update)
        L = A @ update
        F, Z = scipy.linalg.schur(A - L @ C) if len(A) else (A, A)
        return Law(F, Z.T @ (B - L @ D), Z.T @ L, Phi, G, (Kx - direct @ C) @ Z, Keta, direct)

    def balanced(self, tuning: Parameters) -> System:
        """The model with its states ranked by what they mean to this loop, so that the last can be dropped."""
        n = len(self.model.A)
        return balance(self.model, self._covariance(tuning), self._servo.problem(tuning).P[:n, :n])[0]

    def on(self, model: System) -> ObserverFamily:
        return ObserverFamily(model, self._scaling, self._demands, self._gain)
