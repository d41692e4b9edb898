"""Designs for tones that move, with their true plants, and a loop to run them in. Time counts in samples."""

from functools import cache
from typing import NamedTuple

import control
import numpy as np

from ddreg import Exosystem, IOExperiment, OutputFeedbackController, RegulatorDesigner, examples
from tests.truth import PLANT, random_plant, record, stabiliser

BAND = (0.4, 0.8)
RIG = control.ss(*control.ssdata(examples.sample_plant()), True)
UNSTABLE = control.ss(control.tf([0.3, 0.2], np.poly([1.05, 0.5]), True))
NOTCHED = control.ss(control.tf(np.poly([np.exp(0.7j), np.exp(-0.7j)]).real, np.poly([0.5, 0.3, 0.1]), True))
STEPS = Exosystem.polynomial(0)


class Case(NamedTuple):
    plant: control.StateSpace
    experiment: IOExperiment
    controller: OutputFeedbackController
    measured: bool
    orders: tuple


@cache
def case(name):
    plant, fixed, options = {
        "measured": (PLANT, None, {"measured": True}),
        "two measured": (RIG, None, {"measured": True, "tones": 2}),
        "unknown": (PLANT, None, {}),
        "three unknown": (RIG, None, {"tones": 3}),
        "orders": (RIG, STEPS, {"measured": True, "orders": [1, 2.5]}),
        "unknown orders": (PLANT, None, {"orders": [2, 3], "omega": (0.2, 0.3)}),
        "mimo": (random_plant(1, 4, 2, 2, 0.7), STEPS, {"measured": True}),
        "unstable": (UNSTABLE, None, {}),
        "zero": (NOTCHED, None, {"measured": True}),
        "feedthrough": (control.ss(PLANT.A, PLANT.B, PLANT.C, 0.7, True), None, {"measured": True}),
    }[name]
    loop = {"controller": stabiliser(plant)} if plant is UNSTABLE else {}
    experiment, exosystem = (
        record(plant, None, 4000, noise=0.02, **loop),
        Exosystem.moving(**{"omega": BAND, **options}),
    )
    controller = RegulatorDesigner(experiment, exosystem + fixed if fixed else exosystem).design()
    return Case(plant, experiment, controller, options.get("measured", False), tuple(options.get("orders", [1])))


ALL = ["measured", "two measured", "unknown", "three unknown", "orders", "unknown orders", "mimo", "unstable"]


def speeds_of(name, samples):
    """Time × speeds: slow sweeps within the band, which do not meet."""
    low, high = (0.2, 0.3) if name == "unknown orders" else BAND
    count = {"two measured": 2, "three unknown": 3}.get(name, 1)
    shares = (np.arange(count) + 0.5 + np.linspace(-0.2, 0.2, samples)[:, None]) / count
    return low + (high - low) * shares


def tones(speeds, orders=(1,)):
    return np.cos(np.multiply.outer(speeds.cumsum(axis=0), orders)).sum(axis=(1, 2))


def run(plant, step, disturbance):
    """The error and the input, signals × time, under ``u = step(k, y)``. Feedthrough shows in the error only."""
    x, u = np.zeros(plant.nstates), np.zeros((plant.ninputs, len(disturbance)))
    y = np.zeros((plant.noutputs, len(disturbance)))
    for k, value in enumerate(disturbance):
        y[:, k] = plant.C @ x + value
        u[:, k] = step(k, y[:, k].copy())
        x = plant.A @ x + plant.B @ u[:, k]
    return y, u


def stepping(rig, readings, **options):
    runtime = rig.controller.runtime(**options)
    runtime.reset(u=np.zeros(rig.plant.ninputs), y=np.zeros(rig.plant.noutputs), reference=0)
    return runtime, lambda k, y: runtime.step(y, 0, omega=readings[k] if rig.measured else None)


def cut(disturbance, error):
    """In dB."""
    return 20 * np.log10(np.sqrt(np.mean(disturbance**2)) / np.sqrt(np.mean(error**2)))
