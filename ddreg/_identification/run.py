"""One run of a plant, as the stages of a design see it, and its description in words."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._base.checks import SampleTime


class Run(Protocol):
    """What the stages read of an `IOExperiment`. Signals are channels × time."""

    @property
    def u(self) -> np.ndarray: ...

    @property
    def y(self) -> np.ndarray: ...

    @property
    def dt(self) -> SampleTime: ...

    @property
    def samples(self) -> int: ...

    @property
    def inputs(self) -> tuple[str, ...]: ...

    @property
    def outputs(self) -> tuple[str, ...]: ...

    @property
    def input_units(self) -> tuple[str, ...]: ...

    @property
    def output_units(self) -> tuple[str, ...]: ...

    @property
    def notes(self) -> tuple[str, ...]: ...

    def crop(self, start: int | None = None, stop: int | None = None) -> Run: ...


@dataclass(frozen=True, eq=False)
class EditedRun:
    """Other samples under the names of a run."""

    u: np.ndarray
    y: np.ndarray
    dt: SampleTime
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    input_units: tuple[str, ...]
    output_units: tuple[str, ...]
    notes: tuple[str, ...]

    @classmethod
    def of(cls, run: Run, u: np.ndarray, y: np.ndarray) -> EditedRun:
        return cls(u, y, run.dt, run.inputs, run.outputs, run.input_units, run.output_units, run.notes)

    @property
    def samples(self) -> int:
        return int(self.u.shape[1])

    def crop(self, start: int | None = None, stop: int | None = None) -> EditedRun:
        return self.of(self, self.u[:, start:stop], self.y[:, start:stop])


def describe_extent(run: Run) -> str:
    return f"{run.samples} samples" + ("" if run.dt is True else f", one every {run.dt:.6g} s")


def channel_rows(run: Run) -> list[tuple[str, ...]]:
    """A header and a row for each channel, as plain text."""
    rows: list[tuple[str, ...]] = [("channel", "role", "unit", "min", "mean", "max")]
    for role, names, units, signals in (
        ("input", run.inputs, run.input_units, run.u),
        ("output", run.outputs, run.output_units, run.y),
    ):
        for name, unit, signal in zip(names, units, signals, strict=True):
            rows.append((name, role, unit, *(f"{x:.5g}" for x in (signal.min(), signal.mean(), signal.max()))))
    return rows
