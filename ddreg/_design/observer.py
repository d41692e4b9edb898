"""The tuned law: a state estimator for a small model, in the place of the paper's shift register."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from .._assessment.evidence import Frame
from .._lmi.problem import Plant
from .._numerics.law import Law
from .._numerics.riccati import Regulator, balance, regulator
from .._numerics.systems import System
from .goal import Goal
from .servo import Servo, Tuning


class ObserverFamily:
    dials = (0, 1, 2)
    starts: tuple[Tuning, ...] = (
        Tuning(0, -3, 0),
        Tuning(2, -6, 0),
        Tuning(-3, -3, 0),
        Tuning(0, 0, 0),
        Tuning(-6, -6, 0),
    )

    def __init__(self, model: System, frame: Frame, goal: Goal, gain: float) -> None:
        self.model, self._frame, self._goal, self._gain = model, frame, goal, gain
        self.states = len(model.A)
        self._servo, self._filters = Servo(model, frame, goal, gain), dict[float, Regulator]()

    def plants(self, tuning: Tuning) -> list[Plant]:
        return [self._servo.plant(tuning)]

    def _covariance(self, tuning: Tuning) -> np.ndarray:
        """Of a Kalman filter, for noise at the inputs and at the outputs."""
        if tuning.filter not in self._filters:
            (A, B, C, _), radius = self.model, self._goal.radius
            Q = B @ B.T * 10**tuning.filter / self._gain**2
            self._filters[tuning.filter] = regulator(A.T / radius, C.T, Q, np.eye(len(C)))
        return self._filters[tuning.filter].P

    def law(self, tuning: Tuning, K: np.ndarray) -> Law:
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

    def balanced(self, tuning: Tuning) -> System:
        """The model with its states ranked by what they mean to this loop, so that the last can be dropped."""
        n = len(self.model.A)
        return balance(self.model, self._covariance(tuning), self._servo.plant(tuning).P[:n, :n])[0]

    def on(self, model: System) -> ObserverFamily:
        return ObserverFamily(model, self._frame, self._goal, self._gain)
