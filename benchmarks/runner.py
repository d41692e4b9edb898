"""Run cases in parallel: simulate the record, design in isolation, score on the true plant."""

from __future__ import annotations

import contextlib
import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import joblib
import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from ddreg import DdregError

from . import isolation
from .linear import Linear
from .plant import Plant
from .records import record
from .scoring import Score, score
from .task import Designer, Task, unpack

CAP = 60.0
_WARM_UP_CAP = 300.0  # QICS compiles its kernels on first use
_warm: set[str] = set()


@dataclass(frozen=True)
class Case:
    """One designer on one record."""

    plant: Plant
    designer: str
    samples: int = 2000
    snr: float | None = None
    seed: int = 0
    fault: str = ""
    cap: float = CAP


@dataclass(frozen=True)
class Result:
    case: Case
    status: str
    """``designed``, ``refused`` (a ``DdregError``), ``timed out`` or ``crashed``."""
    trusted: bool = False
    score: Score = field(default_factory=Score)
    seconds: float = math.nan
    megabytes: float = math.nan
    message: str = ""

    @property
    def wrongly_trusted(self) -> bool:
        return self.trusted and not self.score.regulated

    def as_json(self) -> dict[str, Any]:
        outcome = {name: value for name, value in vars(self).items() if name not in ("case", "score")}
        return {
            **vars(self.case),
            "plant": self.case.plant.name,
            **outcome,
            **vars(self.score),
            "good": self.score.good,
        }


class Attempt(NamedTuple):
    """What came of calling a designer; the fields are those of `Result`."""

    status: str
    controller: Linear | None = None
    trusted: bool = False
    seconds: float = math.nan
    megabytes: float = math.nan
    message: str = ""


def compare(
    plants: Iterable[Plant],
    designers: Mapping[str, Designer],
    *,
    samples: int = 2000,
    snr: float | None = None,
    seed: int = 0,
    cap: float = CAP,
    workers: int | None = None,
) -> list[Result]:
    """Every designer on the same record of every plant. `snr` is in dB, and `cap` in seconds for one design."""
    cases = [Case(plant, name, samples, snr, seed, cap=cap) for plant in plants for name in designers]
    return run_cases(cases, designers, workers)


def run_cases(cases: Sequence[Case], designers: Mapping[str, Designer], workers: int | None) -> list[Result]:
    """A result for each case, in order. A case that is listed twice runs once."""
    distinct = list(dict.fromkeys(cases))
    outcomes = in_parallel([partial(evaluate, case, designers[case.designer]) for case in distinct], workers)
    results = {case: replace(outcome, case=case) for case, outcome in zip(distinct, outcomes, strict=True)}
    return [results[case] for case in cases]


def in_parallel(work: Sequence[Any], workers: int | None) -> list[Any]:
    """Call each item on joblib's active backend, with a progress bar."""
    try:
        parallel = joblib.Parallel(workers, return_as="generator", batch_size=1)
    except ValueError:  # this backend cannot stream its results
        parallel = joblib.Parallel(workers, verbose=5)
    results = parallel(joblib.delayed(_on_one_thread)(item) for item in work)
    pause = 0.2 if sys.stderr.isatty() else 15
    return list(tqdm(results, total=len(work), unit="case", mininterval=pause, maxinterval=pause, smoothing=0, delay=2))


def _on_one_thread(item: Any) -> Any:
    with threadpool_limits(1), np.errstate(all="ignore"):
        return item()


def evaluate(case: Case, designer: Designer, task: Task | None = None) -> Result:
    """Design and score, on `task` or else on the record that `case` describes."""
    task = task or record(case.plant, case.samples, case.snr, case.seed, case.fault)
    outcome = _attempt(case.designer, designer, task, case.cap)._asdict()
    controller = outcome.pop("controller")
    return Result(case, score=Score() if controller is None else score(case.plant, controller), **outcome)


def _attempt(name: str, designer: Designer, task: Task, cap: float) -> Attempt:
    """One design in a process of its own, timed after the designer's imports are done."""
    _ = task.truth.order, task.truth.lag  # what a rival is granted costs it no time
    with contextlib.suppress(isolation.CallFailed):
        isolation.call(partial(_warm_up, name, designer), _WARM_UP_CAP if name.endswith("qics") else max(cap, 20))
    try:
        return isolation.call(partial(_design, designer, task), cap)
    except isolation.TimedOut as error:
        return Attempt("timed out", seconds=cap, message=str(error))
    except isolation.CallFailed as error:
        return Attempt("crashed", message=str(error))


def _warm_up(name: str, designer: Designer) -> None:
    if name not in _warm:
        _warm.add(name)
        plant = Plant.from_fields("warm-up", {"A": [[0.5]], "B": [[1]], "C": [[1]], "dt": 1, "angles": [0.5]})
        _design(designer, record(plant, 300))


def _design(designer: Designer, task: Task) -> Attempt:
    try:
        with isolation.measured() as cost:
            answer = designer(task)
    except DdregError as error:
        return Attempt("refused", None, False, cost.seconds, cost.megabytes, f"{type(error).__name__}: {error}")
    return Attempt("designed", *unpack(answer, task.truth), cost.seconds, cost.megabytes)
