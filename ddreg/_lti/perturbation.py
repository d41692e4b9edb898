"""Random state-space models around a nominal one, whose responses scatter as a band of uncertainty allows."""

from __future__ import annotations

import numpy as np

from .systems import System, Transfer

_DENOMINATOR_SHARE = 0.15
"""The largest deviation of the denominator, as a share of it. More would turn a stable model unstable now and then."""

_ROUNDS = 40
"""Of the iteration that widens the scatter. The last few percent of the band would take many more."""

_MOST_ENTRIES = 4_000_000
"""Of the table of gradients. A larger model uses fewer of the frequencies."""


class Perturbations:
    """The models x⁺ = Ax + (B + ΔB)u + ΔL y, y = Cx + (D + ΔD)u, where ΔB, ΔL and ΔD are Gaussian.

    These are all the models of the same order near the nominal one. Their covariance is the one of largest volume under
    which no entry of the response deviates by more than `deviation`, given as `angles` × outputs × inputs. It is found
    by the multiplicative algorithm of D-optimal design.
    """

    def __init__(self, model: System, angles: np.ndarray, deviation: np.ndarray) -> None:
        (A, _, C, D), self._model = model, model
        p, m = D.shape
        n = len(A)
        step = 1 + len(angles) * p * (m + p) * (n + p) * (m + p) // _MOST_ENTRIES
        z = np.exp(1j * angles[::step])
        deviation = deviation[::step]
        G = Transfer(model)(z)
        exits = Transfer(System(A, np.eye(n), C, np.zeros((p, n))))(z)
        sizes = np.exp(np.log(np.linalg.norm(G, axis=2) + 1e-150).mean(axis=0))
        # The response changes by exits · [ΔB ΔL] · (I, G), and the denominator by exits · ΔL.
        entries = np.block(
            [[np.broadcast_to(np.eye(m, m + p), (len(z), m, m + p))], [G, np.tile(np.eye(p), (len(z), 1, 1))]]
        )
        limits = np.broadcast_to(_DENOMINATOR_SHARE / p * sizes[:, None] / sizes, (len(z), p, p))
        limits = np.concatenate([np.maximum(deviation, 1e-14 * sizes[:, None]), limits], axis=2)
        gradients = np.einsum("kia,kbj->kijab", exits, entries).reshape(*limits.shape, -1)
        if D.any():
            through = np.broadcast_to(np.eye(p * (m + p)).reshape(p, m + p, p, m + p)[..., :m], (*limits.shape, p, m))
            gradients = np.concatenate([gradients, through.reshape(*limits.shape, -1)], axis=3)
        self._root = _widest((gradients / limits[..., None]).reshape(limits.size, -1))

    def draw(self, rng: np.random.Generator) -> System:
        A, B, C, D = self._model
        p, m = D.shape
        n = len(A)
        change = self._root @ rng.normal(size=self._root.shape[1])
        to_inputs, to_outputs = np.split(change[: n * (m + p)].reshape(n, m + p), [m], axis=1)
        D = D + change[n * (m + p) :].reshape(p, m) if D.any() else D
        return System(A + to_outputs @ C, B + to_inputs + to_outputs @ self._model.D, C, D)


def _widest(rows: np.ndarray) -> np.ndarray:
    """The root R of largest volume for which no row of the complex `rows` · R is longer than 1."""
    sizes = np.linalg.norm(rows, axis=0) + 1e-300
    _, values, directions = np.linalg.svd(np.vstack([rows.real, rows.imag]) / sizes, full_matrices=False)
    kept = values > 1e-11 * values.max(initial=0)
    root = directions[kept].T / values[kept] / sizes[:, None]
    weights = np.ones(len(rows))
    rows = rows @ root
    change = np.eye(kept.sum())
    for _ in range(_ROUNDS if kept.any() else 0):
        weights = weights * (np.abs(rows @ change) ** 2).sum(axis=1) + 1e-12
        change = np.linalg.inv(np.linalg.cholesky(((rows.conj().T * weights) @ rows).real)).T
    return np.asarray(root @ change / (np.linalg.norm(rows @ change, axis=1).max() + 1e-300))
