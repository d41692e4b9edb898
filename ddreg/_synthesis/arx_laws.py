"""Laws on the state of an ARX model: past samples. They mean the same on every plant, so one gain can serve many."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._identify.plant_set import PlantSet
from .._lti.law import Law
from .._lti.realization import Realization
from .._lti.shift_register import ShiftRegister, from_newest_first
from .._lti.systems import System
from .._verdict.guarantee import Guarantee
from .demands import Demands
from .lmi.problem import Ellipsoid, GainProblem
from .scales import TypicalGain
from .servo import Parameters, Servo


def _law(register: ShiftRegister, servo: Servo, Kx: np.ndarray, Keta: np.ndarray) -> Law:
    return Law(*register, servo.Phi, servo.G, Kx, Keta, np.zeros((len(Kx), len(servo.model.C))))


class DirectFamily:
    """The paper's law. Its gain is found on the plant's minimal state x = Tχ, which keeps the LMI small.

    On that state the LMI is also feasible when χ has more outputs than the plant has states.
    """

    free = (0, 2)
    starts: tuple[Parameters, ...] = (
        Parameters(-2, 0, -0.5),
        Parameters(-2, 0, 0, decoupled=1),
        Parameters(-5, 0, -0.5),
        Parameters(-8, 0, 0, decoupled=1),
    )
    further_starts = ((0, 0), (-3, 0))

    def __init__(self, plant: PlantSet, lag: int, demands: Demands, gain: TypicalGain) -> None:
        estimate = plant.recorded.plain
        scaling = plant.scaling
        p, m = plant.model.D.shape
        fit = estimate.refit(lag)
        realization = Realization(estimate.factor, fit)
        order = min(max(estimate.states(realization), estimate.order), p * lag)
        T = realization.state_map(order) * fit.per_column(*scaling.units)[: lag * (m + p)]
        self._T = T[:, from_newest_first(lag, m, p)]
        self._register = ShiftRegister.of(lag, m, p)
        self.states = lag * (m + p)
        self._servo = Servo(realization.model(order).rescaled(*scaling.units), scaling, demands, gain)

    def __str__(self) -> str:
        return "the direct law"

    def problems(self, tuning: Parameters) -> list[GainProblem]:
        return [self._servo.problem(tuning)]

    def models(self, tuning: Parameters) -> list[System]:
        return [self._servo.model]

    def law(self, tuning: Parameters, K: np.ndarray) -> Law:
        return _law(self._register, self._servo, K[:, : len(self._T)] @ self._T, K[:, len(self._T) :])


class SharedFamily:
    """One gain on the whole of χ, for several plants or for the sets of plants that `guarantees` describe.

    A tuned design without a guarantee may filter the past samples, with a pole that the parameter `filter` sets.
    """

    starts = (Parameters(-2, -2, -0.5),)

    def __init__(
        self,
        plants: Sequence[PlantSet],
        guarantees: Sequence[Guarantee],
        lag: int,
        demands: Demands,
        gain: TypicalGain,
    ) -> None:
        self._plants, self._guarantees, self._lag, self._demands, self._gain = plants, guarantees, lag, demands, gain
        self._filtered = demands.method == "tuned" and not guarantees
        self.free = (0, 1, 2) if self._filtered else (0, 2)
        self._built: dict[float, tuple[ShiftRegister, list[Servo]]] = {}

    def __str__(self) -> str:
        return f"one gain on the last {self._lag} samples"

    def _parts(self, tuning: Parameters) -> tuple[ShiftRegister, list[Servo]]:
        pole = float(np.clip(1 - 10 ** (tuning.filter / 8), 0, 0.98 * self._demands.radius)) if self._filtered else 0.0
        if pole not in self._built:
            scaling = self._plants[0].scaling
            p, m = self._plants[0].model.D.shape
            register = ShiftRegister.of(self._lag, m, p, pole)
            models = [
                register.matching(plant.model)
                if self._filtered
                else register.fitted(plant.recorded.plain.refit(self._lag).rescaled(*scaling.units))
                for plant in self._plants
            ]
            self._built[pole] = register, [Servo(model, scaling, self._demands, self._gain) for model in models]
        return self._built[pole]

    def problems(self, tuning: Parameters) -> list[GainProblem]:
        register, servos = self._parts(tuning)
        plants = [servo.problem(tuning) for servo in servos]
        for index, guarantee in enumerate(self._guarantees):
            past, present = guarantee.exposure()
            entry = np.vstack([register.By, servos[index].G]) @ guarantee.fit.noise / self._demands.radius
            state = np.pad(past, [(0, 0), (0, len(servos[index].Phi))])
            plants[index] = plants[index]._replace(ellipsoid=Ellipsoid(entry, state, present))
        return plants

    def models(self, tuning: Parameters) -> list[System]:
        return [servo.model for servo in self._parts(tuning)[1]]

    def law(self, tuning: Parameters, K: np.ndarray) -> Law:
        register, servos = self._parts(tuning)
        return _law(register, servos[0], K[:, : len(register.F)], K[:, len(register.F) :])
