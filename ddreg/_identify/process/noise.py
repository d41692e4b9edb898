"""The noise on a process's output: white noise and a slow disturbance, which together have one pole and one zero."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..._lti.systems import upper

_EVIDENCE = 6.0
"""The gain in deviance for which the noise counts as coloured. It is low, since that makes the fit less certain."""

_RATIO = 3.0
"""Between the corner frequencies that are tried."""


class Noise(NamedTuple):
    """It is (1 − `zero`/z) / (1 − `pole`/z) times white noise. A pole at 1 makes it a random walk."""

    pole: float
    zero: float

    def whitened(self, rows: np.ndarray, lengths: Sequence[int]) -> np.ndarray:
        """Each run by itself. The trace of the noise's unknown first state is shrunk to the size of the rest."""
        if self.pole == self.zero:
            return rows
        from scipy.signal import lfilter

        runs = []
        for run in np.split(rows, np.cumsum(lengths)[:-1], axis=1):
            white = lfilter([1, -self.pole], [1, -self.zero], run)
            trace, variance = _first_state(self, run.shape[1])
            runs.append(white - np.outer(white @ trace, (1 - variance**-0.5) * trace))
        return np.hstack(runs)

    def log_volume(self, lengths: Sequence[int]) -> float:
        """Of the covariance of runs of these `lengths`, under white noise of variance 1."""
        return sum(math.log(_first_state(self, length)[1]) for length in lengths)

    def whitening(self, z: np.ndarray) -> np.ndarray:
        return np.asarray((z - self.pole) / (z - self.zero))

    @property
    def white_gain(self) -> float:
        """The variance that white noise of variance 1 has once it is whitened."""
        return 1 + (self.pole - self.zero) ** 2 / (1 - self.zero**2)


WHITE = Noise(0.0, 0.0)


@functools.lru_cache(maxsize=16)
def _first_state(noise: Noise, length: int) -> tuple[np.ndarray, float]:
    """The direction in which that state shows after the filter, and the variance in that direction."""
    trace = noise.zero ** np.arange(length)
    energy = float(trace @ trace)
    return trace / math.sqrt(energy), 1 + energy * (noise.pole - noise.zero) ** 2 / (1 - noise.pole**2)


def likeliest(errors: np.ndarray, regressors: np.ndarray, lengths: Sequence[int], floor: float) -> Noise:
    """By restricted maximum likelihood, which allows for the part of a drift that the fit's `regressors` absorb.

    White noise of the size `floor` is taken to lie on the `errors` too.
    """
    independent = scipy.linalg.orth(regressors.T / (np.linalg.norm(regressors, axis=1) + 1e-300), 1e-7).T
    rows = np.vstack([independent, errors])

    def deviance(noise: Noise) -> float:
        white = noise.whitened(rows, lengths)
        sizes = np.abs(np.diag(upper(white.T))) + 1e-300
        energy = sizes[-1] ** 2 + len(errors) * floor**2 * noise.white_gain
        return float(
            (len(errors) - len(independent)) * math.log(energy)
            + 2 * np.log(sizes[:-1]).sum()
            + noise.log_volume(lengths)
        )

    rates = 3 / _RATIO ** np.arange(math.log(max(lengths)) / math.log(_RATIO) + 1)
    corners = [*np.exp(-rates).tolist(), 1 - 0.1 / max(lengths)]
    best = min((Noise(pole, zero) for zero, pole in itertools.combinations(corners, 2)), key=deviance)
    return best if deviance(best) + _EVIDENCE < deviance(WHITE) else WHITE
