"""From the verdicts on each operating point to one report."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from .._base.checks import SampleTime
from .._findings import SERIOUS, Finding, as_finding, finding
from .._identify.faults import explanations, faults
from .._identify.identify import Identification, kept
from .._identify.logging_faults import logging_faults
from .._identify.plant_set import PlantSet
from .._lti.rounding import rounded
from .._lti.stability import is_stable
from ..report import Curves, ModeReport, Report, SignalRange, amended
from . import margins
from .loop import DETUNING
from .plant_response import measured_lines, response_angles, response_curves
from .refusal import next_test
from .transients import peak_load_error, transients
from .verdict import Verdict

MOST_PEAK = 4.0
"""A sensitivity peak past this gets a note, and needs a reason to be trusted."""

_PER_OCTAVE = 64
"""The instants in each doubling of time at which the recovery from a load is read."""

_LARGER_IS_WORSE = (
    "spectral_radius",
    "sensitivity_peak",
    "settling_time",
    "noise_gain",
    "uncertainty",
    "load_recovery_time",
    "peak_load_error",
    "overshoot",
    "step_settling_time",
    "peak_input",
    "order",
)
_SMALLER_IS_WORSE = ("gain_margin", "phase_margin", "disk_margin", "delay_margin")


def _seconds(samples: float, dt: SampleTime) -> float:
    """Rounded, so that a limit that is met exactly compares as met."""
    return float(f"{samples * dt:.12g}")


def _curves(verdict: Verdict, first: PlantSet) -> Curves:
    """The sensitivity of `verdict`'s loop, and the response of the plant `first`."""
    loop = verdict.loop
    size = loop.sensitivity
    share = np.minimum(2 * verdict.uncertainty, 0.9)
    notches = [mode.angle for mode in loop.plant.scaling.modes if mode.radius == 1]
    at = np.searchsorted(loop.angles, notches)
    depths = loop.regulated_gain(loop.transfer(np.exp(1j * np.array(notches))))
    curves = [np.insert(curve, at, depths) for curve in (size, size / (1 + share), size / (1 - share))]
    scores = loop.plant.identification.plain.lags.scores if loop.plant.identification else ()
    grid = rounded(np.insert(loop.angles, at, notches))
    angles = response_angles(first)
    centre, lower, upper = map(rounded, curves)
    before, after = (
        np.linalg.norm(response[:, loop.plant.scaling.regulated], axis=(1, 2))
        for response in (loop.polynomials.plant()[1] @ loop.plant.fit.noise, loop.steady_error)
    )
    beside = before[np.minimum(at, len(before) - 1)]
    spectra = rounded(np.insert(before, at, beside)), rounded(np.insert(after, at, beside * depths))
    responses = response_curves(first, angles)
    return Curves(
        grid, centre, lower, upper, rounded(scores), rounded(angles), responses, *spectra, *measured_lines(first)
    )


def _ranges(plants: Sequence[PlantSet]) -> tuple[SignalRange, ...]:
    records = [plant.identification.record for plant in plants if plant.identification]
    if not records:
        return ()
    names = (*records[0].outputs, *records[0].inputs)
    lowest = np.min([record.lowest for record in records], axis=0).tolist()
    highest = np.max([record.highest for record in records], axis=0).tolist()
    ranges = tuple(map(SignalRange, names, lowest, highest))
    return ranges[len(records[0].outputs) :] + ranges[: len(records[0].outputs)]


def findings(verdicts: Sequence[Verdict]) -> tuple[list[Finding], list[Finding]]:
    """The reasons against trust, and the notes."""
    every = [
        dataclasses.replace(one, sentence=f"Operating point {number}: {one}") if len(verdicts) > 1 else one
        for number, verdict in enumerate(verdicts, 1)
        for one in dict.fromkeys(_findings(verdict))
    ]
    return [one for one in every if one.serious], [one for one in every if not one.serious]


@kept
def _faults(identification: Identification) -> list[Finding]:
    return faults(identification.best, identification.refined, identification.as_logged)


