"""What one run shows by itself, to hold a model against: its frequency response, and its output without the tones."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.special

from .._lti.modes import CONSTANT, Mode, basis, degree, merge
from .._lti.regression import coefficients, lagged, unexplained
from .._lti.riccati import gramian_root
from .._lti.systems import System, simulate
from .run import Run

_TRANSFORMED = 2**20
_SIMULATED = 200_000
_BASIS_ENTRIES = 20_000_000
"""The most samples that are used, and the most entries of the tones' signals. They bound time and memory."""

_BANDS = 90
_TERMS = 3
_SPARE_LINES = 4
"""Bands of the spectrum, terms of the polynomial in each, and its spare lines. Fewer lines resolve more."""

_CONTROLLER_COLUMNS = 60
_CONTROLLER_ROWS = 20_000
_FEEDBACK_CHANCE = 1e-4
"""The size of the regression that finds a controller in a run, and the chance at which it counts as found."""

_FORGETTING = 2
"""A mode with fewer time constants than this in the run is corrected by the output. More would flatter a slow model."""

_FREE_MODES = 12
"""The slowest modes, whose first values are fitted. The others die out early in the run."""


class EmpiricalResponse(NamedTuple):
    """Points × outputs × inputs, in the log's units."""

    angles: np.ndarray
    response: np.ndarray
    deviation: np.ndarray


class Comparison(NamedTuple):
    """Outputs × time, in the log's units, with the tones left out."""

    measured: np.ndarray
    modelled: np.ndarray
    corrected: bool
    """Whether the measured output held a mode of the model that does not decay."""


