"""The records on which ddreg misleads, fails, or is clearly beaten."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from .designers import CEILING, OURS, PRINTED
from .runner import Result
from .tables import describe_outcome, describe_record, grouped, markdown

_CLEARLY = 1.5
"""The factor by which a rival must be better."""
_ABOUT = 1.1
_REASONS = ("crash", "wrong verdict", "regulation", "quality", "peak", "settling", "order", "time")
"""Gravest first."""
_HEADER = ["plant", "record", "ddreg", "rival", "rival's result"]
_NONE = "None in this run."


class Loss(NamedTuple):
    reason: str
    ours: Result
    rival: Result | None

    def cells(self) -> list[str]:
        theirs = [self.rival.case.designer, describe_outcome(self.rival)] if self.rival else ["", ""]
        return [self.ours.case.plant.name, describe_record(self.ours), describe_outcome(self.ours), *theirs]


def find(results: Iterable[Result]) -> list[Loss]:
    """``tuned`` is held against every rival, and ``direct`` against the printed program, which it replaces.

    The ceiling is named only when no rival that works from data does better.
    """
    found = []
    for group in grouped(results, lambda r: (r.case.plant.name, r.case.samples, r.case.snr, r.case.seed)).values():
        entries = {result.case.designer: result for result in group}
        for ours in (entries[name] for name in OURS if name in entries):
            names = PRINTED if ours.case.designer == "direct" else [name for name in entries if name not in OURS]
            rivals = sorted((entries[name] for name in names if name in entries), key=_standing)
            reason, rival = next(((why, r) for r in rivals if (why := _beaten(ours, r))), ("", None))
            reason = "wrong verdict" if ours.wrongly_trusted else "crash" if ours.status == "crashed" else reason
            if reason:
                found.append(Loss(reason, ours, rival))
    return sorted(found, key=lambda loss: (OURS.index(loss.ours.case.designer), _REASONS.index(loss.reason)))


def listing(losses: Sequence[Loss]) -> str:
    rows = [[loss.ours.case.designer, loss.reason, *loss.cells()] for loss in losses]
    return markdown(["method", "loses on", *_HEADER], rows) if rows else _NONE


def summary(losses: Sequence[Loss]) -> str:
    """How often each kind of loss occurs and to whom, with its first example."""
    kinds = grouped(losses, lambda loss: (loss.ours.case.designer, loss.reason, loss.cells()[3]))
    rows = [[method, reason, len(group), *group[0].cells()] for (method, reason, _), group in kinds.items()]
    return markdown(["method", "loses on", "records", "for example", *_HEADER[1:]], rows) if rows else _NONE


def _standing(result: Result) -> tuple[bool, float]:
    return result.case.designer == CEILING, result.score.peak


def _beaten(ours: Result, rival: Result) -> str:
    mine, theirs = ours.score, rival.score
    if not theirs.regulated:
        return ""
    if not mine.regulated:
        return "regulation"
    if theirs.good and not mine.good:
        return "quality"
    if rival.case.designer == CEILING:
        return ""
    if _CLEARLY * theirs.peak < mine.peak and theirs.settling <= _CLEARLY * mine.settling:
        return "peak"
    if _CLEARLY * theirs.settling < mine.settling and theirs.peak <= _ABOUT * mine.peak:
        return "settling"
    if theirs.peak <= _CLEARLY * mine.peak and theirs.settling <= _CLEARLY * mine.settling:
        if 2 * theirs.order < mine.order:
            return "order"
        if 3 * rival.seconds < ours.seconds:
            return "time"
    return ""
