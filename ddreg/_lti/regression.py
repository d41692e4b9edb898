"""Least squares on the regressors of a record, through one triangular factor whose size does not depend on its length.

The factor's columns are (y, u)(k−1), …, (y, u)(k−depth), then u(k), then y(k). With the newest lag first, its leading
part serves every shorter lag.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .modes import Mode, basis
from .systems import System

_PANEL = 32
_TAIL_CURVES = 8
_GRAM_CONDITION = 3e4
"""The largest entry that the inverse of a scaled factor may have, for the Gram matrix to keep six digits."""


def triangle(matrix: np.ndarray) -> np.ndarray:
    """The square R of a QR factorisation. A Fortran-ordered `matrix` is overwritten."""
    rows, columns = matrix.shape
    R = np.zeros((columns, columns))
    if rows:
        factored = scipy.linalg.lapack.dgeqrt(min(_PANEL, rows, columns), matrix, overwrite_a=True)[0]
        R[:rows] = np.triu(factored[:columns])
    return R


def lagged(signals: np.ndarray, lag: int, first: int = 1) -> np.ndarray:
    """The signals from `first` to `lag` samples ago, newest first, as rows, for each sample from `lag` on."""
    length = signals.shape[1]
    return np.vstack([signals[:, lag - back : length - back] for back in range(first, lag + 1)])


def coefficients(signals: np.ndarray, regressors: np.ndarray, tolerance: float = 1e-10) -> np.ndarray:
    """Least squares on rows. The regressors are brought to one size, and directions below `tolerance` are left out."""
    sizes = np.linalg.norm(regressors, axis=1) + 1e-300
    return np.asarray(np.linalg.lstsq(regressors.T / sizes, signals.T, rcond=tolerance)[0].T / sizes)


def unexplained(signals: np.ndarray, regressors: np.ndarray, tolerance: float = 1e-10) -> np.ndarray:
    """What that fit leaves of the signals."""
    return np.asarray(signals - coefficients(signals, regressors, tolerance) @ regressors)


def window_powers(signal: np.ndarray, length: int) -> np.ndarray:
    """The energy of a signal's windows of this `length` in each of their principal directions, the least first."""
    past = lagged(signal[None], length - 1, 0)
    return np.asarray(np.linalg.eigvalsh(past @ past.T))


def windows(signals: np.ndarray, outputs: int, depth: int, out: np.ndarray) -> None:
    """Fill the columns of `out`, in the factor's order, from the stack (y, u) that starts `depth` samples earlier."""
    width = len(signals)
    for lag in range(1, depth + 1):
        out[:, (lag - 1) * width : lag * width] = signals[:, depth - lag : -lag].T
    out[:, depth * width : -outputs] = signals[outputs:, depth:].T
    out[:, -outputs:] = signals[:outputs, depth:].T


def accumulate(
    blocks: Iterable[tuple[int, np.ndarray]], modes: Sequence[Mode], length: int, outputs: int, depth: int
) -> np.ndarray:
    """The factor of [modes, regressors] over blocks of one run, each a first row's time and its stack (y, u)."""
    R = np.zeros((0, 0))
    for start, signals in blocks:
        rows = signals.shape[1] - depth
        known = basis(modes, np.arange(start, start + rows), length)
        matrix = np.empty((len(R) + rows, len(known) + (depth + 1) * len(signals)), order="F")
        matrix[: len(R), : len(R)] = R
        matrix[len(R) :, : len(known)] = known.T
        windows(signals, outputs, depth, matrix[len(R) :, len(known) :])
        R = triangle(matrix)
    return R


