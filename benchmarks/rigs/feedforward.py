"""Machines whose disturbance is measured on its way in: what the feedforward gains, and whether the report is right."""

from __future__ import annotations

import warnings
import zlib
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.signal
from numpy.random import Generator

import ddreg

from ..linear import Linear
from ..options import Options, Section
from ..runner import in_parallel
from ..tables import grouped, markdown
from . import machines
from .machines import about, lags, modal

_TRIALS, _SAMPLES, _SETTLING = 5, 6000, 500
_NOISE = 0.02
"""On every sensor, as a share of what the disturbance alone gives there."""


class Rig(NamedTuple):
    system: Linear
    """From (u, w) to (y, d), where w is the disturbance and d its measurement."""
    inputs: int
    angles: tuple[float, ...]
    disturbance: Callable[[Generator], np.ndarray]
    hold: int
    """The samples for which the excitation holds a level."""
    old_gain: float = 0.0
    """Of a proportional controller that runs during the record."""


def _joined(plant: Linear, path: Linear, echo: Linear | None = None) -> Linear:
    """y = plant u + path w, and d = w + echo u."""
    (p, m), q = plant.D.shape, path.D.shape[1]
    echo = echo or Linear(np.zeros((0, 0)), np.zeros((0, m)), np.zeros((q, 0)), np.zeros((q, m)))
    A, B, C, _ = (scipy.linalg.block_diag(*parts) for parts in zip(plant, path, echo, strict=True))
    spread, gather = np.vstack([np.eye(m + q), np.eye(m, m + q)]), np.hstack([np.eye(p + q, p), np.eye(p + q)])
    return Linear(A, B @ spread, gather @ C, scipy.linalg.block_diag(0 * plant.D, np.eye(q)))


def _drift(rng: Generator, count: int = 1) -> np.ndarray:
    """Levels that change at random times."""
    return rng.normal(size=(count, _SAMPLES))[:, np.cumsum(rng.random(_SAMPLES) < 0.008)]


def _noise(rng: Generator, band: tuple[float, float]) -> np.ndarray:
    signal = scipy.signal.lfilter(*scipy.signal.butter(2, np.divide(band, np.pi), "band"), rng.normal(size=_SAMPLES))
    return np.asarray(signal[None] / signal.std())


def _oven(rng: Generator) -> Rig:
    """The temperature of what is fed in is measured."""
    return Rig(_joined(machines.oven(rng).system, lags([about(rng, 25), 6], 5)), 1, (0.0,), _drift, 10)


def _vessel(rng: Generator) -> Rig:
    """A level, with the outflow measured. It was recorded under its old controller."""
    A, B, C, _ = machines.level(rng).system
    return Rig(
        Linear(A, np.hstack([B, -0.02 * np.eye(len(A), 1)]), np.eye(2, 1) @ C, np.diag([0, 1.0])),
        1,
        (0.0,),
        _drift,
        10,
        -2,
    )


def _mixer(rng: Generator) -> Rig:
    """Two valves, and the pressure of each supply."""
    plant, path = machines.mixer(rng).system, machines.mixer(rng, 1.3).system
    return Rig(_joined(plant, path), 2, (0.0,), partial(_drift, count=2), 5)


def _duct(rng: Generator) -> Rig:
    """A fan's noise in a duct. The reference microphone hears the loudspeaker too."""
    speaker = [about(rng, 0.2), about(rng, 0.8)]
    plant, echo = (
        modal(speaker, 0.3, np.ones((2, 1)), gain * np.array([[-1.0, 1]]), way) for gain, way in ((1, 2), (0.8, 7))
    )
    path = modal([about(rng, 0.5)], 0.4, np.ones((1, 1)), np.ones((1, 1)), 10)
    return Rig(_joined(plant, path, echo), 1, (0.35,), partial(_noise, band=(0.2, 0.7)), 1)


def _inverter(rng: Generator) -> Rig:
    """The current through a choke into a grid whose voltage sags and swells."""

    def grid(rng: Generator) -> np.ndarray:
        return (3 + _drift(rng)) * np.cos(np.pi / 50 * np.arange(_SAMPLES))

    choke = about(rng, 40)
    plant, path = lags([choke], 1), lags([choke])
    return Rig(_joined(plant, path._replace(C=-path.C)), 1, (np.pi / 50,), grid, 3)


