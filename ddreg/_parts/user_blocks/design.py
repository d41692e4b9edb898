"""Attaching blocks to a finished design, and the verdict on the result."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from ..._blueprint import Blueprint
from ..._findings import finding, is_users
from ..._lti.law import Law
from ..._lti.systems import System, series
from ..._synthesis.given import law_of_matrices
from ..._verdict.reporting import MOST_PEAK
from ..._verdict.set_point import with_step_figures
from ...blocks import Block
from ...errors import DataError
from ...exosystem import band_of
from ...pid import PID
from ...report import Report, amended
from . import linear
from .data import UserBlocks
from .recording import recorded

Judge = Callable[[Law], Report]
"""Gives the report on a law in the log's units."""


def with_blocks(
    design: Blueprint, blocks: Sequence[Block], offsets: Sequence[np.ndarray], judge: Judge, accepted_peak: float | None
) -> Blueprint:
    """Its report lacks the rehearsal. The gains of a PID no longer describe the controller, and are dropped.

    `offsets` are the mean inputs at the operating points.
    """
    earlier = design.part(UserBlocks) or UserBlocks(())
    feedback = earlier.feedback or design.law
    recordings = (*earlier.recordings, *(recorded(block, len(design.inputs)) for block in blocks))
    offset = design.input_offset
    scale = design.input_scale
    nominal = linear.linearised(recordings, offset, scale)
    others = list(linear.elsewhere(recordings, [offset, *offsets], scale))
    neutral = linear.is_neutral(nominal, scale)
    changes_the_loop = not neutral or earlier.linear is not None
    if (changes_the_loop or others) and (band_of(design.exosystem) or design.feedforward):
        raise DataError(
            "This block changes the loop's gain or phase, on which the controller's feedforward or its cancelling of "
            "moving tones depends. Record the plant with the block in front of it, and design from that record."
        )

    def law_with(system: System) -> Law:
        return law_of_matrices(series(feedback.system(), system))

    data = UserBlocks(recordings) if neutral else UserBlocks(recordings, feedback, nominal)
    attached = design.without(PID).with_part(data, law=feedback if neutral else law_with(nominal))
    names = ", ".join(one.name for one in recordings)
    found = [finding("own_blocks", names=names), *filter(is_users, design.report.findings)]
    if changes_the_loop:
        report = with_step_figures(judge(attached.law), attached, attached.models)
        if design.report.trusted and not report.trusted:
            report = dataclasses.replace(report, findings=(finding("block_breaks_loop", names=names), *report.findings))
    else:
        kept = tuple(one for one in design.report.findings if one.code != "own_blocks")
        report = dataclasses.replace(design.report, findings=kept, runtime=None, certified=False)
    most_peak = max(MOST_PEAK, accepted_peak or 0.0, report.sensitivity_peak)
    for command, system in others if report.trusted else ():
        there = judge(law_with(system))
        if not there.trusted or there.sensitivity_peak > most_peak:
            found.append(finding("block_fails_elsewhere", command=", ".join(f"{one:.4g}" for one in command)))
            break
    return dataclasses.replace(attached, report=amended(report, *found))
