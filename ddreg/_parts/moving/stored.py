"""Whether a stored canceller or learner fits the design that holds it, and survives rounding."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..._base.limits import MAX_MOVING_TONES
from ..._blueprint import Blueprint
from ..._lti.law import Law
from ..._lti.stability import is_stable
from ..._lti.systems import System, close_loop, gains, response
from ...exosystem import band_of, may_take_angle
from .canceller.data import Canceller, Tracker
from .frozen import moving_part
from .learner.data import Learner

_MOST_BINS = 4096
_LEAST_RATE = 1e-12
"""No design comes near either. Past them a runtime's state or its counters would overflow."""
_SPEEDS = 9
"""Those along a band at which a rounded canceller is checked."""


def canceller_faults(design: Blueprint) -> Iterator[str]:
    """Each completes "the controller ...". Only the first is meaningful."""
    part = moving_part(design)
    report = design.report.band
    assert part is not None
    assert report is not None
    if band_of(design.exosystem) != part.band:
        yield "has parts that disagree on the tones that move"
    band = part.band
    counted = band.speeds > 0 and 0 < band.tones <= MAX_MOVING_TONES and all(np.diff([0, *band.orders]) > 0)
    reached = may_take_angle(band) if design.learner else band.low > 0 and band.high * band.orders[-1] < math.pi
    if not (counted and reached and -math.pi < band.low < band.high < math.pi):
        yield "has a band of moving tones that is not valid"
    m = len(design.inputs)
    p = len(design.outputs)
    q = len(design.regulated)
    yield from _learner_faults(part, m, p) if isinstance(part, Learner) else _canceller_faults(part, m, p, q)
    if not 1 < len(report.omega) == len(report.remaining) == len(report.sensitivity_peaks) == len(report.sweep_rates):
        yield "has curves of different lengths"
    if any(len(span) != 2 for span in report.let_go):
        yield "has a range of frequencies without two ends"
    if (ripple := design.report.ripple) and (
        len(ripple.turns) != len(ripple.orders) or any(len(span) != 3 for span in ripple.faded)
    ):
        yield "has a report on its ripple that does not fit its orders"


def _canceller_faults(canceller: Canceller, m: int, p: int, q: int) -> Iterator[str]:
    band = canceller.band
    table = canceller.table
    if not (_LEAST_RATE < canceller.rate < 1 / band.tones and 0 < canceller.leak < 1):
        yield "has notches that do not settle"
    filters = ((canceller.residual, q, p + m), (canceller.shaping, m, m))
    if not all(_fits(*one) and is_stable(one[0].A) for one in filters):
        yield "has a canceller whose filters are unstable, or of the wrong size"
    if table.shape[1:] != (2 * len(band.orders) * m * q,) or len(table) < 4 or not np.isfinite(table).all():
        yield "has a table of gains that does not fit its band"
    if band.measured != (canceller.tracker is None) or (canceller.tracker and not _tracks(canceller.tracker)):
        yield "has a tracker that is not valid"


def _learner_faults(learner: Learner, m: int, p: int) -> Iterator[str]:
    table = learner.table
    gain = learner.correction
    shaped = _fits(learner.model, p, m) and gain.shape == (len(learner.model.A) + p, p) and np.isfinite(gain).all()
    if not (shaped and abs(learner.roll_off) < 1 and is_stable(learner.observer().A)):
        yield "has a learner whose observer is unstable, or of the wrong size"
    sized = table.shape[1:] == (len(learner.band.orders) * (3 + 2 * m * p),) and len(table) > 1
    if not (sized and np.isfinite(table).all() and 0 <= learner.first < math.pi and _LEAST_RATE < learner.spacing < 1):
        yield "has a table of gains that does not fit its band"
    if not (0 < learner.smoothing < 1 and 0 < learner.largest_step < math.inf and 0 <= learner.warm_up < 2**31):
        yield "has a learner whose reading of the angle is not valid"


def left_by_rounding(design: Blueprint, rounded: Callable[[np.ndarray], np.ndarray], eps: float) -> tuple[float, float]:
    """The share of a moving tone that rounding leaves, and the worst speed. It is infinite for an unstable loop."""
    part = moving_part(design)
    units = (design.input_scale, design.output_scale)
    assert part is not None
    numbers: dict[str, Any] = {
        name: System(*map(rounded, value)) if isinstance(value, System) else rounded(value)
        for name, value in part._asdict().items()
        if isinstance(value, System | np.ndarray)
    }
    pairs = (part, design.law), (part._replace(**numbers), Law(*map(rounded, design.law)))
    band = part.band
    rows = list(design.regulated)
    found = [(eps, part.band.high)]
    speeds = np.linspace(band.lowest / band.orders[0], band.fastest, _SPEEDS)
    for model, speed in itertools.product(design.models, speeds):
        exact, loop = (
            close_loop(model.rescaled(*units), one.frozen(law, np.array([speed])).rescaled(*units).system())
            for one, law in pairs
        )
        z = np.exp(1j * speed * np.array(band.orders))
        change = gains((response(loop, z) - response(exact, z))[:, rows][:, :, rows]).max()
        # A rounded angle detunes a notch, whose half-width is the rate. A learner loses steps as small as that.
        rates = part.schedule(np.array([speed])).rate if isinstance(part, Learner) else np.array([part.rate])
        lost = eps * (1 + band.highest) / np.median(rates[rates > 0]) if rates.any() else 0.0
        found.append((float(change + lost) if is_stable(loop.A) else math.inf, float(speed)))
    return max(found)


def _fits(system: System, outputs: int, inputs: int) -> bool:
    n = len(system.A)
    shaped = [matrix.shape for matrix in system] == [(n, n), (n, inputs), (outputs, n), (outputs, inputs)]
    return shaped and all(np.isfinite(matrix).all() for matrix in system)


def _tracks(tracker: Tracker) -> bool:
    shares = tracker.rate, tracker.bandwidth, tracker.spacing / math.pi
    sized = 2 < tracker.bins <= _MOST_BINS and 0 < tracker.block < 2**31 and 0 <= tracker.high_pass < 1
    return sized and all(0 < share < 1 for share in shares) and abs(tracker.first) < math.pi
