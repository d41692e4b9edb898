"""A design problem: what the user specified, on the plants as they were estimated."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from .._base.checks import SampleTime
from .._base.text import counted
from .._identify.evidence import Evidence
from .._identify.plant_set import PlantSet, Scaling
from .._verdict.guarantee import Guarantee, least_bound
from .._verdict.loop import ClosedLoop
from ..errors import DataError
from ..exosystem import Exosystem, modes_of
from ..internal_model import InternalModel
from .coordinates import InternalModelBasis
from .demands import Demands
from .figures import Trial
from .lmi.solver import Solver
from .scales import TypicalGain, noise_levels

_COMPANION_STATES = 20
_COMPANION_ERROR = 1e-10
"""The direct method keeps the paper's companion form up to this degree and this error; more would cost rejection."""

_BASIS_ERROR = 1e-6
"""The error allowed in a user's internal model. It is about the share of a disturbance that is then left."""

_LOAD_SHARE = 0.7
"""The load's part in the integrated error. Less would let a law that cancels a slow pole pass for fast. A PID is tuned
for the load alone, as is the custom."""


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
    plants: list[PlantSet]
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
    def of(cls, specification: Specification, evidence: Sequence[Evidence], estimate: int = 1) -> DesignProblem:
        exosystem = specification.exosystem
        demands = specification.demands
        scaling = Scaling.of(evidence, modes_of(exosystem), specification.regulated)
        plants = [PlantSet(one, scaling) for one in evidence]
        basis = _basis(specification.internal_model, exosystem, scaling, demands)
        bound = demands.noise_bound
        lag = _shared_lag(plants, bound)
        guarantees = [] if bound is None else [Guarantee(plant, lag, bound) for plant in plants]
        levels = noise_levels(plants) * math.sqrt(demands.effort_weight)
        return cls(specification, plants, demands, basis, TypicalGain(plants), lag, guarantees, levels, estimate)

    @property
    def solver(self) -> Solver:
        return self.specification.solver

    def trials(self, loops: Sequence[ClosedLoop]) -> list[Trial]:
        """Of one law's stable loops, one on each plant."""
        demands = self.demands
        share = _LOAD_SHARE if demands.structure == "full" else 1.0
        weights = demands.input_weights, demands.output_weights, self.noise_levels, share
        return [Trial(loop, *weights, demands.asked, proof) for loop, proof in zip_longest(loops, self.guarantees)]

    def __str__(self) -> str:
        return "; ".join(f"{one.estimate.kind} of {counted(len(one.model.A), 'state')}" for one in self.plants)


def _shared_lag(plants: Sequence[PlantSet], bound: np.ndarray | None) -> int:
    """The shortest lag that can hold every plant: the one given, or what the orders and the bound call for."""
    found = [plant.identification for plant in plants if plant.identification]
    if len(found) < len(plants):
        return max(plant.evidence.lag for plant in plants)
    lag = max(
        one.lag if one.given_lag or one.plain.lags.exact else math.ceil(one.best.order / one.plain.factor.outputs)
        for one in found
    )
    deepest = min(one.plain.factor.depth for one in found)
    if bound is not None and not found[0].given_lag:
        fitting = (n for n in range(lag, deepest) if all((least_bound(one, n) <= bound).all() for one in found))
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
