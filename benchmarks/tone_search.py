"""How well `Exosystem.estimate` finds the tones in a record."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ddreg import DataError, Exosystem, IOExperiment

from .catalogue import catalogue
from .options import Options, Section
from .plant import Plant
from .records import generator, record
from .runner import in_parallel
from .tables import markdown

_SAMPLES, _SNR, _DRAWS = 2000, 20, 2
_SAME, _ACCURATE = 3e-3, 1e-4
"""In rad/sample: an estimate this near is of that tone, and one this near meets the target."""


def _trial(plant: Plant, count: int, seed: int) -> dict[str, Any]:
    rng, task = generator(plant, seed, 5), record(replace(plant, angles=(0.0,)), _SAMPLES, _SNR, seed)
    angles = np.zeros(count + 2)
    while len(angles) != count or (np.diff(angles) < 0.01).any():
        angles = np.sort(np.exp(rng.uniform(np.log(0.02), np.log(3.1), count)))
    phases = angles[:, None] * np.arange(_SAMPLES) + rng.uniform(0, 2 * np.pi, (len(task.y), count, 1))
    y = task.y + np.sqrt(2) * task.y.std(axis=1, keepdims=True) * np.cos(phases).sum(axis=1)
    try:
        found = Exosystem.estimate(IOExperiment(task.u, y)).omega
    except DataError:
        found = np.zeros(0)
    distances = np.abs(angles[:, None] - found)
    errors = [float(row.min()) for row in distances if (row < _SAME).any()]
    return {"plant": plant.name, "tones": count, "errors": errors, "false": len(found) - len(errors)}


def run(options: Options) -> Section:
    plants = (options.folder or catalogue(3, options.seed))[:: round(1 / options.scale)]
    seeds = range(options.seed * 4 * _DRAWS, (options.seed + 1) * 4 * _DRAWS)
    trials = in_parallel(
        [partial(_trial, plant, seed % 4, seed) for plant in plants for seed in seeds], options.workers
    )
    rows = []
    for count in range(4):
        group = [trial for trial in trials if trial["tones"] == count]
        errors = np.array([error for trial in group for error in trial["errors"]])
        found = [int(np.sum(errors <= _ACCURATE)), int(np.sum(errors > _ACCURATE)), count * len(group) - len(errors)]
        rows.append([count, len(group), *found, sum(trial["false"] > 0 for trial in group)])
    table = markdown(
        ["tones", "records", "found to 1e-4", "found less well", "missed", "records with a false tone"], rows
    )
    if wrong := Counter(one["plant"] for one in trials if one["false"] or len(one["errors"]) < one["tones"]):
        table += "\n\nRecords with a missed or false tone: "
        table += ", ".join(f"{count} of `{name}`" for name, count in wrong.most_common()) + "."
    return Section("tones", "Finding tones", table, trials)
