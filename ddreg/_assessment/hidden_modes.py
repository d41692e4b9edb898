"""Whether a controller that ran during the record may have held down an unstable mode which the fit lacks."""

from __future__ import annotations

from collections.abc import Iterator

from .._numerics.spectrum import Spectrum
from .loop import ClosedLoop

_HIDDEN = (
    "The record seems to come from a closed loop, and it cannot rule out an unstable or undamped mode that the old "
    "controller held down. Leave that controller running, and design ddreg as an add-on to it: give the injected "
    "signal as the input, in place of the total input. Or record longer, with a stronger excitation."
)


def hidden_mode_reasons(loop: ClosedLoop) -> Iterator[str]:
    """The loop's uncertainty leaves out that of the plant's own poles where its gain is low. That is safe only if the
    plant is known to be stable there, as it is after an open-loop record."""
    plant = loop.plant
    if plant.estimate.exact or not plant.estimate.may_be_closed_loop:
        return
    fit = plant.longer or plant.estimate.fit.rescaled(*plant.scaling.units)
    if loop.spread(fit, Spectrum(fit)(loop.z)).max() > 1:
        yield _HIDDEN
