"""The sweeps, and how far each profile takes them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from . import losses, tables
from .catalogue import catalogue, chain, inverter, random_stable, rig
from .designers import CEILING, DESIGNERS, PRINTED
from .options import Options, Section
from .plant import Plant
from .plots import plot_study
from .runner import CAP, Case, Result, run_cases

NAMES = ("rivals", "noise", "length", "order", "modes", "folder")
_SWEPT = tuple(name for name in DESIGNERS if name not in PRINTED)
_USUAL_SNR = 40.0
_LEVELS = (None, 40.0, 20.0)


class Profile(NamedTuple):
    draws: int
    """Members of each random family."""
    printed_up_to: int
    """The largest plant, in states, that the printed program gets; it takes seconds for each."""
    printed_cap: float
    rival_levels: Sequence[float | None]
    levels: Sequence[float | None]
    lengths: Sequence[int]
    orders: Sequence[int]
    tones: Sequence[int]


QUICK = Profile(1, 4, 8.0, [None], [*_LEVELS, 10], [200, 600, 2000], [2, 8, 24], [1, 5, 15])
FULL = Profile(
    draws=3,
    printed_up_to=20,
    printed_cap=12.0,
    rival_levels=[None, 40],
    levels=[None, 60, 40, 20, 10, 0],
    lengths=[100, 200, 600, 2000, 6000],
    orders=[2, 4, 8, 16, 32, 64],
    tones=[1, 2, 5, 10, 20, 50],
)


class Point(NamedTuple):
    """One step of a sweep: a record of each plant."""

    plants: Sequence[Plant]
    snr: float | None = _USUAL_SNR
    samples: int = 2000


class Study(NamedTuple):
    title: str
    axis: str
    points: dict[str, Point]
    designers: Sequence[str] = _SWEPT


def plan(profile: Profile, options: Options) -> dict[str, Study]:
    plants, seed = catalogue(profile.draws, options.seed), options.seed
    small = [plant for plant in plants if plant.order <= profile.printed_up_to]

    def levels(group: Sequence[Plant], values: Sequence[float | None]) -> dict[str, Point]:
        return {tables.describe_noise(snr): Point(group, snr) for snr in values}

    def steps(values: Sequence[int], point: Callable[[int], Point]) -> dict[str, Point]:
        return {f"{value:,}": point(value) for value in values}

    def of_order(order: int) -> Point:
        return Point([chain(order // 2), *(random_stable(order, draw, seed) for draw in range(profile.draws))])

    return {
        "rivals": Study("Side by side", "noise", levels(small, profile.rival_levels), tuple(DESIGNERS)),
        "noise": Study("Against sensor noise", "noise", levels(plants, profile.levels)),
        "length": Study(
            "Against record length, at 40 dB", "samples", steps(profile.lengths, lambda n: Point(plants, samples=n))
        ),
        "order": Study("Against plant order, at 40 dB", "states", steps(profile.orders, of_order)),
        "modes": Study(
            "Against the number of tones, at 40 dB",
            "tones",
            steps(profile.tones, lambda n: Point([inverter(n), rig(n)])),
        ),
        "folder": Study("The plants of the folder", "noise", levels(options.folder, _LEVELS if options.folder else [])),
    }


def quick(names: Sequence[str], options: Options) -> list[Section]:
    return run(QUICK, names, options)


def full(names: Sequence[str], options: Options) -> list[Section]:
    return run(FULL, names, options)


def run(profile: Profile, names: Sequence[str], options: Options) -> list[Section]:
    """All the cases go to the workers in one batch; those that two studies share run once."""
    studies = {name: study for name, study in plan(profile, options).items() if name in names and study.points}
    caps = {name: options.cap or (profile.printed_cap if name in PRINTED else CAP) for name in DESIGNERS}
    places, cases = [], []
    for name, study in studies.items():
        for label, point in study.points.items():
            for designer in options.designers or study.designers:
                cap = caps.get(designer, options.cap or CAP)
                cases += [
                    Case(plant, designer, point.samples, point.snr, options.seed, cap=cap) for plant in point.plants
                ]
                places += [(name, label, designer)] * len(point.plants)
    # The ceiling ignores the record, so one run serves every noise level and length.
    needed = [Case(case.plant, CEILING, cap=case.cap) if case.designer == CEILING else case for case in cases]
    outcomes = run_cases(needed, options.designers or DESIGNERS, options.workers)
    results = [replace(outcome, case=case) for case, outcome in zip(cases, outcomes, strict=True)]

    groups: dict[str, dict[Any, list[Result]]] = {name: {} for name in studies}
    for (name, *key), result in zip(places, results, strict=True):
        groups[name].setdefault(tuple(key), []).append(result)
    lost = losses.find(results)
    return [
        *(_section(name, study, groups[name]) for name, study in studies.items()),
        Section("losses", "Where ddreg loses", losses.summary(lost)),
        Section("every-loss", "Every loss", losses.listing(lost)),
    ]


def _section(name: str, study: Study, groups: dict[Any, list[Result]]) -> Section:
    data = [
        {study.axis: label, "designer": designer, **tables.statistics(group), "results": [r.as_json() for r in group]}
        for (label, designer), group in groups.items()
    ]
    table = tables.statistics_table([study.axis, "designer"], groups)
    return Section(name, study.title, table, data, plot_study(study.title, study.axis, data), by_row=2)
