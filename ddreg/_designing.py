"""From a specification and the identified plants to a design that awaits its last checks."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ._acceptance.margin import on_the_edge
from ._blueprint import Blueprint
from ._identify.identify import Identification
from ._lti.law import Law
from ._parts.moving import design as moving
from ._synthesis import assembly, given, selection
from ._synthesis.candidate import Candidate
from ._synthesis.lmi.solver import Extended, Solver
from ._synthesis.paper import method as paper
from ._synthesis.paper.data import PaperData
from ._synthesis.problem import Specification
from ._verdict.guarantee import covering
from ._verdict.reporting import MOST_PEAK
from .errors import DataError, DdregError, InfeasibleError
from .exosystem import band_of, modes_of


class Draft(NamedTuple):
    design: Blueprint
    estimates: Sequence[Identification]
    """Those that the design rests on, one for each operating point."""


def designed(specification: Specification, plants: Sequence[Identification]) -> Draft:
    """A design that ends on the edge of instability is tried again with a limit on its peak."""
    try:
        draft = _designed(specification, plants)
    except Extended:
        specification = specification._replace(solver=specification.solver._replace(extended=True))
        draft = _designed(specification, plants)
    if on_the_edge(draft.design.report, specification.demands.peak):
        with contextlib.suppress(DdregError, Extended):
            safer = _designed(specification._replace(demands=specification.demands._replace(peak=MOST_PEAK)), plants)
            if safer.design.report.trusted:
                return safer
    return draft


def _designed(specification: Specification, plants: Sequence[Identification]) -> Draft:
    demands = specification.demands
    if band := band_of(specification.exosystem):
        return Draft(moving.design(specification, band, plants), plants)
    if demands.noise_bound is not None:
        plants = [covering(one, modes_of(specification.exosystem)) for one in plants]
    best = _best(specification, plants)
    if demands.synthesis:
        return Draft(assembly.synthesised(best), best.identifications)
    if demands.structure == "full":
        return Draft(assembly.designed(best), best.identifications)
    unstructured = specification._replace(demands=demands._replace(structure="full"), solver=Solver("riccati"))
    try:
        full = _best(unstructured, plants)
    except DdregError:
        full = None
    return Draft(assembly.tuned_pid(best, full), best.identifications)


def _best(specification: Specification, plants: Sequence[Identification]) -> Candidate:
    return selection.choose(specification, selection.plant_estimates(specification, plants))


def printed(specification: Specification, data: PaperData) -> Draft:
    """The paper's program, with the gain that the solver chooses."""
    law, solver = paper.solved(data, specification.solver)
    best = dataclasses.replace(judged(specification, [data.found], law, data.lag), solver=solver)
    if best.peak > (specification.demands.peak or math.inf):
        raise InfeasibleError(
            f"The gain that the solver chose has a sensitivity peak of {best.peak:.3g}. The paper's program cannot "
            "aim at a lower one; use method='direct'."
        )
    return Draft(assembly.as_given(best, law, "paper", assembly.inexact([data.found], data.lag)), best.identifications)


def judged(
    specification: Specification, plants: Sequence[Identification], law: Law, lag: int | None = None
) -> Candidate:
    """A given `law`, in the log's units, with its verdicts."""
    given.require_moderate(law)
    try:
        return selection.judge(specification, selection.plant_estimates(specification, plants), law, lag)
    except np.linalg.LinAlgError:
        raise DataError(
            "The loop with this controller cannot be computed: its feedthrough and the plant's form an "
            "algebraic loop with no solution. Check the controller's units and signs."
        ) from None
