"""Checks of a loop against other fits of the same record: a longer window, each half, the other feedthrough."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._base.checks import describe_frequency
from .._numerics.regression import Fit
from .._numerics.spectrum import Spectrum
from .._numerics.systems import close_loop
from .hidden_modes import ADD_ON
from .loop import ClosedLoop

_MOST_REFIT_UNCERTAINTY = 0.67
"""A refit has more unknowns than the record supports, so only 1.5 of its deviations must leave the loop stable."""

_MOST_WINDOW_UNCERTAINTY = 0.6
"""The same for the window, when a design rests on the small model."""

_CLEARLY_GROWS = 2
"""A pole of a window's loop counts as unstable if the record lasts so many of its time constants."""

TIED = (
    "Inputs and outputs move together within one sample. That is either feedthrough in the plant, or a controller "
    "that ran during the record with too little excitation. If the plant has feedthrough, say feedthrough=True; if "
    "not, say feedthrough=False, and add a stronger excitation to the input."
)


def refit_reasons(loop: ClosedLoop) -> Iterator[str]:
    plant = loop.plant
    if plant.identification.refined:
        yield from _window_reasons(loop)
        yield from [TIED] * _fails_on(loop, plant.other_feedthrough)
        return
    if _fails_on(loop, plant.longer):
        yield (
            "A refit with a longer window does not confirm that the loop is stable, so that rests on the lag. "
            "Record longer, or with a stronger excitation."
        )
    for name, fit in zip(("first", "second"), plant.halves, strict=False):
        if _unstable_on_half(loop, fit):
            yield (
                f"The loop is unstable on a refit of the {name} half of the record. If the plant changed, give "
                "each part as an operating point of its own; otherwise record longer, and excite throughout."
            )
    if _fails_on(loop, plant.other_feedthrough):
        yield TIED


def _window_reasons(loop: ClosedLoop) -> Iterator[str]:
    """A small model is certain partly because it assumes few modes. That assumption is needed where the input is
    narrow or regular. Under broadband noise the window sees what the record holds, and its doubts count."""
    plant, window = loop.plant, loop.plant.estimate
    broadband = window.random_input and not window.extrapolates
    if window.closed_loop or (broadband and not window.white_input):
        unstable = _unstable_poles(loop, window.fit.rescaled(*plant.scaling.units))
        if (np.abs(unstable) > 1 + _CLEARLY_GROWS / window.fit.rows).any():
            yield (
                "The record shows an unstable mode, which a controller must have held down, and the small model does "
                f"not fit it well. Record longer, with a stronger excitation. {ADD_ON}"
            )
    if broadband:
        fit = plant.longer or window.fit.rescaled(*plant.scaling.units)
        shares = loop.spreads(fit, Spectrum(fit)(loop.z)).min(axis=0)
        if shares.max() > _MOST_WINDOW_UNCERTAINTY:
            at = describe_frequency(loop.angles[shares.argmax()], plant.identification.record.dt, digits=2)
            yield (
                f"Near {at} the record leaves room for a slow or lightly damped mode that the small model lacks. "
                "Record longer, or with a stronger excitation."
            )


def _unstable_poles(loop: ClosedLoop, fit: Fit) -> np.ndarray:
    poles = np.linalg.eigvals(close_loop(fit.system(), loop.law.system()).A)
    return np.asarray(poles[np.abs(poles) >= 1])


def _fails_on(loop: ClosedLoop, fit: Fit | None) -> bool:
    if fit is None:
        return False
    share = loop.spreads(fit, Spectrum(fit)(loop.z)).min(axis=0).max()
    return bool(share > _MOST_REFIT_UNCERTAINTY or len(_unstable_poles(loop, fit)))


def _unstable_on_half(loop: ClosedLoop, fit: Fit) -> bool:
    """With few equations a fit may have an unstable root that it also cancels, so that no loop moves it.

    After an open-loop record whose whole fit lacks that root, it is no mode of the plant.
    """
    unstable = _unstable_poles(loop, fit)
    if not len(unstable) or loop.plant.estimate.closed_loop:
        return bool(len(unstable))
    moved = np.abs(unstable[:, None] - np.linalg.eigvals(fit.system().A)).min(axis=1)
    return bool((moved > 0.01 * (np.abs(unstable) - 1)).any())
