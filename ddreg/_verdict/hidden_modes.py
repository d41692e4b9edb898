"""Whether the plant may have an unstable mode which the fit lacks.

A record in open loop shows that the plant is stable, unless an output creeps away. One in closed loop does not, and a
mode that barely shows in it is missing from the fit. The new controller would leave that mode alone.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._findings import Finding, finding
from .._identify.growth import growing_outputs
from .._lti.regression import Fit
from .._lti.spectrum import Spectrum
from .._lti.systems import spectral_radius
from .loop import ClosedLoop
from .refits import unstable_poles

_MOST_SPREAD = 1.0
_MOST_UNEXPLAINED_SPREAD = 0.55
"""The most that one deviation of a longer fit may be, as a share of the loop's characteristic polynomial. The second
holds on the longest fit when the plant looks stable, or outlasts the lag. Higher values trust shorter records, and
miss more modes."""

_DECAYS = 1.5
_CLEARLY_DECAYS = 4
_PLAINLY_DECAYS = 20
"""A pole counts as stable, clearly stable or beyond doubt if the record lasts so many of its time constants."""


def hidden_mode_reasons(loop: ClosedLoop) -> Iterator[Finding]:
    """The loop's uncertainty leaves out that of the plant's own poles where its gain is low. That is safe only if the
    plant is known to be stable there. So these checks use the whole spread."""
    plant = loop.plant
    arx = loop.plant.estimate
    evident = arx.closed_loop or arx.causality.in_doubt
    if plant.identification.assume == "stable":
        return
    if arx.closed_loop and arx.excited[0] > 0 and not plant.rising and np.abs(plant.transfer.poles).max() < 1:
        yield finding("hidden_below_band", arx.record.dt, omega=plant.edge)
    slowest = np.abs(plant.transfer.poles).max(initial=0)
    named = any(mode.radius > 1 or mode.multiplicity > 2 for mode in plant.scaling.modes)  # the exosystem's own growth
    if not (named or arx.exact or arx.closed_loop or plant.rising or slowest > 1 + 1 / arx.fit.rows):
        for index in growing_outputs(plant.identification):
            yield finding("output_grows", channel=arx.record.channel(index))
    if arx.exact or not (evident or (arx.random_input and not arx.extrapolates)):
        return
    suspected = evident or not arx.white_input
    if not suspected and np.abs(plant.transfer.poles).max() < 1 - _PLAINLY_DECAYS / arx.fit.rows:
        return
    fit = arx.fit.rescaled(*plant.scaling.units)
    longer = plant.scaled(arx.longer) or fit
    longest = plant.scaled(arx.longest) or fit
    rows = fit.rows
    reach = spectral_radius(longest.system().A)
    if not suspected and reach < 1 - _CLEARLY_DECAYS / rows:
        return
    # A fit that is stable does not explain why a loop ran, and one at its longest lag may lack a slow mode.
    # Where one mode is undamped, fainter ones are likely to be so too.
    poles = np.linalg.eigvals(fit.system().A)
    stable = np.abs(poles).max() < 1 - _DECAYS / rows
    undamped = bool(((np.abs(poles) > 1 - _DECAYS / rows) & (poles.imag > 2 * np.pi / rows)).any())
    marginal = (arx.lag_too_short or undamped) and np.abs(poles).max() < 1 + _CLEARLY_DECAYS / rows
    unexplained = (stable or marginal) if suspected else (stable and reach > 1)
    # Where one unstable mode follows another into the noise, a third is likely, and only a long lag would show it.
    fading = plant.identification.too_short_for_faint_modes and np.sum((np.abs(poles) > 1) & (poles.imag >= 0)) > 1
    if (
        fading
        or (reach > 1 and (np.abs(unstable_poles(loop, longest)) > 1 + _CLEARLY_DECAYS / rows).any())
        or max(_spread(loop, fit), _spread(loop, longer)) > _MOST_SPREAD
        or (unexplained and _spread(loop, longest) > _MOST_UNEXPLAINED_SPREAD)
    ):
        opening = (
            "The record seems to come from a closed loop, and it"
            if arx.closed_loop
            else "The input could be that of a closed loop. If a controller ran, the record"
        )
        yield finding("hidden_mode", opening=opening)


def _spread(loop: ClosedLoop, fit: Fit) -> float:
    return float(loop.spread(fit, Spectrum(fit)(loop.z))[loop.angles <= loop.plant.estimate.top].max(initial=0))