def accumulate_quickly(
    blocks: Iterable[tuple[int, np.ndarray]], modes: Sequence[Mode], length: int, outputs: int, depth: int
) -> np.ndarray | None:
    """The same factor from the Gram matrix, or None if the record is too clean for that to be accurate.

    Only the products of the present sample with its past are summed. The other lags differ from those by the two ends.
    """
    first: np.ndarray = np.zeros(1)
    cross = own = head = tail = first
    for count, (start, signals) in enumerate(blocks):
        rows = signals.shape[1] - depth
        by_time = np.ascontiguousarray(signals.T)
        known = basis(modes, np.arange(start, start + rows), length)
        left = np.vstack([signals[:, depth:], known])
        products = np.hstack([left @ by_time[depth - lag :][:rows] for lag in range(depth + 1)])
        first = first + products[: len(signals)]
        cross = cross + products[len(signals) :]
        own = own + known @ known.T
        head = head if count else by_time[:depth][::-1].ravel()
        tail = by_time[rows:][::-1].ravel()
    width, size = first.shape
    gram = np.zeros((size, size))
    ends = np.outer(head, head) - np.outer(tail, tail)
    gram[:width], gram[:, :width] = first, first.T
    for row in range(0, size - width, width):
        gram[row + width : row + 2 * width, width:] = gram[row : row + width, :-width] + ends[row : row + width]
    order = np.concatenate([np.arange(width, size), np.arange(outputs, width), np.arange(outputs)])
    whole = np.block([[own, cross[:, order]], [cross[:, order].T, gram[np.ix_(order, order)]]])
    sizes = np.sqrt(np.abs(np.diag(whole)))
    if not (np.isfinite(whole).all() and sizes.min() > 1e-100):
        return None
    R, failed = scipy.linalg.lapack.dpotrf(whole / sizes / sizes[:, None])
    if failed or np.abs(scipy.linalg.lapack.dtrtri(R)[0]).max() > _GRAM_CONDITION:
        return None
    return np.asarray(R * sizes)


class Factor(NamedTuple):
    """A record with the modes projected out."""

    R: np.ndarray
    rows: int
    """Equations, less those spent on the modes."""
    inputs: int
    outputs: int
    floor: np.ndarray
    """The size of rounding errors in each channel of (y, u)."""

    @property
    def width(self) -> int:
        return self.inputs + self.outputs

    @property
    def depth(self) -> int:
        return len(self.R) // self.width - 1

    def shortened(self, lag: int) -> Factor:
        """The same equations with a shorter lag."""
        if lag == self.depth:
            return self
        size = lag * self.width
        R = np.zeros(((lag + 1) * self.width,) * 2)
        R[:size] = np.hstack([self.R[:size, :size], self.R[:size, -self.width :]])
        R[size:, size:] = triangle(np.array(self.R[size:, -self.width :], order="F"))
        return self._replace(R=R)

    def floored(self, floor: np.ndarray | None = None) -> Factor:
        """As if white noise of this size, by default that of rounding, lay on every channel.

        Exact data make a long lag rank-deficient. With this they are noisy data like any other, and least squares
        picks the solution of least norm.
        """
        floor = self.floor if floor is None else floor
        noise = np.concatenate([np.tile(floor, self.depth), np.roll(floor, -self.outputs)])
        size = len(self.R)
        R = scipy.linalg.lapack.dtpqrt(size, min(_PANEL, size), self.R, np.diag(noise * np.sqrt(self.rows)))[0]
        return self._replace(R=np.triu(R))

    def leftovers(self) -> np.ndarray:
        """For each lag from 0 up, the triangle of what the regressor leaves unexplained of (u(k), y(k))."""
        width = self.width
        tail = self.R[:, -self.width :]
        triangles = [tail[-width:]]
        for lag in range(self.depth - 1, -1, -1):
            triangles.append(triangle(np.vstack([triangles[-1], tail[lag * width : (lag + 1) * width]])))
        return np.array(triangles[::-1])


