"""The checks that a loop must pass to be trusted. Each failure says what to do about it."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from .._findings import Finding, finding
from .._findings.loop import ADD_ON
from .._identify.unlisted_tones import without_unlisted_tones
from .._lti import cells
from .._lti.law import Law
from .._lti.systems import STABLE, close_loop
from . import assumptions
from .given_model import model_findings
from .hidden_modes import hidden_mode_reasons
from .loop import ClosedLoop
from .refits import TIED, refit_reasons
from .replay import replay_reasons
from .scaled import ScaledEstimate
from .zeros import mode_gains

MOST_UNCERTAINTY = 0.33
"""An error of three deviations must not destabilise the loop."""

_MOST_MISSED = 1.0
"""The report's figures are those of the model. The sensitivity on the fit may differ by this share of its peak."""

_AMPLE = 400
"""With fewer equations, a fit that was chosen for looking good understates its error, so that is scaled up."""


class Verdict:
    def __init__(self, law: Law, plant: ScaledEstimate) -> None:
        self._plant = plant
        self._controller = law.system()
        self._poles = np.linalg.eigvals(close_loop(plant.fit.system(), self._controller).A)
        self.loop = ClosedLoop(law, plant, self._poles)

    def _finding(self, code: str, angle: float, **values: Any) -> Finding:
        return finding(code, self._plant.identification.record.dt, omega=angle, **values)

    @cached_property
    def uncertainty(self) -> np.ndarray:
        """At each of the loop's angles."""
        plant = self._plant
        return self.loop.uncertainty * (
            max(1.0, np.sqrt(_AMPLE / plant.fit.rows)) if plant.identification.recorded else 1
        )

    @property
    def stable(self) -> bool:
        """On both the model and the fit."""
        return bool(max(np.abs(self._poles).max(), self.loop.radius) < STABLE)

    @cached_property
    def reasons(self) -> list[Finding]:
        """The first check that fails, since the later ones then mean little, after any change in the plant itself."""
        return [*(fault for fault in self._changes if fault.serious), *itertools.islice(self._checks(), 1)]

    @property
    def plant_changes(self) -> bool:
        """Whether the record shows a change with amplitude or time that the loop cannot bear, whatever the estimate.

        An ARX fit that has grown to its longest lag may have fitted the distortion, and then exaggerates it. One that
        has taken a tone or a drift for a mode shows a change that is only theirs.
        """
        found = self._plant.identification
        if not any(fault.serious for fault in self._changes):
            return False
        return bool(found.refined) or not (
            found.best.lag_too_short or found.best.slow_band or without_unlisted_tones(found) is not found
        )

    @property
    def notes(self) -> list[Finding]:
        """What the design assumes, and how much of it the loop would bear."""
        bands = list(assumptions.unexcited_bands(self.loop)) if self.stable else []
        if self.stable and self._plant.identification.assume:
            bands = [finding(f"assumed_{self._plant.identification.assume}"), *bands]
        elif self.stable and self._plant.continuations:
            bands = [self._finding("safe_below_band", self._plant.edge), *bands]
        return [*bands, *(fault for fault in self._changes if not fault.serious)]

    @cached_property
    def _changes(self) -> list[Finding]:
        changes = assumptions.changes(self.loop) if self.stable and self._plant.identification.recorded else ()
        return [*model_findings(self.loop), *changes]

    def _checks(self) -> Iterator[Finding]:
        plant = self._plant
        loop = self.loop
        recorded = plant.identification.recorded
        if recorded and plant.estimate.causality.in_doubt and plant.estimate.causality.tight:
            yield TIED
        yield from assumptions.unexcited_modes(loop)
        yield from self._weak_modes()
        if not self.stable and np.abs(self._poles).max() < 1 and (loop.unsafe or plant.taken_as_free):
            yield self._finding(
                "unsafe_below_band", plant.edge, way=(loop.unsafe or "free").replace("unstable", "slowly unstable")
            )
        if not self.stable:
            worst = max([*self._poles, *loop.transfer.poles], key=abs)
            yield self._finding("unstable", abs(np.angle(worst)), radius=abs(worst))
        if (share := self.uncertainty.max()) > MOST_UNCERTAINTY:
            yield self._too_uncertain(float(share), float(loop.angles[self.uncertainty.argmax()]))
        if not np.isfinite(loop.settling).all():
            yield self._finding("never_settles", plant.scaling.angles[np.argmax(loop.settling)])
        if recorded:
            missed = loop.gap * loop.sensitivity
            if plant.identification.model is None and missed.max() > _MOST_MISSED * loop.sensitivity.max():
                yield self._finding("model_lacks_mode", loop.angles[missed.argmax()])
            yield from refit_reasons(loop)
            yield from hidden_mode_reasons(loop)
            yield from replay_reasons(loop)

    def _too_uncertain(self, share: float, angle: float) -> Finding:
        """The reason names what the uncertainty there comes from: no input, a misfit, or noise."""
        estimate = self._plant.identification.estimate
        cell = cells.index(np.array(angle))
        advice = ""
        if estimate.coverage and estimate.coverage.blind[cell].any():
            return self._finding("acts_unexcited", angle, share=share)
        slow = self._plant.rising and angle < estimate.slow_band
        if self._plant.identification.recorded:
            if not slow and estimate.misfit[cell] > max(estimate.model_error[cell].max() / 2, 0):
                return self._finding("misfit", angle, share=share)
            arx = self._plant.estimate
            advice = ADD_ON if arx.closed_loop or (arx.random_input and not arx.white_input) else ""
        if slow:
            return self._finding("too_short_for_slow_mode", angle, share=share, advice=advice)
        longer = f"about {2 * (share / MOST_UNCERTAINTY) ** 2:.0f} times longer" if share < 2 else "much longer"
        return self._finding("uncertain", angle, share=share, longer=longer, advice=advice)

    def _weak_modes(self) -> Iterator[Finding]:
        found = mode_gains(self._plant)
        index = int(np.argmax(found.deviation / (found.gain + 1e-300)))
        if self._plant.rising and not self._plant.scaling.angles[index]:
            return  # the gain is uncertain because it is still rising, and not because it is small
        if found.deviation[index] > MOST_UNCERTAINTY * found.gain[index] and self._near(index) > MOST_UNCERTAINTY:
            angle = self._plant.scaling.angles[index]
            zero = ", and it may have a zero there" if found.notched[index] else ""
            ratio = found.gain[index] / found.deviation[index]
            what = _dropping(angle, len(self._plant.scaling.modes))
            yield self._finding("weak_gain", angle, ratio=ratio, zero=zero, what=what)

    def _near(self, index: int) -> float:
        """The loop's uncertainty at a mode. It is small at a pole of the plant, however uncertain the gain is there."""
        return float(self.loop.uncertainty[np.argmin(np.abs(self.loop.angles - self._plant.scaling.angles[index]))])


def _dropping(angle: float, modes: int) -> str:
    hint = " (harmonics takes a list of orders)" if modes > 8 else ""
    return ("that frequency" if angle else "the constant") + hint
