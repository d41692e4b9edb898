"""A few operating points that stand for many."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._identify.plant_set import PlantSet
from .._lti.grids import sweep

MOST_TUNED = 8
"""Up to so many operating points all take part in tuning, whose time grows with the square of their number or more."""

_CHOSEN = 4
"""Of a larger number, so many are taken at first."""

_ANGLES = sweep(1e-3, 60, 3)


def representatives(plants: Sequence[PlantSet]) -> list[int]:
    """The most central plant, and then each time the one whose response is furthest from those chosen."""
    z = np.exp(1j * np.concatenate([_ANGLES, np.maximum(plants[0].scaling.angles, _ANGLES[0])]))
    responses = np.array([plant.transfer(z).reshape(len(z), -1) for plant in plants])
    sizes = np.linalg.norm(responses, axis=2)
    distances = np.array(
        [
            (np.linalg.norm(responses - one, axis=2) / (sizes + size + 1e-300)).mean(axis=1)
            for one, size in zip(responses, sizes, strict=True)
        ]
    )
    chosen = [int(distances.max(axis=1).argmin())]
    while len(chosen) < _CHOSEN:
        chosen.append(int(distances[chosen].min(axis=0).argmax()))
    return list(dict.fromkeys(chosen))
