"""Small machines that are not linear, with their exact linearisations."""

import warnings
from functools import cache

import control
import numpy as np

from ddreg import Exosystem, IOExperiment, RegulatorDesigner, excite

STEPS = Exosystem.polynomial(0, dt=1.0)
LIMITS = (0.0, 10.0)
QUICK, SLOW = np.exp(-1 / 3), np.exp(-1 / 12)
NOISE = 2e-3


class Heater:
    """The power goes with the square of the voltage. A draught, if there is one, divides it."""

    def __init__(self, volts, draught=1.0):
        self.power = self.heat = volts**2 / draught

    def step(self, volts, draught=1.0):
        self.heat = SLOW * self.heat + (1 - SLOW) * self.power
        self.power = QUICK * self.power + (1 - QUICK) * volts**2 / draught

    @staticmethod
    def linear(volts, draught=1.0):
        gain = 2 * volts / draught
        return control.ss([[QUICK, 0], [1 - SLOW, SLOW]], [[gain * (1 - QUICK)], [0]], [[0, 1]], 0, 1.0)


def logged(volts, draught=None, seed=0, gain=1.0):
    d = np.ones(len(volts)) if draught is None else draught
    heater, y = Heater(volts[:100].mean(), d[0]), []
    for u, now in zip(volts, d, strict=True):
        y.append(gain * heater.heat)
        heater.step(u, now)
    y = y + NOISE * np.random.default_rng(seed).standard_normal(len(y))
    measured = {} if draught is None else {"d": draught, "disturbances": ["draught"]}
    return IOExperiment(volts, y, 1.0, inputs=["volts"], outputs=["heat"], **measured)


def stairs(seed=0, levels=(1.5, 3, 5, 8), **options):
    return logged(excite(STEPS, levels=levels, amplitude=0.15, samples=600, band=(0, 0.15), seed=seed)[0], **options)


def draughty():
    draught = np.repeat([1.0, 2.0, 3.5, 6.0], 600)
    dither = excite(STEPS, amplitude=0.2, samples=2400, band=(0, 0.15), kind="prbs")[0]
    return logged(np.sqrt(9 * draught) + dither, draught)


@cache
def designed(signal="heat", structure="full"):
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        log = stairs() if signal == "heat" else draughty()
        return RegulatorDesigner(log, STEPS, schedule=signal, solver="riccati").design(structure=structure)


def true_peak(plant, controller):
    sensitivity = control.feedback(1, plant * controller.to_statespace(), sign=1)
    if np.abs(sensitivity.poles()).max() >= 1:
        return np.inf
    return np.abs(sensitivity(np.exp(1j * np.geomspace(1e-3, 3.1, 400)))).max()


def run(law, heater, samples, draught=lambda k: 1.0, acting=lambda k, u: u):
    """The heat and the voltage under ``u = law(k, y)``."""
    rows = []
    for k in range(samples):
        rows.append((heater.heat, float(law(k, heater.heat)[0])))
        heater.step(acting(k, rows[-1][1]), draught(k))
    return np.array(rows).T
