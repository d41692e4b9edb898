"""Choosing the lag."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._lti.regression import Factor, Fit, triangle
from .._lti.spectrum import Spectrum
from .._lti.systems import gains, upper

EXACT = 1e-6
"""A residual below this share of the output counts as rounding, and not as noise."""

_EXACT_STEPS = 1e-4
"""And it must be below this share of the output's steps, since an encoder that travels far is fine, but not exact."""

_KNEE = 30


class LagChoice(NamedTuple):
    lag: int
    """The shortest that explains clean data, or else the same as `best`."""
    best: int
    """The length that estimates the plant best."""
    scores: np.ndarray
    """The information criterion for the lags 1, 2, …"""
    residuals: np.ndarray
    """For the same lags, the RMS residual as a share of the output's RMS, for the worst output."""
    exact: bool


def sizes(factor: Factor) -> np.ndarray:
    """The RMS of each channel (y, u)."""
    return np.roll(np.linalg.norm(factor.R[:, -factor.width :], axis=0), factor.outputs) / np.sqrt(factor.rows)


def log_volume(triangles: np.ndarray) -> np.ndarray:
    return 2 * np.log(np.abs(np.diagonal(triangles, axis1=-2, axis2=-1))).sum(axis=-1)


def choose(factor: Factor, leftovers: np.ndarray, feedthrough: bool, least: int, longest: int) -> LagChoice:
    """Akaike's criterion, corrected for short records. `leftovers` are those of the floored `factor`."""
    m = factor.inputs
    p = factor.outputs
    rows = factor.rows
    scale = sizes(factor)[: factor.outputs]
    errors = leftovers[1:, m:, m:] if feedthrough else upper(leftovers[1:, :, m:])
    errors = errors / (scale * np.sqrt(rows))
    unknowns = factor.width * np.arange(1, factor.depth + 1) + m * feedthrough
    scores = log_volume(errors) + 2 * p * unknowns / np.maximum(rows - unknowns - p - 1, 0.5)
    residuals = np.linalg.norm(errors, axis=1).max(axis=1) * np.sqrt(rows / np.maximum(rows - unknowns, 1))
    best = int(np.argmin(scores[least - 1 : longest])) + least
    steps = np.linalg.norm(factor.R[:, -p:] - factor.R[:, :p], axis=0) / (scale * np.sqrt(rows))
    if residuals.min() > min(EXACT, _EXACT_STEPS * steps.min()):
        return LagChoice(best, best, scores, residuals, False)
    lag = int(np.argmax(residuals < _KNEE * residuals.min())) + 1
    return LagChoice(lag, int(np.clip(best, lag, max(2 * lag + 2, 5 * lag - 20, least))), scores, residuals, True)


def relative_error(fit: Fit) -> float:
    """The deviation of a scaled fit's frequency response as a share of it, averaged with each share capped at 1.

    Next to a pole the share is large and of no effect on a loop, so it is discounted where the gain is high.
    """
    polynomials = Spectrum(fit)(np.exp(1j * np.pi * np.linspace(0.04, 0.995, 40) ** 2))
    G, inverse = polynomials.plant()
    signals = np.concatenate([G, np.broadcast_to(np.eye(fit.inputs), (len(G), fit.inputs, fit.inputs))], axis=1)
    size = gains(G) + 1e-100
    shares = polynomials.spread(signals) * gains(inverse @ fit.noise) / size / np.maximum(size / np.median(size), 1)
    return float(np.minimum(shares, 1).mean())


def own_past(factor: Factor) -> np.ndarray:
    """The triangle of the inputs alone, in the order u(k), u(k−1), …, u(k−depth)."""
    columns = np.arange(len(factor.R) - factor.width).reshape(factor.depth, -1)[:, factor.outputs :]
    present = len(factor.R) - factor.width + np.arange(factor.inputs)
    return triangle(np.asfortranarray(factor.R[:, np.concatenate([present, columns.ravel()])]))
