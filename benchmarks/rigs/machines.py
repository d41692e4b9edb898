"""The true plants. Each draw has other parameters, and time counts in samples."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.signal
from numpy.random import Generator

from ..linear import Linear


class Machine(NamedTuple):
    system: Linear
    angles: tuple[float, ...]
    """The frequencies to regulate, in rad/sample."""
    top: float
    """The angle up to which an engineer would excite it."""

    @property
    def inputs(self) -> int:
        return self.system.B.shape[1]


def about(rng: Generator, value: float, share: float = 0.25) -> float:
    return value * rng.uniform(1 - share, 1 + share)


def sampled(A: np.ndarray, B: np.ndarray, C: np.ndarray, delay: int = 0) -> Linear:
    """dx/dt = Ax + Bu, y = Cx, with its inputs held and then delayed by whole samples."""
    (n, m), size = B.shape, len(A) + delay * B.shape[1]
    update = np.eye(size, size + m, k=m)
    update[:n] = 0
    update[:n, : n + m] = scipy.linalg.expm(np.block([[A, B], [np.zeros((m, n + m))]]))[:n]
    return Linear(update[:, :size], update[:, size:], np.pad(C, [(0, 0), (0, size - n)]), np.zeros((len(C), m)))


def lags(times: Sequence[float], delay: int = 0, zero: float = 0.0) -> Linear:
    """(1 + `zero` s) over lags in series, with these time constants."""
    rates = 1 / np.array(times)
    A, last = np.diag(-rates) + np.diag(rates[1:], -1), np.eye(len(rates))[-1:]
    return sampled(A, rates[0] * np.eye(len(rates), 1), last + zero * last @ A, delay)


def modal(angles: Sequence[float], damping: float, driven: np.ndarray, seen: np.ndarray, delay: int = 0) -> Linear:
    """A sum of resonances. `driven` is modes × inputs, and `seen` is outputs × modes."""
    A = scipy.linalg.block_diag(*(angle * np.array([[0, 1], [-1, -2 * damping]]) for angle in angles))
    return sampled(A, np.kron(np.diag(angles) @ driven, [[0], [1]]), np.kron(seen, [[1, 0]]), delay)


def oven(rng: Generator, slowness: float = 1.0) -> Machine:
    """Three lags and a dead time."""
    times = [slowness * about(rng, time) for time in (35, 9, 3)]
    return Machine(lags(times, int(rng.integers(0, 4))), (0.0,), 0.6 / slowness)


def tank(rng: Generator) -> Machine:
    """One lag, which is what a PI controller is made for."""
    return Machine(lags([about(rng, 30)]), (0.0,), 0.8)


def stage(rng: Generator) -> Machine:
    """The position of a mass with a little friction, behind a current loop and a sample of delay."""
    speed, coil = about(rng, 0.03), about(rng, 0.8)
    A = np.array([[0, speed, 0], [0, -0.005, speed], [0, 0, -coil]])
    return Machine(sampled(A, coil * np.eye(3)[:, 2:], np.eye(1, 3), 1), (0.0,), np.pi)


def boiler(rng: Generator) -> Machine:
    """Its level first moves the wrong way."""
    return Machine(lags([about(rng, 25), about(rng, 7)], 1, -about(rng, 5)), (0.0,), 0.7)


def drivetrain(rng: Generator) -> Machine:
    """The speed of a motor that turns a load through a flexible shaft, against a load torque and an unbalance."""
    shaft, drag = about(rng, 0.35), about(rng, 0.02)
    A = np.array([[-drag - 0.02, -shaft, 0.02], [shaft, 0, -shaft], [0.01, shaft / 2, -drag - 0.01]])
    return Machine(sampled(A, 0.1 * np.eye(3, 1), np.eye(1, 3), 1), (0.0, about(rng, 0.08)), 1.3)


def panel(rng: Generator) -> Machine:
    """Three resonances, with the sensor away from the actuator."""
    angles = [about(rng, angle, 0.08) for angle in (0.18, 0.5, 0.95)]
    system = modal(angles, about(rng, 0.035), np.ones((3, 1)), np.array([[1, -about(rng, 0.4), about(rng, 0.15)]]), 1)
    return Machine(system, (about(rng, 0.26, 0.1), about(rng, 0.41, 0.05)), 1.5)


def mixer(rng: Generator, slowness: float = 1.0) -> Machine:
    """Two valves set a flow and a temperature, which respond at different speeds."""
    rates = 1 / (slowness * np.array([about(rng, time) for time in (4, 6, 12, 30)]))
    A, B = np.diag(-rates), np.eye(4, 2) * rates[:, None]
    A[2:, :2] = rates[2:, None] * np.array([[1, about(rng, 0.7)], [about(rng, 0.8), -1]])
    return Machine(sampled(A, B, np.eye(4)[2:], 1), (0.0,), 0.8 / slowness)


def table(rng: Generator) -> Machine:
    """An isolation table with two actuators and two sensors: it bounces, rocks and bends."""
    shapes = np.array([[1, 1], [1, -about(rng, 1)], [0.4, about(rng, 0.3)]])
    angles = [about(rng, angle, 0.1) for angle in (0.15, 0.24, 0.8)]
    return Machine(modal(angles, about(rng, 0.05), shapes, shapes.T, 1), (about(rng, 0.37, 0.1),), 1.4)


def duct(rng: Generator) -> Machine:
    """Sound that runs to and fro, and takes about 700 samples to fall by 60 dB."""
    trip, way = int(rng.integers(45, 75)), int(rng.integers(4, 10))
    denominator = np.convolve([1, -0.5], np.r_[1, np.zeros(trip - 1), 1e-3 ** (trip / 700)])
    numerator = np.r_[0.5, np.zeros(trip + 1 - way)]
    return Machine(Linear(*scipy.signal.tf2ss(numerator, denominator)), (about(rng, 0.35),), np.pi)


def levitator(rng: Generator) -> Machine:
    """A mass under a magnet, which falls without control."""
    fall, coil = about(rng, 0.025), about(rng, 0.7)
    A = np.array([[0, fall, 0], [fall, 0, fall], [0, 0, -coil]])
    return Machine(sampled(A, coil * np.eye(3)[:, 2:], np.eye(1, 3)), (0.0, about(rng, 0.1)), np.pi)


def bearing(rng: Generator) -> Machine:
    """A rotor in a magnetic bearing: two unstable axes that its spin couples, and an unbalance."""
    fall, spin = about(rng, 0.03) * np.eye(2), about(rng, 0.02) * np.array([[0, 1], [-1, 0]])
    A = np.block([[0 * fall, fall], [fall, spin]])
    return Machine(sampled(A, np.vstack([0 * fall, fall]), np.eye(2, 4)), (0.0, about(rng, 0.12)), np.pi)


def reactor(rng: Generator) -> Machine:
    """A quick, stable response, beside a slow runaway that barely shows."""
    runaway, quick = about(rng, 0.008, 0.5), about(rng, 0.3)
    system = sampled(np.diag([-quick, runaway]), np.array([[quick], [runaway]]), np.array([[1, about(rng, 0.15, 0.7)]]))
    return Machine(system, (about(rng, 0.4),), np.pi)


def level(rng: Generator) -> Machine:
    """A vessel that integrates its inflow, behind a valve and a dead time."""
    valve = 1 / about(rng, 5)
    A, B = np.array([[0, 0.02], [0, -valve]]), np.array([[0], [valve]])
    return Machine(sampled(A, B, np.eye(1, 2), int(rng.integers(0, 4))), (0.0,), 0.8)


def shaft(rng: Generator) -> Machine:
    """The angle of a motor with a load on a coupling, against a tone. The shaft is free, or held by a soft spring."""
    drag, spring = 0.004 * 4 ** rng.uniform(-1, 1), rng.choice([0, 0, about(rng, 0.006, 0.9) ** 2])
    ring = about(rng, 0.45)
    A = scipy.linalg.block_diag([[0, 0.1], [-10 * spring, -drag]], ring * np.array([[0, 1], [-1, -0.05]]))
    B = np.array([[0], [0.1], [0], [about(rng, 0.01) / ring]])
    return Machine(sampled(A, B, np.array([[1.0, 0, 1, 0]]), 1), (about(rng, 0.14),), 1.2)


def anything(rng: Generator) -> Machine:
    """A stable plant of two to six states with random matrices, and so with zeros anywhere."""
    A = rng.normal(size=(states := int(rng.integers(2, 7)), states))
    A *= rng.uniform(0.6, 0.97) / np.abs(np.linalg.eigvals(A)).max()
    system = Linear(A, rng.normal(size=(states, 1)), rng.normal(size=(1, states)), np.zeros((1, 1)))
    return Machine(system, (0.0, about(rng, 0.5, 0.8))[int(rng.integers(2)) :], np.pi)
