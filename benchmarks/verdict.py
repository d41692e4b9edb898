"""Many random trials of what ddreg promises: the paper's example, the noise bound, and the word "trusted"."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import scipy.signal

from . import tone_search
from .catalogue import aircraft, catalogue, random_small
from .designers import DESIGNERS, with_ddreg
from .options import Options, Section
from .plant import Plant
from .records import FAULTS, generator, paper_record, record
from .runner import Case, Result, evaluate, in_parallel, run_cases
from .tables import describe_outcome, grouped, markdown, statistics
from .task import Design, Task

_LAST_SAMPLES = (20, 200, 20_000)
_LONGEST_OPEN_LOOP = 200
_BOUND_LEVELS = (80, 60, 50, 40, 20)
_BOUND_SAMPLES = 500


def run(names: Sequence[str], options: Options) -> list[Section]:
    return [CHECKS[name](options) for name in names]


def _seeds(options: Options, count: int) -> range:
    return range(options.seed * count, options.seed * count + options.scaled(count))


def _fly(case: Case) -> Result:
    last, solver = case.samples - 1, "cvxopt" if case.designer == "direct" else "auto"
    task = paper_record(case.plant, last, case.seed, closed=last > _LONGEST_OPEN_LOOP)
    return evaluate(case, partial(with_ddreg, method=case.designer, solver=solver, lag=case.plant.lag), task)


def _aircraft(options: Options) -> Section:
    plant, rows = aircraft(), []
    cases = [
        Case(plant, method, last + 1, seed=seed)
        for method, count in (("direct", 100), ("tuned", 20))
        for last in _LAST_SAMPLES
        for seed in _seeds(options, count)
    ]
    results = in_parallel([partial(_fly, case) for case in cases], options.workers)
    for (method, last), group in grouped(results, lambda r: (r.case.designer, r.case.samples - 1)).items():
        counts = statistics(group)
        peak, settling = max(r.score.peak for r in group), max(r.score.settling for r in group)
        figures = [counts["cases"], counts["regulated"], counts["trusted"], peak, settling, counts["seconds"]]
        rows.append([method, f"{last:,}", *figures])
    header = ["method", "T", "records", "regulated", "trusted", "worst peak", "worst settling", "seconds"]
    return Section("paper", "The paper's aircraft", markdown(header, rows), [result.as_json() for result in results])


def bounded_record(plant: Plant, snr: float, seed: int) -> tuple[Task, dict[str, float]]:
    """A record of one input and one output whose sensor noise stays within ±δ, `snr` dB below the output's size.

    The noise is uniform, or ±δ at random, or a square wave at the frequency where it disturbs the equation most.
    With it come two valid bounds on the RMS of the equation error: the one that follows from δ, and the least.
    """
    rng, exact = generator(plant, seed, 2), record(plant, _BOUND_SAMPLES, seed=seed)
    delta, denominator = plant.output_scale[0] * 10 ** (-snr / 20), np.poly(plant.system.A).real
    angles, gains = scipy.signal.freqz(denominator)
    shapes = [
        rng.uniform(-1, 1, _BOUND_SAMPLES),
        rng.choice([-1.0, 1.0], _BOUND_SAMPLES),
        np.sign(np.cos(angles[np.argmax(abs(gains))] * np.arange(_BOUND_SAMPLES))),
    ]
    noise = delta * shapes[rng.integers(len(shapes))]
    least = math.sqrt(np.mean(np.convolve(noise, denominator, "valid") ** 2))
    bounds = {"from δ": delta * abs(denominator).sum(), "least": least * (1 + 1e-9)}
    return Task(exact.u, exact.y + noise, plant), bounds


def _certified(task: Task, bound: float) -> Design:
    controller = with_ddreg(task, lag=task.truth.lag, noise_bound=bound)
    return Design(controller.to_statespace(), controller.report.certified)


def _bounded_trial(kind: str, snr: float, seed: int) -> Result:
    plant = random_small(seed)
    task, bounds = bounded_record(plant, snr, seed)
    return evaluate(Case(plant, kind, _BOUND_SAMPLES, snr, seed), partial(_certified, bound=bounds[kind]), task)


def _bound(options: Options) -> Section:
    trials = [
        (kind, snr, seed) for kind in ("from δ", "least") for snr in _BOUND_LEVELS for seed in _seeds(options, 100)
    ]
    results, rows = in_parallel([partial(_bounded_trial, *trial) for trial in trials], options.workers), []
    groups = grouped(results, lambda result: (result.case.designer, f"{result.case.snr:g} dB"))
    for key, group in {**groups, ("all", ""): results}.items():
        certified, counts = [result for result in group if result.trusted], statistics(group)
        unstable = sum(not result.score.stable for result in certified)
        failed = counts["timed out"] + counts["crashed"]
        rows.append([*key, len(group), f"{len(certified) / len(group):.0%}", unstable, failed])
    header = ["bound", "δ below the output", "trials", "certified", "certified and unstable", "crashed or timed out"]
    return Section("bound", "The noise bound", markdown(header, rows), [result.as_json() for result in results])


def _spoiled(options: Options) -> Section:
    plants = catalogue(3, options.seed)[:: round(1 / options.scale)]
    cases = [
        Case(plant, "tuned", snr=40, seed=options.seed, fault=fault) for fault in ["", *FAULTS] for plant in plants
    ]
    results = run_cases(cases, DESIGNERS, options.workers)
    columns = ["cases", "regulated", "trusted", "wrongly trusted", "refused", "timed out", "crashed"]
    groups = {**grouped(results, lambda result: result.case.fault or "none"), "all": results}
    table = markdown(
        ["fault", *columns], [[key, *map(statistics(group).get, columns)] for key, group in groups.items()]
    )
    if wrong := [result for result in results if result.wrongly_trusted or result.status == "crashed"]:
        rows = [[result.case.fault or "none", result.case.plant.name, describe_outcome(result)] for result in wrong]
        table += "\n\n" + markdown(["fault", "plant", "what went wrong"], rows)
    return Section("spoiled", "Spoiled records", table, [result.as_json() for result in results])


CHECKS: dict[str, Callable[[Options], Section]] = {
    "paper": _aircraft,
    "bound": _bound,
    "spoiled": _spoiled,
    "tones": tone_search.run,
}
