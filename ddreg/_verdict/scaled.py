"""What one record says about its plant, in the units of a design."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._identify.continuations import UNSEEN, UnseenBand, continuations
from .._identify.identify import Identification
from .._lti import cells
from .._lti.modes import Mode
from .._lti.regression import Fit
from .._lti.spectrum import Polynomials
from .._lti.systems import System, Transfer, gains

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
    def of(
        cls, identifications: Sequence[Identification], modes: tuple[Mode, ...], regulated: Sequence[int]
    ) -> Scaling:
        inputs, outputs = (
            np.exp(np.log(side).mean(axis=0)) for side in zip(*(a.best.units for a in identifications), strict=True)
        )
        return cls(modes, list(regulated), inputs, outputs)

    @property
    def units(self) -> tuple[np.ndarray, np.ndarray]:
        return self.input_scale, self.output_scale

    @property
    def angles(self) -> np.ndarray:
        return np.array([mode.angle for mode in self.modes])


class ScaledEstimate:
    """The fit, against which a law is checked, and a state-space model of it, which gives the figures.

    A law that regulates no constant need not act at low frequencies at all. If the plant may be free there, the model
    is the free one, so that a design on it holds the plant.
    """

    def __init__(self, identification: Identification, scaling: Scaling, model: System | None = None) -> None:
        self.identification, self.scaling = identification, scaling
        self.estimate = identification.best
        source = identification.estimate
        self.fit = source.fit.rescaled(*scaling.units)
        self.model = (model or identification.model or source.model).rescaled(*scaling.units)
        self._spectrum = source.spectrum(*scaling.units)
        self._model_error = source.model_error * scaling.input_scale / source.units[0]
        self.few_cycles = source.few_cycles * scaling.input_scale / source.units[0]
        tones_only = not (scaling.angles == 0).any()
        self.edge = max(source.lowest_shown, source.sweep_start * tones_only)
        self._carried = 0
        others = {} if source.exact or identification.model else continuations(self.model, self._unseen_band())
        self.taken_as_free = "free" in others and (identification.assume == "free" or tones_only)
        if self.taken_as_free:
            self.model, others["fitted"] = others.pop("free"), self.model
        self.rising = bool(others)
        """Whether the gain is still rising at `edge`."""
        if self.rising:
            self._carry_down()
        if identification.assume == "free":
            others.clear()
        self.continuations = {name: (one, Transfer(one)) for name, one in others.items()}
        """The other plants that the record cannot tell from `model`, since they differ only below `edge`."""
        self.transfer = Transfer(self.model)

    def _unseen_band(self) -> UnseenBand:
        """Without a controller, a mode that grows would show within the record."""
        found = self.identification
        source = self.identification.estimate
        polynomials = self.spectrum(np.exp(1j * np.minimum([self.edge, 3 * self.edge], 3)))
        G, inverse = polynomials.plant()
        signals = np.concatenate([G, [np.eye(G.shape[2])] * 2], axis=1)
        gain = gains(G) + 1e-300
        doubt, next_doubt = 3 * polynomials.spread(signals) * gains(inverse @ self.fit.noise) / gain
        visible = gain[0] * np.clip(doubt, *_VISIBLE)
        steep = False
        samples = found.as_logged.longest.samples if found.recorded else self.fit.rows
        if source.wave_period:  # only its next line, which is far weaker, shows the slope
            steep = bool(gain[0] > _STEEP * gain[1] * (1 - next_doubt))
            doubt = max(doubt, next_doubt, steep)
        if not (self.edge > _GAP_CYCLES * 2 * np.pi / samples or source.drifts):
            doubt = 0.0
        growth = UNSEEN * self.edge if found.recorded and source.closed_loop else 1 / samples
        return UnseenBand(self.edge, growth, float(visible), found.assume, float(doubt), steep)

    def _carry_down(self) -> None:
        """The continuations stand for the slow poles. The rest is known below the edge as well as it is there."""
        first = min(int(cells.index(np.array(self.edge))) + 1, cells.COUNT - 1)
        B = np.abs(np.linalg.solve(self.fit.noise, self._spectrum(np.exp(1j * cells.CENTRES[: first + 1])).B)).max(
            axis=1
        )
        carried = B[:first] * np.maximum(self._model_error[first] / B[first], _CARRIED)
        self._model_error[:first] = np.minimum(self._model_error[:first], carried)
        if self.taken_as_free and self.identification.estimate.excited[0] > 0:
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
