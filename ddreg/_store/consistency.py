"""Whether the pieces of a stored design fit together."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from .._base import checks
from .._base.limits import MAX_CHANNELS
from .._blueprint import Blueprint
from .._identify.evidence import ASSUMPTIONS
from .._parts.registry import parts_of
from ..errors import DataError
from ..exosystem import band_of
from ..report import Curves


def require_consistent(design: Blueprint) -> None:
    if fault := next(_faults(design), None):
        raise DataError(f"the controller {fault}.")
    for dt in (design.report.dt, design.exosystem.dt):
        checks.common_sample_time(checks.sample_time(design.dt), checks.sample_time(dt), "its parts")


def _faults(design: Blueprint) -> Iterator[str]:
    """Each check counts on those before it, so only the first fault may be asked for."""
    yield from _channel_faults(design)
    yield from _matrix_faults(design)
    parts = parts_of(design)
    moving = sum(part.changes_in_time for part in parts)
    if not moving == (band_of(design.exosystem) is not None) == (design.report.band is not None):
        yield "has parts that disagree on the tones that move"
    for part in parts:
        yield from part.faults()
    yield from _curve_faults(design.report.curves)


def _channel_faults(design: Blueprint) -> Iterator[str]:
    m = len(design.inputs)
    p = len(design.outputs)
    if not (0 < m <= MAX_CHANNELS and 0 < p <= MAX_CHANNELS):
        yield f"must have 1 to {MAX_CHANNELS} inputs and outputs"
    if len(set(design.inputs)) < m or len(set(design.outputs)) < p:
        yield "has two channels of one name"
    if len(design.input_units) not in (0, m) or len(design.output_units) not in (0, p):
        yield "has the wrong number of units"
    if not 0 < len(design.regulated) == len(set(design.regulated) & set(range(p))):
        yield "regulates outputs that it does not have"
    if len(design.output_periods) not in (0, p) or not all(0 <= one < math.inf for one in design.output_periods):
        yield "has periods of no use"
    lower = design.clamp_lower
    upper = design.clamp_upper
    if not (len(lower) == len(upper) in (0, m) and np.less(lower, upper).all()):
        yield "has a clamp of no use"
    if len(design.input_weights) not in (0, m) or not all(0 < one < math.inf for one in design.input_weights):
        yield "has input weights of no use"
    if design.assume not in (None, *ASSUMPTIONS):
        yield "assumes something of its plant that has no meaning"


def _matrix_faults(design: Blueprint) -> Iterator[str]:
    m = len(design.inputs)
    p = len(design.outputs)
    yield from design.law.faults(m, p)
    levels = {name: getattr(design, name) for name in ("input_offset", "input_scale", "output_offset", "output_scale")}
    yield from checks.misfits("", levels, [(m,), (m,), (p,), (p,)])
    if not ((design.input_scale > 0).all() and (design.output_scale > 0).all()):
        yield "has a scale that is not positive"
    if not design.models:
        yield "has no model of the plant"
    for model in (*design.models, *([design.rival.system] if design.rival else [])):
        n = len(model.A)
        yield from checks.misfits("model ", model._asdict(), [(n, n), (n, m), (p, n), (p, m)])


def _curve_faults(curves: Curves) -> Iterator[str]:
    count = len(curves.angles)
    if len(curves.sensitivity) != count:
        yield "has curves of different lengths"
    if not len(curves.lower) == len(curves.upper) in (0, count):
        yield "has a band that misses its curve"
    if not len(curves.error_before) == len(curves.error_after) in (0, count):
        yield "has spectra of no use"
    if not all(map(math.isfinite, curves.angles)):
        yield "has NaN or infinity among its frequencies"
