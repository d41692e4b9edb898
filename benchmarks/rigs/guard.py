"""The guard: machines that fail while the controller runs, and a long ordinary life in which it must stay quiet."""

from __future__ import annotations

import warnings
import zlib
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

import ddreg

from ..options import Options, Section
from ..runner import in_parallel
from ..tables import markdown
from . import machines
from .recording import closed_loop, open_loop, switching

MACHINES = ("tank", "oven", "boiler", "mixer", "drivetrain", "panel", "table", "stage", "levitator")
_IN_CLOSED_LOOP = ("stage", "levitator")
_NOISE, _LIFE = 0.005, 1_000_000
_SPELL = 4
"""An ordinary condition lasts for about this many settling times, and a fault is watched for ten such spells."""

Change = Callable[[int, np.ndarray], np.ndarray]


class Row(NamedTuple):
    machine: str
    faults: int
    """Those that take the unguarded loop to its limits, or leave it without a sensor."""
    caught: int
    longest: float
    """The most time that an input spent at a limit before the trip, in settling times."""
    samples: int
    false_trips: int


class _Rig:
    """A machine with inputs from −1 to 1, and the default design from its own log."""

    def __init__(self, name: str, seed: int) -> None:
        self.rng = rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
        self.machine = machine = getattr(machines, name)(rng)
        record = closed_loop if name in _IN_CLOSED_LOOP else open_loop
        log = record(rng, machine, 0.5 * switching(rng, machine, 4000), _NOISE)
        exosystem = ddreg.Exosystem.from_frequencies(omega=machine.angles)
        self.controller = ddreg.RegulatorDesigner(ddreg.IOExperiment(log.u, log.y), exosystem).design()
        report, self.falls = self.controller.report, name == "levitator"
        self.settling = max(report.settling_time, report.load_recovery_time or 0)
        self.spell, self.noise = int(_SPELL * self.settling), _NOISE * log.y.std(axis=1)
        gain = machine.system.at(np.array([max(2 / self.settling * (name == "stage"), 1e-9)]))[0]
        self.reach = (0 in machine.angles) / np.abs(np.linalg.inv(gain)).sum(axis=1).max() * np.ones(len(gain))
        """The set points that the whole input can hold, or reach in a settling time; 0 if there are none."""

    def load(self, samples: int, start: int = 0) -> np.ndarray:
        """Samples × inputs, with a peak of 1."""
        wave = np.cos(np.outer(start + np.arange(samples), self.machine.angles)).mean(axis=1)
        return np.outer(wave, (-0.7) ** np.arange(self.machine.inputs))

    def started(self, **options: Any) -> tuple[Any, np.ndarray]:
        runtime, (A, B, C, _) = self.controller.runtime(limits=(-1, 1), **options), self.machine.system
        runtime.reset(u=np.zeros(B.shape[1]), y=np.zeros(len(C)), reference=0)
        return runtime, np.zeros(len(A))

    def run(
        self, runtime: Any, x: np.ndarray, load: np.ndarray, reference: Any, sensor: Change, actuator: Change
    ) -> Any:
        """The inputs until the guard trips. `x` is advanced in place."""
        (A, B, C, _), inputs = self.machine.system, []
        for k, push in enumerate(load):
            inputs.append(runtime.step(sensor(k, C.dot(x).clip(-1e9, 1e9)), reference))
            x[:] = A.dot(x) + B.dot(actuator(k, inputs[-1]) + push)
            if runtime.fault:
                break
        return np.array(inputs)