def _findings(verdict: Verdict) -> list[Finding]:
    """If trust is denied, the faults of the record that may have caused it come first."""
    identification = verdict.loop.plant.identification
    own = [*verdict.reasons, *verdict.notes]
    if identification is None:
        return [*verdict.loop.plant.evidence.notes, *own]
    logging = logging_faults(identification.as_logged)
    found = [*identification.notes, *_faults(identification), *own]
    found += [finding("log", text=note) for run in identification.record.runs for note in run.notes]
    if not any(one.serious for one in (*found, *logging)):
        return found
    causes = logging or (() if verdict.loop.plant.families else explanations(identification.best))
    test = None if logging else next_test(verdict.loop, [one for one in found if one.serious])
    return [*(dataclasses.replace(one, severity=SERIOUS) for one in causes), *filter(None, [test]), *found]


def report(
    verdicts: Sequence[Verdict],
    dt: SampleTime,
    *,
    method: str,
    solver: str,
    lag: int,
    certified: bool = False,
    reasons: Sequence[Finding | str] = (),
    notes: Sequence[Finding | str] = (),
) -> Report:
    """`reasons` and `notes` add to what the verdicts find."""
    loops = [verdict.loop for verdict in verdicts]
    found, remarks = findings(verdicts)
    worst = max(loops, key=lambda loop: loop.sensitivity.max())
    radius = max(loop.radius for loop in loops)
    scaling = worst.plant.scaling
    settling = np.max([loop.settling for loop in loops], axis=0)
    peak = math.inf
    gain = 1.0
    phase = 0.0
    disk = 0.0
    noise = math.inf
    drifts = np.zeros(len(settling))
    delay = 0.0
    recovery = math.inf
    load_error = math.inf
    if is_stable(radius):
        delay = min(map(margins.delay, loops))
        responses = [transients(loop, _PER_OCTAVE) for loop in loops]
        recovery = max(one.load.recovery() for one in responses)
        load_error = max(map(peak_load_error, loops, responses))
        peak = float(worst.sensitivity.max())
        noise = max(map(margins.noise_gain, loops))
        gain, phase = np.min([margins.gain_and_phase(loop) for loop in loops], axis=0).tolist()
        disk = min(map(margins.disk, loops))
        drifts = np.min([margins.drifts(loop) for loop in loops], axis=0)
        if peak > MOST_PEAK and not (reasons or found):
            remarks.append(finding("high_peak", share=1 / peak, peak=peak))
        elif (detuned := max(loop.detuned_peak() for loop in loops)) > MOST_PEAK and not (reasons or found):
            remarks.append(finding("sharp_resonance", shift=DETUNING, peak=detuned))
    modes = zip(scaling.angles.tolist(), settling.tolist(), drifts.tolist(), strict=True)
    figures = Report(
        findings=(),
        method=method,
        solver=solver,
        lag=lag,
        order=worst.law.order,
        spectral_radius=radius,
        sensitivity_peak=peak,
        settling_time=_seconds(settling.max(), dt),
        gain_margin=gain,
        phase_margin=phase,
        disk_margin=disk,
        noise_gain=noise,
        uncertainty=float(max(verdict.uncertainty.max() for verdict in verdicts)),
        modes=tuple(ModeReport(angle / dt, _seconds(samples, dt), drift / dt) for angle, samples, drift in modes),
        dt=dt,
        certified=certified,
        load_recovery_time=_seconds(recovery, dt),
        peak_load_error=load_error,
        delay_margin=_seconds(delay, dt),
        output_scales=tuple(scaling.output_scale[scaling.regulated].tolist()),
        unscaled_sensitivity_peak=max(loop.unscaled_peak for loop in loops) if is_stable(radius) else math.inf,
        ranges=_ranges([loop.plant for loop in loops]),
        curves=_curves(verdicts[loops.index(worst)], loops[0].plant),
    )
    return amended(figures, *(as_finding(one, True) for one in reasons), *found, *map(as_finding, notes), *remarks)


def worst_of(reports: Sequence[Report]) -> Report:
    """The first report, with the worst of each margin and time, and with the reasons of all."""
    figures = {}
    for names, worst in ((_LARGER_IS_WORSE, max), (_SMALLER_IS_WORSE, min)):
        for name in names:
            figures[name] = worst((value for one in reports if (value := getattr(one, name)) is not None), default=None)
    return amended(reports[0], *(one for other in reports[1:] for one in other.findings if one.serious), **figures)
