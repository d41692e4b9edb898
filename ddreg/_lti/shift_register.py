"""The paper's state χ = (y(k−ℓ) … y(k−1), u(k−ℓ) … u(k−1)), and its generalisation to a slower filter."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg

from .regression import Fit
from .systems import System, response


def from_newest_first(lag: int, inputs: int, outputs: int) -> np.ndarray:
    """For each entry of χ, its position among an ARX fit's regressors."""
    positions = np.arange(lag * (inputs + outputs)).reshape(lag, -1)[::-1]
    return np.concatenate([positions[:, :outputs].ravel(), positions[:, outputs:].ravel()])


class ShiftRegister(NamedTuple):
    """χ⁺ = Fχ + Bu u + By y."""

    F: np.ndarray
    Bu: np.ndarray
    By: np.ndarray

    @classmethod
    def of(cls, lag: int, inputs: int, outputs: int, pole: float = 0.0) -> ShiftRegister:
        """A chain of Laguerre filters on each channel. With the pole at 0 it is a shift register."""
        powers = (-pole) ** np.arange(lag)
        chain = np.triu(scipy.linalg.toeplitz(np.append(pole, (1 - pole**2) * powers[:-1])))
        entry = np.sqrt(1 - pole**2) * powers[::-1, None]
        F, B = (scipy.linalg.block_diag(*(np.kron(M, np.eye(k)) for k in (outputs, inputs))) for M in (chain, entry))
        return cls(F, B[:, outputs:], B[:, :outputs])

    def plant(self, Z: np.ndarray, D: np.ndarray) -> System:
        """The system whose output is y = Zχ + Du."""
        return System(self.F + self.By @ Z, self.Bu + self.By @ D, Z, D)

    def fitted(self, fit: Fit) -> System:
        """A fit of the same lag, for a shift register."""
        order = from_newest_first(fit.lag, fit.inputs, fit.outputs)
        return self.plant(fit.theta[:, order], fit.taps[0, :, fit.outputs :])

    def matching(self, model: System) -> System:
        """The system on this state with the response of `model`, exactly if the chain is as long as its lag."""
        p, m = model.D.shape
        size = len(self.F)
        z = np.exp(1j * np.pi * np.linspace(0.02, 0.998, 8 * size) ** 2)
        G = response(model, z)
        filters = response(System(self.F, np.hstack([self.By, self.Bu]), np.eye(size), np.zeros((size, p + m))), z)
        samples = np.concatenate([filters[..., :p] @ G + filters[..., p:], G - model.D], axis=1)
        rows = (samples / np.linalg.norm(samples, axis=1, keepdims=True)).swapaxes(1, 2).reshape(-1, size + p)
        rows = np.vstack([rows.real, rows.imag])
        return self.plant(np.linalg.lstsq(rows[:, :size], rows[:, size:], rcond=1e-10)[0].T, model.D)