def _faults(rig: _Rig) -> dict[str, Callable[[], tuple[Change, Change]]]:
    """Each makes a sensor and an actuator. A fault of the sensor hits the first output."""
    report, noise = rig.controller.report, rig.noise * rig.rng.normal(size=(10 * rig.spell, len(rig.noise)))

    def sound(k: int, y: np.ndarray) -> np.ndarray:
        return y + noise[k]

    def sensor(reading: Callable[[int, float], float]) -> tuple[Change, Change]:
        return lambda k, y: np.r_[reading(k, y[0] + noise[k, 0]), sound(k, y)[1:]], lambda k, u: u

    def late() -> tuple[Change, Change]:
        waiting = [np.zeros(rig.machine.inputs)] * (2 * round(report.delay_margin or 0) + 2)
        return sound, lambda k, u: (waiting.append(u), waiting.pop(0))[1]  # type: ignore[func-returns-value]

    def slides_off(k: int, y: float) -> float:
        kept = np.exp(-2 * k / rig.settling)
        return float(kept * y + (1 - kept) * (noise[k, 0] - 0.4 * rig.reach[0]))

    return {
        "rewired": lambda: (sound, lambda k, u: -u),
        "blown fuse": lambda: (sound, lambda k, u: 0 * u),
        "stuck valve": lambda: (sound, lambda k, u: 0 * u + 0.2),
        "lighter load": lambda: (sound, lambda k, u: 2 * report.gain_margin * u),
        "slow network": late,
        "sensor slides off": lambda: sensor(slides_off),
        "converter hangs": lambda: sensor(lambda k, y: 0.1 * rig.reach[0]),
        "wire breaks": lambda: sensor(lambda k, y: np.nan),
    }


def _ordinary_life(rig: _Rig, samples: int, rng: Generator) -> int:
    """The trips in a life of loads, set points, drifting gain, stray tones, noise, spikes and dropouts."""
    (runtime, x), trips, gentle = rig.started(safe=0.0), 0, 0.4 if rig.falls else 1.0
    for start in range(0, samples, rig.spell):
        n, m, times = min(rig.spell, samples - start), rig.machine.inputs, np.arange(rig.spell)[:, None]
        gain, heavy = rng.uniform(0.75, 1.3), rng.random() < 0.5
        reference = gentle * rig.reach * (0.05 if heavy else 0.6) * rng.uniform(-1, 1, len(rig.reach))
        load = gentle * (0.4 if heavy else 0.05) * rng.uniform(-1, 1) * rig.load(n, start)
        load += gentle * 0.05 * (rng.normal(size=(n, m)) + np.sin(rng.uniform(0.01, 1) * times[:n]))
        load[n // 2 : n // 2 + 3] += gentle * (rng.random() < 0.2)
        noise = rig.noise * rng.normal(size=(n, len(rig.noise))) * rng.uniform(1, 3)
        noise[rng.random(n) < 0.002] *= 20
        noise[np.convolve(rng.random(n) < 0.002, np.ones(4))[:n] > 0] = np.nan
        rig.run(runtime, x, load, reference, partial(_noisy, noise), partial(_scaled, gain))
        if runtime.fault:
            (runtime, x), trips = rig.started(safe=0.0), trips + 1
    return trips


def _noisy(noise: np.ndarray, k: int, y: np.ndarray) -> np.ndarray:
    return y + noise[k]


def _scaled(gain: float, k: int, u: np.ndarray) -> np.ndarray:
    return gain * u


def study(name: str, seed: int, life: int) -> Row:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        rig, waits, faults = _Rig(name, seed), [], 0
        load = 0.25 * rig.load(11 * rig.spell)
        for fault, make in _faults(rig).items():
            outcomes = []
            for options in ({}, {"safe": 0.0}):
                runtime, x = rig.started(**options)
                rig.run(runtime, x, load[: rig.spell], 0.0, lambda k, y: y, lambda k, u: u)
                u = rig.run(runtime, x, load[rig.spell :], 0.0, *make())
                outcomes.append((np.abs(u) >= 1).any(axis=1))
            if fault == "wire breaks" or outcomes[0][-rig.spell :].mean() > 0.1:
                faults += 1
                waits += [outcomes[1].sum() / rig.settling] * bool(runtime.fault)
        return Row(name, faults, len(waits), max(waits, default=np.nan), life, _ordinary_life(rig, life, rig.rng))


def run(options: Options) -> Section:
    life = options.scaled(_LIFE, 1000)
    rows: list[Row] = in_parallel([partial(study, name, options.seed, life) for name in MACHINES], options.workers)
    _, faults, caught, longest, samples, trips = zip(*rows, strict=True)
    rows.append(Row("all", sum(faults), sum(caught), max(longest), sum(samples), sum(trips)))
    header = ["machine", "faults", "caught", "settling times at a limit, at most", "ordinary samples", "false trips"]
    return Section("guard", "The guard", markdown(header, rows), [row._asdict() for row in rows])
