"""The chosen law as a finished design: in the log's units, with its names and its report."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._assessment import reporting
from .._assessment.scaled import ScaledEstimate
from .._base.checks import SampleTime
from .._blueprint import Blueprint
from .._identification.identify import Identification
from .._numerics.law import Law
from ..exosystem import Exosystem
from ..report import Report
from .candidate import Candidate
from .coordinates import in_log_units
from .reference import with_reference_path


def _inexact(identifications: Sequence[Identification], lag: int) -> list[str]:
    """Why the paper's theorem does not apply, if it does not."""
    for identification in identifications:
        residual = identification.plain.lags.residuals[min(lag, identification.plain.factor.depth) - 1]
        if not identification.plain.lags.exact or lag < identification.plain.lags.lag:
            return [
                f"The data are not exact: a lag of {lag} leaves {residual:.2g} of the output unexplained, and the "
                "direct method's theorem holds only for exact data. Use method='tuned', or give noise_bound."
            ]
    return []


def blueprint(best: Candidate) -> Blueprint:
    problem, notes = best.problem, list[str]()
    demands, exosystem, dt = problem.demands, problem.specification.exosystem, problem.specification.dt
    plants, direct = problem.plants, demands.method == "direct"
    scaling, identifications = plants[0].scaling, [plant.identification for plant in plants]
    doubts = _inexact(identifications, best.lag) if direct else []
    known = best.proved and all(
        (one.given_lag or one.plain.lags.exact) and not one.plain.causality.in_doubt for one in identifications
    )
    if best.proved:
        proof = (
            f"Stability is proved for every plant of lag {best.lag} or less whose equation error on this record is "
            "within noise_bound."
        )
        caveat = " The lag or the feedthrough is a guess, so the design is not certified; give lag= and feedthrough=."
        notes = [*notes, proof if known else proof + caveat]
    report = reporting.report(
        best.verdicts,
        dt,
        method=demands.method,
        solver=best.solver,
        lag=best.lag,
        certified=known,
        reasons=[] if best.proved else doubts,
        notes=notes,
    )
    law = in_log_units(best.law, scaling, best.lag if direct else None)
    # A subclass may have confined the poles. The path then adds none that is slower than the feedback's.
    radius = report.spectral_radius if problem.solver.extended else demands.radius
    return with_reference_path(described(law, plants, exosystem, dt, report), radius)


def described(
    law: Law, plants: Sequence[ScaledEstimate], exosystem: Exosystem, dt: SampleTime, report: Report
) -> Blueprint:
    """`law`, which is in the log's units, with the names, the sizes and the models of `plants`."""
    scaling, record = plants[0].scaling, plants[0].identification.record
    p = len(record.outputs)
    return Blueprint(
        law=law,
        exosystem=exosystem,
        dt=dt,
        inputs=record.inputs,
        outputs=record.outputs,
        regulated=tuple(scaling.regulated),
        input_offset=np.array(record.offset[p:]),
        output_offset=np.array(record.offset[:p]),
        input_scale=scaling.input_scale,
        output_scale=scaling.output_scale,
        models=tuple(one.model.rescaled(1 / scaling.input_scale, 1 / scaling.output_scale) for one in plants),
        report=report,
        input_units=record.runs[0].input_units,
        output_units=record.runs[0].output_units,
        anti_windup="recovery",
    )
