"""The plant's frequency response with its uncertainty, in the form that a report stores."""

from __future__ import annotations

import numpy as np

from .._base.checks import SampleTime
from .._identify.given.response import ResponseEstimate
from .._identify.plant_set import PlantSet
from .._lti.grids import around, sweep
from .._lti.rounding import rounded
from ..plant_estimate import PlantEstimate
from ..report import ResponseCurve

_CHANNELS = 8
"""The inputs, and the outputs, whose responses are kept. More would swell a controller file."""

_LOGARITHMIC = 120
_LINEAR = 60
"""Points on either kind of axis. They trade the smoothness of a plot against the size of a controller file."""

_LINES = 400
"""The most lines of a measured response that are kept."""

_SHARP = 0.1
_RESONANCES = 30
_AROUND = np.array([-4, -2, -1, -0.5, 0, 0.5, 1, 2, 4])
"""So many poles with a damping below `_SHARP` get points of their own, at these multiples of their half-width."""


def response_angles(plant: PlantSet) -> np.ndarray:
    """Rising angles from half a cycle in the record, or below the slowest tone, up to the Nyquist frequency."""
    tones = plant.scaling.angles[plant.scaling.angles > 0]
    lowest = min(np.pi / plant.estimate.samples, tones.min(initial=np.pi) / 3)
    poles = plant.transfer.poles[plant.transfer.poles.imag > 0]
    centres = np.angle(poles)
    widths = np.maximum(np.abs(1 - np.abs(poles)), lowest / 100)
    sharp = [index for index in np.argsort(widths / centres)[:_RESONANCES] if widths[index] < _SHARP * centres[index]]
    resonances = around(poles[sharp], _AROUND, lowest / 100)
    angles = np.concatenate([sweep(lowest, _LOGARITHMIC), np.linspace(0, np.pi, _LINEAR), resonances])
    return np.unique(angles[(angles >= lowest) & (angles <= np.pi)])


def response_band(plant: PlantSet, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The fitted response and its standard deviation, as `angles` × outputs × inputs in the log's units."""
    polynomials = plant.spectrum(np.exp(1j * angles))
    input_scale, output_scale = plant.scaling.units
    G, inverse = polynomials.plant()
    units = output_scale[:, None] / input_scale
    signals = (np.hstack([G @ u, np.tile(u, (len(angles), 1))])[..., None] for u in np.eye(len(input_scale)))
    spreads = np.transpose([polynomials.spread(one) for one in signals])
    return units * G, units * np.linalg.norm(inverse @ plant.fit.noise, axis=2)[:, :, None] * spreads[:, None]


def response_curves(plant: PlantSet, angles: np.ndarray) -> tuple[ResponseCurve, ...]:
    """A curve from each input to each output."""
    return _curves(*response_band(plant, angles))


def measured_lines(plant: PlantSet) -> tuple[tuple[float, ...], tuple[ResponseCurve, ...]]:
    """The angles and the values of a frequency response that the user gave, thinned for a plot; none for a record."""
    estimate = plant.estimate
    if not isinstance(estimate, ResponseEstimate):
        return (), ()
    angles, values, _ = estimate.measured
    kept = np.unique(np.searchsorted(angles[:-1], np.geomspace(angles[0], angles[-1], _LINES)))
    return tuple(angles[kept].tolist()), _curves(values[kept], np.zeros(values[kept].shape))


def _curves(response: np.ndarray, deviation: np.ndarray) -> tuple[ResponseCurve, ...]:
    parts = np.stack([np.abs(response), np.angle(response), deviation], axis=1)[..., :_CHANNELS, :_CHANNELS].T
    return tuple(
        ResponseCurve(row, column, *(rounded(part, 5) for part in parts[column, row]))
        for column, row in np.ndindex(parts.shape[:2])
    )


def plant_estimate(plant: PlantSet, dt: SampleTime) -> PlantEstimate:
    """As a user sees it, in the log's units."""
    found = plant.evidence
    angles = response_angles(plant)
    model = found.model or found.estimate.model
    return PlantEstimate(
        model, dt, found.channels.inputs, found.channels.outputs, (angles, *response_band(plant, angles))
    )
