"""The suite's own plants: the physical examples of ddreg, and seeded random families."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.linalg

from ddreg import examples

from .linear import Linear, pole_radius
from .plant import Plant

_ANGLES = (0.0, 0.25, 0.8)
_LEAST_GAIN = 0.03
"""Of a random plant at each regulated frequency, in scaled units. Next to a zero there is nothing to compare."""


def catalogue(draws: int = 1, seed: int = 0) -> list[Plant]:
    """The physical plants, and `draws` members of each random family."""
    return physical_plants() + [random_plant(family, draw, seed) for family in FAMILIES for draw in range(draws)]


def physical_plants() -> list[Plant]:
    return [
        aircraft(),
        tanks(),
        Plant.from_statespace("tanks-nonminimum", examples.quadruple_tank(False), hz=[0, 1 / 300]),
        chain(3),
        inverter(3),
        Plant.from_statespace("disk-drive", examples.disk_drive(), hz=[120, 360, 960]),
        Plant.from_statespace("reactor", examples.unstable_reactor(), hz=[0, 1 / 60]),
        Plant.from_statespace("vibration-rig", examples.sample_plant(), hz=[50, 120]),
    ]


def aircraft() -> Plant:
    return Plant.from_statespace("aircraft", examples.aircraft(), hz=[1])


def tanks() -> Plant:
    return Plant.from_statespace("tanks", examples.quadruple_tank(), hz=[0, 1 / 300])


def chain(masses: int) -> Plant:
    return Plant.from_statespace(f"chain-{masses}", examples.mass_spring_chain(masses), hz=[0, 2, 6])


def inverter(harmonics: int) -> Plant:
    return Plant.from_statespace(f"inverter-{harmonics}", examples.lcl_inverter(), hz=50 * np.arange(1, harmonics + 1))


def rig(tones: int) -> Plant:
    """The vibration rig, with tones spread evenly over the band in which it has gain."""
    return Plant.from_statespace(f"rig-{tones}", examples.sample_plant(), hz=np.linspace(0, 220, tones + 2)[1:-1])


def random_stable(order: int, draw: int, seed: int) -> Plant:
    """One input, one output and `order` states."""
    return _drawn(f"random-{order}-{draw}", lambda rng: _stable(rng, order, 1), [seed, order, draw])


def random_small(seed: int) -> Plant:
    """One input, one output and one to four states. About one in four is unstable."""

    def family(rng: np.random.Generator) -> Linear:
        system = _stable(rng, int(rng.integers(1, 5)), 1)
        return system._replace(A=system.A * 1.05 / pole_radius(system.A)) if rng.random() < 0.25 else system

    return _drawn(f"small-{seed}", family, [seed])


def random_plant(family: str, draw: int, seed: int) -> Plant:
    return _drawn(f"{family}-{draw}", FAMILIES[family], [seed, draw, *family.encode()])


def _drawn(name: str, family: Callable[[np.random.Generator], Linear], seed: list[int]) -> Plant:
    rng = np.random.default_rng(seed)
    while True:
        plant = Plant.from_fields(name, {**family(rng)._asdict(), "dt": 1.0, "angles": _ANGLES})
        if np.linalg.svd(plant.scaled.at(np.array(_ANGLES)), compute_uv=False).min() > _LEAST_GAIN:
            return plant


def _stable(rng: np.random.Generator, order: int, channels: int) -> Linear:
    poles = rng.uniform(0.6, 0.97, order // 2) * np.exp(1j * rng.uniform(0.05, 2.5, order // 2))
    pairs = [[[pole.real, pole.imag], [-pole.imag, pole.real]] for pole in poles]
    A = scipy.linalg.block_diag(*pairs, *rng.uniform(0.3, 0.95, order % 2))
    B, C = rng.standard_normal((2, order, channels))
    return Linear(A, B, C.T, np.zeros((channels, channels)))


def _redundant(rng: np.random.Generator) -> Linear:
    """Two or three outputs and an order that they do not divide, so that pℓ > n."""
    channels = int(rng.integers(2, 4))
    return _stable(rng, channels * int(rng.integers(1, 3)) + 1, channels)


def _delayed(rng: np.random.Generator) -> Linear:
    """Three states behind 4 to 15 samples of delay."""
    (A, B, C, D), delay = _stable(rng, 3, 1), int(rng.integers(4, 16))
    whole = scipy.linalg.block_diag(A, np.eye(delay, k=1))
    whole[:3, 3:4] = B
    return Linear(whole, np.eye(3 + delay)[:, -1:], np.pad(C, [(0, 0), (0, delay)]), D)


def _nonminimum(rng: np.random.Generator) -> Linear:
    """Five states, a real zero and a complex pair of zeros, all three outside the unit circle."""
    A = scipy.linalg.companion(np.poly(_stable(rng, 5, 1).A))
    pair = rng.uniform(1.1, 1.6) * np.exp(1j * rng.uniform(0.4, 2.5))
    numerator = np.poly([rng.uniform(1.1, 2), pair, pair.conjugate()]).real
    return Linear(A, np.eye(5, 1), np.append(0, numerator)[None], np.zeros((1, 1)))


FAMILIES = {"redundant": _redundant, "delayed": _delayed, "nonminimum": _nonminimum}
