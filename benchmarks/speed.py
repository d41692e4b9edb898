"""CPU time and memory, each beside a baseline from the same run. One thing runs at a time, with one BLAS thread."""

from __future__ import annotations

import math
import os
import re
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

import ddreg

from . import isolation, sizes
from .catalogue import aircraft, catalogue, inverter, tanks
from .designers import DESIGNERS, exosystem_of, with_ddreg
from .linear import tones
from .options import Options, Section
from .plant import Plant
from .records import long_record, paper_record, record
from .rivals import lqg, printed_sdp
from .runner import Case, Result, evaluate, run_cases
from .scoring import score
from .tables import figure, markdown
from .task import Designer, Task, unpack

_REPEATS = 5
_LONG, _LAG, _LONG_CAP = 1_000_000, 20, 900.0
_SOLVERS = ("picos", "cvxopt", "mosek", "qics")


class Row(NamedTuple):
    work: str
    value: float
    baseline_name: str = ""
    baseline: float = math.nan
    sound: bool = True
    """Whether the work did its job; a quick failure is no speed."""
    unit: str = "s"

    def cells(self) -> list[str]:
        value = f"{figure(self.value)} {self.unit}" + ("" if self.sound else ", and fails")
        if not self.baseline_name:
            return [self.work, value, "", ""]
        baseline = f"{figure(self.baseline)} {self.unit}: {self.baseline_name}"
        return [self.work, value, baseline, _times(self.value / self.baseline)]


def _times(ratio: float) -> str:
    return f"1/{figure(1 / ratio)}" if 0 < ratio < 0.1 else figure(ratio)


def run(names: Sequence[str], options: Options) -> list[Section]:
    rows = []
    for name in names:
        print(f"speed: {name}", file=sys.stderr, flush=True)
        isolation.stop()
        try:
            rows += [(name, row) for row in ROWS[name](options)]
        except isolation.CallFailed as error:
            rows.append((name, Row(str(error), math.nan, sound=False)))
    header = ["row", "work", "ddreg", "baseline", "ratio"]
    table = markdown(header, [[name, *row.cells()] for name, row in rows])
    data = [{"row": name, **row._asdict()} for name, row in rows]
    return [Section("speed", "Speed", table, data, by_row=True)]


