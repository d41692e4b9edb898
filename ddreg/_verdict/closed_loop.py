"""A design in closed loop with a plant: the labelled system, and its response."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base import checks
from .._base.checks import SampleTime
from .._base.limits import MAX_SAMPLES
from .._base.text import printable
from .._blueprint import Blueprint
from .._lti import python_control
from .._lti.modes import basis
from .._lti.systems import System, feedback_loop, simulate, static
from .._parts.reference.data import with_path
from ..errors import DataError
from ..exosystem import band_of, describe_band

if TYPE_CHECKING:
    import control

_SHORTEST = 50
_LONGEST = 20_000
_UNSETTLED = 1000
"""Samples of a response whose length nobody chose."""


def summary(design: Blueprint) -> str:
    """What the controller does, in a sentence."""
    tones = [checks.describe_frequency(mode.angle, design.dt) for mode in design.modes]
    at = ", ".join(tones) if len(tones) <= 6 else f"{len(tones)} frequencies from {tones[0]} to {tones[-1]}"
    if band := band_of(design.exosystem):
        at = " and at ".join(filter(None, [at, describe_band(band, design.dt)])) + ","
    regulated = ", ".join(design.outputs[index] for index in design.regulated)
    period = "" if design.dt is True else f", every {design.dt:.6g} s"
    return printable(f"Regulates {regulated} at {at} by driving {', '.join(design.inputs)}{period}.")


def state_names(design: Blueprint) -> tuple[str, ...]:
    return checks.labels(None, len(design.law.F), "x") + checks.labels(None, len(design.law.Phi), "eta")


def plant_of(design: Blueprint, plant: Any) -> tuple[System, SampleTime]:
    """The user's plant, checked against the design, or else the design's own model."""
    if plant is None:
        return design.models[0], design.dt
    matrices, dt = python_control.from_statespace(plant, "plant")
    system = System(*matrices)
    p, m = system.D.shape
    wanted = (len(design.outputs), len(design.inputs))
    if (p, m) != wanted:
        raise DataError(
            f"The plant has {m} input(s) and {p} output(s), but the controller drives {wanted[1]} and reads "
            f"{wanted[0]}. Select the channels of the record, as plant[outputs, inputs]."
        )
    if np.abs(1 - np.linalg.eigvals(system.D @ design.law.D)).min() < 1e-12:
        raise DataError("The feedthroughs of the plant and the controller form a loop with no solution; check plant.D.")
    return system, checks.common_sample_time(design.dt, dt, "The controller and the plant")


def connect(design: Blueprint, plant: System) -> System:
    """From (r, du, dy) to (y, e, u)."""
    return with_path(feedback_loop(plant, design.law.system()), design.path_system, design.regulated)


def _labels(design: Blueprint) -> tuple[list[str], list[str]]:
    u = design.inputs
    y = design.outputs
    inputs = [f"{kind}_{name}" for kind, names in (("r", y), ("du", u), ("dy", y)) for name in names]
    return python_control.signal_labels(inputs), python_control.signal_labels([*y, *(f"e_{name}" for name in y), *u])


def labelled(design: Blueprint, plant: Any) -> control.StateSpace:
    system, dt = plant_of(design, plant)
    inputs, outputs = _labels(design)
    states = checks.labels(None, len(system.A), "plant") + state_names(design)
    if path := design.path_system:
        states += checks.labels(None, len(path.A), "path")
    return python_control.to_statespace(connect(design, system), dt, inputs=inputs, outputs=outputs, states=states)


def labelled_path(design: Blueprint) -> control.StateSpace:
    m, p = design.law.D.shape
    rows = list(design.regulated)
    system = design.path_system or static(np.eye(p + m)[:, rows])
    inputs = [f"r_{design.outputs[row]}" for row in rows]
    outputs = [*(f"target_{name}" for name in design.outputs), *(f"planned_{name}" for name in design.inputs)]
    states = checks.labels(None, len(system.A), "path")
    return python_control.to_statespace(system, design.dt, inputs=inputs, outputs=outputs, states=states)


def usual_length(design: Blueprint) -> int:
    settling = design.report.settling_time / design.dt
    return int(np.clip(2 * settling, _SHORTEST, _LONGEST)) if math.isfinite(settling) else _UNSETTLED


def usual_disturbance(design: Blueprint, samples: int) -> np.ndarray:
    """Outputs × time: every mode at once on the regulated outputs, with a peak of each one's size in the record."""
    times = np.arange(samples)
    wave = np.zeros(samples)
    for mode in design.modes:
        envelope = (1 + (times / samples) ** (mode.multiplicity - 1)) / 2
        wave += envelope * basis([mode._replace(multiplicity=1)], times, samples - 1)[0]
    size = np.zeros(len(design.outputs))
    size[list(design.regulated)] = design.output_scale[list(design.regulated)]
    return np.outer(size, wave / np.abs(wave).max())


def _signal(value: Any, name: str, count: int, usual: Sequence[int]) -> np.ndarray:
    """`count` signals × time, with one column for a constant. Values may cover the `usual` channels alone."""
    given = checks.real_array(0.0 if value is None else value, name)
    if given.ndim == 1:
        constants = len(given) == count or len(given) == len(usual)
        given = given[:, None] if constants else given[None]
    elif not given.ndim:
        given = np.full((len(usual), 1), given)
    if given.ndim != 2 or len(given) not in (count, len(usual)) or not given.size:
        raise DataError(
            f"{name} has the shape {np.shape(value)}; give {len(usual)} signal(s) × time, or a constant for each."
        )
    signal = np.zeros((count, given.shape[1]))
    signal[list(usual if len(given) < count else range(count))] = given
    return signal


def respond(
    design: Blueprint, plant: Any, samples: int | None, reference: Any = None, du: Any = None, dy: Any = None
) -> control.TimeResponseData:
    import control

    system, dt = plant_of(design, plant)
    loop = connect(design, system)
    p, m = system.D.shape
    signals = [
        _signal(reference, "reference", p, design.regulated),
        _signal(du, "input_disturbance", m, range(m)),
        _signal(dy, "output_disturbance", p, range(p)),
    ]
    lengths = {signal.shape[1] for signal in signals} - {1}
    if samples is None:
        samples = max(lengths, default=usual_length(design))
    samples = checks.whole(samples, "samples", least=2, most=MAX_SAMPLES // max(loop.B.shape))
    if lengths - {samples}:
        raise DataError(f"The signals last {sorted(lengths | {samples})} samples; give them all the same length.")
    if reference is None and du is None and dy is None:
        signals[2] = usual_disturbance(design, samples)
    drive = np.vstack([np.broadcast_to(signal, (len(signal), samples)) for signal in signals])
    with np.errstate(over="ignore", invalid="ignore"):  # an unstable loop is a result, not a fault
        response = simulate(loop, drive)
    inputs, outputs = _labels(design)
    times = np.arange(samples) * float(dt)
    return control.TimeResponseData(
        times, response, inputs=drive, issiso=False, input_labels=inputs, output_labels=outputs, sysname="closed loop"
    )
