"""From analysed records to a finished design."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._analysis import Analysis
from .._analysis.strays import without_strays
from .._assessment import reporting
from .._assessment.evidence import Frame
from .._blueprint import Blueprint
from .._checks import SampleTime, describe_duration
from .._lmi.solver import Solver
from ..errors import DataError, DdregError, InfeasibleError
from ..exosystem import Exosystem
from ..internal_model import InternalModel
from .coordinates import Realisation, in_log_units
from .goal import Goal
from .task import Candidate, Task


def design(
    analyses: Sequence[Analysis],
    exosystem: Exosystem,
    regulated: Sequence[int],
    internal_model: InternalModel | None,
    solver: Solver,
    dt: SampleTime,
    asked: dict[str, Any],
) -> Blueprint:
    def attempt(analyses: Sequence[Analysis], thorough: bool = True) -> tuple[Task, Candidate]:
        frame = Frame.of(analyses, exosystem._modes, regulated)
        goal = Goal.of(frame, dt, **asked)
        task = Task(analyses, frame, goal, solver, _realisation(internal_model, exosystem, frame, goal))
        return task, task.best(thorough)

    def attempt_cleaned() -> tuple[Task, Candidate, list[str]] | None:
        """A guarantee concerns the record as it is, so nothing more is projected out for one."""
        cleaned = [without_strays(analysis) for analysis in analyses if asked["noise_bound"] is None]
        if notes := list(dict.fromkeys(note for one in cleaned for note in one.notes)):
            with contextlib.suppress(DdregError):
                return *attempt([one.analysis for one in cleaned], thorough=False), notes
        return None

    notes: list[str] = []
    try:
        task, best = attempt(analyses)
    except InfeasibleError:
        if not (again := attempt_cleaned()):
            raise
        task, best, notes = again
    else:
        doubtful = any(_rank(task, best)[:2]) or best.creeps
        if doubtful and (again := attempt_cleaned()) and _rank(*again[:2]) < _rank(task, best):
            task, best, notes = again
    if not task.meets(best):
        raise task.solver_failure or _out_of_reach(task, best, dt)
    return _blueprint(task.goal, best, exosystem, dt, notes)


def _rank(task: Task, candidate: Candidate) -> tuple[Any, ...]:
    return not task.meets(candidate), bool(reporting.findings(candidate.verdicts)[0]), candidate.rank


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


def _out_of_reach(task: Task, closest: Candidate, dt: SampleTime) -> InfeasibleError:
    loops = [verdict.loop for verdict in closest.verdicts]
    radius = max(loop.radius for loop in loops)
    if radius >= 1 or (task.goal.noise_bound is not None and not closest.certified):
        return task.infeasible()
    settling, peak = max(loop.settling.max() for loop in loops), max(loop.sensitivity.max() for loop in loops)
    decay = f" and a decay rate of {-math.log(radius) / dt:.3g}" if task.goal.radius < 1 else ""
    return InfeasibleError(
        f"No controller was found that does what was asked. The closest that can be reached settles in "
        f"{describe_duration(settling, dt)} with a sensitivity peak of {peak:.3g}{decay}"
        f"{'' if closest.passed else ', and the record does not vouch for it'}. Ask for no more than that."
    )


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
    if best.certified:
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
        certified=best.certified and known,
        reasons=[] if best.certified else doubts,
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
