"""Random rigs: a machine, an excitation, a length, a noise level and a nuisance, each drawn by itself."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.signal
from numpy.random import Generator

import ddreg

from ..linear import pole_radius
from . import machines
from .machines import Machine
from .recording import Log, closed_loop, open_loop, respond, smooth_noise, switching

_SAMPLES, _NOISE = (1000, 4000), (0.005, 0.1)
"""Both are drawn evenly on a logarithmic scale. The noise is a share of each output's RMS."""

_CLOSED_LOOP, _NUISANCE = 0.15, 0.4
"""The share of stable machines that are recorded under a controller, and of records that have a nuisance."""

_FREE = 0.995
"""A machine with a pole past this radius runs far away in open loop."""

_MACHINES: tuple[Callable[[Generator], Machine], ...] = (
    *(machines.oven, machines.tank, machines.boiler, machines.mixer, machines.level),
    *(machines.drivetrain, machines.panel, machines.table, machines.anything),
    *(machines.stage, machines.shaft, machines.levitator, machines.bearing, machines.reactor),
)


class Draw(NamedTuple):
    machine: str
    excitation: str
    nuisance: str
    closed_loop: bool
    log: Log
    again: Callable[[np.ndarray, bool], Log]
    """Makes another record of the same rig, for an excitation and for whether the loop is closed."""
    gains: tuple[float, ...] = (1.0,)
    """Of the input, at the levels at which a controller must hold."""


def evenly(rng: Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())


