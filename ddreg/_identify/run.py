"""One run of a plant, as the stages of a design see it, and its description in words."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from .._base.checks import SampleTime


class Signals(Protocol):
    """What a run, a record and a design all say about their signals. A unit that is not known is empty or absent."""

    @property
    def dt(self) -> SampleTime: ...

    @property
    def inputs(self) -> tuple[str, ...]: ...

    @property
    def outputs(self) -> tuple[str, ...]: ...

    @property
    def input_units(self) -> tuple[str, ...]: ...

    @property
    def output_units(self) -> tuple[str, ...]: ...


class Run(Signals, Protocol):
    """What the stages read of an `IOExperiment`. Signals are channels × time."""

    @property
    def u(self) -> np.ndarray: ...

    @property
    def y(self) -> np.ndarray: ...

    @property
    def d(self) -> np.ndarray:
        """The measured disturbances; no rows if there are none."""

    @property
    def angle(self) -> np.ndarray | None:
        """A shaft's angle, in radians and unwrapped."""

    @property
    def samples(self) -> int: ...

    @property
    def disturbances(self) -> tuple[str, ...]: ...

    @property
    def disturbance_units(self) -> tuple[str, ...]: ...

    @property
    def periods(self) -> tuple[float, ...]:
        """For each output, the period at which it was unwrapped, or 0."""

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
    d: np.ndarray
    angle: np.ndarray | None = None
    disturbances: tuple[str, ...] = ()
    disturbance_units: tuple[str, ...] = ()
    periods: tuple[float, ...] = ()

    @classmethod
    def of(cls, run: Run, u: np.ndarray, y: np.ndarray) -> EditedRun:
        """`d` and the angle are kept if the length is. Otherwise they no longer line up, and the run has none."""
        bare = cls(u, y, run.dt, run.inputs, run.outputs, run.input_units, run.output_units, run.notes, u[:0])
        bare = replace(bare, periods=run.periods)
        if bare.samples != run.samples:
            return bare
        return replace(
            bare, d=run.d, angle=run.angle, disturbances=run.disturbances, disturbance_units=run.disturbance_units
        )

    @property
    def samples(self) -> int:
        return int(self.u.shape[1])

    def crop(self, start: int | None = None, stop: int | None = None) -> EditedRun:
        u, y, d = (signals[:, start:stop] for signals in (self.u, self.y, self.d))
        return replace(self, u=u, y=y, d=d, angle=None if self.angle is None else self.angle[start:stop])


def describe_extent(run: Run) -> str:
    return f"{run.samples} samples" + ("" if run.dt is True else f", one every {run.dt:.6g} s")


def channel_rows(run: Run) -> list[tuple[str, ...]]:
    """A header and a row for each channel, as plain text."""
    rows: list[tuple[str, ...]] = [("channel", "role", "unit", "min", "mean", "max")]
    for role, names, units, signals in (
        ("input", run.inputs, run.input_units, run.u),
        ("output", run.outputs, run.output_units, run.y),
        ("disturbance", run.disturbances, run.disturbance_units, run.d),
        *([] if run.angle is None else [("angle", ("angle",), ("rad",), run.angle[None])]),
    ):
        for name, unit, signal in zip(names, units, signals, strict=True):
            rows.append((name, role, unit, *(f"{x:.5g}" for x in (signal.min(), signal.mean(), signal.max()))))
    return rows
