"""Classical figures of a stable loop, read from its sweep. Each margin is the worst over the model and its rivals."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._lti.riccati import gramian_root
from .._lti.systems import gains
from .loop import LARGE, ClosedLoop

REJECTED = 0.1
_FINER = 6
_APPROACH = np.concatenate([np.geomspace(1e-4, 0.5, 14), np.linspace(0.6, 1, 5)])


def _crossings(loop: ClosedLoop, index: int, level: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """T = 1 − S at one input, wherever `level` of it changes sign. Each crossing is found again on a finer grid."""
    coarse = level(1 - loop.input_sensitivity[:, index, index])
    at = np.flatnonzero(coarse[:-1] * coarse[1:] < 0)
    z = np.exp(1j * np.linspace(loop.angles[at], loop.angles[at + 1], _FINER, axis=1)).ravel()
    effort = loop.transfer(z)[:, loop.plant.fit.outputs + index]
    T = -(effort * loop.plant.transfer(z)[:, :, index]).sum(axis=1).reshape(len(at), _FINER)
    before = level(T[:, :-1])
    after = level(T[:, 1:])
    found = before * after < 0
    return T[:, :-1][found] + np.diff(T)[found] * before[found] / (before - after)[found]


def gain_and_phase(loop: ClosedLoop) -> tuple[float, float]:
    families = _of_families(loop)
    gain, phase = np.min([(families.gain, families.phase), *map(_gain_and_phase, loop.on_each_plant)], axis=0)
    return float(gain), float(phase)


def delay(loop: ClosedLoop) -> float:
    return min(_of_families(loop).delay, *map(_delay, loop.on_each_plant))


def disk(loop: ClosedLoop) -> float:
    return min(_of_families(loop).disk, *map(_disk, loop.on_each_plant))


class _Margins(NamedTuple):
    gain: float = math.inf
    phase: float = math.inf
    delay: float = math.inf
    disk: float = math.inf


def _of_families(loop: ClosedLoop) -> _Margins:
    """Over the members that are the most dangerous at the sensitivity's peak, and at the model's two crossovers."""
    if not loop.plant.families:
        return _Margins()
    own = (loop.model_response * loop.controller)[:, 0, 0]
    crossovers = [np.argmax(np.abs(own) < 1), np.argmax((own.real > 0) & (own.imag < 0) & (np.abs(own) < 1))]
    L = np.vstack([loop.families.loop_gains(int(at)) for at in (loop.sensitivity.argmax(), *crossovers)])
    angles = np.broadcast_to(loop.angles[: L.shape[1]], L.shape)

    def at_zeros(level: np.ndarray, values: np.ndarray) -> np.ndarray:
        found = level[:, :-1] * level[:, 1:] < 0
        share = level[:, :-1][found] / -np.diff(level)[found]
        return np.asarray(values[:, :-1][found] + share * np.diff(values)[found])

    real = at_zeros(L.imag, L.real)
    real = real[real > 0]
    turns = np.angle(at_zeros(np.abs(L) - 1, L))
    return _Margins(
        float(np.maximum(real, 1 / real).min(initial=math.inf)),
        math.degrees(np.abs(turns).min(initial=math.pi)),
        float((turns % (2 * np.pi) / at_zeros(np.abs(L) - 1, angles)).min(initial=math.inf)),
        float(1 / np.abs(1 / (1 - L) - 0.5).max()),
    )


def _gain_and_phase(loop: ClosedLoop) -> tuple[float, float]:
    """At any one input, with the other loops closed.

    With T = 1 − S at that input, a factor f on it puts a pole on the unit circle where f = 1 − 1/T. That is real where
    T is real, and of size 1 where the real part of T is 1/2.
    """
    gain = math.inf
    phase = 180.0
    for index in range(len(loop.law.D)):
        ends = 1 - loop.input_sensitivity[[0, -1], index, index]
        real = np.concatenate([_crossings(loop, index, np.imag), ends]).real
        factors = 1 - 1 / real[((real > 1.01) | (real < 0))]
        gain = min(gain, np.maximum(factors, 1 / factors).min(initial=math.inf))
        if len(unit := np.abs(_crossings(loop, index, lambda T: T.real - 0.5))):
            phase = min(phase, math.degrees(2 * math.asin(min(0.5 / unit.max(), 1))))
    return float(gain), phase


def _delay(loop: ClosedLoop) -> float:
    """The extra delay, in samples, that the loop bears at any one input and at all inputs together.

    A delay turns each value of the loop gain L = T / (1 − T), so it matters where that has size 1. There the real part
    of T is 1/2. For one input T is on the diagonal of I − S; for all together it is an eigenvalue.
    """

    def values(sensitivity: np.ndarray) -> np.ndarray:
        T = np.eye(sensitivity.shape[1]) - sensitivity
        diagonal = np.diagonal(T, axis1=1, axis2=2)
        return diagonal if T.shape[1] == 1 else np.hstack([diagonal, np.sort(np.linalg.eigvals(T), axis=1)])

    above = values(loop.input_sensitivity).real > 0.5
    at = np.flatnonzero((above[:-1] != above[1:]).any(axis=1))
    least = 1.0 if above[-1].any() else math.inf  # one sample of delay turns the sign at the Nyquist frequency
    if not len(at):
        return least
    angles = np.linspace(loop.angles[at], loop.angles[at + 1], _FINER, axis=1)
    z = np.exp(1j * angles.ravel())
    effort = loop.transfer(z)[:, loop.plant.fit.outputs :]
    T = values(np.eye(effort.shape[1]) + effort @ loop.plant.transfer(z)).reshape(*angles.shape, -1)
    interval, part, which = np.nonzero((T.real[:, :-1] > 0.5) != (T.real[:, 1:] > 0.5))
    before = T[interval, part, which]
    after = T[interval, part + 1, which]
    share = (0.5 - before.real) / (after - before).real
    crossing = before + share * (after - before)
    angle = angles[interval, part] + share * (angles[interval, 1] - angles[interval, 0])
    return float((np.angle(crossing / (crossing - 1)) % (2 * np.pi) / angle).min(initial=least))


def _disk(loop: ClosedLoop) -> float:
    """For all inputs at once. Balancing bounds the structured singular value from above, so this is cautious."""
    M = loop.input_sensitivity - np.eye(len(loop.law.D)) / 2
    for index in list(range(M.shape[1])) * 3 if M.shape[1] > 1 else ():
        row, column = (np.linalg.norm(np.delete(part, index, 1), axis=1) for part in (M[:, index], M[:, :, index]))
        factor = np.sqrt((column + 1e-12) / (row + 1e-12))[:, None]
        M[:, index] *= factor
        M[:, :, index] /= factor
    return float(1 / gains(M).max())


def noise_gain(loop: ClosedLoop) -> float:
    """In the log's units, for unit white noise on every sensor."""
    scaling = loop.plant.scaling
    A, B, C, D = loop.system
    if len(A) > LARGE:
        return loop.rms(loop.effort / scaling.output_scale, scaling.input_scale**2)
    p = len(scaling.output_scale)
    rows = scaling.input_scale[:, None]
    root = gramian_root(A, B / scaling.output_scale)
    return float(np.hypot(np.linalg.norm(rows * C[p:] @ root), np.linalg.norm(rows * D[p:] / scaling.output_scale)))


def drifts(loop: ClosedLoop) -> np.ndarray:
    """For each mode, how far its angle may move either way before the sensitivity reaches `REJECTED`."""
    modes = loop.plant.scaling.modes
    sensitivity = loop.sensitivity
    result = np.zeros(len(modes))
    for index, mode in enumerate(modes):
        if mode.radius == 1:
            # The sweep resolves every peak of the loop, so the level is first reached before its nearest such point.
            outer = np.abs(loop.angles[sensitivity >= REJECTED] - mode.angle).min(initial=np.pi)
            offsets = outer * _APPROACH
            sizes = loop.sensitivity_at(mode.angle + np.concatenate([offsets, -offsets])).reshape(2, -1).max(axis=0)
            root = 1 / mode.multiplicity  # the sensitivity grows with this power of the offset
            result[index] = np.interp(REJECTED**root, np.maximum.accumulate([0, *sizes**root]), [0, *offsets])
    return result
