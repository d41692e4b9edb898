"""The candidates that a user's synthesis gives."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from .._verdict.plant_response import plant_estimate
from ..errors import DataError
from . import given
from .candidate import Candidate, Source


class OwnSource(Source):
    def batches(self) -> Iterator[list[Candidate]]:
        problem = self.problem
        specification = self.problem.specification
        assert problem.demands.synthesis
        if specification.internal_model is not None or specification.solver.needs_an_lmi:
            raise DataError("A synthesis of your own has no LMI and no internal_model; leave those out.")
        units = problem.plants[0].scaling.units
        plants = [plant_estimate(plant, specification.dt) for plant in problem.plants]
        made = problem.demands.synthesis(plants, specification.exosystem)
        several = isinstance(made, Iterable) and not hasattr(made, "ninputs")
        lag = max(plant.evidence.lag for plant in problem.plants)
        laws = [
            given.law_of_system(one, specification.dt, *map(len, units))[0] for one in (made if several else [made])
        ]
        yield [
            Candidate(f"your controller {number}", problem, law.rescaled(*units), "none", lag)
            for number, law in enumerate(laws, 1)
        ]
