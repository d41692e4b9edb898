"""The other ARX fits of a record, which have room for what the model leaves out."""

from __future__ import annotations

from collections.abc import Iterator

from .identify import Identification
from .rivals import Refit

_LONGER_DEVIATIONS = 1.5
"""A refit has more unknowns than the record supports, and most of its error is theirs. So fewer deviations count."""

_ARX_DEVIATIONS = 1 / 0.6
"""The same for the ARX model, when a design rests on the parametric model."""

_CLEARLY_GROWS = 2
"""A pole of an ARX model's loop counts as unstable if the record lasts so many of its time constants."""


def refits(found: Identification) -> Iterator[Refit]:
    """In the log's units.

    A parametric model is certain partly because it assumes few modes. That assumption is needed where the input is
    narrow or regular. Under broadband noise the ARX model sees what the record holds, and its doubts count.
    """
    arx = found.best
    broadband = arx.random_input and not arx.extrapolates
    if not found.refined and arx.longer:
        yield Refit("a longer memory", arx.longer, _LONGER_DEVIATIONS, "refit_disagrees")
    if found.refined and (arx.closed_loop or broadband) and found.assume != "stable":
        for fit in filter(None, (arx.fit, arx.longer)):
            yield Refit("an unstable mode", fit, 0.0, "unstable_mode_dropped", arx.fit.rows / _CLEARLY_GROWS)
    if found.refined and broadband:
        yield Refit("a slow or sharp mode", arx.longer or arx.fit, _ARX_DEVIATIONS, "room_for_mode", slack=0.0)
    if arx.other_feedthrough:
        yield Refit("the other feedthrough", arx.other_feedthrough, _LONGER_DEVIATIONS, "feedthrough_unclear")
