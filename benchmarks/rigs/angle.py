"""Ripple that is tied to an angle: random drives that stop and reverse, with and without the learning."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.signal
from numpy.random import Generator

import ddreg

from ..options import Options, Section
from ..runner import in_parallel
from ..tables import grouped, markdown

_DRAWS, _RECORD = 8, 8000
_PHASES = {
    "learning": (6000, 0.5, 0.5),
    "steady": (1000, 0.5, 0.5),
    "speeding up": (1500, 0.5, 1.0),
    "reversing": (3000, 1.0, -0.4),
    "slowing": (1000, -0.4, -0.03),
    "crawling": (2000, -0.03, -0.03),
    "stopping": (1000, 0.0, 0.0),
    "standing": (1500, 0.0, 0.0),
    "leaving": (1500, 0.0, 0.5),
    "loaded": (1500, 0.5, 0.5),
}
"""The samples in each, and its first and last speed as shares of the top one. A load sets in as the last begins."""
_SCORED = ("steady", "speeding up", "reversing", "crawling", "leaving", "loaded")
_SPEEDS = np.concatenate([np.linspace(first, last, samples) for samples, first, last in _PHASES.values()])
_PHASE = np.repeat(list(_PHASES), [samples for samples, _, _ in _PHASES.values()])


class Drive(NamedTuple):
    """Time counts in samples. The plant takes the inputs and then the loads. It gives the outputs, and then the angle
    if it turns the shaft itself."""

    plant: tuple[np.ndarray, ...]
    measures: str
    """"speed" or "position", both from the encoder, or "output"."""
    top: float
    """In rad/sample."""
    orders: tuple[float, ...]
    ripple: np.ndarray
    """Complex: loads × orders."""
    counts: int
    old: tuple[float, float, float]
    """The PID gains under which it is recorded."""
    friction: float = 0.0
    growth: int = 0
    """The power of the speed to which the ripple is proportional."""
    delay: int = 1


def _held(A: Any, B: Any, C: Any) -> tuple[np.ndarray, ...]:
    return tuple(scipy.signal.cont2discrete((*map(np.array, (A, B, C)), 0), 1.0)[:3])


def _phasors(rng: Generator, count: int) -> np.ndarray:
    return rng.uniform(0.03, 0.08, (1, count)) * np.exp(2j * np.pi * rng.random((1, count)))


def _motor(rng: Generator, measures: str = "speed") -> Drive:
    """A rigid motor with several pole pairs, cogging, dry friction and an encoder that may be coarse."""
    pairs, top, lag = int(rng.integers(2, 6)), rng.uniform(0.025, 0.05), rng.uniform(0.5, 3)
    gain, orders = top / rng.uniform(40, 100), (1, pairs, 6 * pairs, 12 * pairs)
    A, B = [[-1 / lag, 0, 0], [gain, -1e-3, 0], [0, 1, 0]], [[1 / lag, 0], [0, gain], [0, 0]]
    old = (0.06 / gain, 1e-3 / gain, 0.0) if measures == "speed" else (1.5e-3 / gain, 1e-5 / gain, 0.07 / gain)
    counts = int(2 ** rng.integers(13, 19))
    return Drive(_held(A, B, [[0, 0, 1]]), measures, top, orders, _phasors(rng, 4), counts, old, rng.uniform(0, 0.03))


def _geared(rng: Generator) -> Drive:
    """A load on a soft coupling, whose resonance the gear's mesh passes through."""
    gain, own, ratio = 0.05 / rng.uniform(40, 80), rng.uniform(0.3, 0.6), rng.uniform(0.5, 2)
    spring, damper = own**2 / (1 + 1 / ratio), 2 * rng.uniform(0.01, 0.04) * own / (1 + 1 / ratio)
    A = [[-damper - 1e-3, damper, -spring, 0], [damper / ratio, -damper / ratio, spring / ratio, 0]]
    A += [[1, -1, 0, 0], [1, 0, 0, 0]]
    plant = _held(A, [[gain * (1 + ratio)] * 2, [0, 0], [0, 0], [0, 0]], [[0, 0, 0, 1]])
    return Drive(plant, "speed", 0.05, (2, 4.6, 23), _phasors(rng, 3), 2**17, (0.04 / gain, 5e-4 / gain, 0.0))


