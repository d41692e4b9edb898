"""The one structure that every ddreg controller has."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._base.checks import misfits
from .stability import STABLE, spectral_radius
from .systems import System, Transfer, inverses


class Law(NamedTuple):
    """A stable filter, an internal model and a gain, from the error e to the input u::

        u  = Kx x + Keta η + D e
        x⁺ = F x + Bu u + By e
        η⁺ = Phi η + G e

    The filter is a shift register (`F` holds only ones and zeros) or a state estimator (`F` is quasi-triangular). It
    may have no states. `G` has a column for every output, zero for those that are not regulated.
    """

    F: np.ndarray
    Bu: np.ndarray
    By: np.ndarray
    Phi: np.ndarray
    G: np.ndarray
    Kx: np.ndarray
    Keta: np.ndarray
    D: np.ndarray

    @property
    def order(self) -> int:
        return len(self.F) + len(self.Phi)

    @property
    def integrates(self) -> bool:
        """Whether the internal model has a mode at 0 Hz."""
        return bool(np.linalg.svd(self.Phi - np.eye(len(self.Phi)), compute_uv=False)[-1] < 1e-12)

    @property
    def coasting_time(self) -> float:
        """The samples that it can run without measurements before its own dynamics have grown tenfold."""
        radius = spectral_radius(self.F + self.Bu @ self.Kx)
        return math.ceil(math.log(10) / math.log(radius)) if radius * STABLE > 1 else math.inf

    def faults(self, m: int, p: int) -> Iterator[str]:
        """What keeps a stored law from driving `m` inputs from `p` outputs. Each completes "the controller …"."""
        n = len(self.F)
        d = len(self.Phi)
        yield from misfits("", self._asdict(), [(n, n), (n, m), (n, p), (d, d), (d, p), (m, n), (m, d), (m, p)])
        if not d:
            yield "has no internal model"

    def system(self) -> System:
        """From e to u, with the state (x, η)."""
        n = len(self.F)
        A = np.zeros((self.order, self.order))
        A[:n, :n], A[:n, n:], A[n:, n:] = self.F + self.Bu @ self.Kx, self.Bu @ self.Keta, self.Phi
        return System(A, np.vstack([self.By + self.Bu @ self.D, self.G]), np.hstack([self.Kx, self.Keta]), self.D)

    def response(self, z: np.ndarray) -> np.ndarray:
        """The transfer matrix from e to u. With the filter's input opened, the matrices are already triangular."""
        m, p = self.D.shape
        entry = np.block([[self.By, self.Bu], [self.G, np.zeros(self.Keta.T.shape)]])
        opened = System(
            scipy.linalg.block_diag(self.F, self.Phi),
            entry,
            np.hstack([self.Kx, self.Keta]),
            np.pad(self.D, [(0, 0), (0, m)]),
        )
        parts = Transfer(opened)(z)
        return np.asarray(inverses(np.eye(m) - parts[:, :, p:]) @ parts[:, :, :p])

    def rescaled(self, input_unit: np.ndarray, output_unit: np.ndarray) -> Law:
        """The same law, with the same states, for the signals u / `input_unit` and e / `output_unit`."""
        rows = input_unit[:, None]
        return self._replace(
            Bu=self.Bu * input_unit,
            By=self.By * output_unit,
            G=self.G * output_unit,
            Kx=self.Kx / rows,
            Keta=self.Keta / rows,
            D=self.D * output_unit / rows,
        )
