"""The anti-windup gain, which keeps a law's state bounded while the input is at a limit."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from .._base.checks import frozen
from .._blueprint import Blueprint
from .._lti.law import Law
from .._lti.modes import Mode
from .._lti.riccati import gramian_root, regulator
from .._lti.stability import is_stable
from .._lti.systems import System, close_loop
from . import overloads

_SHARES = (1.0, 0.3, 0.1, 0.03, 0.0)
"""Of the fast gain in the blend, in order of preference."""
_PASSED = (0.6, 0.35, 0.2, 0.1, 0.03, 0.005)
"""The share of the command that gets through, as saturation deepens."""
_FOLLOWED = tuple(np.geomspace(0.7, 1e-3, 14))
"""The share of the way to the command that the input covers in a sample, as its rate limit bites harder."""
_STRONGER = (1.0, 1.4, 2.0, 3.0)
"""Those lags are tried with the plant's gain raised by these factors, since a lag only approximates a rate limit."""
_FURTHER_SHARES = (0.01, 0.003)
_SLOW_NOISES = (1e-2, 1e-4, 1e-6)
_GENTLE_FACTORS = (0.5, 2.0, 4.0)
"""The further gains that are tried for their recovery: blends, slower Kalman gains, and multiples of the gentle one."""


class _Loop:
    """A design as a key that ignores its report, so that the rehearsal's gain also serves the finished controller."""

    def __init__(self, design: Blueprint) -> None:
        self.design = design
        self._parts = (
            *map(id, (design.law, design.models, design.input_scale, design.output_scale)),
            design.modes,
        )

    def __hash__(self) -> int:
        return hash(self._parts)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Loop) and other._parts == self._parts


def gain_of(design: Blueprint, slewing: bool) -> np.ndarray:
    """The anti-windup gain of a design, in the log's units. `slewing` says that the input's rate is limited too."""
    return _gain_of(_Loop(design), slewing)


@functools.lru_cache(maxsize=16)
def _gain_of(loop: _Loop, slewing: bool) -> np.ndarray:
    design = loop.design
    scales = (loop.design.input_scale, loop.design.output_scale)
    plants = [model.rescaled(*scales) for model in design.models]
    scaled = gain(design.law.rescaled(*scales), plants, design.modes, slewing)
    return frozen(scaled / design.input_scale)


def gain(law: Law, plants: Sequence[System], modes: Sequence[Mode], slewing: bool) -> np.ndarray:
    """The anti-windup gain L in η⁺ = Φη + Ge + L(u − v), for scaled signals. It makes Φ − L Keta stable.

    A fast gain can lock the loop into an oscillation between the limits. Saturation acts on an oscillation as a loss of
    gain, so only the gains that bear the greatest loss are kept. Of those it takes the one that leaves the least
    error after simulated overloads, or on a loop too large for that the fastest.

    A limit on the rate acts as a lag, and is weighed alike.
    """
    loops = [_opened(law, plant) for plant in plants]
    A, B, C, D = plants[0]
    stronger = [_opened(law, System(A, factor * B, C, factor * D)) for factor in _STRONGER if slewing]
    fast = _fast(law)
    gentle = _gentle(law, loops)
    simulated = bool(modes and law.G.any()) and overloads.affordable(loops)
    gains = [share * fast + (1 - share) * gentle for share in _SHARES + _FURTHER_SHARES * simulated]
    if simulated:
        gains += [*(_fast(law, noise) for noise in _SLOW_NOISES), *(factor * gentle for factor in _GENTLE_FACTORS)]

    @functools.cache
    def depth(index: int) -> int:
        if not is_stable(law.Phi - (L := gains[index]) @ law.Keta):
            return -1
        return _depth(loops, L) + sum(_lag_depth(loop, L) for loop in stronger)

    # Once a gain bears every loss, the others' depth is worked out only if they would be preferred to it.
    order = list(range(len(gains)))
    most = len(_PASSED) + len(stronger) * len(_FOLLOWED)
    if not any(depth(index) == most for index in order):
        if (most := max(map(depth, order))) < 0:
            return fast
        order = [index for index in order if depth(index) == most]
    if simulated and len(order) > 1:
        order = [order[at] for at in overloads.costs(law, plants, modes, np.array(gains)[order]).argsort(kind="stable")]
    return gains[next(index for index in order if depth(index) == most)]


def _opened(law: Law, plant: System) -> System:
    """The closed loop from the clipped part u − v to the command v, with L = 0."""
    p = len(plant.C)
    n = len(plant.A)
    A, B, C, D = close_loop(plant, law.system())
    entry = B @ plant.D
    entry[: n + len(law.F)] += np.vstack([plant.B, law.Bu])
    return System(A, entry, C[p:], D[p:] @ plant.D)


def _fast(law: Law, noise: float = 1.0) -> np.ndarray:
    """The Kalman gain that estimates η from the input. Zero if there is none, which no stabilising law allows."""
    C = law.Keta
    try:
        return -regulator(law.Phi.T, C.T, noise * np.eye(len(law.Phi)) / (np.sum(C**2) or 1), np.eye(len(C))).K.T
    except np.linalg.LinAlgError:
        return np.zeros(C.T.shape)


def _gentle(law: Law, loops: Sequence[System]) -> np.ndarray:
    """The gain with which clipping changes the later commands least, in the H2 norm.

    If it changed them not at all, the loop around a stable plant would be stable under any saturation.
    """
    d = len(law.Phi)
    roots = [(gramian_root(A.T, C.T).T, B) for A, B, C, _ in loops if is_stable(A)]
    if not roots:
        return np.zeros(law.Keta.T.shape)
    through_eta = np.vstack([R[:, -d:] for R, _ in roots])
    direct = np.vstack([R @ B for R, B in roots])
    return -np.linalg.lstsq(through_eta, direct, rcond=None)[0]


def _depth(loops: Sequence[System], L: np.ndarray) -> int:
    """How many of the losses in `_PASSED` every loop bears, one after the other."""
    for count, passed in enumerate(_PASSED):
        for A, B, C, D in loops:
            entry = B + np.pad(L, [(len(A) - len(L), 0), (0, 0)])
            if not is_stable(A - entry @ np.linalg.solve(np.eye(len(D)) / (1 - passed) + D, C)):
                return count
    return len(_PASSED)


def _lag_depth(loop: System, L: np.ndarray) -> int:
    """How many of the lags in `_FOLLOWED` the loop bears. With u⁻ the last input, u − v = (1 − share)(u⁻ − v)."""
    A, B, C, D = loop
    one = np.eye(len(loop.D))
    free = np.pad(np.vstack([A, C]), [(0, 0), (0, len(D))])
    entry = np.vstack([B + np.pad(L, [(len(A) - len(L), 0), (0, 0)]), one + D])
    clipped = (np.linalg.solve(one / (1 - share) + D, np.hstack([-C, one])) for share in _FOLLOWED)
    return sum(is_stable(free + entry @ part) for part in clipped)
