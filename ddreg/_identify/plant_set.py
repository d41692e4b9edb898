"""The plants that the evidence leaves open, in the units of a design. Design and verdict know nothing else of one."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._lti import cells
from .._lti.modes import Mode
from .._lti.regression import Fit
from .._lti.spectrum import Polynomials, Spectrum
from .._lti.systems import System, Transfer, gains, series
from .continuations import NAMES, UNSEEN, UnseenBand, continuations
from .evidence import Evidence
from .identify import Identification
from .process.estimate import ProcessEstimate
from .refits import refits
from .rivals import FamilySweep, Refit, Rival, angles_for

_CARRIED = 0.1
"""Below the edge, a gain that goes on rising has at least this deviation, as a share of it."""

_GAP_CYCLES = 2
"""An edge past so many cycles in the record is the input's. Nearer to one cycle, drift would pass for a slow pole,
unless the model has drift of its own, which may then have taken a slow pole's place."""

_STEEP = 4.5
"""A gain that may fall by this factor from a wave's first line to its third has not levelled off."""

_VISIBLE = 0.05, 0.5
"""A slow pole is the plant's if it adds three deviations to the response. That is held between these shares of it."""


class Scaling(NamedTuple):
    """What all the operating points of a design share."""

    modes: tuple[Mode, ...]
    regulated: list[int]
    input_scale: np.ndarray
    output_scale: np.ndarray

    @classmethod
    def of(cls, evidence: Sequence[Evidence], modes: tuple[Mode, ...], regulated: Sequence[int]) -> Scaling:
        inputs, outputs = (
            np.exp(np.log(side).mean(axis=0)) for side in zip(*(one.estimate.units for one in evidence), strict=True)
        )
        return cls(modes, list(regulated), inputs, outputs)

    @property
    def units(self) -> tuple[np.ndarray, np.ndarray]:
        return self.input_scale, self.output_scale

    @property
    def angles(self) -> np.ndarray:
        return np.array([mode.angle for mode in self.modes])


