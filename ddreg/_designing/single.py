"""From a specification and the identified plants to a design that awaits its last checks."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from .._acceptance.margin import on_the_edge
from .._identify.evidence import Evidence
from .._identify.identify import Identification
from .._lti.law import Law
from .._parts.moving import design as moving
from .._synthesis import assembly, given, selection
from .._synthesis.candidate import Candidate
from .._synthesis.limits import PEAK
from .._synthesis.lmi.solver import Extended, Solver
from .._synthesis.paper import method as paper
from .._synthesis.paper.data import PaperData
from .._synthesis.problem import Specification
from .._synthesis.search import Draft
from .._verdict.guarantee import covering
from .._verdict.reporting import MOST_PEAK
from ..errors import DataError, DdregError, InfeasibleError
from ..exosystem import band_of, modes_of


def drafts(specification: Specification, plants: Sequence[Evidence]) -> Iterator[Draft]:
    """The best first. One that is on the edge of instability gives way to a design with a limit on its peak."""
    try:
        best = next(others := _drafts(specification, plants))
    except Extended:
        specification = specification._replace(solver=specification.solver._replace(extended=True))
        best = next(others := _drafts(specification, plants))
    demands = specification.demands
    if on_the_edge(best.design.report, demands.peak):
        with contextlib.suppress(DdregError, Extended):
            safer = _drafts(specification._replace(demands=demands.with_limit(PEAK, MOST_PEAK)), plants)
            if (first := next(safer)).design.report.trusted:
                best = first
                others = safer
    yield best
    with contextlib.suppress(Extended):
        yield from others


def _drafts(specification: Specification, plants: Sequence[Evidence]) -> Iterator[Draft]:
    demands = specification.demands
    if band := band_of(specification.exosystem):
        yield from (Draft(one, plants) for one in moving.designs(specification, band, plants))
        return
    if demands.noise_bound is not None:
        modes = modes_of(specification.exosystem)
        plants = [covering(one, modes) for one in plants if isinstance(one, Identification)]
    full = functools.cache(lambda: _full_design(specification, plants))
    for one in selection.choices(specification, selection.plant_estimates(specification, plants)):
        if demands.synthesis:
            yield Draft(assembly.synthesised(one), one.evidence)
        elif demands.structure == "full":
            yield Draft(assembly.designed(one), one.evidence)
        else:
            yield Draft(assembly.tuned_pid(one, full()), one.evidence)


def _full_design(specification: Specification, plants: Sequence[Evidence]) -> Candidate | None:
    """The design that a PID is compared with."""
    demands = specification.demands._replace(structure="full")
    unstructured = specification._replace(demands=demands, solver=Solver("riccati"))
    try:
        return selection.choose(unstructured, selection.plant_estimates(unstructured, plants))
    except DdregError:
        return None


def printed(specification: Specification, data: PaperData) -> Draft:
    """The paper's program, with the gain that the solver chooses."""
    law, solver = paper.solved(data, specification.solver)
    best = dataclasses.replace(judged(specification, [data.found], law, data.lag), solver=solver)
    if best.peak > (specification.demands.peak or math.inf):
        raise InfeasibleError(
            f"The gain that the solver chose has a sensitivity peak of {best.peak:.3g}. The paper's program cannot "
            "aim at a lower one; use method='direct'."
        )
    return Draft(assembly.as_given(best, law, "paper", assembly.inexact([data.found], data.lag)), best.evidence)


def judged(specification: Specification, plants: Sequence[Evidence], law: Law, lag: int | None = None) -> Candidate:
    """A given `law`, in the log's units, with its verdicts."""
    given.require_moderate(law)
    try:
        return selection.judge(specification, selection.plant_estimates(specification, plants), law, lag)
    except np.linalg.LinAlgError:
        raise DataError(
            "The loop with this controller cannot be computed: its feedthrough and the plant's form an "
            "algebraic loop with no solution. Check the controller's units and signs."
        ) from None
