"""The scales that the plant and the record set for a design: its gain where the loop acts, and its sensors' noise."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._identify.plant_set import PlantSet
from .._lti.grids import sweep
from .._lti.systems import gains

_ANGLES = sweep(1e-7, 60, 0.3, 48, 3.12)

_BAND = 10
"""The loop is taken to act up to so many times its rate, or its highest tone. It only centres the search."""

_ACTUATOR_NOISE = 0.05
"""The noise on an input, as a share of its RMS in the record, at which noise costs half its full weight."""

_NOISE_GAIN = 2.0
_PEAK_GAIN_SHARE = 0.2
"""The noise gain that costs as much, however clean the sensor. It is in units of the record's RMS input per RMS output,
or of 1 / (this share of the plant's largest gain) if that is more. Then the excitation does not set the bandwidth."""

_TRAVEL_SAMPLES = 20_000
_TRAVEL_PARTS = 10
_TRAVEL_ROOM = 5.0
"""Travel is what cubics follow over a tenth of the record. An output counts as at most so many times the rest."""


class TypicalGain:
    """The geometric mean of the plants' gain over the band in which a loop of some rate acts.

    Weights are divided by it, so that the tuning parameters mean the same on any plant and at any sample rate.
    """

    def __init__(self, plants: Sequence[PlantSet]) -> None:
        logs = np.mean([np.log(gains(plant.transfer(np.exp(1j * _ANGLES))) + 1e-100) for plant in plants], axis=0)
        widths = np.gradient(_ANGLES)
        self._means = np.cumsum(logs * widths) / np.cumsum(widths)
        self._tone = float(plants[0].scaling.angles.max())

    def __call__(self, rate: float) -> float:
        return math.exp(np.interp(math.log(_BAND * max(rate, self._tone)), np.log(_ANGLES), self._means))


def noise_levels(plants: Sequence[PlantSet]) -> np.ndarray:
    """For each output, the white noise for which an RMS of 1 at the inputs costs half the full weight of noise."""
    z = np.exp(1j * _ANGLES)
    levels = []
    for plant in plants:
        disturbance = plant.spectrum(z[_ANGLES > 0.3]).plant()[1] @ plant.fit.noise
        sensor = np.median(np.linalg.norm(disturbance, axis=2), axis=0)
        largest = np.linalg.norm(plant.transfer(z), axis=2).max(axis=0)
        size = np.minimum(_PEAK_GAIN_SHARE * largest, _without_travel(plant))
        levels.append(np.hypot(sensor / _ACTUATOR_NOISE, size / _NOISE_GAIN))
    return np.asarray(np.max(levels, axis=0))


def _without_travel(plant: PlantSet) -> np.ndarray | float:
    """The size of each output, which is 1 unless a free plant travels far: that says nothing of the errors to come."""
    if not (plant.identification and plant.rising):
        return 1.0
    y = plant.identification.record.longest.y[:, :_TRAVEL_SAMPLES]
    if (length := y.shape[1] // _TRAVEL_PARTS) < 5:
        return 1.0
    from scipy.signal import savgol_filter

    quick = (y - savgol_filter(y, length, 3)).std(axis=1) / plant.scaling.output_scale
    return np.minimum(_TRAVEL_ROOM * quick, 1)
