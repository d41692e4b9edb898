"""Checks of a loop against other fits of the same record: a longer lag, the ARX model, the other feedthrough."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._findings import Finding, finding
from .._lti.regression import Fit
from .._lti.spectrum import Spectrum
from .._lti.systems import close_loop
from .loop import ClosedLoop

_MOST_REFIT_UNCERTAINTY = 0.67
"""A refit has more unknowns than the record supports, so only 1.5 of its deviations must leave the loop stable."""

_MOST_ARX_UNCERTAINTY = 0.6
"""The same for the ARX model, when a design rests on the parametric model."""

_CLEARLY_GROWS = 2
"""A pole of an ARX model's loop counts as unstable if the record lasts so many of its time constants."""

TIED = finding("feedthrough_unclear")


def refit_reasons(loop: ClosedLoop) -> Iterator[Finding]:
    plant = loop.plant
    if plant.identification.refined:
        yield from _arx_reasons(loop)
    elif _fails_on(loop, plant.scaled(plant.estimate.longer)):
        yield finding("refit_disagrees")
    if _fails_on(loop, plant.scaled(plant.estimate.other_feedthrough)):
        yield TIED


def _arx_reasons(loop: ClosedLoop) -> Iterator[Finding]:
    """A parametric model is certain partly because it assumes few modes. That assumption is needed where the input is
    narrow or regular. Under broadband noise the ARX model sees what the record holds, and its doubts count."""
    plant = loop.plant
    arx = loop.plant.estimate
    broadband = arx.random_input and not arx.extrapolates
    fit = arx.fit.rescaled(*plant.scaling.units)
    if (arx.closed_loop or broadband) and plant.identification.assume != "stable":
        for one in filter(None, (fit, plant.scaled(plant.estimate.longer))):
            if (np.abs(unstable_poles(loop, one)) > 1 + _CLEARLY_GROWS / fit.rows).any():
                yield finding("unstable_mode_dropped")
    if (
        broadband
        and (shares := _shares(loop, plant.scaled(plant.estimate.longer) or fit)).max() > _MOST_ARX_UNCERTAINTY
    ):
        yield finding("room_for_mode", plant.identification.record.dt, omega=loop.angles[shares.argmax()])


def _shares(loop: ClosedLoop, fit: Fit) -> np.ndarray:
    """The loop's uncertainty on another fit, within the inputs' band."""
    return np.asarray(loop.spreads(fit, Spectrum(fit)(loop.z)).min(axis=0) * (loop.angles <= loop.plant.estimate.top))


def unstable_poles(loop: ClosedLoop, fit: Fit) -> np.ndarray:
    poles = np.linalg.eigvals(close_loop(fit.system(), loop.law.system()).A)
    return np.asarray(poles[np.abs(poles) >= 1])


def _fails_on(loop: ClosedLoop, fit: Fit | None) -> bool:
    if fit is None:
        return False
    return bool(_shares(loop, fit).max() > _MOST_REFIT_UNCERTAINTY or len(unstable_poles(loop, fit)))
