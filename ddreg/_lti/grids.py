"""The frequency grids on which responses are swept, as angles in rad/sample.

Each is a `sweep`, which may have further points `around` its resonances. `cells` is the partition that goes with them.
"""

from __future__ import annotations

import numpy as np


def sweep(lowest: float, points: int, knee: float = np.pi, linear: int = 0, highest: float = np.pi) -> np.ndarray:
    """So many `points` at a constant ratio up to the `knee`, and from there `linear` ones at a constant step."""
    return np.concatenate([np.geomspace(lowest, knee, points, endpoint=not linear), np.linspace(knee, highest, linear)])


def around(poles: np.ndarray, offsets: np.ndarray, narrowest: np.ndarray | float = 0.0) -> np.ndarray:
    """Angles at these `offsets` from each pole's, in units of its half-width."""
    widths = np.maximum(np.abs(1 - np.abs(poles)), narrowest)
    return np.asarray(np.abs(np.angle(poles))[:, None] + widths[:, None] * offsets).ravel()


_USUAL = np.append(sweep(1e-4, 30, 0.08), np.linspace(0.09, np.pi - 1e-4, 210))
_SLOWEST = 1e-7
_RATIO = 1.3
"""For a slow loop the grid goes on below its usual start, by this ratio, but no lower than this."""

_NARROW = 0.04
_OFFSETS = np.array([-3, -1.5, -0.7, -0.15, 0, 0.15, 0.7, 1.5, 3])
"""A pole within this distance of the unit circle gets points of its own."""


def grid(poles: np.ndarray, avoid: np.ndarray) -> np.ndarray:
    """Rising angles in (0, π) that resolve every resonance of these poles, and keep off the angles `avoid`."""
    poles = poles[(np.abs(1 - np.abs(poles)) < _NARROW) & (poles.imag > -1e-9)]
    slowest = np.clip(np.abs(poles - 1).min(initial=1) / 10, _SLOWEST, _USUAL[0])
    below = _USUAL[0] / _RATIO ** np.arange(np.log(_USUAL[0] / slowest) / np.log(_RATIO))
    angles = np.unique(np.concatenate([below, _USUAL, around(poles, _OFFSETS)]))
    edges = np.sort(np.concatenate([[0, np.pi], avoid]))
    angles = angles[(angles > 0) & (angles < np.pi)]
    above = np.searchsorted(edges, angles)
    return angles[np.minimum(edges[above] - angles, angles - edges[above - 1]) > 1e-9]