def _winding(rng: Generator) -> Drive:
    """The two currents of a motor in the rotor's frame. The harmonics of the back-EMF grow with the speed."""
    decay, gain, coupling = rng.uniform(0.01, 0.05), rng.uniform(0.05, 0.2, 2), rng.uniform(0, 0.02)
    plant = _held([[-decay, coupling], [-coupling, -decay]], np.tile(np.diag(gain), 2), np.eye(2))
    ripple = 8 * np.vstack([_phasors(rng, 2), _phasors(rng, 2)])
    return Drive(plant, "output", rng.uniform(0.05, 0.2), (6, 12), ripple, 1024, (1.0, 0.03, 0.0), growth=1)


def _rolls(rng: Generator) -> Drive:
    """The thickness behind two eccentric rolls of unlike size, measured after a dead time."""
    lag = rng.uniform(3, 10)
    plant = _held([[-1 / lag, 0], [0, -2]], [[1 / lag, 0], [0, 2]], [[1, 1]])
    delay = int(rng.integers(3, 12))
    return Drive(plant, "output", 0.06, (1, 1.37, 2), 2 * _phasors(rng, 3), 360, (0.0, 0.0, 0.0), delay=delay)


DRIVES: dict[str, Callable[[Generator], Drive]] = {
    "speed": _motor,
    "position": partial(_motor, measures="position"),
    "geared": _geared,
    "currents": _winding,
    "rolls": _rolls,
}
Law = Callable[[np.ndarray, float, float], np.ndarray]
"""From the outputs, their reference and the encoder's wrapped angle to the inputs."""


def simulate(drive: Drive, law: Law, speeds: np.ndarray, size: float = 1.0, load: Any = 0.0) -> tuple[np.ndarray, ...]:
    """The inputs, the measured outputs, the encoder's angle and the true outputs. `size` scales the ripple."""
    (A, B, C), step, turned = drive.plant, 2 * np.pi / drive.counts, drive.measures != "output"
    x, orders, path = np.zeros(len(A)), 1j * np.array(drive.orders), np.cumsum(speeds) - speeds[0]
    waiting, rows, angle, seen = [np.zeros(len(drive.ripple))] * drive.delay, [], 0.0, 0.0
    noise = 0.003 * np.random.default_rng(len(speeds)).normal(size=(len(speeds), len(C)))
    for k, (wanted, extra) in enumerate(zip(speeds, np.broadcast_to(load, len(speeds)), strict=True)):
        true, before, seen_before = C @ x, angle, seen
        angle = true[0] if turned else path[k]
        speed, seen = angle - before, step * round(angle / step)
        y, reference = true + noise[k], 0.0
        if drive.measures == "speed":
            true, y, reference = np.array([speed]), np.array([seen - seen_before]), wanted
        elif turned:
            y, reference = np.array([seen]), path[k]
        waiting.append(law(y, reference, seen % (2 * np.pi)))
        rows.append((waiting[-1], y, [seen], true))
        ripple = size * (speed / drive.top) ** drive.growth * (drive.ripple @ np.exp(orders * (angle + speed / 2))).real
        rub = drive.friction * math.tanh(200 * speed / drive.top)
        x = A @ x + B @ np.concatenate([waiting.pop(0), ripple - rub - extra])
    return tuple(np.transpose(column) for column in zip(*rows, strict=True))


