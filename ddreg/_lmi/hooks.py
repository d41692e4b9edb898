"""What a subclass of the designer sees of the LMI."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._numerics.law import Law
from .._numerics.systems import System


@dataclass(frozen=True)
class LoopLMI:
    """The whole closed loop x⁺ = Ax + Bw, y = Cx, u = Kx, for a disturbance w. Signals are in the log's units.

    The state holds the plant, the internal model and the filter's error. So a bound that is stated with these holds on
    the real loop around the fitted plant. The disturbance passes one sample of delay, which changes no norm.
    """

    X: Any
    """The symmetric unknown, a picos expression. Inequalities should make it at least as large as the covariance of
    the state under unit white noise w, as the usual ones for the H2 and H∞ norms do."""
    closed_loop: Any
    """A X."""
    disturbance: Any
    """B, as a picos constant."""
    outputs: Any
    """C X."""
    inputs: Any
    """K X."""


@dataclass(frozen=True)
class LMI:
    """What a subclass's constraints and objective may use, for one plant.

    The state is that of the plant's model and the internal model, in coordinates that put X near the identity. The
    filter is not part of it; `loop` adds that.
    """

    X: Any
    """The symmetric unknown, a picos expression."""
    KX: Any
    """The gain times X, with each input divided by its RMS in the record."""
    closed_loop: Any
    """(A + BK) X."""
    cost: Any
    """The default objective: the quadratic cost in excess of the unconstrained optimum."""
    A: np.ndarray
    B: np.ndarray
    inputs: Any
    """The gain times X, in the log's units."""
    outputs: Any
    """(C + DK) X, in the log's units."""
    T: np.ndarray | None
    """For ``method="direct"``, the state is T (χ, η), so that the paper's gain is `inputs` X⁻¹ T. Otherwise None."""
    loop: Callable[[str], LoopLMI]
    """``loop("du")`` is the whole loop under a load at the plant's inputs, and ``loop("dy")`` under a disturbance or
    noise at its outputs."""


class Hooks(Protocol):
    def constraints(self, lmi: LMI) -> Iterable[Any]: ...

    def objective(self, lmi: LMI) -> Any: ...


class Wiring(NamedTuple):
    """How a gain problem is connected to the plant and to the log. Signals are scaled."""

    model: System
    estimator: Law
    """The law for K = I. What it gives as its input is its estimate of the problem's state."""
    input_scale: np.ndarray
    output_scale: np.ndarray
    state_map: np.ndarray | None
    """From the paper's (χ, η), in the log's units, to the problem's state."""
