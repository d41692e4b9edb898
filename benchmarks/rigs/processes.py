"""Random process rigs under tests that are made by hand: dead times, integrators, unstable modes and bent valves."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from ..linear import Linear
from . import draws, machines
from .draws import Draw, evenly
from .machines import Machine, about, lags, sampled
from .recording import switching

_SAMPLES, _NOISE = (400, 2000), (0.003, 0.05)
_NUISANCE, _VALVE = 0.4, 0.2
"""The shares of the records that have a nuisance, and of those with several levels that have a bent valve."""

_CHECKED_LEVEL = 0.85
"""A loop must hold up to this share of the way from the middle of the input's range to either end."""


def _process(system: Linear, time: float) -> Machine:
    return Machine(system, (0.0,), min(20 / time, 1.0))


def dryer(rng: Generator, time: float) -> Machine:
    """One or two lags behind a dead time, which may be the larger part of the response's `time`."""
    dead = rng.uniform(0.1, 0.9)
    return _process(
        lags([(1 - dead) * time * share for share in (0.8, 0.2)[: rng.integers(1, 3)]], int(dead * time)), time
    )


def column(rng: Generator, time: float) -> Machine:
    """Three to eight lags of about one size."""
    count = int(rng.integers(3, 9))
    return _process(lags([about(rng, time / count) for _ in range(count)]), time)


def drum(rng: Generator, time: float) -> Machine:
    """An inverse response behind a dead time."""
    return _process(
        lags([0.5 * time, 0.3 * time], int(rng.uniform(0, 0.2) * time), -rng.uniform(0.05, 0.5) * time), time
    )


def piping(rng: Generator, time: float) -> Machine:
    """A pressure that overshoots, behind a dead time."""
    system = machines.modal(
        [about(rng, 4 / time)], evenly(rng, 0.1, 0.8), np.ones((1, 1)), np.ones((1, 1)), int(rng.uniform(0, 0.3) * time)
    )
    return _process(system, time)


def _vessel(rng: Generator, time: float, growth: float) -> Machine:
    dead = rng.uniform(0.05, 0.8)
    valve = 1 / ((1 - dead) * time / 2)
    A, B = np.array([[growth, 1 / time], [0, -valve]]), np.array([[0], [valve]])
    return _process(sampled(A, B, np.eye(1, 2), int(dead * time / 2)), time)


def silo(rng: Generator, time: float) -> Machine:
    """A level that integrates, behind a lag and a dead time."""
    return _vessel(rng, time, 0.0)


def smoulder(rng: Generator, time: float) -> Machine:
    """The same with a faintly unstable pole, which grows by less than a factor of e in the record."""
    return _vessel(rng, time, rng.uniform(0.01, 0.06) / time)


def one_step(rng: Generator, machine: Machine, samples: int) -> np.ndarray:
    return 1.0 * (np.arange(samples) >= samples * evenly(rng, 0.01, 0.2))[None]


def pulses(rng: Generator, machine: Machine, samples: int) -> np.ndarray:
    """One pulse, or a doublet."""
    widths = (np.arange(samples) / samples - evenly(rng, 0.02, 0.15)) / rng.uniform(0.1, 0.35)
    return np.select([widths < 0, widths < 1, widths < 2], [0.0, 1.0, -float(rng.integers(2))])[None]


def stairs(rng: Generator, machine: Machine, samples: int) -> np.ndarray:
    """Even steps, up and perhaps down again."""
    count = int(rng.integers(3, 8))
    levels = np.floor(np.arange(samples) / samples * count + 0.6)
    return np.minimum(levels, rng.choice([count, 2 * count]) - levels)[None]


def square(rng: Generator, machine: Machine, samples: int) -> np.ndarray:
    """Two to ten periods. The machine rests before the first."""
    phase = (np.arange(samples) / samples - rng.uniform(0.01, 0.05)) * rng.uniform(2, 10)
    return np.where(phase < 0, 0.0, np.sign(0.5 - phase % 1))[None]


_MACHINES = (dryer, column, drum, piping, silo, smoulder)
_EXCITATIONS = (one_step, pulses, stairs, square, draws.steps, switching)


def draw(seed: int, number: int) -> Draw:
    rng = np.random.default_rng([seed, number, 1])
    make, excitation = _MACHINES[rng.integers(len(_MACHINES))], _EXCITATIONS[rng.integers(len(_EXCITATIONS))]
    samples = round(evenly(rng, *_SAMPLES))
    machine = make(rng, min(samples / evenly(rng, 6, 25), 150))
    u = excitation(rng, machine, samples)
    nuisance = draws.NUISANCES[rng.integers(len(draws.NUISANCES))] if rng.random() < _NUISANCE else draws.none
    bend = rng.uniform(0.3, 1.5) if len(np.unique(u)) > 3 and rng.random() < _VALVE else 0.0
    names = make.__name__, excitation.__name__
    if not bend:
        return draws.recorded(rng, machine, u, evenly(rng, *_NOISE), nuisance, False, names)
    found = draws.recorded(rng, machine, u, evenly(rng, *_NOISE), draws.none, False, names, _valve(u, bend))
    return found._replace(nuisance="valve", gains=tuple(np.exp(bend * _CHECKED_LEVEL * np.array([-1, 0, 1]))))


def _valve(u: np.ndarray, bend: float) -> Callable[[np.ndarray], np.ndarray]:
    """An equal-percentage valve, whose gain is 1 in the middle of the range of `u`, and which is shut at 0."""
    middle, half = (u.max() + u.min()) / 2, np.ptp(u) / 2
    return lambda v: half / bend * (np.exp(bend * (v - middle) / half) - np.exp(-bend * middle / half))
