"""A design for tones that move: an ordinary law for everything else, and a canceller around it."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._assessment.scaled import ScaledEstimate, Scaling
from .._base.checks import describe_duration
from .._blueprint import Blueprint
from .._design import assembly, selection
from .._design.demands import Demands
from .._design.problem import Specification
from .._identification.identify import Identification
from .._numerics.follower import Band, Follower
from .._numerics.law import Law
from ..errors import DataError, DdregError, InfeasibleError
from ..exosystem import from_modes, modes_of
from ..report import Report
from .record import prepared
from .stabiliser import stabiliser
from .tuning import CancellerTuner, rate_limits
from .verdict import CANCELLED, BandVerdict, inner_verdict

_STEP_FIGURES = ("overshoot", "step_settling_time", "peak_input")
_INNER_SHARE = 0.6
"""The part of `max_sensitivity`, in dB, that the ordinary law is asked to keep to. More leaves narrower notches."""
_TIME_CONSTANTS = 3.3
"""Those of a notch that a settling time is first taken to hold."""
_GOOD_MERIT = 0.2
"""A canceller of less merit is held against those on the other estimates of the plant. More takes longer."""
_ATTEMPTS, _RETREAT = 4, 0.5
"""The cancellers that are judged before giving up, and the share of its rate that the next has after a doubt."""


class _Inner(NamedTuple):
    """The ordinary law, for scaled signals."""

    law: Law
    plants: list[ScaledEstimate]
    design: Blueprint | None
    """The finished design for the fixed frequencies, if there are any."""


def design(specification: Specification, band: Band, identifications: Sequence[Identification]) -> Blueprint:
    """The best design on one estimate of the plants after another. A trusted one with a usual notch ends the search."""
    demands = specification.demands
    fixed_only = {
        "decay_rate": demands.radius < 1,
        "noise_bound": demands.noise_bound is not None,
        "minimize": demands.minimize is not None,
        "method='direct'": demands.method == "direct",
    }
    refused = [name for name, asked in fixed_only.items() if asked]
    if refused or (specification.solver.extended and not modes_of(specification.exosystem)):
        raise DataError(
            f"{refused[0] if refused else 'A subclass that changes the LMI'} applies to fixed frequencies only, and "
            "the exosystem has tones that move. Leave it out. The limits on time, peak, noise and delay apply to both."
        )
    made, usual = list[Blueprint](), rate_limits(band)[0]

    def merit(one: Blueprint) -> float:
        """1 for the usual notch over the whole band, and 0 without trust."""
        assert one.follower
        assert one.report.band
        followed = np.mean(np.array(one.report.band.remaining) <= CANCELLED)
        return float(one.report.trusted * followed**2 * one.follower.rate / usual)

    for estimate in selection.plant_estimates(specification, *prepared(identifications, band)):
        try:
            made.append(_around(_inner(specification, estimate), specification, band))
        except DdregError:
            if not made:
                raise
        if merit(made[-1]) >= _GOOD_MERIT:
            break
    return max(made, key=merit)


def _inner(specification: Specification, identifications: Sequence[Identification]) -> _Inner:
    exosystem, demands = specification.exosystem, specification.demands
    if not (modes := modes_of(exosystem)):
        scaling = Scaling.of(identifications, (), specification.regulated)
        plants = [ScaledEstimate(one, scaling) for one in identifications]
        return _Inner(stabiliser(plants), plants, None)
    fixed, choice = specification._replace(exosystem=from_modes(modes, exosystem.dt, exosystem.S)), None
    if demands.peak:
        with contextlib.suppress(InfeasibleError):
            choice = selection.choose(
                fixed._replace(demands=demands._replace(peak=demands.peak**_INNER_SHARE)), [identifications]
            )
    choice = choice or selection.choose(fixed, [identifications])
    plants, made = choice.problem.plants, assembly.designed(choice)
    return _Inner(made.law.rescaled(*plants[0].scaling.units), plants, made)


def _around(inner: _Inner, specification: Specification, band: Band) -> Blueprint:
    """The design with the best canceller around `inner`."""
    canceller, report = _canceller(inner, specification, band)
    units = [1 / unit for unit in inner.plants[0].scaling.units]
    if inner.design:
        steps = {name: getattr(inner.design.report, name) for name in _STEP_FIGURES}
        report = dataclasses.replace(report, **steps)
    made = inner.design or assembly.described(
        inner.law.rescaled(*units), inner.plants, specification.exosystem, specification.dt, report
    )
    return dataclasses.replace(
        made, exosystem=specification.exosystem, report=report, follower=canceller.rescaled(*units)
    )


def _canceller(inner: _Inner, specification: Specification, band: Band) -> tuple[Follower, Report]:
    """Tune a canceller and judge it. A missed settling time makes the next one faster, and a doubt makes it slower."""
    dt, fixed = specification.dt, modes_of(specification.exosystem)
    verdicts = [inner_verdict(inner.law, plant, band) for plant in inner.plants]
    plants = [verdict.loop.plant for verdict in verdicts]
    demands = specification.demands
    tuner = CancellerTuner(verdicts, band, demands.input_weights, demands.output_weights)
    made = inner.design.report if inner.design else None
    origin = {
        "method": "tuned",
        "solver": made.solver if made else "riccati",
        "lag": made.lag if made else max(one.identification.lag for one in plants),
        "reasons": made.reasons if made else (),
    }

    (usual, most), settling = rate_limits(band), demands.settling or math.inf
    rate, hurried, tried = usual, False, list[tuple[Follower, Report]]()
    for _ in range(_ATTEMPTS):
        doubted = bool(tried) and not tried[-1][1].trusted
        tuned = tuner.best(rate, demands.peak or (math.inf if hurried else None), rate * hurried, band_pass=doubted)
        report = BandVerdict(tuned.canceller, verdicts, fixed, dt).report(**origin)
        tried.append((tuned.canceller, report))
        rate, slow = tuned.canceller.rate, report.settling_time / dt / settling
        if report.trusted and slow > 1 and rate < most:
            rate, hurried = min(max(rate * slow * 1.05, _TIME_CONSTANTS / settling), most), True
        elif hurried or (report.trusted and not _too_rough(report, demands)) or origin["reasons"]:
            break
        elif doubted and not report.trusted and (report.reasons == tried[-2][1].reasons or rate < usual * _RETREAT**3):
            break  # the fault is the record's
        else:
            rate *= _RETREAT
    return _chosen(tried, demands, dt)


def _too_rough(report: Report, demands: Demands) -> bool:
    """Whether a demand is missed that narrower notches would help with."""
    return (
        report.sensitivity_peak > (demands.peak or math.inf)
        or report.noise_gain > (demands.noise_gain or math.inf)
        or (report.delay_margin or 0) / report.dt < (demands.delay or 0)
    )


def _chosen(tried: list[tuple[Follower, Report]], demands: Demands, dt: float) -> tuple[Follower, Report]:
    """The first trusted canceller that meets the demands. With none trusted, the first, whose report says why."""
    trusted = [pair for pair in tried if pair[1].trusted]
    for canceller, report in trusted:
        if not _too_rough(report, demands) and report.settling_time / dt <= (demands.settling or math.inf):
            return canceller, report
    if not trusted:
        return tried[0]
    reached = dict.fromkeys(
        f"settling in {describe_duration(report.settling_time / dt, dt)} with a peak of {report.sensitivity_peak:.3g}"
        + f" and a noise gain of {report.noise_gain:.3g}" * (demands.noise_gain is not None)
        + f" and a delay margin of {describe_duration((report.delay_margin or 0) / dt, dt)}" * bool(demands.delay)
        for _, report in (
            min(trusted, key=lambda pair: getattr(pair[1], name)) for name in ("settling_time", "sensitivity_peak")
        )
    )
    raise InfeasibleError(
        f"The demands cannot be met over the whole band. What was reached: {', or '.join(reached)}. Ask for less, or "
        "narrow the band."
    )
