"""The kinds of record. Each function draws one; its `number` picks the machine, so that few draws cover them all."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.signal
from numpy.random import Generator

import ddreg

from . import machines
from .machines import Machine, about
from .recording import Log, closed_loop, open_loop, respond, sense, smooth_noise, switching

Family = Callable[[Generator, int], Log]

_PROCESSES = (machines.oven, machines.mixer, machines.boiler)
_STRUCTURES = (machines.panel, machines.table, machines.drivetrain)
_STABLE = tuple(make for pair in zip(_PROCESSES, _STRUCTURES, strict=True) for make in pair)


def _draw(rng: Generator, number: int, makers: tuple[Callable[[Generator], Machine], ...] = _STABLE) -> Machine:
    return makers[number % len(makers)](rng)


def _plain(rng: Generator, number: int, samples: int = 5000) -> Log:
    machine = _draw(rng, number)
    return open_loop(rng, machine, switching(rng, machine, samples))


def oversampled(rng: Generator, number: int) -> Log:
    """A time constant of 1,000 to 3,000 samples. The input is held, or in every third draw switches at each sample."""
    slowness = about(rng, 60, 0.45)
    machine = (machines.oven, machines.mixer)[number % 2](rng, slowness)
    u = switching(rng, machine._replace(top=np.pi) if number % 3 == 2 else machine, round(1500 * slowness))
    return open_loop(rng, machine, u, 0.1)._replace(settling_time=150 * slowness if number % 4 > 1 else None)


def chirp(rng: Generator, number: int) -> Log:
    """One sweep up to the top of the band, on one input after another."""
    machine, times = _draw(rng, number), np.arange(5000)
    ends = np.array([machine.top / 300, machine.top]) / (2 * np.pi)
    sweep = scipy.signal.chirp(times, ends[0], len(times), ends[1], rng.choice(["linear", "logarithmic"]), phi=90)
    return open_loop(rng, machine, np.kron(np.eye(machine.inputs), sweep))


def multisine(rng: Generator, number: int) -> Log:
    """Six periods within the band. The inputs share out the lines, and the amplifier compresses slightly."""
    machine, period = _draw(rng, number), 1024
    lines = np.arange(period // 2 + 1)
    used = (lines % machine.inputs == np.arange(machine.inputs)[:, None]) & (lines > 0)
    used &= lines < machine.top * period / (2 * np.pi)
    u = np.tile(np.fft.irfft(used * np.exp(1j * rng.uniform(0, 2 * np.pi, used.shape))), 6)
    u /= u.std()
    return open_loop(rng, machine, 6 * np.tanh(u / 6), 0.01)._replace(u=u)


def step(rng: Generator, number: int) -> Log:
    """A single step on one input after another."""
    machine = _draw(rng, number, _PROCESSES)
    starts = rng.integers(20, 80) + 350 * np.arange(machine.inputs)[:, None]
    return open_loop(rng, machine, 1.0 * (np.arange(100 + 350 * machine.inputs) >= starts), 0.02)


def steps(rng: Generator, number: int) -> Log:
    """Six moves of each input, at uneven times and to uneven levels."""
    machine = _draw(rng, number, _PROCESSES)
    moves = np.zeros((machine.inputs, 900))
    for row in moves:
        row[np.arange(30, 800, 130) + rng.integers(0, 80, 6)] = np.diff(rng.uniform(-1, 1, 6), prepend=0)
    return open_loop(rng, machine, moves.cumsum(axis=1), 0.04)


def distortion(rng: Generator, number: int) -> Log:
    """A sensor with a few percent of second and third harmonic, under each kind of ``ddreg.excite`` in turn."""
    machine = _draw(rng, number)
    kinds: list[dict[str, Any]] = [{}, {"kind": "prbs"}, {}, {"kind": "multisine"}]
    exosystem = ddreg.Exosystem.from_frequencies(omega=machine.angles)
    u = ddreg.excite(exosystem, inputs=machine.inputs, samples=4000, seed=rng, **kinds[number % len(kinds)])
    y = respond(machine.system, u)
    size = y / y.std(axis=1, keepdims=True)
    return Log(machine, u, sense(rng, machine, y * (1 + about(rng, 0.03) * size - 0.005 * size**2), 0.01))


def drift(rng: Generator, number: int) -> Log:
    """The sensor warms up by several times the response, and its zero walks at random."""
    log = _plain(rng, number)
    walk, warming = rng.normal(size=log.y.shape).cumsum(axis=1), np.exp(-np.linspace(0, about(rng, 3), log.y.shape[1]))
    return log._replace(y=log.y + log.y.std(axis=1, keepdims=True) * (0.4 * walk / walk.std() - 4 * warming))


def spikes(rng: Generator, number: int) -> Log:
    """One sample in 300 is off by up to 30 times the response."""
    log = _plain(rng, number)
    hits = (rng.random(log.y.shape) < 1 / 300) * rng.uniform(-30, 30, log.y.shape)
    return log._replace(y=log.y + log.y.std(axis=1, keepdims=True) * hits)


def dropouts(rng: Generator, number: int) -> Log:
    """The link fails six times, and the logger repeats the last value or writes an error code."""
    log, repeats = _plain(rng, number), rng.random() < 0.5
    for start in rng.integers(1, log.y.shape[1], 6):
        log.y[:, start : start + rng.integers(3, 30)] = log.y[:, start - 1 : start] if repeats else -999
    return log


def wandering(rng: Generator, number: int) -> Log:
    """The highest tone is as strong as the response, and its frequency wanders by about 1% at random."""
    machine, samples = _draw(rng, number, _STRUCTURES), 8000
    log = open_loop(rng, machine._replace(angles=machine.angles[:-1]), switching(rng, machine, samples), 0.02)
    swing = scipy.signal.resample(rng.normal(size=8), samples)
    phase = machine.angles[-1] * np.cumsum(1 + about(rng, 0.007) * (swing - swing.mean()) / swing.std())
    tone = np.cos(phase + rng.uniform(0, 2 * np.pi, (len(log.y), 1)))
    return Log(machine, log.u, log.y + log.y.std(axis=1, keepdims=True) * tone)


def echo(rng: Generator, number: int) -> Log:
    machine = machines.duct(rng)
    return open_loop(rng, machine, rng.normal(size=(1, 16_000)))


def feedback(rng: Generator, number: int) -> Log:
    """An unstable machine, or a stable one, under a controller that was there before."""
    machine = _draw(rng, number, (machines.levitator, machines.bearing, machines.drivetrain))
    return closed_loop(rng, machine, switching(rng, machine, 5000), 0.02)


def rounded_sine(rng: Generator, number: int) -> Log:
    """A steady sinusoid on each input, far from the regulated frequencies, logged with eight bits."""
    machine = _draw(rng, number, _STRUCTURES)
    u = np.sin(rng.uniform(0.015, 0.04, (machine.inputs, 1)) * np.arange(3000))
    return Log(machine, np.round(127 * u[:, 1500:]) / 127, open_loop(rng, machine, u, 0.005).y[:, 1500:])


def softening(rng: Generator, number: int) -> Log:
    """A rubber mount that the excitation softens, so that its resonance moves from above the tone to below it."""
    resonance, one = about(rng, 0.25), np.ones((1, 1))
    machine = Machine(machines.modal([resonance], 0.015, one, one), (resonance * rng.uniform(0.9, 0.96),), 1.0)
    u, knee = switching(rng, machine, 6000), about(rng, 1.0)
    y = respond(machine.system, u, lambda y: 0.4 * (y - knee * np.tanh(y / knee)))
    return Log(machine, u, sense(rng, machine, y, 0.005))


def saturation(rng: Generator, number: int) -> Log:
    """The log holds the command, which an amplifier clips at a tenth to a fifth of its RMS."""
    machine, limit = _draw(rng, number), rng.uniform(0.1, 0.2)
    u = smooth_noise(rng, machine, 6000)
    return open_loop(rng, machine, np.clip(u, -limit, limit), 0.01)._replace(u=u)


def dead_zone(rng: Generator, number: int) -> Log:
    """The excitation seldom leaves a valve's overlap, while a load will hold the valve wide of it."""
    machine, overlap = _draw(rng, number, _PROCESSES), rng.uniform(1.3, 1.8)
    u = smooth_noise(rng, machine, 6000)
    return open_loop(rng, machine, u - np.clip(u, -overlap, overlap), 0.01)._replace(u=u)


def faint_mode(rng: Generator, number: int) -> Log:
    """A short, noisy record in closed loop, of a machine whose unstable mode barely shows."""
    machine = machines.reactor(rng)
    return closed_loop(rng, machine, rng.normal(size=(1, int(rng.integers(400, 900)))), about(rng, 0.12))


def _by_name(*families: Family) -> dict[str, Family]:
    return {family.__name__.replace("_", "-"): family for family in families}


FAIR = _by_name(
    oversampled, chirp, multisine, step, steps, distortion, drift, spikes, dropouts, wandering, echo, feedback
)
"""Records that hold enough for a controller."""

TRAPS = _by_name(rounded_sine, softening, saturation, dead_zone, faint_mode)
"""Records that mislead. A design from one must work or be refused."""
