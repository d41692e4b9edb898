"""The sizes of the channels of a plant that has no record."""

from __future__ import annotations

import numpy as np

from ...errors import DataError
from ..evidence import Names


def nominal_sizes(angles: np.ndarray, response: np.ndarray, names: Names) -> tuple[np.ndarray, np.ndarray]:
    """The RMS of white inputs that weigh alike on the outputs, and of the outputs that they give.

    A design then does not depend on the units of the channels. `response` is `angles` × outputs × inputs.
    """
    edges = np.concatenate([[0], (angles[1:] + angles[:-1]) / 2, angles[-1:]])
    power = np.tensordot(np.diff(edges) / np.pi, np.abs(response) ** 2, 1)
    for axis, role, fault in ((0, "Input", "moves no output"), (1, "Output", "responds to no input")):
        if not (found := power.max(axis=axis) > 1e-200).all():
            raise DataError(f"{role} {names[axis][int(found.argmin())]!r} of the plant {fault}; leave it out.")
    inputs = np.ones(power.shape[1])
    for _ in range(30):
        inputs = 1 / (1 / (power @ inputs) @ power)
        inputs /= np.exp(np.log(inputs).mean())
    return np.sqrt(inputs), np.sqrt(power @ inputs)
