"""Whether the user's model explains the log that it came with, as far as one loop can tell."""

from __future__ import annotations

from collections.abc import Iterator

from .._findings import Finding, finding
from .._identify.identify import Identification
from .loop import ClosedLoop

_MOST_GAP = 0.33
"""The model may be this share of the way to instability from the log's fit, beyond two deviations of that fit. The
sensitivity, and with it the report's figures, may then be off by half."""


def model_findings(loop: ClosedLoop, found: Identification) -> Iterator[Finding]:
    """One finding for a model that has a log, and none otherwise."""
    if found.model is not None:
        shown = loop.gap - 2 * loop.uncertainty
        code, shares = ("model_contradicted", shown) if shown.max() > _MOST_GAP else ("model_checked", loop.gap)
        at = int(shares.argmax())
        yield finding(code, loop.plant.dt, omega=loop.angles[at], share=loop.gap[at])
