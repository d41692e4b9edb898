"""What a designer is given, and what it hands back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .linear import Linear
from .plant import Plant


@dataclass(frozen=True, eq=False)
class Task:
    """One record in the plant's own units, signals × time."""

    u: np.ndarray
    y: np.ndarray
    truth: Plant
    """For rivals that are granted the true order, lag or model. A data-driven designer leaves it alone."""

    @property
    def dt(self) -> float:
        return self.truth.dt

    @property
    def angles(self) -> tuple[float, ...]:
        """The frequencies to regulate, in rad/sample."""
        return self.truth.angles


class Design(NamedTuple):
    """A controller with its designer's verdict."""

    controller: Any
    """From y to u with no minus sign: anything with ``A``, ``B``, ``C`` and ``D``, or those four in a tuple."""
    trusted: bool = True
    """A designer that hands over a controller with no warning has vouched for it."""


Designer = Callable[[Task], Any]
"""Returns a `Design`, a bare controller or a ddreg controller, and raises a ``DdregError`` to refuse."""


def unpack(answer: Any, plant: Plant) -> tuple[Linear, bool]:
    """The matrices and the verdict in whatever a designer returned."""
    if hasattr(answer, "report"):
        answer = Design(answer.to_statespace(), answer.report.trusted)
    controller, trusted = answer if isinstance(answer, Design) else Design(answer)
    if hasattr(controller, "A"):
        controller = [getattr(controller, letter) for letter in "ABCD"]
    if not isinstance(controller, tuple | list) or len(controller) != 4:
        raise TypeError(f"a designer must return a state-space system or (A, B, C, D), not {type(answer).__name__}")
    matrices = Linear(*(np.array(matrix, dtype=float, ndmin=2) for matrix in controller))
    n, (p, m) = len(matrices.A), plant.system.D.shape
    if [matrix.shape for matrix in matrices] != [(n, n), (n, p), (m, n), (m, p)]:
        raise ValueError(f"the controller must map {p} output(s) to {m} input(s)")
    return matrices, bool(trusted)


def in_units(controller: Linear, input_size: np.ndarray, output_size: np.ndarray) -> Linear:
    """A controller that was designed for u / `input_size` and y / `output_size`, made to work on u and y."""
    A, B, C, D = controller
    grow = np.diag(input_size)
    return Linear(A, B / output_size, grow @ C, grow @ D / output_size)
