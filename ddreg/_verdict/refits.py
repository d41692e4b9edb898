"""Checks of a loop against other fits of the same record: a longer lag, the ARX model, the other feedthrough."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._findings import Finding, finding
from .._identify.estimate import ArxEstimate
from .._identify.identify import Identification
from .._lti.regression import Fit
from .._lti.spectrum import Spectrum
from .._lti.stability import grows, is_stable, spectral_radius
from .._lti.systems import close_loop
from .loop import ClosedLoop, JudgedLoop

_MOST_REFIT_UNCERTAINTY = 0.67
"""A refit has more unknowns than the record supports, so only 1.5 of its deviations must leave the loop stable."""

_MOST_ARX_UNCERTAINTY = 0.6
"""The same for the ARX model, when a design rests on the parametric model."""

_CLEARLY_GROWS = 2
"""A pole of an ARX model's loop counts as unstable if the record lasts so many of its time constants."""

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


def refit_reasons(loop: JudgedLoop, found: Identification) -> Iterator[Finding]:
    arx = found.best
    if found.refined:
        yield from _arx_reasons(loop, arx)
    elif _fails_on(loop, loop.plant.scaled(arx.longer), arx.top):
        yield finding("refit_disagrees")
    if _fails_on(loop, loop.plant.scaled(arx.other_feedthrough), arx.top):
        yield finding("feedthrough_unclear")


def _arx_reasons(loop: JudgedLoop, arx: ArxEstimate) -> Iterator[Finding]:
    """A parametric model is certain partly because it assumes few modes. That assumption is needed where the input is
    narrow or regular. Under broadband noise the ARX model sees what the record holds, and its doubts count."""
    plant = loop.plant
    broadband = arx.random_input and not arx.extrapolates
    fit = arx.fit.rescaled(*plant.scaling.units)
    if (arx.closed_loop or broadband) and plant.evidence.assume != "stable":
        for one in filter(None, (fit, plant.scaled(arx.longer))):
            if grows(radius_on(loop, one), fit.rows / _CLEARLY_GROWS):
                yield finding("unstable_mode_dropped")
    if broadband and (shares := _shares(loop, plant.scaled(arx.longer) or fit, arx.top)).max() > _MOST_ARX_UNCERTAINTY:
        yield loop.finding("room_for_mode", loop.angles[shares.argmax()])


def _shares(loop: ClosedLoop, fit: Fit, top: float) -> np.ndarray:
    """The loop's uncertainty on another fit, up to the `top` of the inputs' band."""
    return np.asarray(loop.spreads(fit, Spectrum(fit)(loop.z)).min(axis=0) * (loop.angles <= top))


def radius_on(loop: ClosedLoop, fit: Fit) -> float:
    return spectral_radius(close_loop(fit.system(), loop.law.system()).A)


def _fails_on(loop: ClosedLoop, fit: Fit | None, top: float) -> bool:
    if fit is None:
        return False
    return bool(_shares(loop, fit, top).max() > _MOST_REFIT_UNCERTAINTY or not is_stable(radius_on(loop, fit)))
