"""Tones that move: random machines, bands and speed profiles, with FxLMS beside ddreg where it applies."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.signal
from numpy.random import Generator

import ddreg

from ..linear import Linear, pole_radius
from ..options import Options, Section
from ..rivals import fxlms
from ..runner import in_parallel
from ..tables import grouped, markdown
from . import machines
from .machines import Machine
from .recording import closed_loop, open_loop, switching

_DRAWS = 42
"""For each profile."""
_RECORD, _RUN, _ONSET, _SCORED = 6000, 7000, 300, 2000
"""The samples in the record and in the run, the one at which the tones set in, and the first that is scored."""
_NOISE, _LIMIT = 0.03, 30.0
"""The sensor noise in a run, over a tone's amplitude, and the input limit, over the input that a tone usually needs."""


def _sweep(rng: Generator) -> np.ndarray:
    return np.abs((np.linspace(0, rng.uniform(0.5, 1.5), _RUN) + rng.uniform(0, 2)) % 2 - 1)


def _jumps(rng: Generator) -> np.ndarray:
    return np.repeat(rng.random(4), _RUN // 4)


def _drift(rng: Generator) -> np.ndarray:
    return np.clip(rng.uniform(0.3, 0.7) + 0.15 * scipy.signal.resample(rng.normal(size=6), _RUN), 0, 1)


def _wobble(rng: Generator) -> np.ndarray:
    return rng.uniform(0.2, 0.8) + 0.1 * np.sin(10 ** rng.uniform(-2.5, -1.3) * np.arange(_RUN))


def _leaving(rng: Generator) -> np.ndarray:
    return 0.5 + 0.8 * np.sin(np.linspace(0, 4, _RUN) + rng.uniform(0, 2 * np.pi))


PROFILES: dict[str, Callable[[Generator], np.ndarray]] = {
    make.__name__[1:]: make for make in (_sweep, _jumps, _drift, _wobble, _leaving)
}
"""Each gives one speed over a run, as a share of the way through its band. Free tones each get one, so they cross."""


def _structure(rng: Generator) -> Machine:
    """One to four resonances anywhere, with one or two channels."""
    count, channels = int(rng.integers(1, 5)), 1 + (rng.random() < 0.3)
    angles, shapes = 10 ** rng.uniform(-1.1, 0.2, count + channels - 1), rng.normal(size=(2, count + 1, channels))
    driven, seen = shapes[:, : len(angles)]
    return Machine(
        machines.modal(list(angles), 10 ** rng.uniform(-2, -1), driven, seen.T, int(rng.integers(3))), (), np.pi
    )


_MAKERS = (_structure, machines.panel, _structure, machines.table, machines.drivetrain, _structure, machines.levitator)


class Outcome(NamedTuple):
    profile: str
    number: int
    measured: bool
    trusted: bool
    attenuation: float = math.nan
    """In dB of the error's RMS, against the disturbance alone."""
    rival: float = math.nan
    """The same for FxLMS with the step size that is best in hindsight. It needs a stable plant and measured speeds."""
    effort: float = math.nan
    """The design's time over that of one for as many fixed tones."""
    message: str = ""


def _band(rng: Generator) -> dict[str, Any]:
    low, measured = 10 ** rng.uniform(-1.1, -0.3), bool(rng.random() < 0.5)
    if rng.random() < 0.3:
        return {"omega": (low / 2, low / 2 * rng.uniform(1.2, 1.8)), "orders": [2, 3], "measured": measured}
    return {"omega": (low, low * rng.uniform(1.3, 2.5)), "tones": int(rng.integers(1, 4)), "measured": measured}


def _tones(rng: Generator, profile: str, band: dict[str, Any], outputs: int) -> tuple[np.ndarray, ...]:
    """The speeds and the tones' angles, each time × count, and the tones at the outputs."""
    low, high = band["omega"]
    shares = np.transpose([PROFILES[profile](rng) for _ in range(band.get("tones", 1))])
    speeds = np.maximum(low + (high - low) * shares, low / 3)
    angles = speeds * band.get("orders", 1)
    phases = angles.cumsum(axis=0) + rng.uniform(0, 2 * np.pi, (outputs, 1, angles.shape[1]))
    return speeds, angles, np.cos(phases).sum(axis=2)


def _timed(experiment: ddreg.IOExperiment, exosystem: ddreg.Exosystem) -> tuple[Any, Any, float]:
    start = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ddreg.UntrustedWarning)
        designer = ddreg.RegulatorDesigner(experiment, exosystem)
        return designer, designer.design(), time.process_time() - start


