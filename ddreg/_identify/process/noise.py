"""The noise on a process's output: white noise and a slow disturbance, which together have one pole and one zero."""

from __future__ import annotations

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

    def whitened(self, rows: np.ndarray, lengths: Sequence[int], *, with_starts: bool = False) -> np.ndarray:
        """Each run by itself. `with_starts` adds a row for each run, which spans the filter's unknown first state."""
        if self.pole == self.zero:
            return rows
        from scipy.signal import lfilter

        runs = np.split(rows, np.cumsum(lengths)[:-1], axis=1)
        white = np.hstack([lfilter([1, -self.pole], [1, -self.zero], run) for run in runs])
        if not with_starts:
            return white
        return np.vstack([white, scipy.linalg.block_diag(*(self.zero ** np.arange(length) for length in lengths))])

    def whitening(self, z: np.ndarray) -> np.ndarray:
        return np.asarray((z - self.pole) / (z - self.zero))

    @property
    def white_gain(self) -> float:
        """The variance that white noise of variance 1 has once it is whitened."""
        return 1 + (self.pole - self.zero) ** 2 / (1 - self.zero**2)


WHITE = Noise(0.0, 0.0)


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
        return float((len(errors) - len(independent)) * math.log(energy) + 2 * np.log(sizes[:-1]).sum())

    rates = 3 / _RATIO ** np.arange(math.log(max(lengths)) / math.log(_RATIO) + 1)
    corners = [*np.exp(-rates).tolist(), 1 - 0.1 / max(lengths)]
    best = min((Noise(pole, zero) for zero, pole in itertools.combinations(corners, 2)), key=deviance)
    return best if deviance(best) + _EVIDENCE < deviance(WHITE) else WHITE
