"""The two fixed filters of a canceller: the residual that it listens to, and the shaping of its correction."""

from __future__ import annotations

import math

import numpy as np
import scipy.linalg

from ..._lti.band import Band
from ..._lti.grids import sweep
from ..._lti.law import Law
from ..._lti.riccati import hankel_balance, regulator, truncated
from ..._lti.stability import is_stable
from ..._lti.systems import System, Transfer, close_loop, gains, series, static

_CORNER = 0.1
"""The corner of the high-pass that keeps offsets from the resonators, over the lowest tone. Higher adds delay."""
_TRUNCATION = 2e-3
"""The Hankel singular value below which a state of the shaping filter is dropped. Higher saves multiplications, and
leaves more of the plant's resonances in the path."""
_CONDITION = 1e3
"""The worst condition of a modal basis that is used. Higher makes more filters sparse, and less exact in float."""
_BROADEST = 0.95
"""The band-pass ends below this share of the Nyquist frequency."""


def high_pass_pole(band: Band) -> float:
    return math.exp(-_CORNER * band.lowest)


def residual_filter(model: System, law: Law, regulated: list[int], band: Band, delayed: bool) -> System:
    """From (e, u) to S (e − G u), where G is the model and S the sensitivity of its loop with `law`. It is stable.

    With feedthrough in the plant it must be `delayed` by a sample, since e is not known before u.
    """
    _p, _m = model.D.shape
    n = len(model.A)
    A, B, C, D = close_loop(model, law.system())
    entry = B @ model.D
    entry[:n] += model.B
    loop = System(A, np.hstack([B, -entry]), C[regulated], np.hstack([D, -D @ model.D])[regulated])
    pole = high_pass_pole(band)
    each = np.eye(len(regulated))
    high_pass = System(pole * each, (1 - pole) * each, -each, each)
    delay = System(0 * each, each, each, 0 * each)
    return series(sparse(loop), high_pass, *([delay] if delayed else []))


def shaping_filter(
    path: System, band: Band, flatness: float, band_pass: bool, input_weights: np.ndarray, output_weights: np.ndarray
) -> System:
    """A stable filter that levels the gain of `path`, so that a notch does not leak into the plant's resonances.

    It is the inverse of a spectral factor, from a linear-quadratic regulator. Gains above the band's typical one over
    `flatness` are levelled. `band_pass` also rolls the correction off outside the band.
    """
    m = len(input_weights)
    first = _band_pass(band, m) if band_pass else static(np.eye(m))
    first = first.rescaled(np.ones(m), np.sqrt(input_weights))
    whole = series(first, path).rescaled(np.ones(m), 1 / np.sqrt(output_weights))
    angles = np.outer(np.linspace(band.low, band.high, 33), band.orders).ravel()
    typical = np.median(np.linalg.svd(Transfer(whole)(np.exp(1j * angles)), compute_uv=False)[:, -1])
    A, B, C, D = whole.rescaled(np.ones(m), np.full(len(whole.C), max(typical / flatness, 1e-9)))
    R = np.eye(m) + D.T @ D
    K, P = regulator(A, B, C.T @ C, R, C.T @ D)
    root = np.linalg.inv(np.linalg.cholesky(R + B.T @ P @ B)).T
    return sparse(_reduced(series(System(A + B @ K, B @ root, K, root), first), System(A, B, C, D)))


def _band_pass(band: Band, channels: int) -> System:
    """Of second order, with its corners at the ends of the tones' range, and at least an octave apart."""
    import scipy.signal

    middle = math.sqrt(band.lowest * band.highest)
    high = min(max(band.highest, middle * math.sqrt(2)) / math.pi, _BROADEST)
    low = min(band.lowest / math.pi, high / 2)
    matrices = scipy.signal.tf2ss(*scipy.signal.butter(1, [low, high], "bandpass"))
    return System(*(np.kron(one, np.eye(channels)) for one in matrices))


def _reduced(shaping: System, path: System) -> System:
    """By balanced truncation, as far as `path` times the filter, which is of size 1, hardly changes."""
    ranked, values = hankel_balance(shaping)
    transfer = Transfer(path)
    z = np.exp(1j * np.concatenate([sweep(1e-3, 200), np.abs(np.angle(transfer.poles))]))
    weight = transfer(z)
    exact = Transfer(shaping)(z)
    for tolerance in _TRUNCATION * 30.0 ** np.arange(1, -3, -1):
        smaller = truncated(ranked, int(np.sum(values > tolerance)))
        if is_stable(smaller.A) and gains(weight @ (Transfer(smaller)(z) - exact)).max() < 0.1:
            return smaller
    return shaping


def sparse(system: System) -> System:
    """The same system with a block-diagonal A where that is accurate, or else a quasi-triangular one."""
    A, B, C, D = system
    used = B.any(axis=1) | A.any(axis=1)
    A = A[np.ix_(used, used)]
    B = B[used]
    C = C[:, used]
    if not len(A):
        return System(A, B, C, D)
    A, scaling = scipy.linalg.matrix_balance(A, permute=False)
    blocks, basis = scipy.linalg.cdf2rdf(*np.linalg.eig(A))
    if not np.linalg.cond(basis) < _CONDITION:
        blocks, basis = scipy.linalg.schur(A)
    return System(blocks, np.linalg.solve(scaling @ basis, B), C @ scaling @ basis, D)
