"""Designs from the frequency responses of the simulated machines, as an analyser gives them."""

from __future__ import annotations

import math
import warnings
import zlib
from functools import partial
from typing import NamedTuple

import control
import numpy as np

import ddreg

from ..linear import Linear
from ..options import Options, Section
from ..runner import in_parallel
from ..scoring import GOOD_PEAK, score_loop
from ..tables import grouped, markdown
from . import machines

_TRIALS = 4
_MACHINES = (
    machines.oven,
    machines.stage,
    machines.boiler,
    machines.drivetrain,
    machines.panel,
    machines.mixer,
    machines.table,
    machines.level,
    machines.shaft,
)


class Sweep(NamedTuple):
    lines: int
    noise: float
    """As a share of each line."""
    floor: float = 0.0
    """Further noise, as a share of the response's median gain."""
    narrow: bool = False
    """Whether it covers only the two decades below the machine's band limit, and not three and a half."""


SWEEPS = {
    "150 lines, 3% noise": Sweep(150, 0.03),
    "40 lines, 10% noise": Sweep(40, 0.1),
    "with a noise floor": Sweep(150, 0.03, 0.03),
    "two decades only": Sweep(80, 0.03, narrow=True),
}


class Outcome(NamedTuple):
    sweep: str
    machine: str
    trusted: bool
    true_peak: float
    """Infinite unless the true loop regulates."""


def trial(name: str, kind: int, number: int, seed: int = 0) -> Outcome:
    rng, sweep = np.random.default_rng([seed, zlib.crc32(name.encode()), kind, number]), SWEEPS[name]
    system, tones, top = _MACHINES[kind](rng)
    angles = min(1.5 * top, 3.0) * np.logspace(-2 if sweep.narrow else -3.5, 0, sweep.lines)
    exact = system.at(angles).transpose(1, 2, 0)
    size = np.hypot(sweep.noise * np.abs(exact), sweep.floor * np.median(np.abs(exact)))
    response = control.frd(
        exact + size * (rng.normal(size=(*exact.shape, 2)) @ [1, 1j]) / math.sqrt(2), angles, dt=True
    )
    exosystem = ddreg.Exosystem.from_frequencies(omega=tones)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ddreg.UntrustedWarning)
            plant = ddreg.AuxiliarySystem.from_frequency_response(response, exosystem)
            controller = ddreg.RegulatorDesigner(plant, exosystem).design()
    except ddreg.DdregError:
        return Outcome(name, _MACHINES[kind].__name__, False, math.inf)
    law = controller.to_statespace()
    score = score_loop(system, Linear(law.A, law.B, law.C, law.D), tones)
    return Outcome(
        name, _MACHINES[kind].__name__, controller.report.trusted, score.peak if score.regulated else math.inf
    )


def run(options: Options) -> Section:
    draws = [(kind, number) for kind in range(len(_MACHINES)) for number in range(options.scaled(_TRIALS))]
    outcomes = in_parallel(
        [partial(trial, name, *draw, options.seed) for name in SWEEPS for draw in draws], options.workers
    )
    rows = []
    for name, group in grouped(outcomes, lambda one: one.sweep).items():
        peaks = [one.true_peak for one in group if one.trusted]
        rows.append((name, len(group), len(peaks), sum(peak <= GOOD_PEAK for peak in peaks), peaks.count(math.inf)))
    table = markdown(("sweep", "draws", "trusted", "usable", "wrongly trusted"), rows)
    return Section("responses", "A frequency response", table, [one._asdict() for one in outcomes])
