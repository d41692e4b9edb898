"""A loop on the edge of instability is trusted only if that was asked for, or if the plant allows no better."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

from .._blueprint import Blueprint
from .._findings import finding
from .._identify.evidence import Evidence
from .._lti.stability import is_stable
from .._parts.moving import design as moving
from .._synthesis import selection
from .._synthesis.demands import Demands
from .._synthesis.lmi.solver import Solver
from .._synthesis.problem import Specification
from .._verdict.reporting import MOST_PEAK
from ..errors import DdregError
from ..exosystem import band_of
from ..report import Report, amended

_NO_BETTER = 1.25
"""A peak within this factor of the default design's counts as what the plant allows."""


def on_the_edge(report: Report, accepted: float | None) -> bool:
    """Whether a trusted loop has a higher sensitivity peak than is usual, and than its user has `accepted`."""
    return report.trusted and report.sensitivity_peak > max(MOST_PEAK, accepted or 0.0)


def with_margin_judged(design: Blueprint, plants: Sequence[Evidence], accepted: float | None) -> Blueprint:
    report = design.report
    if not on_the_edge(report, accepted):
        return design
    reachable = _default_peak(design, plants)
    if report.sensitivity_peak <= _NO_BETTER * reachable:
        return design
    thin = finding("thin_margin", peak=report.sensitivity_peak, phase=report.phase_margin, reachable=reachable)
    others = tuple(one for one in report.findings if one.code != "high_peak")
    return dataclasses.replace(design, report=amended(dataclasses.replace(report, findings=others), thin))


def _default_peak(design: Blueprint, plants: Sequence[Evidence]) -> float:
    """That of the design without demands, which gives up much speed for margin. Infinite if there is none."""
    demands = Demands.of(design.modes, len(design.inputs), len(design.outputs), design.dt)
    specification = Specification(design.exosystem, design.regulated, None, Solver("riccati"), design.dt, demands)
    try:
        if band := band_of(design.exosystem):
            return next(moving.designs(specification, band, plants)).report.sensitivity_peak
        best = selection.choose(specification, selection.plant_estimates(specification, plants))
    except DdregError:
        return math.inf
    return best.peak if is_stable(best.radius) else math.inf
