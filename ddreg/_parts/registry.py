"""Every kind of part. A new one needs its folder, and its entry here."""

from __future__ import annotations

import functools
from typing import Any

from .._blocks.options import Options
from .._blueprint import Blueprint
from .feedforward.part import FeedforwardPart
from .moving.part import CancellerPart, LearnerPart
from .part import Measured, Part
from .pid.part import PidPart
from .reference.part import ReferencePart
from .schedule.part import SchedulePart
from .user_blocks.part import UserBlocksPart

KINDS: list[type[Part[Any]]] = [
    SchedulePart,
    ReferencePart,
    FeedforwardPart,
    CancellerPart,
    LearnerPart,
    PidPart,
    UserBlocksPart,
]
"""Blocks of one stage run in this order."""


def parts_of(design: Blueprint) -> list[Part[Any]]:
    return [part(data, design) for part in KINDS if (data := design.part(part.kind)) is not None]


@functools.lru_cache(maxsize=16)
def as_run(design: Blueprint, options: Options) -> Blueprint:
    """The design from which the blocks are built, for a machine with these options."""
    for part in parts_of(design):
        design = type(part)(part.data, design).as_run(options)
    return design


def measured_by(design: Blueprint) -> dict[str, Measured]:
    return {one.name: one for part in parts_of(design) for one in part.measured()}


def has_own_levels(design: Blueprint) -> bool:
    return any(part.has_own_levels for part in parts_of(design))
