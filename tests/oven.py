"""A simulated oven in a room at 20 °C, logged about 60% and 200 °C."""

from functools import cache

import control
import numpy as np

from ddreg import AuxiliarySystem, Exosystem, IOExperiment, RegulatorDesigner

GAIN, ROOM = 3.0, 20.0
PLANT = control.ss(control.c2d(control.tf(GAIN, np.polymul([100, 1], [15, 1])), 1.0))
STEPS = Exosystem.polynomial(0, dt=1.0)


def log(seed=0, *, plant=PLANT, unit="degC"):
    rng = np.random.default_rng(seed)
    record = IOExperiment.simulate(plant, 10 * np.repeat(rng.choice([-1.0, 1.0], 150), 20), noise=0.05, seed=seed)
    return IOExperiment(60 + record.u, 200 + record.y, 1.0, inputs="power", outputs="heat", output_units=unit)


@cache
def designer(source="log"):
    return RegulatorDesigner(log() if source == "log" else AuxiliarySystem.from_plant(PLANT, STEPS), STEPS)


@cache
def controller(source="log", structure="full"):
    return designer(source).design(structure=structure)


def run(law, start, samples=1500, acting=lambda k, u: u):
    """The temperatures and the inputs under ``u = law(k, y)``, from rest at the input `start`."""
    x, rows = np.zeros(PLANT.nstates), []
    for k in range(samples):
        y = ROOM + GAIN * start + PLANT.C @ x
        rows.append((y[0], law(k, y)[0]))
        x = PLANT.A @ x + PLANT.B[:, 0] * (acting(k, rows[-1][1]) - start)
    return np.transpose(rows)
