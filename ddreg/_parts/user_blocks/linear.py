"""What blocks do to small changes of the command."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..._lti.systems import System, response, series
from .data import Recording

_STEP = 1e-5
"""Of the central difference, as a share of the input's RMS in the record."""

_LEVELS = (-2.0, -1.0, -0.5, 0.5, 1.0, 2.0)
"""The other commands at which the blocks are linearised, in units of that RMS from the operating point."""

_SAME = 1e-6
"""Two responses that differ by less than this share are one."""

_POINTS = 1.01 * np.exp(1j * np.geomspace(1e-3, 3, 9))
"""Where responses are compared. They lie off the unit circle, where a block may have its poles."""


def linearised(recordings: Sequence[Recording], command: np.ndarray, scale: np.ndarray) -> System:
    """The blocks in series, each in the state in which it starts at this `command`."""
    systems, m = [], len(command)
    for block in recordings:
        point = np.array([*command, *block.start.evaluate(command.tolist())])
        steps = _STEP * np.concatenate([scale, np.maximum(np.abs(point[m:]), scale.mean())])
        ahead, behind = (
            np.array([block.step.evaluate((point + sign * step).tolist()) for step in np.diag(steps)], float)
            for sign in (1, -1)
        )
        slopes = (ahead - behind).T / (2 * steps)
        systems.append(System(slopes[m:, m:], slopes[m:, :m], slopes[:m, m:], slopes[:m, :m]))
        command = np.array(block.step.evaluate(point.tolist())[:m], float)
    return series(*systems)


def elsewhere(recordings: Sequence[Recording], offset: np.ndarray, scale: np.ndarray) -> Iterator[tuple[float, System]]:
    """Each other linear model that the blocks have over the record's range, after its level.

    One that passes nothing in some direction is a limit, and is left to the rehearsal.
    """
    seen = [linearised(recordings, offset, scale)]
    for level in _LEVELS:
        system = linearised(recordings, offset + level * scale, scale)
        passes = np.linalg.svd(response(system.rescaled(scale, scale), _POINTS), compute_uv=False)[:, -1].max() > _SAME
        if passes and not any(same(system, other, scale) for other in seen):
            seen.append(system)
            yield level, system


def same(one: System, other: System, scale: np.ndarray) -> bool:
    ours, theirs = (response(system.rescaled(scale, scale), _POINTS) for system in (one, other))
    return bool(np.abs(ours - theirs).max() <= _SAME * np.abs(theirs).max())