class Fit(NamedTuple):
    """y(k) = Θ φ(k) + e(k), where φ holds the past samples, followed by u(k) if the plant has feedthrough."""

    theta: np.ndarray
    root: np.ndarray
    """The error of Θ is `noise` Ξ `root`ᵀ, with Ξ standard normal. It has a column for each unknown of an output."""
    noise: np.ndarray
    """A square root of the covariance of e: noise @ noise.T."""
    lag: int
    inputs: int
    rows: int

    @property
    def outputs(self) -> int:
        return len(self.theta)

    @property
    def unknowns(self) -> int:
        return int(self.root.shape[1])

    @property
    def taps(self) -> np.ndarray:
        """Θ as lags 0 … `lag` × outputs × (y, u)."""
        p = self.outputs
        width = self.outputs + self.inputs
        taps = np.zeros((self.lag + 1, p, width))
        taps[1:] = self.theta[:, : self.lag * width].reshape(p, self.lag, width).transpose(1, 0, 2)
        if self.theta.shape[1] > self.lag * width:
            taps[0, :, p:] = self.theta[:, self.lag * width :]
        return taps

    def per_column(self, input_values: np.ndarray, output_values: np.ndarray) -> np.ndarray:
        """A value for each channel, spread over the entries of φ."""
        regressor = np.tile(np.concatenate([output_values, input_values]), self.lag)
        return np.concatenate([regressor, input_values])[: len(self.root)]

    def rescaled(self, input_unit: np.ndarray, output_unit: np.ndarray) -> Fit:
        """The same fit for the signals u / `input_unit` and y / `output_unit`."""
        columns = self.per_column(input_unit, output_unit)
        rows = output_unit[:, None]
        return self._replace(
            theta=self.theta * columns / rows, root=self.root * columns[:, None], noise=self.noise / rows
        )

    def system(self) -> System:
        """The observer form, with outputs × lag states."""
        p = self.outputs
        taps = self.taps
        size = p * self.lag
        D = taps[0, :, p:]
        column = taps[1:].reshape(size, -1)
        A = np.eye(size, k=p)
        A[:, :p] = column[:, :p]
        return System(A, column[:, p:] + column[:, :p] @ D, np.eye(p, size), D)

    def errors(self, signals: np.ndarray) -> np.ndarray:
        """y − Θφ along a stack (y, u), from sample `lag` on."""
        length = signals.shape[1]
        errors = signals[: self.outputs, self.lag :].copy()
        for lag, tap in enumerate(self.taps):
            errors -= tap @ signals[:, self.lag - lag : length - lag]
        return errors


def least_squares(factor: Factor, lag: int, feedthrough: bool, reach: int = 0) -> Fit:
    """The fit on `lag` samples. With a longer `reach`, a few smooth curves carry the coefficients on to that lag.

    Such a tail costs few unknowns, and lets the fit hold a slow mode that no single coefficient would reveal.
    """
    length = max(lag, reach)
    p = factor.outputs
    short = factor.shortened(length)
    present = factor.inputs * feedthrough
    size = length * factor.width + present
    floored = short.floored().R
    if length > lag:
        curves = np.polynomial.legendre.legvander(np.linspace(-1, 1, length - lag), min(_TAIL_CURVES, length - lag) - 1)
        tail = np.kron(np.linalg.qr(curves)[0], np.eye(factor.width))
        shapes = scipy.linalg.block_diag(np.eye(lag * factor.width), tail, np.eye(present))
        R = triangle(np.asfortranarray(np.hstack([floored[:, :size] @ shapes, floored[:, -p:]])))
        unknowns = shapes.shape[1]
    else:
        shapes = None
        R = floored
        unknowns = size
    theta = scipy.linalg.solve_triangular(R[:unknowns, :unknowns], R[:unknowns, -p:]).T
    root = scipy.linalg.lapack.dtrtri(R[:unknowns, :unknowns])[0]
    if shapes is not None:
        theta = theta @ shapes.T
        root = shapes @ root
    misfit = short.R[:, -p:] - short.R[:, :size] @ theta.T
    noise = triangle(misfit).T / np.sqrt(max(factor.rows - unknowns, 1))
    return Fit(theta, root, noise, length, factor.inputs, factor.rows)
