"""A long text log, read in a process whose memory is capped."""

from __future__ import annotations

import math
import sys
import tempfile
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import ddreg

from . import isolation
from .options import Options, Section
from .tables import figure, markdown

NAMES = ("log",)
_BYTES, _MEMORY_CAP, _TIME_CAP = 1_300_000_000, 4_000_000_000, 1800.0
_RATE = 1000
"""Samples to a second. The signals repeat every second, which makes the log quick to write and to check."""


class _Reading(NamedTuple):
    reader: str
    seconds: float
    """CPU time."""
    megabytes: float
    result: str


def run(names: Sequence[str], options: Options) -> list[Section]:
    signals = np.random.default_rng(options.seed).standard_normal((2, _RATE)).round(6)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "long.csv"
        samples = _write(path, signals, options.scaled(_BYTES))
        log = f"{path.stat().st_size / 1e9:.2g} GB, {samples:,} samples"
        readings = [_isolated(reader, path, signals, samples) for reader in ("ddreg", "pandas.read_csv")]
    header = ["log", "reader", "CPU seconds", "peak memory, MB", f"under a cap of {_MEMORY_CAP / 1e9:g} GB"]
    table = markdown(header, [[log, r.reader, figure(r.seconds), figure(r.megabytes), r.result] for r in readings])
    return [Section("reading", "Reading a long log", table, [reading._asdict() for reading in readings])]


def _write(path: Path, signals: np.ndarray, size: int) -> int:
    """Columns of time, input and output, in at least `size` bytes. Returns the number of samples."""
    one_second = "".join(f"@.{k:03d},{u:.6f},{y:.6f}\n" for k, (u, y) in enumerate(signals.T)).encode()
    with path.open("wb") as stream:
        seconds, _ = 0, stream.write(b"t,u,y\n")
        while stream.tell() < size:
            stream.write(one_second.replace(b"@", b"%d" % seconds))
            seconds += 1
    return seconds * _RATE


def _isolated(reader: str, path: Path, signals: np.ndarray, samples: int) -> _Reading:
    isolation.stop()
    try:
        reading: _Reading = isolation.call(partial(_read, reader, path, signals, samples), _TIME_CAP)
    except isolation.CallFailed as error:
        reading = _Reading(reader, math.nan, math.nan, f"fails: {error}")
    isolation.stop()  # its cap cannot be lifted
    return reading


def _read(reader: str, path: Path, signals: np.ndarray, samples: int) -> _Reading:
    import pandas as pd

    if sys.platform == "linux":
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (_MEMORY_CAP, _MEMORY_CAP))
    with isolation.measured() as cost:
        start = time.process_time()
        if reader == "ddreg":
            experiment = ddreg.IOExperiment.from_file(path, inputs="u", outputs="y")
            columns, right = [experiment.u[0], experiment.y[0]], experiment.dt == 1 / _RATE
        else:
            frame = pd.read_csv(path)
            columns, right = [frame[name].to_numpy() for name in "uy"], True
        seconds = time.process_time() - start
    for column, written in zip(columns, signals, strict=True):
        right = right and len(column) == samples and bool((column.reshape(-1, _RATE) == written).all())
    return _Reading(reader, seconds, cost.megabytes, "reads every sample" if right else "MISREADS")
