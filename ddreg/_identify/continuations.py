"""The ways in which a plant's response may go on below the lowest frequency that a record shows.

A pole well below that frequency shows only as a gain that is still rising there. The record cannot place it: the plant
may be free, held by a soft spring, or slowly unstable. Each of these is the model with those poles moved by state
feedback, which leaves its zeros, its other poles and its response at high frequencies as they are.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._lti.systems import System

UNSEEN = 0.5
"""No record places a pole below this share of the lowest frequency that it shows. Moving such a pole changes the
response at that frequency by at most the same share."""

_SOFT_DAMPING = 0.1
"""The damping ratio of the soft spring. Less would ask more phase lead of a controller that barely acts there."""

_POOR = 0.2
"""From this `doubt` on, a single slow pole may be two. Below it, a zero that hid the second would hardly matter."""

_Group = tuple[complex, ...]
"""One real pole, or two poles that are moved together. Each is the logarithm of a discrete-time pole."""

NAMES = {
    "free": "a pole at 0 Hz",
    "soft": "a soft spring",
    "unstable": "a slowly unstable pole",
    "a free mass": "two poles at 0 Hz",
    "fitted": "the slow poles as they were fitted",
}
"""Each completes "a plant with"."""


class UnseenBand(NamedTuple):
    """What is known about the lowest frequencies, in rad/sample."""

    edge: float
    """The lowest frequency that the record shows."""
    growth: float
    """The fastest growth that could have gone unnoticed."""
    visible: float
    """The gain at `edge` that a pole must contribute, to be the plant's and not the disturbance's."""
    assume: str | None
    doubt: float = 0.0
    """The share by which the response at `edge` may be off. A pole whose move changes it less is not placed either."""
    steep: bool = False
    """Whether the gain rises steeply towards `edge`, by too few lines to place any pole."""


def unseen_poles(model: System, unseen: UnseenBand) -> list[_Group]:
    """Those that the record cannot place. For a plant that is free or steep, that is at least its slowest."""
    poles, left, right = scipy.linalg.eig(model.A, left=True)
    rates = np.log(poles + 1e-300)
    overlap = np.abs((left.conj() * right).sum(axis=0)) + 1e-300
    residues = np.linalg.norm(model.C @ right, axis=0) * np.linalg.norm(left.conj().T @ model.B, axis=1) / overlap
    driven = rates[residues > unseen.visible * np.abs(np.exp(1j * unseen.edge) - poles)]
    slow = sorted(driven[np.abs(driven) < np.clip(unseen.doubt, UNSEEN, 1) * unseen.edge].tolist(), key=abs)
    if not slow and (unseen.assume == "free" or (unseen.steep and len(poles))):
        slow = [min(driven.tolist() or rates.tolist(), key=abs)]
    pairs = [(one, one.conjugate()) for one in slow if one.imag > 0]
    reals = [one for one in slow if not one.imag]
    if model.B.shape[1] == 1 and len(reals) > 1:
        pairs = [*pairs, (reals[0], reals[1])]
        reals = reals[2:]
    return [*pairs, *((one,) for one in reals)]


def continuations(model: System, unseen: UnseenBand) -> dict[str, System]:
    """By name; none if the record places every pole."""
    groups = unseen_poles(model, unseen)
    reach = UNSEEN * unseen.edge

    def unstable(group: _Group) -> _Group:
        growth = min(unseen.growth, max(group[0].real + reach, 0))
        return (growth, min(sum(group).real, 0) - growth)[: len(group)]

    def soft(group: _Group) -> _Group:
        ring = reach * complex(-_SOFT_DAMPING, 1)
        return (ring, ring.conjugate()) if len(group) == 2 else (-reach,)

    ways: dict[str, Callable[[_Group], _Group]] = {
        "free": lambda group: (0,) * len(group),
        "soft": soft,
        "unstable": unstable,
    }
    if unseen.assume:
        name = "soft" if unseen.assume == "stable" else "free"
        ways = {name: ways[name]}
    found = {name: _moved(model, groups, way) for name, way in ways.items()} if groups else {}
    if "free" in found and unseen.doubt > _POOR and sum(map(len, groups)) == model.B.shape[1] == 1:
        found["a free mass"] = _integrated(found["free"], min(unseen.doubt, 1) * unseen.edge)
    return found


def _integrated(model: System, rate: float) -> System:
    """With one more pole at 0 Hz, behind a zero at `rate`. Noise can make two slow poles look like one."""
    A, B, C, D = model
    return System(
        np.block([[A, rate * B], [np.eye(1, len(A) + 1, len(A))]]), np.vstack([B, 1]), np.hstack([C, rate * D]), D
    )


def _moved(model: System, groups: Sequence[_Group], way: Callable[[_Group], _Group]) -> System:
    """Varga's Schur method: each group in turn is ordered last, and placed through the input that drives it most."""
    A, B, C, D = model
    for group in groups:
        poles = np.linalg.eigvals(A)
        distance = np.abs(poles[:, None] - np.exp(group)).min(axis=1)
        limit = np.append(np.sort(distance), np.inf)[len(group) - 1 : len(group) + 1].mean()

        def stays(real: float, imaginary: float, group: _Group = group, limit: float = limit) -> bool:
            return bool(np.abs(complex(real, imaginary) - np.exp(group)).min() > limit)

        try:
            T, Z, kept = scipy.linalg.schur(A, sort=stays)
            if len(A) - kept != len(group):
                continue
            block = T[kept:, kept:] - np.eye(len(group))
            rows = Z[:, kept:].T
            direction = np.linalg.svd(rows @ B)[2][0]
            reach = np.column_stack(
                [np.linalg.matrix_power(block, k) @ rows @ B @ direction for k in range(len(group))]
            )
            wanted = np.linalg.multi_dot(
                [np.eye(len(group)), *(block - np.expm1(to) * np.eye(len(group)) for to in way(group))]
            )
            K = np.outer(direction, np.linalg.solve(reach, wanted.real)[-1] @ rows)  # Ackermann's formula
        except np.linalg.LinAlgError:  # poles too close to tell apart
            continue
        A = A - B @ K
        C = C - D @ K
    return System(A, B, C, D)
