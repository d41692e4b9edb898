"""The checks that a loop must pass to be trusted. Each failure says what to do about it."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .._base.checks import describe_frequency
from .._numerics.law import Law
from .._numerics.regression import Fit
from .._numerics.spectrum import Spectrum
from .._numerics.systems import close_loop, spectral_radius
from .loop import ClosedLoop
from .scaled import ScaledEstimate
from .zeros import mode_gains

MOST_UNCERTAINTY = 0.33
"""An error of three deviations must not destabilise the loop."""

_AMPLE = 400
"""With fewer equations, a fit that was chosen for looking good understates its error, so that is scaled up."""

_TIED = (
    "Inputs and outputs move together within one sample. That is either feedthrough in the plant, or a controller "
    "that ran during the record with too little excitation. If the plant has feedthrough, say feedthrough=True; if "
    "not, say feedthrough=False, and add a stronger excitation to the input."
)


class Verdict:
    def __init__(self, law: Law, plant: ScaledEstimate) -> None:
        self._plant, self._controller = plant, law.system()
        self._poles = np.linalg.eigvals(close_loop(plant.fit.system(), self._controller).A)
        self.loop = ClosedLoop(law, plant, self._poles)

    def _at(self, angle: float) -> str:
        return describe_frequency(0.0 if angle < 1e-3 else angle, self._plant.identification.record.dt, digits=3)

    def _unstable_on(self, fit: Fit) -> bool:
        return spectral_radius(close_loop(fit.system(), self._controller).A) >= 1

    def _unstable_on_half(self, fit: Fit) -> bool:
        """With few equations a fit may have an unstable root that it also cancels, so that no loop moves it.

        After an open-loop record whose whole fit lacks that root, it is no mode of the plant.
        """
        poles = np.linalg.eigvals(close_loop(fit.system(), self._controller).A)
        unstable = poles[np.abs(poles) >= 1]
        if not len(unstable) or self._plant.estimate.closed_loop:
            return bool(len(unstable))
        moved = np.abs(unstable[:, None] - np.linalg.eigvals(fit.system().A)).min(axis=1)
        return bool((moved > 0.01 * (np.abs(unstable) - 1)).any())

    def _fails_on(self, fit: Fit | None) -> bool:
        """For a fit with more unknowns than the record supports, so its uncertainty is allowed to be larger."""
        if fit is None:
            return False
        share = self.loop.spreads(fit, Spectrum(fit)(self.loop.z)).min(axis=0).max()
        return share > 3 * MOST_UNCERTAINTY or self._unstable_on(fit)

    def _may_hide_a_pole(self) -> bool:
        """Whether a loop that ran during the record may have held down an unstable mode which the fit lacks.

        The loop's uncertainty leaves out that of the plant's own poles where its gain is low. That is safe only if
        the plant is known to be stable there, as it is after an open-loop record.
        """
        plant, estimate = self._plant, self._plant.estimate
        if estimate.lags.exact or not estimate.closed_loop:
            return False
        fit = plant.longer or plant.fit
        return bool(self.loop.spread(fit, Spectrum(fit)(self.loop.z)).max() > 3 * MOST_UNCERTAINTY)

    @cached_property
    def uncertainty(self) -> np.ndarray:
        """At each of the loop's angles, with no assumption on the plant where the inputs have no power."""
        plant, share = self._plant, self.loop.uncertainty
        if plant.estimate.unregularised_fit is not None:
            spread = Spectrum(plant.estimate.unregularised_fit.rescaled(*plant.scaling.units))(self.loop.z).spread
            share = self.loop.spreads(plant.fit, self.loop.polynomials._replace(spread=spread)).min(axis=0)
        return share * max(1.0, np.sqrt(_AMPLE / plant.fit.rows))

    @property
    def stable(self) -> bool:
        """On both the model and the fit."""
        return bool(max(np.abs(self._poles).max(), self.loop.radius) < 1 - 1e-9)

    @cached_property
    def reasons(self) -> list[str]:
        """The first that applies, since the later checks mean little once an earlier one fails."""
        for reason in self._checks():
            return [reason]
        return []

    def _checks(self) -> Iterator[str]:
        plant, loop = self._plant, self.loop
        if plant.estimate.causality.in_doubt and plant.estimate.causality.tight:
            yield _TIED
        yield from self._weak_modes()
        if not self.stable:
            worst = max([*self._poles, *loop.transfer.poles], key=abs)
            at = self._at(abs(np.angle(worst)))
            yield (
                f"On the plant that fits the record the loop is not stable: it has a pole of size {abs(worst):.6g} at "
                f"{at}. If the controller was made for another record, the plant differs: design for both with "
                f"for_operating_points. Otherwise excite more near {at} and record longer."
            )
        if (share := self.uncertainty.max()) > MOST_UNCERTAINTY:
            at = self._at(loop.angles[self.uncertainty.argmax()])
            longer = (
                f"record about {2 * (share / MOST_UNCERTAINTY) ** 2:.0f} times longer" if share < 2 else "record longer"
            )
            yield (
                f"The record does not pin the plant down near {at}: one deviation of the fit is {share:.2g} of what "
                f"would destabilise the loop. Excite more near {at}, {longer}, or ask for slower settling."
            )
        if not np.isfinite(loop.settling).all():
            at = self._at(plant.scaling.angles[np.argmax(loop.settling)])
            yield f"The error at {at} takes millions of samples to settle. Drop that frequency, or change the actuator."
        if self._fails_on(plant.longer):
            yield (
                "A refit with a longer window does not confirm that the loop is stable, so that rests on the lag. "
                "Record longer, excite over a wider band, or ask for slower settling."
            )
        for name, fit in zip(("first", "second"), plant.halves, strict=False):
            if self._unstable_on_half(fit):
                yield (
                    f"The loop is unstable on a refit of the {name} half of the record. If the plant changed, give "
                    "each part as an operating point of its own; otherwise record longer, and excite throughout."
                )
        if self._may_hide_a_pole():
            yield (
                "The record seems to come from a closed loop, and its excitation is too weak to rule out an unstable "
                "mode that this loop held down. Add a stronger excitation to the input, or record longer."
            )
        if self._fails_on(plant.other_feedthrough):
            yield _TIED

    def _weak_modes(self) -> Iterator[str]:
        found = mode_gains(self._plant)
        index = int(np.argmax(found.deviation / (found.gain + 1e-300)))
        if found.deviation[index] > MOST_UNCERTAINTY * found.gain[index] and self._near(index) > MOST_UNCERTAINTY:
            angle = self._plant.scaling.angles[index]
            at = describe_frequency(angle, self._plant.identification.record.dt)
            yield (
                f"The plant's gain at {at} is only {found.gain[index] / found.deviation[index]:.2g} times its "
                f"uncertainty{', and it may have a zero there' if found.notched[index] else ''}. Excite more near "
                f"{at}, record longer, or drop {_dropping(angle, len(self._plant.scaling.modes))}."
            )

    def _near(self, index: int) -> float:
        """The loop's uncertainty at a mode. It is small at a pole of the plant, however uncertain the gain is there."""
        return float(self.loop.uncertainty[np.argmin(np.abs(self.loop.angles - self._plant.scaling.angles[index]))])


def _dropping(angle: float, modes: int) -> str:
    hint = " (harmonics takes a list of orders)" if modes > 8 else ""
    return ("that frequency" if angle else "the constant") + hint
