"""One run of a plant, as the stages of a design see it, and its description in words."""

from __future__ import annotations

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
