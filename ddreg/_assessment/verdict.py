"""The checks that a loop must pass to be trusted. Each failure says what to do about it."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .._base.checks import describe_frequency
from .._identification.faults import Fault
from .._numerics import cells
from .._numerics.law import Law
from .._numerics.spectrum import Spectrum
from .._numerics.systems import close_loop
from . import assumptions
from .hidden_modes import ADD_ON, hidden_mode_reasons
from .loop import ClosedLoop
from .refits import TIED, refit_reasons
from .scaled import ScaledEstimate
from .zeros import mode_gains

MOST_UNCERTAINTY = 0.33
"""An error of three deviations must not destabilise the loop."""

_AMPLE = 400
"""With fewer equations, a fit that was chosen for looking good understates its error, so that is scaled up."""


class Verdict:
    def __init__(self, law: Law, plant: ScaledEstimate) -> None:
        self._plant, self._controller = plant, law.system()
        self._poles = np.linalg.eigvals(close_loop(plant.fit.system(), self._controller).A)
        self.loop = ClosedLoop(law, plant, self._poles)

    def _at(self, angle: float) -> str:
        return describe_frequency(0.0 if angle < 1e-3 else angle, self._plant.identification.record.dt, digits=3)

    @cached_property
    def uncertainty(self) -> np.ndarray:
        """At each of the loop's angles, without the restraint that keeps a window's fit moderate."""
        plant, share = self._plant, self.loop.uncertainty
        if not plant.identification.refined and plant.estimate.unregularised_fit is not None:
            spread = Spectrum(plant.estimate.unregularised_fit.rescaled(*plant.scaling.units))(self.loop.z).spread
            polynomials = plant.with_model_error(self.loop.polynomials._replace(spread=spread), self.loop.z)
            share = self.loop.spreads(plant.fit, polynomials).min(axis=0)
        return share * max(1.0, np.sqrt(_AMPLE / plant.fit.rows))

    @property
    def stable(self) -> bool:
        """On both the model and the fit."""
        return bool(max(np.abs(self._poles).max(), self.loop.radius) < 1 - 1e-9)

    @cached_property
    def reasons(self) -> list[str]:
        """The first check that fails, since the later ones then mean little, after any change in the plant itself."""
        return [*(fault.text for fault in self._changes if fault.serious), *itertools.islice(self._checks(), 1)]

    @property
    def plant_changes(self) -> bool:
        """Whether the record shows a change with amplitude or time that the loop cannot bear, whatever the estimate.

        A window that has grown to its limit may have fitted the distortion, and then exaggerates it.
        """
        reliable = self._plant.identification.refined or not self._plant.estimate.outlasted
        return bool(reliable) and any(fault.serious for fault in self._changes)

    @property
    def notes(self) -> list[str]:
        """What the design assumes, and how much of it the loop would bear."""
        bands = assumptions.unexcited_bands(self.loop) if self.stable else ()
        return [*bands, *(fault.text for fault in self._changes if not fault.serious)]

    @cached_property
    def _changes(self) -> list[Fault]:
        return list(assumptions.changes(self.loop)) if self.stable else []

    def _checks(self) -> Iterator[str]:
        plant, loop = self._plant, self.loop
        if plant.estimate.causality.in_doubt and plant.estimate.causality.tight:
            yield TIED
        yield from assumptions.unexcited_modes(loop)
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
            yield self._too_uncertain(float(share), float(loop.angles[self.uncertainty.argmax()]))
        if not np.isfinite(loop.settling).all():
            at = self._at(plant.scaling.angles[np.argmax(loop.settling)])
            yield f"The error at {at} takes millions of samples to settle. Drop that frequency, or change the actuator."
        yield from refit_reasons(loop)
        yield from hidden_mode_reasons(loop)

    def _too_uncertain(self, share: float, angle: float) -> str:
        """The reason names what the uncertainty there comes from: no input, a misfit, or noise."""
        at, estimate = self._at(angle), self._plant.identification.estimate
        cell, figure = cells.index(np.array(angle)), f"{share:.2g} of what would destabilise the loop"
        if estimate.coverage and estimate.coverage.blind[cell].any():
            return (
                f"The input has no usable power near {at}, and the controller still acts there: a plant of ordinary "
                f"size would be {figure}. Record again with an input that covers {at}; 'ddreg excite' writes one."
            )
        if estimate.misfit[cell] > estimate.model_error[cell].max() / 2 and estimate.misfit[cell] > 0:
            return (
                f"Near {at} the record departs from the fitted plant by {figure}. Distortion does that, or modes that "
                "are too sharp for so short a record. Record longer, with a random input of moderate amplitude."
            )
        window = self._plant.estimate
        advice = f" {ADD_ON}" if window.closed_loop or (window.random_input and not window.white_input) else ""
        longer = f"about {2 * (share / MOST_UNCERTAINTY) ** 2:.0f} times longer" if share < 2 else "much longer"
        return (
            f"The record does not pin the plant down near {at}: one deviation of the fit is {figure}. "
            f"Excite more near {at}, or record {longer}.{advice}"
        )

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
