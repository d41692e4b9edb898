"""A schedule as its user reads it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._base.text import printable
from ..._blueprint import Blueprint
from ...pid import PID
from . import frozen


@dataclass(frozen=True)
class GainSchedule:
    """The operating points of a controller. It prints as a table, which has the gains for a PLC if they are a PID's."""

    signal: str
    levels: tuple[float, ...]
    """Of that signal, from the lowest to the highest."""
    inputs: tuple[tuple[float, ...], ...]
    """For each level, those at which the machine rests."""
    peaks: tuple[float, ...]
    """Of the sensitivity."""
    pids: tuple[PID, ...] = ()
    fastest_moves: tuple[float, ...] = ()
    """For each level, the fastest that the set point of that signal moves there, in a second. Empty for no limit."""

    @classmethod
    def of(cls, design: Blueprint) -> GainSchedule:
        schedule = frozen.schedule_of(design)
        points = schedule.points
        pids = (frozen.pid_at(design, weights) for weights in np.eye(len(points)))
        limited = (move for move in schedule.moves if move.slowness)
        speeds = [move.rate / (design.dt * max(move.slowness, move.final_slowness)) for move in limited]
        return cls(
            schedule.signal,
            tuple(schedule.levels.tolist()),
            tuple(tuple(point.input.tolist()) for point in points),
            tuple(point.peak for point in points),
            tuple(filter(None, pids)),
            tuple(speeds),
        )

    def __str__(self) -> str:
        columns = {
            "level": self.levels,
            **{
                f"input {i}" if len(self.inputs[0]) > 1 else "input": one
                for i, one in enumerate(zip(*self.inputs, strict=True))
            },
        }
        names = ("kp", "ki", "kd", "filter_time") if any(pid.kd for pid in self.pids) else ("kp", "ki")
        columns |= {name: tuple(getattr(pid, name) for pid in self.pids) for name in names}
        columns |= {"peak": self.peaks, "fastest move": self.fastest_moves}
        shown = {name: values for name, values in columns.items() if values}
        rows = [list(shown), *([f"{value:.5g}" for value in row] for row in zip(*shown.values(), strict=True))]
        lines = [f"along {printable(self.signal)}", *("".join(f"{cell:>14}" for cell in row) for row in rows)]
        return "\n".join(
            [
                *lines,
                *(["Interpolate the gains along lines, in a PID block of the velocity form."] if self.pids else []),
            ]
        )
