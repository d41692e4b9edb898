"""Laws whose filter is a window of past samples. A window means the same on every plant, so one gain can serve many."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._assessment.evidence import Evidence
from .._assessment.guarantee import Guarantee
from .._lmi.problem import Ellipsoid, Plant
from .._numerics.law import Law
from .._numerics.realization import Realization
from .._numerics.windows import Register, from_newest_first
from .goal import Goal
from .servo import Servo, Tuning


def _law(register: Register, servo: Servo, Kx: np.ndarray, Keta: np.ndarray) -> Law:
    return Law(*register, servo.Phi, servo.G, Kx, Keta, np.zeros(servo.model.D.T.shape))


class DirectFamily:
    """The paper's law. Its gain is found on the plant's minimal state x = Tχ, which keeps the LMI small.

    On that state the LMI is also feasible when the window has more outputs than the plant has states.
    """

    dials = (0, 2)
    starts: tuple[Tuning, ...] = (Tuning(-2, 0, 0), Tuning(-5, 0, 0))

    def __init__(self, evidence: Evidence, lag: int, goal: Goal, gain: float) -> None:
        look, frame, (p, m) = evidence.analysis.plain, evidence.frame, evidence.model.D.shape
        fit = look.refit(lag)
        realization = Realization(look.factor, fit)
        order = min(max(look.states(realization), look.order), p * lag)
        T = realization.state_map(order) * fit.per_column(*frame.units)[: lag * (m + p)]
        self._T, self._register = T[:, from_newest_first(lag, m, p)], Register.of(lag, m, p)
        self.states = lag * (m + p)
        self._servo = Servo(realization.model(order).rescaled(*frame.units), frame, goal, gain)

    def plants(self, tuning: Tuning) -> list[Plant]:
        return [self._servo.plant(tuning)]

    def law(self, tuning: Tuning, K: np.ndarray) -> Law:
        return _law(self._register, self._servo, K[:, : len(self._T)] @ self._T, K[:, len(self._T) :])


class SharedFamily:
    """One gain on the whole window, for several plants or for the sets of plants that `guarantees` describe.

    A tuned design without a guarantee may filter the window, with a pole that the second dial sets.
    """

    starts = (Tuning(-2, -2, 0),)

    def __init__(
        self, evidences: Sequence[Evidence], guarantees: Sequence[Guarantee], lag: int, goal: Goal, gain: float
    ) -> None:
        self._evidences, self._guarantees, self._lag, self._goal, self._gain = evidences, guarantees, lag, goal, gain
        self._filtered = goal.method == "tuned" and not guarantees
        self.dials = (0, 1, 2) if self._filtered else (0, 2)
        self._built: dict[float, tuple[Register, list[Servo]]] = {}

    def _parts(self, tuning: Tuning) -> tuple[Register, list[Servo]]:
        pole = float(np.clip(1 - 10 ** (tuning.filter / 8), 0, 0.98 * self._goal.radius)) if self._filtered else 0.0
        if pole not in self._built:
            frame, (p, m) = self._evidences[0].frame, self._evidences[0].model.D.shape
            register = Register.of(self._lag, m, p, pole)
            models = [
                register.matching(evidence.model)
                if self._filtered
                else register.fitted(evidence.analysis.plain.refit(self._lag).rescaled(*frame.units))
                for evidence in self._evidences
            ]
            self._built[pole] = register, [Servo(model, frame, self._goal, self._gain) for model in models]
        return self._built[pole]

    def plants(self, tuning: Tuning) -> list[Plant]:
        register, servos = self._parts(tuning)
        plants = [servo.plant(tuning) for servo in servos]
        for index, guarantee in enumerate(self._guarantees):
            window, present = guarantee.exposure()
            entry = np.vstack([register.By, servos[index].G]) @ guarantee.fit.noise / self._goal.radius
            state = np.pad(window, [(0, 0), (0, len(servos[index].Phi))])
            plants[index] = plants[index]._replace(ellipsoid=Ellipsoid(entry, state, present))
        return plants

    def law(self, tuning: Tuning, K: np.ndarray) -> Law:
        register, servos = self._parts(tuning)
        return _law(register, servos[0], K[:, : len(register.F)], K[:, len(register.F) :])
