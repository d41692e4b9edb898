"""Checks of a loop against other fits of the same record: a longer lag, the ARX model, the other feedthrough."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._findings import Finding, finding
from .._identify.identify import Identification
from .._lti.regression import Fit
from .._lti.stability import grows
from .._lti.systems import close_loop
from .loop import ClosedLoop, JudgedLoop

_MOST_MISSED = 1.0
"""The report's figures are those of the model. The sensitivity on the fit may differ by this share of its peak."""


def tied_feedthrough(loop: ClosedLoop, found: Identification) -> Iterator[Finding]:
    """The fits with and without feedthrough have nothing in common, and the record does not choose."""
    if found.best.causality.in_doubt and found.best.causality.tight:
        yield finding("feedthrough_unclear")


def lacking_mode(loop: JudgedLoop, found: Identification) -> Iterator[Finding]:
    missed = loop.gap * loop.sensitivity
    if found.model is None and missed.max() > _MOST_MISSED * loop.sensitivity.max():
        yield loop.finding("model_lacks_mode", loop.angles[missed.argmax()])


def refit_reasons(loop: JudgedLoop) -> Iterator[Finding]:
    for refit, spectrum in loop.plant.refits:
        poles = poles_on(loop, refit.fit) if refit.slack else np.zeros(1)
        worst = max(poles, key=abs)
        if refit.slack and grows(abs(worst), refit.slack):
            yield loop.finding(refit.code, abs(np.angle(worst)))
        elif refit.deviations and (shares := loop.refit_shares(refit, spectrum)).max() > 1:
            yield loop.finding(refit.code, loop.angles[shares.argmax()])


def poles_on(loop: ClosedLoop, fit: Fit) -> np.ndarray:
    return np.asarray(np.linalg.eigvals(close_loop(fit.system(), loop.law.system()).A))
