"""Simulated machines that are not linear over their range: one controller for all levels, beside a schedule."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import ddreg

from ..options import Options, Section
from ..runner import in_parallel
from ..tables import markdown

Law = Callable[[int, np.ndarray], np.ndarray]
"""From the step's number and the readings to the inputs."""

_SUBSTEPS = 4
_TOUR = (0.0, 1.0, 0.35, 0.1, 0.8, 0.0)
"""The set points, as shares of the range."""


class Machine(NamedTuple):
    """Its first output sets its level."""

    rates: Callable[[np.ndarray, np.ndarray], Sequence[float]]
    """Of the state, under these inputs."""
    readings: Callable[[np.ndarray, int], Sequence[float] | np.ndarray]
    rest: Callable[[float], tuple[Sequence[float], Sequence[float], Sequence[float]]]
    """The state, the inputs and the outputs at a level."""
    levels: tuple[float, ...]
    """Those that are recorded."""
    dt: float
    limits: tuple[float, float]
    noise: float
    swing: float
    hold: int
    stay: int
    """The excitation switches by `swing` after so many samples, and the machine stays at a level for so many."""
    old_gain: float = 0.0
    """Of the proportional controller under which it is recorded."""
    omega: tuple[float, ...] = (0.0,)

    def run(self, law: Law, level: float, samples: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The inputs and the readings, as signals × time."""
        x = np.array(self.rest(level)[0], float)
        inputs, outputs = [], []
        for k in range(samples):
            y = np.array(self.readings(x, k))
            outputs.append(y + self.noise * random.standard_normal(len(y)))
            inputs.append(np.clip(law(k, outputs[-1]), *self.limits))
            for _ in range(_SUBSTEPS):
                x = x + self.dt / _SUBSTEPS * np.array(self.rates(x, inputs[-1]))
        return np.array(inputs).T, np.array(outputs).T

    def log(self, level: float, seed: int = 0) -> ddreg.IOExperiment:
        random = np.random.default_rng([seed, round(1000 * abs(level))])
        _, u0, y0 = map(np.array, self.rest(level))
        signs = np.repeat(random.choice([-1.0, 1.0], (self.stay // self.hold + 1, len(u0))), self.hold, axis=0)
        u, y = self.run(lambda k, y: u0 + self.swing * signs[k] + self.old_gain * (y0 - y), level, self.stay, random)
        return ddreg.IOExperiment(u, y, self.dt, outputs=["level", "second"][: len(y)])

    def designer(self, seed: int = 0, **options: Any) -> ddreg.RegulatorDesigner:
        exosystem = ddreg.Exosystem.from_frequencies(omega=np.array(self.omega) / self.dt, dt=self.dt)
        logs = [self.log(level, seed) for level in self.levels]
        return ddreg.RegulatorDesigner.for_operating_points(logs, exosystem, **options)

    def errors(self, runtime: Any, levels: Sequence[float]) -> np.ndarray:
        """Of the first output, as moves × time, on a tour that starts at the first of the `levels`."""
        _, u, y = self.rest(levels[0])
        goals = np.repeat([self.rest(level)[2] for level in levels[1:]], self.stay, axis=0)
        runtime.reset(u=u, y=y, reference=y)
        found = self.run(lambda k, y: runtime.step(y, goals[k]), levels[0], len(goals), np.random.default_rng(1))[1]
        return np.asarray(found[0] - goals[:, 0]).reshape(-1, self.stay)

    def load_error(self, runtime: Any, level: float) -> float:
        """Integrated after a load on the inputs as large as the excitation, less what the noise and any tone leave."""

        def outputs(load: float) -> np.ndarray:
            _, u, y = self.rest(level)
            runtime.reset(u=u, y=y, reference=y)
            return self.run(lambda k, y: runtime.step(y) + load, level, self.stay, np.random.default_rng(1))[1][0]

        return float(np.abs(outputs(self.swing) - outputs(0.0)).sum())


def _reaction(temperature: float) -> float:
    return 7.2e10 * math.exp(-8750 / min(max(temperature, 200), 450))


def _reactor_rates(x: np.ndarray, u: np.ndarray) -> list[float]:
    converted = min(_reaction(x[1]), 300) * x[0]
    return [1 - x[0] - converted, 350 - x[1] + 209.2 * converted + 2.092 * (u[0] - x[1])]


def _reactor_rest(temperature: float) -> tuple[list[float], list[float], list[float]]:
    left = 1 / (1 + _reaction(temperature))
    coolant = temperature - (350 - temperature + 209.2 * (1 - left)) / 2.092
    return [left, temperature], [coolant], [temperature]


def _tank_rates(x: np.ndarray, u: np.ndarray) -> list[float]:
    depth = max(x[2], 0.05)
    volume = 25 * (0.2 + depth**2)
    return [*((u - x[:2]) / 3), (x[0] + x[1] - math.sqrt(depth)) / volume, (x[0] * (1 - x[3]) - x[1] * x[3]) / volume]


def _tank_rest(depth: float) -> tuple[list[float], list[float], list[float]]:
    flows = [0.4 * math.sqrt(depth), 0.6 * math.sqrt(depth)]
    return [*flows, depth, 0.4], flows, [depth, 0.4]


def _fan_rest(pressure: float) -> tuple[list[float], list[float], list[float]]:
    return [math.sqrt(pressure), pressure], [math.sqrt(pressure)], [pressure]


_HUM = 0.15
MACHINES = {
    # The stirred tank of Henson and Seborg, Nonlinear Process Control (1997), in kelvins and minutes.
    "reactor": Machine(
        _reactor_rates, lambda x, _: x[1:], _reactor_rest, (324, 335, 350, 370), 0.01, (240, 370), 2e-3, 5, 5, 1200, 12
    ),
    # Two streams fill a tank that widens upwards. Its depth and the share of the first stream are regulated.
    "mixing tank": Machine(
        _tank_rates, lambda x, _: x[2:], _tank_rest, (0.3, 0.6, 0.9, 1.3), 1.0, (0, 1), 5e-4, 0.03, 6, 1200
    ),
    # The pressure goes with the square of the speed, and carries a hum.
    "fan with a hum": Machine(
        lambda x, u: [(u[0] - x[0]) / 8, (x[0] ** 2 - x[1]) / 3],
        lambda x, k: [x[1] + 0.005 * math.sin(_HUM * k)],
        *(_fan_rest, (0.04, 0.15, 0.4, 0.8), 1.0, (0, 1.2), 2e-4, 0.02, 4, 800),
        omega=(0.0, _HUM),
    ),
}


class Row(NamedTuple):
    machine: str
    controller: str
    trusted: bool
    seconds: float = math.nan
    settles: bool = False
    overshoot: float = math.nan
    """The worst, in percent of its move."""
    move: float = math.nan
    """The integrated error over the size of the move, in samples: the mean of all moves."""
    load: float = math.nan
    """The integrated error after a load, at the worst level."""


def measure(name: str, scheduled: bool, seed: int) -> Row:
    machine = MACHINES[name]
    kind = "schedule" if scheduled else "one law"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        start = time.process_time()
        try:
            controller = machine.designer(seed, **({"schedule": "level"} if scheduled else {})).design()
            seconds = time.process_time() - start
            runtime = controller.runtime(limits=machine.limits)
        except ddreg.DdregError:
            return Row(name, kind, False)
    levels = np.interp(_TOUR, (0, 1), (machine.levels[0], machine.levels[-1]))
    shares = machine.errors(runtime, levels.tolist()) / np.diff(levels)[:, None]
    settles = bool(np.abs(shares[:, -machine.stay // 10 :]).max() < 0.02)
    load = max(machine.load_error(runtime, level) for level in machine.levels)
    return Row(name, kind, True, seconds, settles, 100 * shares.max(), np.abs(shares).sum(axis=1).mean(), load)


def run(options: Options) -> Section:
    jobs = [partial(measure, name, scheduled, options.seed) for name in MACHINES for scheduled in (False, True)]
    rows = in_parallel(jobs, options.workers)
    header = ["machine", "controller", "trusted", "design, s", "settles", "overshoot, %", "move error", "load error"]
    return Section("ranges", "A machine's whole range", markdown(header, rows), [row._asdict() for row in rows])