def trial(profile: str, number: int, seed: int = 0) -> Outcome:
    """Every third record holds the moving tones too, and every fourth design also holds a set point."""
    rng = np.random.default_rng([seed, list(PROFILES).index(profile), number])
    machine, band = _MAKERS[number % len(_MAKERS)](rng)._replace(angles=()), _band(rng)
    plant, stable = machine.system, pole_radius(machine.system.A) < 1
    log = (open_loop if stable else closed_loop)(
        rng, machine, switching(rng, machine._replace(top=np.pi), _RECORD), 0.03
    )
    y = (
        log.y
        + (stable and number % 3 == 0) * 0.3 * log.y.std() * _tones(rng, "drift", band, len(log.y))[2][:, :_RECORD]
    )
    speeds, angles, tones = _tones(rng, profile, band, len(y))
    experiment, moving = ddreg.IOExperiment(log.u, y), ddreg.Exosystem.moving(**band)
    constant = [0.0] * (number % 4 == 1)
    try:
        designer, controller, seconds = _timed(
            experiment, moving + ddreg.Exosystem.polynomial(0) if constant else moving
        )
    except ddreg.DdregError as refusal:
        return Outcome(profile, number, band["measured"], False, message=str(refusal))
    if not controller.report.trusted:
        return Outcome(profile, number, band["measured"], False, message=" ".join(controller.report.reasons))
    try:
        spread = np.linspace(band["omega"][0], band["omega"][1], band.get("tones", 1) + 2)[1:-1] * band.get("orders", 1)
        effort = seconds / _timed(experiment, ddreg.Exosystem.from_frequencies(omega=[*constant, *spread]))[2]
    except ddreg.DdregError:
        effort = math.nan

    disturbance = tones * (np.arange(_RUN) >= _ONSET) + _NOISE * rng.normal(size=tones.shape)
    limit = _LIMIT / np.median(np.linalg.svd(plant.at(angles[::100].ravel()), compute_uv=False)[:, -1])
    error, rival = _run(plant, controller.runtime(limits=(-limit, limit)), speeds, band, disturbance), math.nan
    if stable and band["measured"]:
        fit = designer.auxiliary.to_statespace()
        tried = fxlms.errors(plant, Linear(fit.A, fit.B, fit.C, fit.D), angles, disturbance, limit)
        rival = max(_attenuation(disturbance, one) for one in tried)
    return Outcome(profile, number, band["measured"], True, _attenuation(disturbance, error), rival, effort)


def _run(plant: Linear, runtime: Any, speeds: np.ndarray, band: dict[str, Any], disturbance: np.ndarray) -> np.ndarray:
    x, errors = np.zeros(len(plant.A)), np.empty(disturbance.shape)
    runtime.reset(u=np.zeros(plant.B.shape[1]), y=np.zeros(len(plant.C)), reference=0)
    for k, speed in enumerate(speeds):
        errors[:, k] = plant.C @ x + disturbance[:, k]
        x = plant.A @ x + plant.B @ runtime.step(errors[:, k], 0, omega=speed if band["measured"] else None)
    return errors


def _attenuation(disturbance: np.ndarray, error: np.ndarray) -> float:
    ratio = np.linalg.norm(disturbance[:, _SCORED:]) / np.linalg.norm(error[:, _SCORED:])
    return float(20 * np.log10(ratio)) if ratio > 0 else -math.inf


def _summary(group: Sequence[Outcome]) -> list[Any]:
    trusted = [one for one in group if one.trusted]
    attenuations, paired = (
        [one.attenuation for one in trusted] or [math.nan],
        [one for one in trusted if math.isfinite(one.rival)],
    )
    both = np.median([(one.attenuation, one.rival) for one in paired], axis=0).tolist() if paired else [math.nan] * 2
    wins = f"{sum(one.rival > one.attenuation for one in paired)} of {len(paired)}" if paired else "-"
    effort = max((one.effort for one in trusted if math.isfinite(one.effort)), default=math.nan)
    return [
        len(group),
        len(trusted),
        sum(attenuation < 0 for attenuation in attenuations),
        sum(attenuation < -1 for attenuation in attenuations),
        min(attenuations),
        float(np.median(attenuations)),
        *both,
        wins,
        effort,
    ]


def run(names: Sequence[str], options: Options) -> list[Section]:
    work = [partial(trial, name, number, options.seed) for name in names for number in range(options.scaled(_DRAWS))]
    outcomes = sorted(in_parallel(work, options.workers), key=lambda one: (names.index(one.profile), not one.measured))
    groups = grouped(outcomes, lambda one: (one.profile, "measured" if one.measured else "unknown"))
    if set(names) == set(PROFILES):
        groups |= grouped(outcomes, lambda one: ("all", "measured" if one.measured else "unknown"))
    header = ["profile", "speed", "runs", "trusted", "worse than no control", "by over 1 dB", "least attenuation"]
    header += ["median attenuation", "ddreg where FxLMS runs", "FxLMS", "FxLMS wins", "most design time"]
    table = markdown(header, [[*key, *_summary(group)] for key, group in groups.items()])
    return [Section("moving", "Tones that move", table, [one._asdict() for one in outcomes], by_row=True)]
