"""Whether a loop is stable on every plant of the set, with room for the set's error, and settles."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._findings import Finding, finding
from .._findings.loop import ADD_ON
from .._identify.continuations import NAMES
from .._lti import cells
from .._lti.stability import is_stable
from .loop import JudgedLoop
from .zeros import mode_gains

MOST_UNCERTAINTY = 0.33
"""An error of three deviations must not destabilise the loop."""

_MANY_MODES = 8


def weak_gain(loop: JudgedLoop) -> Iterator[Finding]:
    """At a pole of the plant the loop is certain, however uncertain the gain is there. So both must be uncertain."""
    plant = loop.plant
    found = mode_gains(plant)
    index = int(np.argmax(found.deviation / (found.gain + 1e-300)))
    angle = plant.scaling.angles[index]
    if plant.rising and not angle:
        return  # the gain is uncertain because it is still rising, and not because it is small
    near = loop.uncertainty[np.argmin(np.abs(loop.angles - angle))]
    if found.deviation[index] > MOST_UNCERTAINTY * found.gain[index] and near > MOST_UNCERTAINTY:
        what = "that frequency" if angle else "the constant"
        if len(plant.scaling.modes) > _MANY_MODES:
            what += " (harmonics takes a list of orders)"
        zero = ", and it may have a zero there" if found.notched[index] else ""
        yield loop.finding("weak_gain", angle, ratio=found.gain[index] / found.deviation[index], zero=zero, what=what)


def instability(loop: JudgedLoop) -> Iterator[Finding]:
    if loop.stable:
        return
    on_the_fit = is_stable(np.abs(loop.poles_on_the_fit).max())
    if loop.unsafe_family:
        yield loop.finding("rival", loop.angles[loop.families.sensitivity.argmax()], name=loop.unsafe_family.name)
    elif on_the_fit and loop.unsafe:
        yield loop.finding(loop.unsafe.code, loop.plant.edge, name=loop.unsafe.name)
    elif on_the_fit and loop.plant.taken_as_free:
        yield loop.finding("unsafe_below_band", loop.plant.edge, name=NAMES["free"])
    else:
        worst = max([*loop.poles_on_the_fit, *loop.transfer.poles], key=abs)
        yield loop.finding("unstable", abs(np.angle(worst)), radius=abs(worst))


def uncertainty(loop: JudgedLoop) -> Iterator[Finding]:
    """The finding names what the uncertainty comes from: no input, a misfit, a slow mode, or noise."""
    share = float(loop.judged_uncertainty.max())
    if not share > MOST_UNCERTAINTY:
        return
    angle = float(loop.angles[loop.judged_uncertainty.argmax()])
    estimate = loop.plant.estimate
    arx = loop.plant.identification and loop.plant.identification.best
    cell = cells.index(np.array(angle))
    advice = ADD_ON if arx and (arx.closed_loop or (arx.random_input and not arx.white_input)) else ""
    if family := loop.dangerous_family():
        yield loop.finding("rival", angle, name=family[0].name)
    elif estimate.coverage and estimate.coverage.blind[cell].any():
        yield loop.finding("acts_unexcited", angle, share=share)
    elif loop.plant.rising and angle < estimate.slow_band:
        yield loop.finding("too_short_for_slow_mode", angle, share=share, advice=advice)
    elif arx and estimate.misfit[cell] > estimate.model_error[cell].max() / 2:
        yield loop.finding("misfit", angle, share=share)
    else:
        yield loop.finding("uncertain", angle, share=share, advice=advice)


def settling(loop: JudgedLoop) -> Iterator[Finding]:
    if not np.isfinite(loop.settling).all():
        yield loop.finding("never_settles", loop.plant.scaling.angles[np.argmax(loop.settling)])


def below_the_band(loop: JudgedLoop) -> Iterator[Finding]:
    """A note on what the plant is taken to be at frequencies that the evidence does not show."""
    if assume := loop.plant.evidence.assume:
        yield finding(f"assumed_{assume}")
    elif loop.plant.continued:
        yield loop.finding("safe_below_band", loop.plant.edge)
