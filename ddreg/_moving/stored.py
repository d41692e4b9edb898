"""Whether a stored canceller fits the design that holds it."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from .._base.limits import MAX_MOVING_TONES
from .._blueprint import Blueprint
from .._numerics.follower import Tracker
from .._numerics.systems import System, spectral_radius
from ..exosystem import band_of

_MOST_BINS, _LEAST_RATE = 4096, 1e-12
"""No design comes near either. Past them a runtime's state or its counters would overflow."""


def canceller_faults(design: Blueprint) -> Iterator[str]:
    """Each completes "the controller ...". Only the first is meaningful."""
    canceller, report = design.follower, design.report.band
    if band_of(design.exosystem) != (canceller and canceller.band) or (canceller is None) != (report is None):
        yield "has parts that disagree on the tones that move"
    if canceller is None or report is None:
        return
    band, m, p, q = canceller.band, len(design.inputs), len(design.outputs), len(design.regulated)
    counted = band.speeds > 0 and 0 < band.tones <= MAX_MOVING_TONES and all(np.diff([0, *band.orders]) > 0)
    if not (counted and 0 < band.low < band.high and band.highest < math.pi):
        yield "has a band of moving tones that is not valid"
    if not (_LEAST_RATE < canceller.rate < 1 / band.tones and 0 < canceller.leak < 1):
        yield "has notches that do not settle"
    if not (_fits(canceller.residual, q, p + m) and _fits(canceller.shaping, m, m)):
        yield "has a canceller whose filters are unstable, or of the wrong size"
    table = canceller.table
    if table.shape[1:] != (2 * len(band.orders) * m * q,) or len(table) < 4 or not np.isfinite(table).all():
        yield "has a table of gains that does not fit its band"
    if band.measured != (canceller.tracker is None) or (canceller.tracker and not _tracks(canceller.tracker)):
        yield "has a tracker that is not valid"
    if not 1 < len(report.omega) == len(report.remaining) == len(report.sensitivity_peaks) == len(report.sweep_rates):
        yield "has curves of different lengths"
    if any(len(span) != 2 for span in report.let_go):
        yield "has a range of frequencies without two ends"


def _fits(system: System, outputs: int, inputs: int) -> bool:
    n = len(system.A)
    shaped = [matrix.shape for matrix in system] == [(n, n), (n, inputs), (outputs, n), (outputs, inputs)]
    return shaped and all(np.isfinite(matrix).all() for matrix in system) and spectral_radius(system.A) < 1


def _tracks(tracker: Tracker) -> bool:
    shares = tracker.rate, tracker.bandwidth, tracker.spacing / math.pi
    sized = 2 < tracker.bins <= _MOST_BINS and 0 < tracker.block < 2**32
    return sized and all(0 < share < 1 for share in shares) and abs(tracker.first) < math.pi