def sweep(rng: Generator, machine: Machine, samples: int) -> np.ndarray:
    """On one input after another."""
    times, top = np.arange(samples // machine.inputs), 0.9 * machine.top / (2 * np.pi)
    shape = rng.choice(["linear", "logarithmic"])
    return np.kron(np.eye(machine.inputs), scipy.signal.chirp(times, top / 200, len(times), top, shape, phi=90))


def multisine(rng: Generator, machine: Machine, samples: int) -> np.ndarray:
    """Without a constant to regulate, its lines start at up to half of the lowest tone."""
    period = int(rng.choice([256, 512]))
    angles = 2 * np.pi * np.fft.rfftfreq(period)
    used = np.arange(len(angles)) % machine.inputs == np.arange(machine.inputs)[:, None]
    used &= (angles > rng.uniform(0.1, 0.5) * min(machine.angles)) & (angles < machine.top)
    one = np.fft.irfft(used * np.exp(2j * np.pi * rng.random(used.shape)))
    return np.tile(one / one.std(), samples // period + 1)


def steps(rng: Generator, machine: Machine, samples: int) -> np.ndarray:
    """At uneven times, to uneven levels. Where there are tones to regulate, they are many."""
    count = int(rng.integers(4, 12)) if max(machine.angles) == 0 else samples // 25
    moves = np.zeros((machine.inputs, samples))
    for row in moves:
        row[np.sort(rng.choice(np.arange(30, samples - 30), count, False))] = np.diff(rng.normal(size=count), prepend=0)
    return moves.cumsum(axis=1)


def excite(rng: Generator, machine: Machine, samples: int) -> np.ndarray:
    exosystem = ddreg.Exosystem.from_frequencies(omega=machine.angles)
    return ddreg.excite(exosystem, inputs=machine.inputs, samples=samples, seed=rng)


def _size(log: Log) -> np.ndarray:
    return np.asarray(log.y.std(axis=1, keepdims=True))


def none(rng: Generator, log: Log) -> Log:
    return log


def drift(rng: Generator, log: Log) -> Log:
    walk = rng.normal(size=log.y.shape).cumsum(axis=1)
    return log._replace(y=log.y + _size(log) * (0.3 * walk / walk.std() + np.linspace(0, 1, log.y.shape[1])))


def spikes(rng: Generator, log: Log) -> Log:
    return log._replace(y=log.y + _size(log) * (rng.random(log.y.shape) < 0.003) * rng.uniform(-20, 20, log.y.shape))


def coarse(rng: Generator, log: Log) -> Log:
    step = _size(log) * evenly(rng, 0.03, 0.3)
    return log._replace(y=step * np.round(log.y / step))


def hum(rng: Generator, log: Log) -> Log:
    """A tone that the exosystem lacks."""
    phase = rng.uniform(0.6, 2.5) * np.arange(log.y.shape[1]) + rng.uniform(0, 6, (len(log.y), 1))
    return log._replace(y=log.y + _size(log) * evenly(rng, 0.1, 1) * np.cos(phase))


def rumble(rng: Generator, log: Log) -> Log:
    """Noise of low frequency."""
    noise = scipy.signal.lfilter([1], [1, -rng.uniform(0.8, 0.98)], rng.normal(size=log.y.shape))
    return log._replace(y=log.y + _size(log) * evenly(rng, 0.03, 0.2) * noise / noise.std())


def bent(rng: Generator, log: Log) -> Log:
    """A sensor with a few percent of square law."""
    centred = (log.y - log.y.mean(axis=1, keepdims=True)) / _size(log)
    return log._replace(y=log.y + _size(log) * rng.uniform(0.01, 0.04) * centred**2)


_EXCITATIONS: tuple[Callable[[Generator, Machine, int], np.ndarray], ...] = (
    *(switching, smooth_noise, sweep, multisine, steps, excite),
)
NUISANCES = (drift, spikes, coarse, hum, rumble, bent)


def draw(seed: int, number: int) -> Draw:
    rng = np.random.default_rng([seed, number])
    make, excitation = _MACHINES[rng.integers(len(_MACHINES))], _EXCITATIONS[rng.integers(len(_EXCITATIONS))]
    nuisance: Callable[[Generator, Log], Log] = NUISANCES[rng.integers(len(NUISANCES))]
    machine, noise = make(rng), evenly(rng, *_NOISE)
    u = excitation(rng, machine, round(evenly(rng, *_SAMPLES)))
    closed = pole_radius(machine.system.A) > 1 + 1e-6 or rng.random() < _CLOSED_LOOP
    nuisance = nuisance if rng.random() < _NUISANCE else none
    return recorded(rng, machine, u, noise, nuisance, closed, (make.__name__, excitation.__name__))


def recorded(
    rng: Generator,
    machine: Machine,
    u: np.ndarray,
    noise: float,
    nuisance: Callable[[Generator, Log], Log],
    closed: bool,
    names: tuple[str, str],
    curve: Callable[[np.ndarray], np.ndarray] = np.asarray,
) -> Draw:
    """In open loop the machine gets the `curve` of its input. A further record has the same amplitude and sensor."""

    def size(u: np.ndarray, closed: bool) -> float:
        """Of the outputs. A free machine runs far away, and its sensor is no worse for that."""
        if closed:
            return float(closed_loop(np.random.default_rng(0), machine, u, 0).y.std())
        y = respond(machine.system, curve(u))
        free = pole_radius(machine.system.A) > _FREE
        return float((scipy.signal.lfilter(*scipy.signal.butter(2, machine.top / 100, "high"), y) if free else y).std())

    def record(u: np.ndarray, closed: bool, share: float) -> Log:
        if not closed:
            share *= size(u, False) / respond(machine.system, curve(u)).std()
            return nuisance(rng, open_loop(rng, machine, curve(u), share)._replace(u=u))
        if nuisance is spikes:  # those are the logger's, and the others the sensor's
            return nuisance(rng, closed_loop(rng, machine, u, share))
        return closed_loop(rng, machine, u, share, partial(nuisance, rng))

    def again(other: np.ndarray, other_closed: bool) -> Log:
        other = (u.max() + u.min()) / 2 + other * np.ptp(u) / 2
        return record(other, other_closed, noise * size(u, closed) / size(other, other_closed))

    return Draw(*names, nuisance.__name__, closed, record(u, closed, noise), again)
