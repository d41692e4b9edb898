"""The verdict on the levels that lie between the operating points."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Iterator, Sequence

from ..._blueprint import Blueprint
from ..._findings import finding
from ..._identify.evidence import Evidence
from ..._identify.plant_set import PlantSet, Scaling
from ..._lti.stability import is_stable
from ..._verdict.reporting import MOST_PEAK
from ..._verdict.verdict import Verdict
from ...pid import law_of
from ...report import amended
from . import frozen

SHARES = (0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98)
"""Of the way from one point to the next, at which the loop is judged. They crowd at the ends, where a little of a
strong law already outweighs a gentle one."""

_RISE = 1.5
"""A peak above the usual limit counts against a level if it is so many times the highest at the points."""


def judged(design: Blueprint, plants: Sequence[Evidence]) -> tuple[Blueprint, list[float]]:
    """With the highest peak between each point and the next, which is infinite where the loop may be unstable.

    `plants` are those of the points, if their laws differ.
    """
    schedule = frozen.schedule_of(design)
    report = design.report
    if not is_stable(report.spectral_radius):
        return design, [math.inf]
    levels = [low + share * (high - low) for low, high in itertools.pairwise(schedule.levels) for share in SHARES]
    loops = [frozen.at_level(design, level).report for level in levels]
    peaks = [one.sensitivity_peak for one in loops]
    highest = [max(peaks[first : first + len(SHARES)]) for first in range(0, len(peaks), len(SHARES))]
    failing = [levels[peaks.index(max(peaks))]] if max(peaks) > max(MOST_PEAK, _RISE * report.sensitivity_peak) else []
    for index in _unstable_on_a_neighbour(design, plants) if report.trusted else ():
        highest[index] = math.inf
        failing.append(schedule.levels[index : index + 2].mean())
    found = [finding("between_points", signal=schedule.signal, level=float(level)) for level in failing[:1]]
    radius = max(one.spectral_radius for one in (report, *loops))
    report = amended(report, *found, sensitivity_peak=max(report.sensitivity_peak, *peaks), spectral_radius=radius)
    return dataclasses.replace(design, report=report), highest


def _unstable_on_a_neighbour(design: Blueprint, plants: Sequence[Evidence]) -> Iterator[int]:
    """No record shows the plant halfway between two points, so the loop there must hold on the rivals of either."""
    sets = [PlantSet(one, Scaling.of([one], design.modes, design.regulated)) for one in plants]
    schedule = frozen.schedule_of(design)
    for index, pair in enumerate(itertools.pairwise(sets)):
        weights = schedule.weights(float(schedule.levels[index : index + 2].mean()), schedule.gain_ratios)
        laws = [frozen.law_at(design, weights)]
        if pid := frozen.pid_at(design, weights):  # a PLC interpolates the filter's time, and not the filters
            laws.append(law_of(pid, design.regulated[0], len(design.outputs)))
        if not all(Verdict(law.rescaled(*plant.scaling.units), plant).stable for law in laws for plant in pair):
            yield index
