"""What the paper's theorem and its converse ask of a record."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._lti.riccati import regulator
from ..._lti.stability import is_stable
from ..._lti.systems import Transfer, state_map
from ..lmi.problem import GainProblem
from .data import PaperData

_RESONANT = 1e-8
"""A gain at a mode of S counts as zero below this share of the plant's typical gain."""

_ANGLES = np.linspace(0.05, 3.1, 40)
"""Where the typical size of a response is taken."""

_BESIDE = 1e-12
"""A plant may have a pole at a mode of S, so its gain is taken this far from the mode."""


class Condition(NamedTuple):
    name: str
    holds: bool
    figure: float
    sentence: str
    """What is asked, and what the figure measures."""


@dataclass(frozen=True)
class Conditions:
    """Iterate over it, or index it by a condition's name. It prints as a table."""

    each: tuple[Condition, ...]

    @property
    def hold(self) -> bool:
        """Whether all of them do. The printed program is then feasible, and any solution of it regulates."""
        return all(one.holds for one in self)

    def __iter__(self) -> Iterator[Condition]:
        return iter(self.each)

    def __getitem__(self, name: str) -> Condition:
        return {one.name: one for one in self}[name]

    def __repr__(self) -> str:
        rows = (
            f"{one.name:<14}{'holds' if one.holds else 'FAILS':<7}{one.figure:<11.3g}{one.sentence}" for one in self
        )
        return "\n".join(rows)


def conditions(data: PaperData) -> Conditions:
    lags = data.found.plain.lags
    smallest = min(mode.radius for mode in data.modes)
    residual = float(lags.residuals[min(data.lag, len(lags.residuals)) - 1])
    surplus = data.window_outputs - data.order
    deficit = len(data.U1) + len(data.Psi0) - data.rank
    gain, radius = (_least_gain(data), _best_radius(data)) if data.rank == len(data.stack) else (np.nan, np.nan)
    each = (
        Condition("exosystem", smallest >= 1, smallest, "No mode of S may decay. The figure is the least modulus."),
        Condition(
            "exact",
            lags.exact and data.lag >= lags.lag,
            residual,
            f"A lag of {data.lag} must explain the record exactly. The figure is the share of the output that is left.",
        ),
        Condition(
            "order", surplus == 0, surplus, "The window must hold as many outputs as the plant has states: pℓ − n = 0."
        ),
        Condition(
            "rank", deficit == 0, deficit, "[U₁; Ψ₀; M] must have full row rank. The figure is how much it lacks."
        ),
        Condition(
            "nonresonance",
            gain > _RESONANT,
            gain,
            "The plant may have no zero at a mode of S. The figure is its least gain there, over its typical gain.",
        ),
        Condition(
            "stabilisable",
            is_stable(radius),
            radius,
            "Some gain must stabilise (Ā, B̄). The figure is the spectral radius under an LQ gain.",
        ),
    )
    return Conditions(tuple(one._replace(holds=bool(one.holds), figure=float(one.figure)) for one in each))


def _least_gain(data: PaperData) -> float:
    found = data.found
    input_scale, output_scale = found.plain.units
    regulated = np.flatnonzero(data.G.any(axis=0))
    transfer = Transfer(found.plain.model.rescaled(input_scale, output_scale))
    at_modes = transfer(np.array([mode.value for mode in data.modes]) + _BESIDE)[:, regulated]
    typical = np.median(np.linalg.norm(transfer(np.exp(1j * _ANGLES))[:, regulated], 2, axis=(1, 2)))
    return float(np.linalg.svd(at_modes, compute_uv=False).min() / typical)


def _best_radius(data: PaperData) -> float:
    try:
        problem = gain_problem(data)
    except np.linalg.LinAlgError:
        return np.inf
    return problem.radius(problem.K)


def gain_problem(data: PaperData) -> GainProblem:
    """(Ā, B̄) with the LQ gain for which every state and input weighs the same, each at its typical size.

    Raises `LinAlgError` if the pair is not stabilisable.
    """
    A, B = data.open_loop()
    input_sizes = data.sizes[: len(data.U1)] / np.linalg.norm(data.sizes[: len(data.U1)])
    responses = Transfer(state_map(A, B * input_sizes))(np.exp(1j * _ANGLES))
    state_sizes = np.median(np.linalg.norm(responses, axis=2), axis=0)
    Q = np.diag(state_sizes**-2.0)
    R = np.diag(input_sizes**-2.0)
    K, P = regulator(A, B, Q, R)
    return GainProblem(A, B, K, P, R + B.T @ P @ B)
