"""The ARX model behind the search for tones: y(k) = Θ φ(k) + Σ Re(c exp(iωk)) + e(k), with φ the past signals."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..._lti.regression import triangle, windows

_LAG = 40
_COLUMNS = 240
_SAMPLES_PER_LAG = 50
_DITHER = 1e-4
"""Noise added to each channel, relative to its size, so that exact data are noisy data like any other."""


class ToneFit(NamedTuple):
    weights: np.ndarray
    """Columns × outputs."""
    covariance: np.ndarray
    """Of the weights of one output, for noise of unit variance."""
    errors: np.ndarray
    """Times × outputs."""
    whitener: np.ndarray
    """`errors @ whitener` has unit covariance."""


class Space(NamedTuple):
    """Orthonormal signals that are granted to explain the outputs, and what they leave of them."""

    Q: np.ndarray
    left: np.ndarray

    @property
    def freedom(self) -> int:
        return int(self.Q.shape[0] - self.Q.shape[1])

    def outside(self, columns: np.ndarray) -> np.ndarray:
        return columns - self.Q @ (self.Q.T @ columns)

    def extended(self, columns: np.ndarray) -> Space:
        more = scipy.linalg.orth(self.outside(self.outside(columns)), 1e-9) if columns.size else columns
        return Space(np.hstack([self.Q, more]), self.left - more @ (more.T @ self.left))

    def fit(self, columns: np.ndarray) -> ToneFit:
        """Least squares on `columns` and the space together."""
        outside = self.outside(columns)
        covariance = np.linalg.inv(outside.T @ outside + 1e-12 * len(columns) * np.eye(columns.shape[1]))
        weights = covariance @ (outside.T @ self.left)
        errors = self.left - outside @ weights
        whitener = np.linalg.inv(np.linalg.qr(errors, mode="r")) * np.sqrt(self.freedom - columns.shape[1])
        return ToneFit(weights, covariance, errors, whitener)


class ToneRegression:
    """A record's past outputs and inputs, a constant, a drift and the known tones, as a `Space`."""

    def __init__(self, u: np.ndarray, y: np.ndarray, known: np.ndarray, *, feedthrough: bool) -> None:
        signals, sizes = _scaled(np.vstack([y, u[u.max(axis=1) > u.min(axis=1)]]))
        width, samples = signals.shape
        p = len(y)
        lag = max(1, min(_LAG, _COLUMNS // width, max(samples // _SAMPLES_PER_LAG, 4), samples // (8 * width)))
        rows = samples - lag
        self.known = known
        self.times = np.arange(rows) - (rows - 1) // 2
        self.bin = 2 * np.pi / rows
        """The step in angle that turns the phase by one cycle along the record."""

        fixed = scipy.linalg.orth(np.column_stack([np.ones(rows), self.times / rows, self.waves(known)]), 1e-9)
        first = fixed.shape[1]
        matrix = np.empty((rows, first + (lag + 1) * width), order="F")
        matrix[:, :first] = fixed
        windows(signals, p, lag, matrix[:, first:])
        Q, R = scipy.linalg.qr(matrix, mode="economic", overwrite_a=True)
        count = len(R) - (p if feedthrough else width)
        self.space = Space(Q[:, :count].copy(), Q[:, count:] @ R[count:, -p:])
        self.news = Q[:, -width:] @ R[-width:, -width:-p]
        """What the past does not foretell of each input that moves: times × inputs."""
        self.is_static = bool(((R[-p:, -p:] ** 2).sum(axis=0) < 0.1 * (R[-width:, -p:] ** 2).sum(axis=0)).any())
        """Whether u(k) tells most of what the past does not tell of an output."""
        self.outputs = signals[:p]
        self.inputs = signals[p:]
        self.sizes = sizes[:p]
        self._R = R[:count]
        self._first = first
        self._lag = lag

    def waves(self, angles: np.ndarray) -> np.ndarray:
        """Times × (cosine and sine of each angle)."""
        return np.exp(1j * np.outer(self.times, angles)).view(float)

    def _filters(self, angles: np.ndarray, explained: np.ndarray | float = 0.0) -> np.ndarray:
        """Angles × outputs × (y, u): the response of the best ARX model, once `explained` is taken from the outputs."""
        count = len(self._R)
        p = len(self.sizes)
        width = len(self.sizes) + self.news.shape[1]
        theta = scipy.linalg.solve_triangular(self._R[:, :count], self._R[:, -p:] - explained)[self._first :]
        taps = theta[: self._lag * width].reshape(self._lag, width, p)
        filters = np.einsum("al,lij->aji", np.exp(-1j * np.outer(angles, np.arange(1, self._lag + 1))), taps)
        if len(theta) > self._lag * width:
            filters[:, :, p:] += theta[self._lag * width :].T
        return np.asarray(filters - np.eye(p, width))

    def amplitudes(self, angles: np.ndarray) -> np.ndarray:
        """Tones × outputs, in the record's units: the weights c, with the ARX model's filtering of y undone."""
        waves = self.waves(angles)
        weights = self.space.fit(waves).weights
        filters = self._filters(angles, self.space.Q.T @ waves @ weights)[:, :, : len(self.sizes)]
        return np.abs(np.linalg.solve(filters, phasors(weights)[:, :, None])[:, :, 0]) * self.sizes

    def driven_share(self, angles: np.ndarray) -> np.ndarray:
        """Of the power in the outputs at each angle, the share that the best ARX model puts down to the inputs."""
        filters = self._filters(angles)
        p = len(self.sizes)
        if not self.news.size:
            return np.zeros(len(angles))
        news, noise = (triangle(signals.copy()).T for signals in (self.news, self.space.left))
        undone = np.linalg.inv(filters[:, :, :p])
        driven, other = (np.linalg.norm(undone @ part, axis=(1, 2)) ** 2 for part in (filters[:, :, p:] @ news, noise))
        return np.asarray(driven / (driven + other))


def phasors(weights: np.ndarray) -> np.ndarray:
    """The c of Re(c exp(iωk)), from the weights of each cosine and sine."""
    return weights[::2] - 1j * weights[1::2]


def _scaled(signals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    signals = signals - signals[:, :1]
    sizes = np.abs(signals).max(axis=1)
    signals /= np.where(sizes > 0, sizes, 1)[:, None]
    dither = np.random.default_rng(signals.shape).standard_normal(signals.shape)
    return signals + _DITHER * (signals.std(axis=1) + (sizes == 0))[:, None] * dither, sizes