def recorded(drive: Drive, rng: Generator, sweep: bool = False) -> ddreg.IOExperiment:
    """Under the old controller with a dither, at a steady speed or in a `sweep` through standstill."""
    dither = iter(np.repeat(rng.choice([-0.15, 0.15], (_RECORD // 2, len(drive.ripple))), 2, axis=0))
    (kp, ki, kd), memory = drive.old, np.zeros((2, len(drive.ripple)))

    def old(y: np.ndarray, reference: float, angle: float) -> np.ndarray:
        error = reference - y
        u = kp * error + ki * memory[0] + kd * (error - memory[1]) + next(dither)
        memory[:] = memory[0] + error, error
        return np.asarray(u)

    speeds = 0.7 * np.sin(np.linspace(0, 5, _RECORD)) if sweep else 0.4 * np.minimum(np.arange(_RECORD) / 200, 1)
    u, y, angle, _ = simulate(drive, old, drive.top * speeds)
    return ddreg.IOExperiment(u[:, 500:], y[:, 500:], angle=angle[0, 500:])


class Outcome(NamedTuple):
    drive: str
    number: int
    trusted: bool
    attenuations: tuple[float, ...] = ()
    """In dB for each scored phase: the true output's ripple, against that under the same feedback with no learning."""
    jitter: float = math.nan
    """The input's RMS at standstill, over that under the same feedback with no learning."""
    message: str = ""


def trial(name: str, number: int, seed: int = 0) -> Outcome:
    rng = np.random.default_rng([seed, list(DRIVES).index(name), number])
    drive = DRIVES[name](rng)
    shaft = ddreg.Exosystem.moving(omega=(-drive.top, drive.top), orders=[0, *drive.orders], measured=True)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ddreg.UntrustedWarning)
            controller = ddreg.RegulatorDesigner(recorded(drive, rng, number % 2 == 1), shaft).design()
    except ddreg.DdregError as refusal:
        return Outcome(name, number, False, message=str(refusal))
    if not controller.report.trusted:
        return Outcome(name, number, False, message=" ".join(controller.report.reasons))

    def outcome(learning: bool, size: float) -> tuple[np.ndarray, ...]:
        runtime = (controller if learning else controller.at(omega=0)).runtime(limits=(-3, 3))
        runtime.reset(u=np.zeros(len(drive.ripple)), y=np.zeros(len(drive.ripple)), reference=0)

        def law(y: np.ndarray, reference: float, angle: float) -> np.ndarray:
            return runtime.step(y, reference, angle=angle if learning else None)

        return simulate(drive, law, drive.top * _SPEEDS, size, 0.1 * (_PHASE == "loaded"))

    smooth, alone, learnt = outcome(False, 0), outcome(False, 1), outcome(True, 1)
    before, after = (
        np.array([np.linalg.norm((one[3] - smooth[3])[:, phase == _PHASE]) for phase in _SCORED])
        for one in (alone, learnt)
    )
    with_it, without = (one[0][:, _PHASE == "standing"].std(axis=1).max() for one in (learnt, alone))
    jitter = float((with_it + 1e-3) / (without + 1e-3))
    return Outcome(name, number, True, tuple((20 * np.log10(before / after)).tolist()), jitter)


def _summary(group: Sequence[Outcome]) -> list[Any]:
    trusted = [one for one in group if one.trusted]
    attenuations = np.array([one.attenuations for one in trusted] or [(math.nan,) * len(_SCORED)])
    jitter = max((one.jitter for one in trusted), default=math.nan)
    return [len(group), len(trusted), *np.median(attenuations, axis=0).tolist(), float(attenuations.min()), jitter]


def run(names: Sequence[str], options: Options) -> list[Section]:
    work = [partial(trial, name, number, options.seed) for name in names for number in range(options.scaled(_DRAWS))]
    outcomes = sorted(in_parallel(work, options.workers), key=lambda one: names.index(one.drive))
    header = ["drive", "runs", "trusted", *_SCORED, "least", "input at rest"]
    rows = [[key, *_summary(group)] for key, group in grouped(outcomes, lambda one: one.drive).items()]
    return [
        Section(
            "angle", "Ripple tied to an angle", markdown(header, rows), [one._asdict() for one in outcomes], by_row=True
        )
    ]