def _typical(case: Case, designer: Designer, task: Task) -> Result:
    """The run of median time. Work that takes seconds runs once."""
    results = [evaluate(case, designer, task)]
    if results[0].seconds < 3:
        results += [evaluate(case, designer, task) for _ in range(_REPEATS - 1)]
    return sorted(results, key=lambda result: result.seconds)[len(results) // 2]


def _cpu_seconds() -> float:
    """Of this process, and of its children that have ended."""
    return time.process_time() + os.times().children_user + os.times().children_system


def _median_seconds(work: Callable[[], Any], repeats: int = _REPEATS) -> float:
    def once() -> float:
        start = _cpu_seconds()
        work()
        return _cpu_seconds() - start

    return float(np.median([once() for _ in range(repeats)]))


def _as_printed(task: Task, solver: str) -> Any:
    return printed_sdp.solve(task.u, task.y, task.angles, task.truth.lag, solver)


def _aircraft(options: Options) -> list[Row]:
    plant, last = aircraft(), options.scaled(200, 20)
    task = paper_record(plant, last, options.seed)
    ours = _typical(Case(plant, "direct"), partial(with_ddreg, method="direct", solver="cvxopt", lag=plant.lag), task)
    printed = {
        solver: _typical(Case(plant, f"printed-{solver}", cap=30), partial(_as_printed, solver=solver), task)
        for solver in ("qics", "cvxopt")
    }
    solver, best = min(printed.items(), key=lambda entry: (not entry[1].score.regulated, entry[1].seconds))
    name = f"the printed SDP on {solver.upper()}" + ("" if best.score.regulated else ", which fails too")
    work = f"aircraft, T = {last}, direct on CVXOPT"
    return [Row(work, ours.seconds, name, best.seconds, ours.score.regulated)]


def _plants(options: Options) -> list[Row]:
    plants = options.folder or catalogue(3, options.seed)
    plants = plants[:: round(1 / options.scale)]
    designers: dict[str, Designer] = {
        "riccati": partial(with_ddreg, solver="riccati"),
        "default": DESIGNERS["tuned"],
        "baseline": partial(lqg.subspace_lqg, grid=lqg.ONE_DESIGN),
    }
    cases = [Case(plant, name, snr=40, seed=options.seed) for plant in plants for name in designers]
    seconds = np.reshape([result.seconds for result in run_cases(cases, designers, 1)], (-1, len(designers)))
    riccati, default, baseline = np.nanmedian(seconds, axis=0)
    slowest, (riccati_ran, default_ran, _) = int(np.argmax(seconds[:, 1])), np.isfinite(seconds).all(axis=0).tolist()
    work, name = f"median of {len(plants)} plants", "nfoursid and one LQG design"
    return [
        Row(f"{work}, Riccati solver", riccati, name, baseline, riccati_ran),
        Row(work, default, name, baseline, default_ran),
        Row(f"the slowest of them, {plants[slowest].name}", seconds[slowest, 1], sound=default_ran),
    ]


class _Long(NamedTuple):
    first: isolation.Cost
    retarget: float
    regulated: bool


def _design_long(samples: int, seed: int) -> _Long:
    """A design on a long record that is already in an experiment, and then one for the first of its tones alone."""
    plant = tanks()
    with_ddreg(record(plant, snr=40), lag=_LAG)  # loads the modules
    task = long_record(plant, samples, 40, seed)
    experiment, exosystem = ddreg.IOExperiment(task.u, task.y, dt=task.dt), exosystem_of(task)
    with isolation.measured() as first:
        designer = ddreg.RegulatorDesigner(experiment, exosystem, lag=_LAG)
        controller = designer.design()
    other = ddreg.Exosystem.from_frequencies(omega=exosystem.omega[:1], dt=task.dt)
    again = _median_seconds(lambda: designer.retarget(other).design())
    return _Long(first, again, score(plant, unpack(controller, plant)[0]).regulated)


def _one_qr(samples: int, seed: int) -> float:
    """The faster of LAPACK's ``geqrf`` and ``geqrt``, in place, on the tones, the windows and the present sample."""
    task = long_record(tanks(), samples, 40, seed)
    signals = np.vstack([task.y, task.u])
    delayed = [signals[:, _LAG - delay : samples - delay] for delay in range(_LAG + 1)]
    columns = [tones(task.angles, np.arange(_LAG, samples)), *delayed]
    routines = partial(scipy.linalg.qr, mode="raw", check_finite=False), partial(scipy.linalg.lapack.dgeqrt, 32)
    return min(
        _median_seconds(partial(routine, np.asfortranarray(np.vstack(columns).T), overwrite_a=True), 1)
        for routine in routines
    )


def _isolated(work: Callable[..., Any], *arguments: Any) -> Any:
    isolation.stop()
    return isolation.call(partial(work, *arguments), _LONG_CAP)


def _long(options: Options) -> list[Row]:
    samples = options.scaled(_LONG, 2000)
    long, longer = (_isolated(_design_long, count, options.seed) for count in (samples, 10 * samples))
    qr, before = _isolated(_one_qr, samples, options.seed), f"{samples:,} samples"
    work, more = f"{before}, 2 inputs, 2 outputs, lag {_LAG}", f"{10 * samples:,} samples"
    growth = float(np.maximum(longer.first.megabytes - long.first.megabytes, 0))
    return [
        Row(work, long.first.seconds, "one LAPACK QR of the regressor", qr, long.regulated),
        Row("its memory beyond the data", long.first.megabytes, sound=long.regulated, unit="MB"),
        Row(more, longer.first.seconds, before, long.first.seconds, longer.regulated),
        Row(f"its memory beyond that for {before}", growth, sound=longer.regulated, unit="MB"),
    ]


def _limits(options: Options) -> list[Row]:
    qr, rows = _isolated(_one_qr, options.scaled(_LONG, 2000), options.seed), []
    for work, function, size in sizes.WORK:
        seconds, sound = _isolated(function, scaled := options.scaled(size, 2), options.seed)
        rows.append(Row(work.format(scaled), seconds, "one QR of a million rows", qr, sound))
    return rows


def _retarget(options: Options) -> list[Row]:
    """A second pass would show as time that grows with the record."""
    samples = options.scaled(_LONG, 20_000)
    short, long = (_isolated(_design_long, count, options.seed) for count in (samples // 10, samples))
    work = f"other frequencies: the extra time on {samples:,} samples over {samples // 10:,}"
    extra, baseline = max(0.0, long.retarget - short.retarget), abs(long.first.seconds - short.first.seconds)
    return [Row(work, extra, "the same for the first design", baseline, long.regulated)]


def _one_riccati(plant: Plant) -> float:
    (A, B, C, _), (Phi, G) = plant.scaled, lqg.internal_model(plant.angles, len(plant.output_scale))
    A, B = np.block([[A, np.zeros((len(A), len(Phi)))], [G @ C, Phi]]), np.pad(B, [(0, len(Phi)), (0, 0)])
    return _median_seconds(lambda: scipy.linalg.solve_discrete_are(A, B, np.eye(len(A)), np.eye(B.shape[1])))


def _harmonics(options: Options) -> list[Row]:
    plant = inverter(50)
    ours = _typical(Case(plant, "tuned"), DESIGNERS["tuned"], record(plant, 6000, 40, options.seed))
    name = f"scipy's Riccati solver on {plant.order + 2 * len(plant.angles)} states"
    work = "inverter, 50 harmonics"
    return [Row(work, ours.seconds, name, _isolated(_one_riccati, plant), ours.score.regulated)]


def _python(*arguments: str) -> subprocess.CompletedProcess[str]:
    environment = isolation.one_thread_environment()
    return subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True, check=False)


def _start(options: Options) -> list[Row]:
    def seconds(*arguments: str) -> float:
        return _median_seconds(partial(_python, *arguments), options.scaled(_REPEATS))

    baseline, rows = seconds("-c", "import control"), []
    for work, arguments in {
        "import ddreg": ["-c", "import ddreg"],
        "from ddreg import *": ["-c", "from ddreg import *"],
        "ddreg --help, with no solver loaded": ["-m", "ddreg", "--help"],
    }.items():
        traced = _python("-X", "importtime", *arguments)
        solvers = re.findall(rf"\| +({'|'.join(_SOLVERS)})$", traced.stderr, re.MULTILINE)
        sound = traced.returncode == 0 and not (solvers and "--help" in arguments)
        rows.append(Row(work, seconds(*arguments), "import control", baseline, sound))
    return rows


ROWS: dict[str, Callable[[Options], list[Row]]] = {
    "aircraft": _aircraft,
    "plants": _plants,
    "long": _long,
    "limits": _limits,
    "harmonics": _harmonics,
    "retarget": _retarget,
    "start": _start,
}
