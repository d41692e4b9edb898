"""A limit on an output, and the numbers with which the runtime holds it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np


class OutputLimit(NamedTuple):
    output: int
    lower: float
    upper: float

    def size(self, offset: float, scale: float) -> float:
        """What an excess is measured against. `offset` and `scale` are the output's mean and RMS in the record."""
        nearest = min(abs(self.upper - offset), abs(self.lower - offset))
        width = self.upper - self.lower
        return width / 2 if math.isfinite(width) else max(nearest, scale)


class Forecast(NamedTuple):
    """Of one output, `horizon` samples ahead, from each sample's changes Δu of the inputs and Δy of all outputs::

        forecast = y + C x + D Δy + effect Δu
        x⁺ = A x + Bu Δu + By Δy

    It takes the input to stay where it is put now. A steady load changes neither Δu nor Δy, so it causes no offset.
    Where the loop must be gentler, `effect` is overstated, and `horizon` with it. The last three have a row for each
    point of a schedule, and otherwise one.
    """

    A: np.ndarray
    Bu: np.ndarray
    By: np.ndarray
    horizon: int
    C: np.ndarray
    D: np.ndarray
    effect: np.ndarray
