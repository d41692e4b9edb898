"""Orthonormal rational basis functions (Takenaka–Malmquist), in real form.

With every pole at 0 they are plain delays. With other poles a few of them span a response of any length, and
a regression on them stays well conditioned however close the poles are to 1 or to each other.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from .systems import System

Poles = tuple[complex, ...]
"""Each pole with a positive imaginary part stands for its conjugate too."""


def upper_half(roots: Iterable[complex]) -> Poles:
    """The roots of a real polynomial, with one of each conjugate pair."""
    return tuple(complex(root) for root in roots if root.imag >= 0)


def count(poles: Poles) -> int:
    return sum(2 if pole.imag else 1 for pole in poles)


def _lattice(pole: complex) -> tuple[float, float, float, float]:
    """The cosines and sines of the two rotations that make a second-order all-pass section."""
    square = abs(pole) ** 2
    return 2 * pole.real / (1 + square), abs(1 - pole**2) / (1 + square), -square, np.sqrt(1 - square**2)


def responses(poles: Poles, z: np.ndarray) -> np.ndarray:
    """Points × functions, for poles inside the unit circle. Every function is strictly causal."""
    columns = []
    passed = np.ones(len(z), complex)
    for pole in poles:
        if pole.imag:
            b, sb, c, sc = _lattice(pole)
            common = passed * sc / ((z - pole) * (z - pole.conjugate()))
            columns += [common * (z - b), common * sb]
            passed = sc * (sb * columns[-1] - b * columns[-2]) - c * passed
        else:
            size = np.sqrt(1 - pole.real**2)
            columns.append(passed * size / (z - pole))
            passed = size * columns[-1] - pole.real * passed
    return np.array(columns).reshape(-1, len(z)).T


def all_pass(poles: Poles) -> System:
    """The all-pass filter with these poles. Its states are the basis functions, in the order of `responses`."""
    size = count(poles)
    matrix = np.zeros((size, size + 1))
    passed = np.eye(1, size + 1, size)[0]
    row = 0
    for pole in poles:
        if pole.imag:
            b, sb, c, sc = _lattice(pole)
            first, second = np.eye(2, size + 1, row)
            turned = sb * second - b * first
            matrix[row], matrix[row + 1] = c * turned + sc * passed, sb * first + b * second
            passed = sc * turned - c * passed
            row = row + 2
        else:
            state = np.eye(1, size + 1, row)[0]
            sine = np.sqrt(1 - pole.real**2)
            matrix[row] = pole.real * state + sine * passed
            passed = sine * state - pole.real * passed
            row = row + 1
    return System(matrix[:, :-1], matrix[:, -1:], passed[None, :-1], passed[None, -1:])
