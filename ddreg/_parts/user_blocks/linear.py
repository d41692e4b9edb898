"""What blocks do to small changes of the command."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ..._lti.grids import sweep
from ..._lti.systems import System, response, series
from ...errors import DataError
from .data import Recording

_STEP = 1e-5
"""Of the central difference, as a share of the input's RMS in the record."""

_REACH = 2.0
"""The blocks are probed up to so many times that RMS from each operating point, in every direction."""

_PROBES = 200
_MOST_MODELS = 10
"""Of the linear models that the probes find, so many are judged: those that differ most."""

_DRIFT = 1e-12
"""A state rests if a step changes it by less than this share of its size, or of the command's RMS."""

_SAME = 1e-6
"""Two responses that differ by less than this share are one."""

_POINTS = 1.01 * np.exp(1j * sweep(1e-3, 9, 3))
"""Where responses are compared. They lie off the unit circle, where a block may have its poles."""


def linearised(recordings: Sequence[Recording], command: np.ndarray, scale: np.ndarray) -> System:
    """The blocks in series, each in the state in which it starts at this `command`."""
    systems = []
    m = len(command)
    for block in recordings:
        point = np.array([*command, *block.start.evaluate(command.tolist())])
        sizes = np.concatenate([scale, np.maximum(np.abs(point[m:]), scale.mean())])
        following = np.array(block.step.evaluate(point.tolist()), float)
        if not (np.abs(following - point) <= _DRIFT * sizes)[m:].all():
            raise DataError(
                f"The block {block.name} does not rest: under a constant command its state leaves the one that start "
                "gave. No verdict could hold for all time, so a block cannot have a timer, a counter or a dither. Make "
                "start give the state at rest."
            )
        steps = _STEP * sizes
        ahead, behind = (
            np.array([block.step.evaluate((point + sign * step).tolist()) for step in np.diag(steps)], float)
            for sign in (1, -1)
        )
        slopes = (ahead - behind).T / (2 * steps)
        systems.append(System(slopes[m:, m:], slopes[m:, :m], slopes[:m, m:], slopes[:m, :m]))
        command = following[:m]
    return series(*systems)


def elsewhere(
    recordings: Sequence[Recording], offsets: Sequence[np.ndarray], scale: np.ndarray
) -> Iterator[tuple[np.ndarray, System]]:
    """The other linear models that the blocks have near the operating points, each after its command.

    One that passes nothing in some direction is a limit, and is left to the rehearsal.
    """
    from scipy.stats import qmc

    places = _REACH * (2 * qmc.Halton(len(scale), seed=0).random(_PROBES) - 1)
    commands = [offset + place * scale for offset, place in zip(itertools.cycle(offsets), places)]
    systems = [linearised(recordings, command, scale) for command in commands]
    responses = np.array([_response(system, scale) for system in systems])
    passing = np.linalg.svd(responses, compute_uv=False)[..., -1].max(axis=1) > _SAME
    distances = _distances(responses, _response(linearised(recordings, offsets[0], scale), scale)) * passing
    for _ in range(_MOST_MODELS):
        furthest = int(distances.argmax())
        if distances[furthest] <= _SAME:
            return
        yield commands[furthest], systems[furthest]
        distances = np.minimum(distances, _distances(responses, responses[furthest]))


def is_neutral(system: System, scale: np.ndarray) -> bool:
    """Whether it passes small changes on as they are."""
    return not len(system.A) and bool(np.abs(system.rescaled(scale, scale).D - np.eye(len(scale))).max() <= _SAME)


def _response(system: System, scale: np.ndarray) -> np.ndarray:
    return response(system.rescaled(scale, scale), _POINTS)


def _distances(responses: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Of each response from the `other`, as a share of the larger."""
    sizes = np.maximum(np.abs(responses).max(axis=(1, 2, 3)), np.abs(other).max())
    return np.asarray(np.abs(responses - other).max(axis=(1, 2, 3)) / (sizes + 1e-300))
