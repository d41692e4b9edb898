"""What a subclass of the designer sees of the LMI."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..._base.checks import listed
from ..._lti.law import Law
from ..._lti.systems import System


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


class LMI:
    """What a subclass's constraints and objective may use, for one plant.

    The state is that of the plant's model and the internal model, in coordinates that put X near the identity. The
    filter is not part of it; `loop` adds that. Each field is built when it is first read.

    Attributes
    ----------
    X : picos expression
        The symmetric unknown.
    KX : picos expression
        The gain times X, with each input divided by its RMS in the record.
    closed_loop : picos expression
        (A + BK) X.
    cost : picos expression
        The default objective: the quadratic cost in excess of the unconstrained optimum.
    A, B : ndarray
    inputs, outputs : picos expression
        KX and (C + DK) X, in the log's units.
    T : ndarray or None
        For the paper's controller the state is T (χ, η), so that its gain is `inputs` X⁻¹ T.
    loop : callable
        ``loop("du")`` is the whole loop under a load at the plant's inputs, and ``loop("dy")`` under a disturbance or
        noise at its outputs. Each is a `LoopLMI`.
    """

    def __init__(self, cost: Any, fields: Callable[[], Any]) -> None:
        self.cost = cost
        self._fields = functools.cache(fields)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._fields(), name)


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


Wirings = Callable[[], Sequence[Wiring]]
"""Gives one for each plant. Only a hook that reads the LMI needs them."""


def adds_anything(hooks: Hooks, fields: Callable[[], Any]) -> bool:
    """Whether `hooks` change an LMI with these `fields`. One that fails on it has at least tried to."""
    lmi = LMI(object(), fields)
    try:
        return bool(listed(hooks.constraints(lmi))) or hooks.objective(lmi) is not lmi.cost
    except Exception:
        return True
