"""From analysed records to a finished design."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._analysis import Analysis
from .._analysis.strays import without_strays
from .._assessment import reporting
from .._assessment.evidence import Frame
from .._blueprint import Blueprint
from .._checks import SampleTime
from .._lmi.solver import Solver
from ..errors import DataError, DdregError, InfeasibleError
from ..exosystem import Exosystem
from ..internal_model import InternalModel
from . import reach
from .candidate import Candidate
from .coordinates import Realisation, in_log_units
from .goal import Goal
from .task import Task

_CREEPING = 0.9995
"""A loop keeps a pole beyond this when its fit has absorbed a tone."""


def design(
    analyses: Sequence[Analysis],
    exosystem: Exosystem,
    regulated: Sequence[int],
    internal_model: InternalModel | None,
    solver: Solver,
    dt: SampleTime,
    asked: dict[str, Any],
) -> Blueprint:
    def task_for(analyses: Sequence[Analysis]) -> Task:
        frame = Frame.of(analyses, exosystem._modes, regulated)
        goal = Goal.of(frame, dt, **asked)
        return Task(analyses, frame, goal, solver, _realisation(internal_model, exosystem, frame, goal))

    task, best, notes = task_for(analyses), None, list[str]()
    with contextlib.suppress(InfeasibleError):
        best = task.best()
    # A guarantee concerns the record as it is, so nothing more is projected out for one.
    if task.goal.noise_bound is None and (best is None or any(_rank(best, task.goal)[:2]) or best.radius > _CREEPING):
        cleaned = [without_strays(analysis) for analysis in analyses]
        if remarks := list(dict.fromkeys(note for one in cleaned for note in one.notes)):
            with contextlib.suppress(DdregError):
                other = task_for([one.analysis for one in cleaned])
                found = other.best(thorough=False)
                if best is None or _rank(found, task.goal) < _rank(best, task.goal):
                    task, best, notes = other, found, remarks
    if best is None or not best.meets(task.goal):
        best = reach.meet(task, best, dt)
    return _blueprint(task.goal, best, exosystem, dt, notes)


def _rank(candidate: Candidate, goal: Goal) -> tuple[Any, ...]:
    return not candidate.meets(goal), bool(reporting.findings(candidate.verdicts)[0]), candidate.rank(goal)


def _realisation(given: InternalModel | None, exosystem: Exosystem, frame: Frame, goal: Goal) -> Realisation | None:
    """The user's internal model; or for the paper's method its companion form, where that keeps the modes."""
    if given is None:
        if goal.method != "direct" or exosystem.degree > 20:
            return None
        companion = Realisation.of(InternalModel(exosystem, len(frame.regulated), "companion"), frame)
        return companion if companion.error < 1e-10 else None
    realisation = Realisation.of(given, frame)
    if not realisation.error < 1e-6:
        raise DataError(
            "The internal model does not hold the exosystem's modes accurately. In the companion form rounding moves "
            "them when they are many or close together; use form='modal'."
        )
    return realisation


def _theorem(analyses: Sequence[Analysis], lag: int) -> list[str]:
    """Why the paper's theorem does not apply, if it does not."""
    for analysis in analyses:
        residual = analysis.plain.window.residuals[min(lag, analysis.plain.factor.depth) - 1]
        if not analysis.plain.window.clean or lag < analysis.plain.window.lag:
            return [
                f"The data are not exact: a window of {lag} leaves {residual:.2g} of the output unexplained, and the "
                "direct method's theorem holds only for exact data. Use method='tuned', or give noise_bound."
            ]
    return []


def _blueprint(goal: Goal, best: Candidate, exosystem: Exosystem, dt: SampleTime, notes: list[str]) -> Blueprint:
    evidences, direct = [verdict.loop.evidence for verdict in best.verdicts], goal.method == "direct"
    frame, analyses = evidences[0].frame, [evidence.analysis for evidence in evidences]
    record, doubts = analyses[0].record, _theorem(analyses, best.lag) if direct else []
    known = all((one.given_lag or one.plain.window.clean) and not one.plain.causality.in_doubt for one in analyses)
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
        method=goal.method,
        solver=best.solver,
        lag=best.lag,
        certified=best.proved and known,
        reasons=[] if best.proved else doubts,
        notes=notes,
    )
    p = len(record.outputs)
    return Blueprint(
        law=in_log_units(best.law, frame, best.lag if direct else None),
        exosystem=exosystem,
        dt=dt,
        inputs=record.inputs,
        outputs=record.outputs,
        regulated=tuple(frame.regulated),
        input_offset=np.array(record.offset[p:]),
        output_offset=np.array(record.offset[:p]),
        input_scale=frame.input_scale,
        output_scale=frame.output_scale,
        models=tuple(one.model.rescaled(1 / frame.input_scale, 1 / frame.output_scale) for one in evidences),
        report=report,
        input_units=record.runs[0].input_units,
        output_units=record.runs[0].output_units,
    )
