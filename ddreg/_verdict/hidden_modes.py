"""Whether the plant may have an unstable mode which the fit lacks.

A record in open loop shows that the plant is stable, unless an output creeps away. One in closed loop does not, and a
mode that barely shows in it is missing from the fit. The new controller would leave that mode alone.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._findings import Finding, finding
from .._identify.growth import growing_outputs
from .._identify.identify import Identification
from .._identify.rivals import DEVIATIONS
from .._lti.regression import Fit
from .._lti.spectrum import Spectrum
from .._lti.stability import decays, grows, is_stable, spectral_radius
from .loop import ClosedLoop, JudgedLoop
from .refits import is_driven, poles_on

_MOST_SPREAD = 1.0
_MOST_UNEXPLAINED_SPREAD = 0.55
"""The most that one deviation of a longer fit may be, as a share of the loop's characteristic polynomial. The second
holds on the longest fit when the plant looks stable, or outlasts the lag. Higher values trust shorter records, and
miss more modes."""

_DECAYS = 1.5
_CLEARLY_DECAYS = 4
_PLAINLY_DECAYS = 20
"""A pole counts as stable, clearly stable or beyond doubt if the record lasts so many of its time constants."""


def hidden_mode_reasons(loop: JudgedLoop, found: Identification) -> Iterator[Finding]:
    """The loop's uncertainty leaves out that of the plant's own poles where its gain is low. That is safe only if the
    plant is known to be stable there. So these checks use the whole spread."""
    plant = loop.plant
    arx = found.best
    evident = arx.closed_loop or arx.causality.in_doubt
    if found.assume == "stable":
        return
    if arx.closed_loop and arx.excited[0] > 0 and not plant.rising and np.abs(plant.transfer.poles).max() < 1:
        yield finding("hidden_below_band", arx.record.dt, omega=plant.edge)
    slowest = np.abs(plant.transfer.poles).max(initial=0)
    named = any(mode.radius > 1 or mode.multiplicity > 2 for mode in plant.scaling.modes)  # the exosystem's own growth
    if not (named or arx.exact or arx.closed_loop or plant.rising or grows(slowest, arx.fit.rows)):
        for index in growing_outputs(found):
            yield finding("output_grows", channel=arx.record.channel(index))
    if arx.exact or not (evident or (arx.random_input and not arx.extrapolates)):
        return
    if (angle := _left_undamped(loop, found)) is not None:
        yield loop.finding("undamped_mode", angle)
    suspected = evident or not arx.white_input
    if not suspected and decays(slowest, arx.fit.rows / _PLAINLY_DECAYS):
        return
    fit = arx.fit.rescaled(*plant.scaling.units)
    longer = plant.scaled(arx.longer) or fit
    longest = plant.scaled(arx.longest) or fit
    rows = fit.rows
    reach = spectral_radius(longest.system().A)
    if not suspected and decays(reach, rows / _CLEARLY_DECAYS):
        return
    # A fit that is stable does not explain why a loop ran, and one at its longest lag may lack a slow mode.
    # Where one mode is undamped, fainter ones are likely to be so too.
    poles = np.linalg.eigvals(fit.system().A)
    stable = decays(np.abs(poles).max(), rows / _DECAYS)
    undamped = not decays(np.abs(poles[poles.imag > 2 * np.pi / rows]).max(initial=0), rows / _DECAYS)
    marginal = (arx.lag_too_short or undamped) and not grows(np.abs(poles).max(), rows / _CLEARLY_DECAYS)
    unexplained = (stable or marginal) if suspected else (stable and reach > 1)
    # Where one unstable mode follows another into the noise, a third is likely, and only a long lag would show it.
    fading = found.too_short_for_faint_modes and np.sum((np.abs(poles) > 1) & (poles.imag >= 0)) > 1
    if (
        fading
        or (reach > 1 and grows(np.abs(poles_on(loop, longest)).max(), rows / _CLEARLY_DECAYS))
        or max(_spread(loop, fit, arx.top), _spread(loop, longer, arx.top)) > _MOST_SPREAD
        or (unexplained and _spread(loop, longest, arx.top) > _MOST_UNEXPLAINED_SPREAD)
    ):
        opening = (
            "The record seems to come from a closed loop, and it"
            if arx.closed_loop
            else "The input could be that of a closed loop. If a controller ran, the record"
        )
        yield finding("hidden_mode", opening=opening)


def _left_undamped(loop: JudgedLoop, found: Identification) -> float | None:
    """The angle of a mode that the ARX fit shows as unstable, if the loop does not clearly stabilise it."""
    fit = found.best.fit.rescaled(*loop.plant.scaling.units)
    closed = poles_on(loop, fit) if found.refined else loop.poles_on_the_fit
    slow = closed[(closed.imag > 2 * np.pi / fit.rows) & (np.abs(closed) > 1 - _CLEARLY_DECAYS / fit.rows)]
    if not len(slow):
        return None
    poles = np.linalg.eigvals(fit.system().A)
    unstable = poles[np.abs(poles) >= 1]
    if len(unstable):
        unstable = unstable[is_driven(fit, unstable)]
    for pole in slow[np.abs(slow[:, None] - unstable).min(axis=1, initial=1) < 2 * _CLEARLY_DECAYS / fit.rows]:
        there = ClosedLoop(loop.law, loop.plant, closed) if found.refined else loop
        near = np.abs(there.angles - np.angle(pole)) < np.pi / fit.rows
        if not is_stable(abs(pole)) or DEVIATIONS * there.spread(fit, Spectrum(fit)(there.z))[near].max() > 1:
            return float(np.angle(pole))
    return None


def _spread(loop: ClosedLoop, fit: Fit, top: float) -> float:
    return float(loop.spread(fit, Spectrum(fit)(loop.z))[loop.angles <= top].max(initial=0))
