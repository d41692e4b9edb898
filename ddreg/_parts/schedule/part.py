"""The schedule as a part of a controller."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from ..._base.checks import misfits
from ..._blocks.block import Block, Stage
from ..._blocks.options import Options
from ..._blueprint import Blueprint
from ...errors import DataError
from ..part import Figure, Measured, Part
from .block import Level, ScheduledFeedback, ScheduledPath
from .data import LAGS, SHARED, Schedule
from .plot import plot_schedule
from .table import GainSchedule

_TEST_ANGLE = 0.02
"""In rad/sample, of the sweep along the range in a self-test."""


class SchedulePart(Part[Schedule]):
    name = "schedule"
    kind = Schedule

    def faults(self) -> Iterator[str]:
        schedule = self.data
        design = self.design
        m, p, q = len(design.inputs), len(design.outputs), len(design.regulated)
        places = [point.plant for point in schedule.points]
        if len(places) < 2 or (places if schedule.blends else sorted(places)) != list(range(len(design.models))):
            yield "has a schedule whose points lack their models"
        if not (np.diff(schedule.levels) > 0).all():
            yield "has a schedule whose levels do not rise"
        known = schedule.signal in schedule.disturbances if schedule.output is None else 0 <= schedule.output < p
        if not (known and 0 <= schedule.gentlest < len(schedule.points)):
            yield "is scheduled on a signal that it does not have"
        kinds = {(one.move is None, one.law is None, len(one.gains)) for one in schedule.points}
        if len(kinds) > 1 or len(schedule.points[0].gains) not in (0, 4):
            yield "has operating points of different kinds"
        for point in schedule.points:
            yield from misfits("point ", {"input": point.input, "output": point.output}, [(m,), (p,)])
            if not (point.gain_ratio > 0 and point.rest_ratio > 0):
                yield "has operating points whose ratios are not positive"
            if law := point.law:
                yield from law.faults(m, p)
                if not all(np.array_equal(getattr(law, name), getattr(design.law, name)) for name in SHARED):
                    yield "has operating points whose laws do not share their state"
            if move := point.move:
                arrays = {"lead": move.lead, "U": move.U, "Y": move.Y, "push": move.push}
                yield from misfits("move ", arrays, [(m + p, q * LAGS), (m, q), (p, q), (m, q)])
                steered = schedule.output in design.regulated
                if not (0 < move.rate <= 1 and (move.slowness > 0) == steered and move.final_slowness >= 0):
                    yield "has a reference path that does not settle"

    def as_run(self, options: Options) -> Blueprint:
        if options.trajectory and self.data.blends:
            raise DataError(
                "A scheduled controller plans its own moves, and cannot take trajectory=True. Leave it out."
            )
        return self.design.without(Schedule) if options.trajectory else self.design

    def mat_variables(self, options: Options) -> Mapping[str, object]:
        if self.data.blends:
            raise DataError("A .mat file cannot hold a schedule. Export controller.at(schedule=...), or export to C.")
        return {}

    def blocks(self, options: Options) -> Iterator[tuple[Stage, type[Block]]]:
        yield Stage.FEEDFORWARD, Level
        if self.data.moves:
            yield Stage.TARGET, ScheduledPath
        if self.data.blends:
            yield Stage.FEEDBACK, ScheduledFeedback

    def measured(self) -> Iterator[Measured]:
        schedule = self.data
        count = len(schedule.disturbances)
        low, high = schedule.levels[[0, -1]].tolist()

        def sweep(steps: int) -> np.ndarray:
            levels = low + (high - low) * (1 - np.cos(_TEST_ANGLE * np.arange(steps))) / 2
            return np.outer(levels, np.ones(count))

        if schedule.output is None:
            yield Measured(
                "d", tuple(f"d_{name}" for name in schedule.disturbances), itertools.repeat([low] * count), sweep
            )

    def matrices(self) -> Iterator[np.ndarray]:
        for point in self.data.points:
            yield from point.law or ()

    def macros(self) -> Iterator[tuple[str, int, str]]:
        if self.data.output is None:
            yield "DISTURBANCES", len(self.data.disturbances), "the length of d"

    def listings(self) -> Iterator[tuple[str, str]]:
        yield "The operating points", str(GainSchedule.of(self.design))

    def figures(self) -> Iterator[Figure]:
        caption = "Dots are the operating points. Between them the plant and the gains are interpolated."
        yield Figure("Along the range", caption, partial(plot_schedule, self.design), rows=3, height=5.5)
