"""A design for tones that move: an ordinary law for everything else, and a canceller or a learner around it."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

from ..._base.checks import describe_duration
from ..._blueprint import Blueprint
from ..._findings import Finding, finding
from ..._identify.evidence import Evidence
from ..._identify.plant_set import PlantSet, Scaling
from ..._lti.band import Band
from ..._lti.law import Law
from ..._synthesis import assembly, search, selection
from ..._synthesis.candidate import Candidate
from ..._synthesis.demands import Demands
from ..._synthesis.limits import PEAK, SETTLING, OwnFigure
from ..._synthesis.problem import Specification
from ..._verdict import reporting
from ..._verdict.verdict import Verdict
from ...errors import DataError, DdregError, InfeasibleError
from ...exosystem import from_modes, may_take_angle, modes_of, require_tones_in_reach
from ...report import Report
from .canceller.data import Canceller
from .canceller.tuning import CancellerTuner
from .learner.data import Learner
from .learner.tuning import LearnerTuner
from .record import has_angle, prepared
from .stabiliser import HARMLESS, amplification, stabiliser
from .validation import report_along_band
from .verdict import inner_verdict

_STEP_FIGURES = ("overshoot", "step_settling_time", "peak_input")
_INNER_SHARE = 0.6
"""The part of `max_sensitivity`, in dB, that the ordinary law is asked to keep to. More leaves narrower notches."""
_NEAR = 1.3
"""A tone that strays from its band is expected to stay within this factor of it."""
_OVERSHOOT = 1.1
"""The rate is raised by this much more than a missed settling time calls for, since not all of that time scales."""
_GOOD_MERIT = 0.2
"""A canceller of less merit is held against those on the other estimates of the plant. More takes longer."""
_ATTEMPTS = 4
_RETREAT = 0.5
"""The cancellers that are judged before giving up, and the share of its rate that a gentler one has."""


class _Inner(NamedTuple):
    """The ordinary law, for scaled signals."""

    law: Law
    plants: list[PlantSet]
    design: Blueprint | None
    """The finished design for the fixed frequencies, if there are any."""
    notes: Sequence[Finding] = ()


class _Tuner(Protocol):
    rates: tuple[float, float]
    """The rate that a design starts from, and the most that it may have."""

    def best(self, rate: float, peak: float | None, hurried: bool) -> tuple[Canceller | Learner, float, float]:
        """The part, the rate that it has, and its merit. `peak` is the most that the sensitivity may be, or None for
        the usual limits. `hurried` forbids a lower rate."""


class _Attempt(NamedTuple):
    part: Canceller | Learner
    report: Report
    merit: float


class _Design(NamedTuple):
    merit: float
    """It is 1 for the usual rate over the whole band, and 0 without trust."""
    blueprint: Blueprint


def designs(specification: Specification, band: Band, evidence: Sequence[Evidence]) -> Iterator[Blueprint]:
    """The best first. A trusted one with a usual notch is conclusive."""
    demands = specification.demands
    fixed_only = {
        "decay_rate": demands.radius < 1,
        "noise_bound": demands.noise_bound is not None,
        "minimize": demands.objective is not None,
        "method='direct'": demands.method == "direct",
        "A synthesis of your own": demands.synthesis is not None,
        "A Demand of your own": any(isinstance(one, OwnFigure) for one in demands.limits),
    }
    refused = [name for name, asked in fixed_only.items() if asked]
    if refused or (not modes_of(specification.exosystem) and specification.solver.needs_an_lmi):
        raise DataError(
            f"{refused[0] if refused else 'A subclass that changes the LMI'} applies to fixed frequencies only, and "
            "the exosystem has tones that move. Leave it out. The limits on time, peak, noise and delay apply to both."
        )
    by_angle = may_take_angle(band) and (band.low <= 0 or any(map(has_angle, evidence)))
    if not by_angle:
        require_tones_in_reach(band, specification.dt)

    refusals = list[DdregError]()

    def rounds() -> Iterator[list[_Design]]:
        for estimate in selection.plant_estimates(specification, *prepared(evidence, band)):
            try:
                yield [_around(_inner(specification, estimate, band), specification, band, by_angle)]
            except DdregError as refusal:
                refusals.append(refusal)

    best_of = functools.partial(max, key=lambda one: (one.blueprint.report.trusted, one.merit))
    ordered = search.in_order(rounds(), best_of, lambda one: one.merit >= _GOOD_MERIT)
    best = next(ordered, None)
    # A demand that a sound estimate cannot meet is not met by a design on a poor one.
    missed = [one for one in refusals if isinstance(one, InfeasibleError) and demands.limits]
    if best is None or (missed and not best.blueprint.report.trusted):
        raise (missed or refusals)[0]
    yield best.blueprint
    yield from (one.blueprint for one in ordered)


def _inner(specification: Specification, evidence: Sequence[Evidence], band: Band) -> _Inner:
    """A tone that is not measured may be lost, or not yet found. By default the law must then not make it louder."""
    exosystem = specification.exosystem
    demands = specification.demands
    exposed = None if band.measured or demands.limits else (band.lowest / _NEAR, band.highest * _NEAR)
    if not (modes := modes_of(exosystem)):
        scaling = Scaling.of(evidence, (), specification.regulated)
        plants = [PlantSet(one, scaling) for one in evidence]
        return _Inner(stabiliser(plants, exposed), plants, None)
    fixed = specification._replace(exosystem=from_modes(modes, exosystem.dt, exosystem.S))

    def within(peak: float) -> Candidate | None:
        with contextlib.suppress(InfeasibleError):
            return selection.choose(fixed._replace(demands=demands.with_limit(PEAK, peak)), [evidence])
        return None

    choice = (within(demands.peak**_INNER_SHARE) if demands.peak else None) or selection.choose(fixed, [evidence])
    notes = []
    if exposed and max(amplification(one.loop, exposed) for one in choice.verdicts) > HARMLESS:
        gentle = within(HARMLESS)
        if gentle and not reporting.findings(gentle.verdicts)[0]:
            notes = [finding("gentle_feedback", specification.dt, peak=HARMLESS, usual=choice.achieved(SETTLING))]
            choice = gentle
    plants = choice.problem.plants
    made = assembly.designed(choice)
    return _Inner(made.law.rescaled(*plants[0].scaling.units), plants, made, notes)


def _around(inner: _Inner, specification: Specification, band: Band, by_angle: bool) -> _Design:
    """With the best canceller or learner around `inner`."""
    verdicts = [inner_verdict(inner.law, plant, band) for plant in inner.plants]
    demands = specification.demands
    tuner: _Tuner = (
        LearnerTuner(verdicts, band, demands.input_weights)
        if by_angle
        else CancellerTuner(verdicts, band, demands.input_weights, demands.output_weights)
    )
    part, report, merit = _chosen(_attempts(tuner, verdicts, inner, specification), demands, specification.dt)
    units = [1 / unit for unit in inner.plants[0].scaling.units]
    if inner.design:
        report = dataclasses.replace(report, **{name: getattr(inner.design.report, name) for name in _STEP_FIGURES})
    made = inner.design or assembly.described(
        inner.law.rescaled(*units), inner.plants, specification.exosystem, specification.dt, report
    )
    whole = made.with_part(part.rescaled(*units), exosystem=specification.exosystem, report=report)
    return _Design(merit * report.trusted, whole)


def _attempts(
    tuner: _Tuner, verdicts: Sequence[Verdict], inner: _Inner, specification: Specification
) -> list[_Attempt]:
    """Tune and judge. A missed settling time makes the next attempt faster, and any other missed demand slower."""
    dt = specification.dt
    fixed = modes_of(specification.exosystem)
    demands = specification.demands
    made = inner.design.report if inner.design else None
    origin = {
        "method": "tuned",
        "solver": made.solver if made else "riccati",
        "lag": made.lag if made else max(one.evidence.lag for one in inner.plants),
        "notes": inner.notes,
        "reasons": [one for one in made.findings if one.serious] if made else (),
    }

    usual, most = tuner.rates
    settling = demands.limits.get(SETTLING, math.inf)
    rate = usual
    hurried = False
    tried = list[_Attempt]()
    for _ in range(_ATTEMPTS):
        part, rate, merit = tuner.best(rate, demands.peak or (math.inf if hurried else None), hurried)
        report = report_along_band(part, verdicts, fixed, dt, **origin)
        tried.append(_Attempt(part, report, merit))
        slow = report.settling_time / dt / settling
        if report.trusted and slow > 1 and rate < most:
            rate = min(rate * slow * _OVERSHOOT, most)
            hurried = True
        elif hurried or not (report.trusted and _too_rough(report, demands)):
            break
        else:
            rate *= _RETREAT
    return tried


def _too_rough(report: Report, demands: Demands) -> bool:
    """Whether a demand is missed that narrower notches would help with."""
    return not _meets(report, demands.with_limit(SETTLING, None))


def _meets(report: Report, demands: Demands) -> bool:
    return all(figure.reported(report) <= limit for figure, limit in demands.limits.items())


def _chosen(tried: list[_Attempt], demands: Demands, dt: float) -> _Attempt:
    """The first that is trusted and meets the demands. With none trusted, the first, whose report says why."""
    trusted = [one for one in tried if one.report.trusted]
    for one in trusted:
        if _meets(one.report, demands):
            return one
    if not trusted:
        return tried[0]
    others = [one for one in demands.limits if one not in (SETTLING, PEAK)]
    reached = dict.fromkeys(
        f"settling in {describe_duration(report.settling_time / dt, dt)} with a peak of {report.sensitivity_peak:.3g}"
        + "".join(f" and {one.in_words(one.reported(report), dt, exact=False)}" for one in others)
        for _, report, _ in (
            min(trusted, key=lambda one: getattr(one.report, name)) for name in ("settling_time", "sensitivity_peak")
        )
    )
    raise InfeasibleError(
        f"The demands cannot be met over the whole band. What was reached: {', or '.join(reached)}. Ask for less, or "
        "narrow the band."
    )