class PlantSet:
    """A nominal model, the error of the fit behind it at each frequency, and the rivals of another structure.

    A law that regulates no constant need not act at low frequencies at all. If the plant may be free there, the model
    is the free one, so that a design on it holds the plant.

    Attributes
    ----------
    model : System
        It gives the figures of a loop.
    fit
        The fit of `estimate`, against which a law is checked.
    rivals : list
        Single plants that the evidence cannot tell from `model`, each with its `Transfer`.
    families : list of Family
        Whole structures of such plants, if the record is a step test.
    refits : list
        Other fits of a record, each with its `Spectrum`. Only the verdict sees them, unless the set is `cautious`.
    continued : bool
        Whether some of the rivals differ only below `edge`.
    identification : Identification or None
        The evidence, if it is a record.
    edge : float
        The lowest angle that the evidence shows.
    rising : bool
        Whether the gain is still rising there.
    """

    def __init__(self, evidence: Evidence, scaling: Scaling, model: System | None = None) -> None:
        self.evidence = evidence
        self.identification = evidence if isinstance(evidence, Identification) else None
        self.scaling = scaling
        self.dt = evidence.channels.dt
        self.estimate = source = evidence.estimate
        self.fit = source.fit.rescaled(*scaling.units)
        self.model = (model or evidence.model or source.model).rescaled(*scaling.units)
        self._spectrum = source.spectrum(*scaling.units)
        self._model_error = source.model_error * scaling.input_scale / source.units[0]
        self.few_cycles = source.few_cycles * scaling.input_scale / source.units[0]
        tones_only = not (scaling.angles == 0).any()
        self.edge = max(source.lowest_shown, source.sweep_start * tones_only)
        self._carried = 0
        complete = source.exact or evidence.model or source.families
        others = {} if complete else continuations(self.model, self._unseen_band())
        self.taken_as_free = "free" in others and (evidence.assume == "free" or tones_only)
        if self.taken_as_free:
            self.model, others["fitted"] = others.pop("free"), self.model
        self.rising = bool(others)
        if self.rising:
            self._carry_down()
        self.rising = self.rising or (isinstance(source, ProcessEstimate) and source.rises)
        if evidence.assume == "free":
            others.clear()
        self.continued = bool(others)
        rivals = [Rival(NAMES[name], one, "unsafe_below_band") for name, one in others.items()]
        shown = source.rivals(self.model.rescaled(*(1 / unit for unit in scaling.units)))
        rivals += [one.rescaled(*scaling.units) for one in shown]
        self.rivals = [(one, Transfer(one.system)) for one in rivals]
        self.tuned_against: Sequence[tuple[Refit, Spectrum]] = ()
        self.transfer = Transfer(self.model)
        self.families = source.families

    @cached_property
    def refits(self) -> list[tuple[Refit, Spectrum]]:
        """An estimate that has families needs none."""
        found = refits(self.identification) if self.identification and not self.families else ()
        scaled = [one._replace(fit=one.fit.rescaled(*self.scaling.units)) for one in found]
        return [(one, Spectrum(one.fit)) for one in scaled]

    @cached_property
    def each_rival(self) -> list[PlantSet]:
        """For each single rival, a set that holds it alone."""
        return [self._only(rival.system, transfer) for rival, transfer in self.rivals]

    @cached_property
    def a_sample_later(self) -> PlantSet:
        """The model alone, behind one more sample of delay. A machine adds that to an algebraic loop."""
        inputs = self.model.D.shape[1]
        late = series(
            System(np.zeros((inputs, inputs)), np.eye(inputs), np.eye(inputs), 0 * np.eye(inputs)), self.model
        )
        return self._only(late, Transfer(late))

    def without_rivals(self) -> PlantSet:
        return self._only(self.model, self.transfer)

    def _only(self, model: System, transfer: Transfer) -> PlantSet:
        alone = copy.copy(self)
        alone.model = model
        alone.transfer = transfer
        alone.rivals = []
        alone.families = []
        return alone

    def cautious(self) -> PlantSet:
        """The same set, for a tuning that rates each law on the refits too. That takes about twice as long."""
        other = copy.copy(self)
        other.tuned_against = [pair for pair in self.refits if pair[0].deviations]
        return other

    @cached_property
    def sweep(self) -> FamilySweep:
        """The families on a sweep of their own, on which tuning rates every law."""
        return self.families_at(angles_for(self.families, self.estimate.samples, self.scaling.angles))

    def families_at(self, angles: np.ndarray) -> FamilySweep:
        unit = self.scaling.output_scale[0] / self.scaling.input_scale[0]
        return FamilySweep(self.families, angles, unit, self.estimate.samples)

    @property
    def recorded(self) -> Identification:
        """For the methods that work on a record, which the designer lets no other evidence reach."""
        assert self.identification is not None
        return self.identification

    def _unseen_band(self) -> UnseenBand:
        """Without a controller, a mode that grows would show within the record."""
        source = self.estimate
        polynomials = self.spectrum(np.exp(1j * np.minimum([self.edge, 3 * self.edge], 3)))
        G, inverse = polynomials.plant()
        signals = np.concatenate([G, [np.eye(G.shape[2])] * 2], axis=1)
        gain = gains(G) + 1e-300
        doubt, next_doubt = 3 * polynomials.spread(signals) * gains(inverse @ self.fit.noise) / gain
        visible = gain[0] * np.clip(doubt, *_VISIBLE)
        steep = False
        samples = max((run.samples for run in self.evidence.runs), default=source.samples)
        if source.wave_period:  # only its next line, which is far weaker, shows the slope
            steep = bool(gain[0] > _STEEP * gain[1] * (1 - next_doubt))
            doubt = max(doubt, next_doubt, steep)
        if not (self.edge > _GAP_CYCLES * 2 * np.pi / samples or source.drifts):
            doubt = 0.0
        growth = UNSEEN * self.edge if source.closed_loop else 1 / samples
        return UnseenBand(self.edge, growth, float(visible), self.evidence.assume, float(doubt), steep)

    def _carry_down(self) -> None:
        """The continuations stand for the slow poles. The rest is known below the edge as well as it is there."""
        first = min(int(cells.index(np.array(self.edge))) + 1, cells.COUNT - 1)
        B = np.abs(np.linalg.solve(self.fit.noise, self._spectrum(np.exp(1j * cells.CENTRES[: first + 1])).B)).max(
            axis=1
        )
        carried = B[:first] * np.maximum(self._model_error[first] / B[first], _CARRIED)
        self._model_error[:first] = np.minimum(self._model_error[:first], carried)
        if self.taken_as_free and self.estimate.excited[0] > 0:
            self._carried = int(cells.index(np.array(UNSEEN * self.edge)))

    def spectrum(self, z: np.ndarray) -> Polynomials:
        """The fit at points of the unit circle. Its spread includes what the model-free checks add."""
        return self.with_model_error(self._spectrum(z), z)

    def with_model_error(self, polynomials: Polynomials, z: np.ndarray) -> Polynomials:
        if not self._model_error.any():
            return polynomials
        at = cells.index(np.abs(np.angle(z)))
        error = self._model_error[at][:, :, None]
        shown = at >= self._carried

        def spread(signals: np.ndarray) -> np.ndarray:
            added = np.linalg.norm(error * signals[:, self.fit.outputs :], axis=(1, 2))
            return np.asarray(np.hypot(polynomials.spread(signals) * shown, added))

        return polynomials._replace(spread=spread)

    def scaled(self, fit: Fit | None) -> Fit | None:
        return fit and fit.rescaled(*self.scaling.units)