RIGS = {
    "oven": _oven,
    "vessel in closed loop": _vessel,
    "mixer, 2 × 2": _mixer,
    "duct with an echo": _duct,
    "inverter": _inverter,
}

Law = Callable[[int, np.ndarray, np.ndarray], np.ndarray]


def _run(rig: Rig, law: Law, w: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inputs, and the true (y, d). `law` gets the sample's number, and y and d as measured."""
    (A, B, C, D), m = rig.system, rig.inputs
    x, inputs, outputs = np.zeros(len(A)), np.zeros((m, _SAMPLES)), np.zeros((len(C), _SAMPLES))
    for k in range(_SAMPLES):
        outputs[:, k] = np.clip(C @ x + D[:, m:] @ w[:, k], -1e9, 1e9)
        inputs[:, k] = law(k, *np.split(outputs[:, k] + noise[:, k], [m]))
        x = A @ x + B @ np.append(inputs[:, k], w[:, k])
    return inputs, outputs


class Outcome(NamedTuple):
    rig: str
    trusted: bool
    gain: float
    """In dB: the RMS error while d is withheld from the controller, over that when it is given."""
    reported: float
    """The same as the report has it."""
    effort: float
    """The RMS input with d, over that without."""


def trial(name: str, number: int, seed: int = 0) -> Outcome:
    rng = np.random.default_rng([seed, zlib.crc32(name.encode()), number])
    rig = RIGS[name](rng)
    m, excitation = rig.inputs, np.repeat(rng.choice([-1.0, 1.0], (rig.inputs, _SAMPLES)), rig.hold, axis=1)
    w = rig.disturbance(rng)
    sizes = _run(rig, lambda k, y, d: rig.old_gain * y, w, np.zeros((2 * m, _SAMPLES)))[1].std(axis=1, keepdims=True)
    noise = _NOISE * sizes * rng.normal(size=(2 * m, _SAMPLES))
    u, outputs = _run(rig, lambda k, y, d: rig.old_gain * y + excitation[:, k], w, noise)
    (y, d), exosystem = np.split(outputs + noise, [m]), ddreg.Exosystem.from_frequencies(omega=rig.angles)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ddreg.UntrustedWarning)
        controller = ddreg.RegulatorDesigner(ddreg.IOExperiment(u, y, d=d), exosystem).design()
    w, noise, figures = rig.disturbance(rng), _NOISE * sizes * rng.normal(size=noise.shape), []
    for shown in (False, True):
        inputs, outputs = _run(rig, _law(controller, shown), w, noise)
        figures.append([np.sqrt(np.mean(one[:m, _SETTLING:] ** 2)) for one in (outputs + noise, inputs)])
    (before, spent), (after, effort), found = *figures, controller.report.feedforward
    reported = found.attenuation - found.feedback_attenuation if found else 0.0
    return Outcome(name, controller.report.trusted, float(20 * np.log10(before / after)), reported, effort / spent)


def _law(controller: ddreg.OutputFeedbackController, shown: bool) -> Law:
    runtime, rest = controller.runtime(), np.zeros(len(controller.inputs))
    runtime.reset(u=rest, y=rest, reference=0, d=rest)
    return lambda k, y, d: runtime.step(y, reference=0, d=d if shown else np.nan * d)


def run(options: Options) -> Section:
    work = [partial(trial, name, number, options.seed) for name in RIGS for number in range(options.scaled(_TRIALS))]
    outcomes, rows = in_parallel(work, options.workers), []
    for name, group in grouped(outcomes, lambda one: one.rig).items():
        gain, reported, effort = np.median([one[2:] for one in group], axis=0)
        trusted = f"{sum(one.trusted for one in group)} of {len(group)}"
        rows.append((name, trusted, f"{gain:.1f}", f"{reported:.1f}", f"{effort:.2f}"))
    table = markdown(("machine", "trusted", "gain, dB", "reported, dB", "input ratio"), rows)
    return Section("feedforward", "Measured disturbances", table, [one._asdict() for one in outcomes])
