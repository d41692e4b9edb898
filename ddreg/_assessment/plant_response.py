"""The plant's frequency response with its uncertainty, in the form that a report stores."""

from __future__ import annotations

import numpy as np

from ..report import ResponseCurve
from .scaled import ScaledEstimate

_CHANNELS = 8
"""The inputs, and the outputs, whose responses are kept. More would swell a controller file."""

_LOGARITHMIC, _LINEAR = 120, 60
"""Points on either kind of axis. They trade the smoothness of a plot against the size of a controller file."""

_SHARP, _RESONANCES = 0.1, 30
_AROUND = np.array([-4, -2, -1, -0.5, 0, 0.5, 1, 2, 4])
"""So many poles with a damping below `_SHARP` get points of their own, at these multiples of their half-width."""


def response_angles(plant: ScaledEstimate) -> np.ndarray:
    """Rising angles from half a cycle in the record, or below the slowest tone, up to the Nyquist frequency."""
    tones = plant.scaling.angles[plant.scaling.angles > 0]
    found = plant.identification
    samples = found.record.longest.samples if found.recorded else plant.fit.rows
    lowest = min(np.pi / samples, tones.min(initial=np.pi) / 3)
    poles = plant.transfer.poles[plant.transfer.poles.imag > 0]
    centres, widths = np.angle(poles), np.maximum(np.abs(1 - np.abs(poles)), lowest / 100)
    sharp = [index for index in np.argsort(widths / centres)[:_RESONANCES] if widths[index] < _SHARP * centres[index]]
    around = centres[sharp, None] + widths[sharp, None] * _AROUND
    angles = np.concatenate([np.geomspace(lowest, np.pi, _LOGARITHMIC), np.linspace(0, np.pi, _LINEAR), around.ravel()])
    return np.unique(angles[(angles >= lowest) & (angles <= np.pi)])


def response_curves(plant: ScaledEstimate, angles: np.ndarray) -> tuple[ResponseCurve, ...]:
    """A curve from each input to each output, in the log's units."""
    polynomials, (input_scale, output_scale) = plant.spectrum(np.exp(1j * angles)), plant.scaling.units
    G, inverse = polynomials.plant()
    noise, curves = np.linalg.norm(inverse @ plant.fit.noise, axis=2), []
    for column, u in enumerate(np.eye(len(input_scale))[:_CHANNELS]):
        spread = polynomials.spread(np.hstack([G @ u, np.tile(u, (len(angles), 1))])[..., None])
        for row, unit in enumerate(output_scale[:_CHANNELS] / input_scale[column]):
            response = unit * G[:, row, column]
            parts = np.abs(response), np.angle(response), unit * spread * noise[:, row]
            curves.append(ResponseCurve(row, column, *(tuple(float(f"{x:.5g}") for x in part) for part in parts)))
    return tuple(curves)
