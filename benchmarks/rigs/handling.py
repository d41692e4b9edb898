"""Set points, loads and noise: ddreg beside a PID that is tuned from the same log."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

import ddreg

from ..linear import Linear
from ..options import Options, Section
from ..rivals import pid
from ..runner import in_parallel
from ..scoring import score_loop, sensitivity
from ..tables import markdown
from . import machines
from .machines import Machine
from .recording import closed_loop, open_loop, respond, switching

MACHINES: dict[str, Callable[[Generator], Machine]] = {
    make.__name__: make
    for make in (machines.tank, machines.oven, machines.boiler, machines.drivetrain, machines.stage, machines.levitator)
}
_UNSTABLE = ("stage", "levitator")
_SAMPLES, _NOISE, _HORIZON = 5000, 0.01, 2048
_PEAK = 1.6
"""The sensitivity peak that both tuned controllers may have. Their noise gain is that of ddreg's default design."""


class Figures(NamedTuple):
    """On the true machine, without limits. Times are in samples."""

    machine: str
    controller: str
    peak: float
    noise_gain: float
    load_error: float
    """The sum of the absolute error after a unit step at the plant's input."""
    overshoot: float
    settling: int
    states: int


def _figures(name: str, label: str, plant: Linear, law: Linear, step: np.ndarray) -> Figures:
    angles, loop = np.pi * (np.arange(4000) + 0.5) / 4000, sensitivity(plant, law)
    noise = np.sqrt(np.mean(np.abs(law.at(angles) * loop.at(angles)) ** 2))
    loaded = loop._replace(B=np.pad(plant.B, [(0, len(law.A)), (0, 0)]))
    error = np.abs(respond(loaded, np.ones((1, _HORIZON)))).sum()
    peak, overshoot = score_loop(plant, law, (0.0,)).peak, max(round(100 * (step.max() - 1), 1), 0.0)
    return Figures(name, label, peak, float(noise), float(error), overshoot, pid.settling(step), len(law.A))


def compare(name: str, seed: int = 0) -> list[Figures]:
    """ddreg by default, ddreg for the least transient, and the PID within the same limits as that."""
    import control

    rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
    machine = MACHINES[name](rng)._replace(angles=(0.0,))
    log = (closed_loop if name in _UNSTABLE else open_loop)(rng, machine, switching(rng, machine, _SAMPLES), _NOISE)
    designer = ddreg.RegulatorDesigner(ddreg.IOExperiment(log.u, log.y), ddreg.Exosystem.polynomial(0))
    default, plant = designer.design(), machine.system
    noise, rows = default.report.noise_gain, []
    tuned = designer.design(minimize="transient", max_sensitivity=_PEAK, max_noise_gain=noise)
    for label, controller in (("ddreg, default", default), ("ddreg, least transient", tuned)):
        law = controller.to_statespace()
        step = controller.simulate(control.ss(*plant, True), reference=1.0, samples=_HORIZON).y[0]
        rows.append(_figures(name, label, plant, Linear(law.A, law.B, law.C, law.D), step))
    fit = designer.auxiliary.to_statespace()
    rival = pid.tune(Linear(fit.A, fit.B, fit.C, fit.D).minimal()[0], _PEAK, noise, seed)
    return [*rows, _figures(name, "PID", plant, rival.feedback(), pid.Responses(plant).set_point(rival))]


def run(names: Sequence[str], options: Options) -> list[Section]:
    groups = in_parallel([partial(compare, name, options.seed) for name in names], options.workers)
    rows = [row for group in groups for row in group]
    header = ["machine", "controller", "peak", "noise gain", "load error", "overshoot, %", "settling", "states"]
    return [Section("pid", "Beside a PID", markdown(header, rows), [row._asdict() for row in rows], by_row=True)]
