"""A design problem: what the user specified, on the plants as they were estimated."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.checks import SampleTime
from .._base.text import counted
from .._identify.identify import Identification
from .._verdict.guarantee import Guarantee, least_bound
from .._verdict.scaled import ScaledEstimate, Scaling
from ..errors import DataError
from ..exosystem import Exosystem, modes_of
from ..internal_model import InternalModel
from .coordinates import InternalModelBasis
from .demands import Demands
from .lmi.solver import Solver
from .scales import TypicalGain, noise_levels

_COMPANION_STATES = 20
_COMPANION_ERROR = 1e-10
"""The direct method keeps the paper's companion form up to this degree and this error; more would cost rejection."""

_BASIS_ERROR = 1e-6
"""The error allowed in a user's internal model. It is about the share of a disturbance that is then left."""


class Specification(NamedTuple):
    """What the user gave, before any plant is known."""

    exosystem: Exosystem
    regulated: Sequence[int]
    internal_model: InternalModel | None
    solver: Solver
    dt: SampleTime
    demands: Demands


class DesignProblem(NamedTuple):
    specification: Specification
    plants: list[ScaledEstimate]
    """One for each operating point."""
    demands: Demands
    basis: InternalModelBasis | None
    """The realisation that the internal model is to have, unless it is modal."""
    gain: TypicalGain
    """The plants' typical gain, by which the weights are normalised."""
    lag: int
    """The lag of an ARX model that can hold every plant."""
    guarantees: list[Guarantee]
    """For each plant, the set within the noise bound. Empty when no bound is given."""
    noise_levels: np.ndarray
    """For each output, the white noise for which the noise on the actuators is weighed."""
    estimate: int
    """Which estimate of the plants this is, counted from 1."""

    @classmethod
    def of(
        cls, specification: Specification, identifications: Sequence[Identification], estimate: int = 1
    ) -> DesignProblem:
        exosystem = specification.exosystem
        demands = specification.demands
        scaling = Scaling.of(identifications, modes_of(exosystem), specification.regulated)
        plants = [ScaledEstimate(identification, scaling) for identification in identifications]
        basis = _basis(specification.internal_model, exosystem, scaling, demands)
        bound = demands.noise_bound
        lag = _shared_lag(plants, bound)
        guarantees = [] if bound is None else [Guarantee(plant, lag, bound) for plant in plants]
        levels = noise_levels(plants) * math.sqrt(demands.effort_weight)
        return cls(specification, plants, demands, basis, TypicalGain(plants), lag, guarantees, levels, estimate)

    @property
    def solver(self) -> Solver:
        return self.specification.solver

    def __str__(self) -> str:
        return "; ".join(
            f"{'a parametric' if one.identification.refined else 'an ARX'} model of "
            + counted(len(one.model.A), "state")
            for one in self.plants
        )


def _shared_lag(plants: Sequence[ScaledEstimate], bound: np.ndarray | None) -> int:
    """The shortest lag that can hold every plant: the one given, or what the orders and the bound call for."""
    found = [plant.identification for plant in plants]
    if not all(one.recorded for one in found):
        return max(one.lag for one in found)
    lag = max(
        one.lag if one.given_lag or one.plain.lags.exact else math.ceil(one.best.order / one.plain.factor.outputs)
        for one in found
    )
    deepest = min(one.plain.factor.depth for one in found)
    if bound is not None and not found[0].given_lag:
        fitting = (n for n in range(lag, deepest) if all((least_bound(plant, n) <= bound).all() for plant in plants))
        lag = next(fitting, deepest)
    return min(lag, deepest)


def _basis(
    given: InternalModel | None, exosystem: Exosystem, scaling: Scaling, demands: Demands
) -> InternalModelBasis | None:
    """The user's internal model; or for the paper's method its companion form, where that keeps the modes."""
    if given is None:
        if demands.method != "direct" or exosystem.degree > _COMPANION_STATES:
            return None
        companion = InternalModelBasis.of(InternalModel(exosystem, len(scaling.regulated), "companion"), scaling)
        return companion if companion.error < _COMPANION_ERROR else None
    basis = InternalModelBasis.of(given, scaling)
    if not basis.error < _BASIS_ERROR:
        raise DataError(
            "The internal model does not hold the exosystem's modes accurately. In the companion form rounding moves "
            "them when they are many or close together; use form='modal'."
        )
    return basis