def _first(run: Run, modes: Sequence[Mode], most: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The start of the run as u and y, and the signals of the modes and of a constant over it."""
    modes = merge([*modes, CONSTANT])
    samples = min(run.samples, most, _BASIS_ENTRIES // degree(modes))
    return run.u[:, :samples], run.y[:, :samples], basis(modes, np.arange(samples), samples)


def empirical_response(run: Run, modes: Sequence[Mode], feedthrough: bool) -> EmpiricalResponse:
    """The local polynomial method, which assumes only that the response is smooth within each narrow band.

    There Y = GU + T, with polynomials for the response G and for the leakage T. In a closed loop U holds the noise
    too, so the excitation serves as an instrument.
    """
    u, y, known = _first(run, modes, _TRANSFORMED)
    u, y = (unexplained(signals, known) for signals in (u, y))
    scale = np.linalg.norm(u, axis=1, keepdims=True) + 1e-300
    U, Y, R = (np.fft.rfft(signals).T for signals in (u / scale, y, _excitation(u / scale, y, feedthrough)))
    fewest = _TERMS * (len(u) + 1) + _SPARE_LINES
    m = len(u)
    centres = np.unique(np.geomspace(1, len(U), _BANDS).round().astype(int))
    halves = np.maximum(fewest // 2, (centres * np.log(len(U)) / (2 * _BANDS)).astype(int))
    inside = (centres > halves) & (centres + halves < len(U))
    shape = int(inside.sum()), len(y), m
    response = np.zeros(shape, complex)
    deviation = np.zeros(shape)
    for point, (centre, half) in enumerate(zip(centres[inside], halves[inside], strict=True)):
        lines = slice(centre - half, centre + half + 1)
        powers = np.vander(np.linspace(-1, 1, 2 * half + 1), _TERMS, increasing=True)
        regressors, instruments = (
            np.hstack([(powers[:, :, None] * S[lines, None]).reshape(len(powers), -1), powers]) for S in (U, R)
        )
        span = np.linalg.qr(instruments)[0].conj().T
        left, sizes, right = np.linalg.svd(span @ regressors)
        inverse = right.conj().T / np.maximum(sizes, 1e-14 * sizes[0]) @ left.conj().T
        fit = inverse @ (span @ Y[lines])
        noise = np.linalg.norm(Y[lines] - regressors @ fit, axis=0) / np.sqrt(len(powers) - len(fit))
        response[point], deviation[point] = fit[:m].T, np.outer(noise, np.linalg.norm(inverse[:m], axis=1))
    return EmpiricalResponse(2 * np.pi * centres[inside] / u.shape[1], response / scale.T, deviation / scale.T)


def _excitation(u: np.ndarray, y: np.ndarray, feedthrough: bool) -> np.ndarray:
    """The inputs, or if the outputs help to predict them, the part that no linear controller could have made."""
    width = len(u) + len(y)
    lag = min(max(_CONTROLLER_COLUMNS // width, 2), u.shape[1] // (10 * width))
    if not lag:
        return u
    own = lagged(u, lag)
    both = np.vstack([own, lagged(y, lag, int(feedthrough))])
    rows = slice(None, None, -(-u.shape[1] // _CONTROLLER_ROWS))
    present = u[:, lag:][:, rows]
    before, after = (np.sum(unexplained(present, past[:, rows]) ** 2, axis=1) + 1e-300 for past in (own, both))
    evidence = present.shape[1] * np.log(before / after).max()
    if not scipy.special.chdtrc(len(both) - len(own), max(evidence, 0)) < _FEEDBACK_CHANCE:
        return u
    fresh = u[:, lag:] - coefficients(present, both[:, rows]) @ both
    return np.pad(fresh, [(0, 0), (lag, 0)])


def compare(run: Run, model: System, modes: Sequence[Mode]) -> Comparison:
    """The model's response to the run's inputs, from the first state and the operating point that fit best."""
    u, y, known = _first(run, modes, _SIMULATED)
    A, B, C, D = model
    samples = u.shape[1]
    level = y.mean(axis=1, keepdims=True)
    L = _least_correction(A, C / (y.std(axis=1, keepdims=True) + 1e-100), np.exp(-_FORGETTING / samples))
    L = L / (y.std(axis=1) + 1e-100)
    predictor = System(A - L @ C, np.hstack([B - L @ D, L]), C, np.pad(D, [(0, 0), (0, len(y))]))
    error = y - level - simulate(predictor, np.vstack([u - u.mean(axis=1, keepdims=True), y - level]))
    regressors = np.vstack([known, free_responses(predictor.A, samples)])
    fit = coefficients(error, regressors)
    tones = fit[:, 1 : len(known)] @ known[1:]
    if L.any():  # the correction passes a part of each tone on to the model's output
        tones = coefficients(y, known)[:, 1:] @ known[1:]
    return Comparison(y - tones, y - tones - (error - fit @ regressors), bool(L.any()))


def free_responses(A: np.ndarray, samples: int) -> np.ndarray:
    """Rows that span what the slowest modes of `A` do from any first state.

    One that grows does so by at most a factor of e. A free mass's second pole may be fitted just outside the circle.
    """
    poles = np.linalg.eigvals(A).astype(complex)
    slowest = np.array(sorted(poles[poles.imag >= 0], key=abs)[-_FREE_MODES:]).reshape(-1, 1)
    free = (slowest / np.maximum(np.abs(slowest) * np.exp(-1 / samples), 1)) ** np.arange(samples)
    return np.vstack([free.real, free.imag[slowest[:, 0].imag > 0]])


def _least_correction(A: np.ndarray, C: np.ndarray, radius: float) -> np.ndarray:
    """The observer gain that mirrors the poles outside `radius` in that circle, and moves no other.

    The observer's error then has about the spectrum of a plain simulation's, which for these poles would diverge.
    """
    T, Z, count = scipy.linalg.schur(A, sort=lambda real, imaginary: np.hypot(real, imaginary) > radius)
    if not count:
        return np.zeros(C.T.shape)
    T = T[:count, :count]
    Z = Z[:, :count]
    root = gramian_root(radius * np.linalg.inv(T).T, (C @ Z).T)
    half = np.linalg.pinv(root, 1e-14)
    return np.asarray(Z @ T @ half.T @ half @ (C @ Z).T)
