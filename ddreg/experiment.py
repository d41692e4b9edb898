"""A record of a plant's inputs and outputs."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from . import _checks
from ._checks import SampleTime


class IOExperiment(_checks.ReadOnlyArrays):
    """Inputs `u` and outputs `y`, signals × time, sampled together every `dt`."""

    def __init__(
        self,
        u: ArrayLike,
        y: ArrayLike,
        dt: SampleTime = True,
        *,
        inputs: str | Iterable[str] | None = None,
        outputs: str | Iterable[str] | None = None,
    ) -> None:
        self.u, self.y = np.atleast_2d(_checks.real_array(u, "u")), np.atleast_2d(_checks.real_array(y, "y"))
        self.dt = _checks.sample_time(dt)
        self.inputs, self.outputs = _checks.labels(inputs, len(self.u), "u"), _checks.labels(outputs, len(self.y), "y")
        self.notes: tuple[str, ...] = ()

    @property
    def samples(self) -> int:
        return int(self.u.shape[1])
