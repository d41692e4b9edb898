"""The real runtime in closed loop with a fitted plant, through the events that a machine meets every day."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._blocks.options import Options
from .._blueprint import Blueprint
from .._lti.stability import decays, grows, spectral_radius
from .._lti.systems import System, feedback_loop, response
from .._lti.transient import free_response
from .._parts.registry import measured_by
from .._tracing.python import Compiled
from .._verdict.bandwidth import time_constant
from .._verdict.set_point import holds_set_points

_MOST_STEPS = 6000
_MOST_OPERATIONS = 2e7
"""Of one trial. One that would take more is cut short, and then shows only that nothing runs away."""
_MOST_REACH = 100.0
"""In units of an input's RMS in the record. A limit that is further away stands for none, and sizes no event."""
_SETTLINGS = 3
"""A trial lasts for this many of the loop's settling times, after what the limits may add."""
_RESTS = 10
_FALLS = 2
"""Within so many settling times of the loop, a plant that comes to rest decays, and one that falls grows."""

_DONE = 0.03
_RUNAWAY = 1e6
"""The share of its peak under which the error has died out, and the size at which it has run away."""


class Outcome(NamedTuple):
    error: np.ndarray
    """Samples × regulated outputs: the distance from the last reference, over the output's size in the record."""
    whole: bool
    """Whether it ran to its end, and was not cut short."""
    watched: float
    """The largest value of the part of the state that was watched."""
    settled: bool = False
    """Under a rate limit: whether the loop came back to where no limit acts, and so to its stable linear self."""
    outputs: np.ndarray = np.zeros((0, 0))
    """Samples × outputs, as deviations. It is empty if the runtime's state overflowed."""

    @property
    def ran_away(self) -> bool:
        return not np.abs(self.error).max() < _RUNAWAY

    def left(self) -> tuple[float, float]:
        """The largest error in the last eighth of the trial, and in the eighth before, over the largest of all."""
        sizes = np.abs(self.error).max(axis=1)
        earlier, last = (float(part.max(initial=0)) for part in np.array_split(sizes, 8)[-2:])
        return last / (sizes.max() + 1e-300), earlier / (sizes.max() + 1e-300)


def _working_range(design: Blueprint, options: Options) -> tuple[np.ndarray, np.ndarray]:
    """The input from which a trial starts, and how far it can move either way. A heater's log may lie close to a
    limit, so the start keeps that far from both."""
    lower = np.array(options.lower)
    upper = np.array(options.upper)
    room = np.minimum(upper - design.input_offset, design.input_offset - lower)
    one_sided = np.where((room > 0) & (room < math.inf), room, design.input_scale)
    reach = np.where(np.isfinite(upper - lower), (upper - lower) / 2, one_sided)
    reach = np.minimum(reach, _MOST_REACH * design.input_scale)
    return np.clip(design.input_offset, lower + reach, upper - reach), reach


class SimulatedPlant:
    """One plant under one runtime, which starts at the operating point. `reach` is how far each input can move.

    `budget` multiplies the steps that a trial may take.
    """

    def __init__(self, design: Blueprint, options: Options, code: Compiled, plant: System, budget: int = 1) -> None:
        self.design, self.options, self._code, self.plant = design, options, code, plant
        self._middle, self.reach = _working_range(design, options)
        report = design.report
        radius = spectral_radius(plant.A)
        self.quick = time_constant(design)
        times = report.settling_time, report.load_recovery_time, report.step_settling_time
        self.settling = max((one / design.dt for one in times if one and math.isfinite(one)), default=1.0)
        self.stable = decays(radius, _RESTS * self.settling)
        """Whether the plant comes to rest by itself in a time that matters to this loop."""
        self.draining = 1 / (1 - radius) if self.stable else 0.0
        self.falls = grows(radius, _FALLS * self.settling)
        work = code.program.functions["step"].operations[0].total() + plant.A.size / 20
        self.most_steps = budget * int(min(_MOST_STEPS, _MOST_OPERATIONS / work))
        self.traverse = float((self.reach / options.input_rate).max())
        """The samples that the slowest input needs to cover its reach."""

    def length(self, extra: float = 0.0) -> int:
        return math.ceil(min(_SETTLINGS * self.settling + extra, 1e12)) + 8

    def affordable_share(self, traverses: float) -> float:
        """The share of its reach that the slowest input covers so many times in half of the longest trial."""
        return self.most_steps / (2 * traverses * self.traverse)

    def followed_share(self) -> float:
        """The largest size of `waves` whose tones the inputs can follow within their rate limits."""
        slope = np.mean([mode.angle for mode in self.design.modes])
        return float(1 / (self.traverse * slope)) if slope else math.inf

    def waves(self, samples: int) -> np.ndarray:
        """Samples × inputs: every regulated frequency at once, with a peak of at most each input's reach."""
        angles = [mode.angle for mode in self.design.modes]
        times = np.arange(min(samples, self.most_steps))
        return np.outer(np.cos(np.outer(times, angles)).mean(axis=1), self.reach / (1 + np.arange(len(self.reach))))

    def gentle_load(self, share: float) -> float:
        """The size of `waves` under whose onset the linear loop's input takes that share of its reach."""
        design = self.design
        p, m = self.plant.D.shape
        A, B, C, D = feedback_loop(self.plant, design.law.system())
        peaks = np.zeros(m)
        entry, direct = (M[:, p : p + m] @ self.waves(1)[0] for M in (B, D[-m:]))
        for mode in design.modes[:: math.ceil(len(design.modes) / 4)]:
            driven = np.block([[A, entry[:, None]], [np.zeros((1, len(A))), np.exp(1j * mode.angle)]])
            states = free_response(driven, np.eye(len(driven), 1, -len(A)), self.settling, 16)[1][..., 0]
            peaks = np.maximum(peaks, np.abs(np.hstack([C[-m:], direct[:, None]]) @ states).max(axis=1))
        return share / max(float((peaks / self.reach).max()), 1.0)

    def set_point(self, share: float) -> np.ndarray | None:
        """A step in the regulated outputs that takes that share of the inputs' reach: for good, or on a plant that
        does not come to rest, for a settling time. None if the design holds no set point."""
        design = self.design
        rows = list(self.design.regulated)
        if not holds_set_points(design.modes):
            return None
        z = np.exp([0j if self.stable else 2j / self.settling])
        step = np.zeros(len(design.outputs))
        step[rows] = design.output_scale[rows]
        needed = np.linalg.pinv(response(self.plant, z)[0, rows] * self.reach) @ step[rows]
        return np.asarray(step * share / max(np.abs(needed).max(), 1e-12))

    def run(
        self,
        samples: int,
        *,
        reference: Any = 0.0,
        load: Any = 0.0,
        gain: float = 1.0,
        last_event: int = 0,
        watch: str = "",
    ) -> Outcome:
        """`reference` and `load` are deviations: constants, or samples × channels.

        It stops once the error has died out or run away after the sample `last_event`.
        """
        design = self.design
        code = self._code
        A, B, C, D = self.plant
        steps = min(samples, self.most_steps)
        p, m = D.shape
        n = len(A)
        state = code.state()
        references, loads = (
            np.broadcast_to(np.asarray(one, float)[:steps] if np.ndim(one) == 2 else one, (steps, count))
            for one, count in ((reference, p), (load, m))
        )
        level = design.output_offset
        step = code.functions["step"]
        further = self._further()
        unmeasured = [None] * (len(code.program.functions["reset"].arguments) - 3)
        code.functions["reset"](state, self._middle.tolist(), level.tolist(), level.tolist(), *unmeasured)
        # A row for each sample holds (y, x, input, load, 1). One product gives the next y, less its feedthrough, and x.
        update = np.hstack([np.zeros((n, p)), A, gain * B, B, -gain * B @ self._middle[:, None]])
        update, rows = np.vstack([C @ update, update]), np.zeros((steps + 1, update.shape[1]))
        update[:p, -1] += level
        outputs = rows[:, :p]
        inputs = rows[:, p + n : p + n + m]
        following = rows[1:, : p + n]
        outputs[0], rows[:-1, p + n + m : -1], rows[:, -1] = level, loads, 1
        wanted = level + references
        watched = 0.0
        place = code.slices[watch].start if watch else 0
        direct = D.any()
        solve = np.linalg.inv(np.eye(m) - gain * design.law.D @ D)
        stretch = max(math.ceil(self.settling / 2), 16)
        peaks = list[float]()
        check = last_event + stretch
        slewing = self.options.slewing
        settled = False

        def error(table: np.ndarray) -> np.ndarray:
            return ((table - level - references[-1]) / design.output_scale)[:, list(design.regulated)]

        with np.errstate(all="ignore"):
            for k in range(steps):
                signals = wanted[k].tolist(), None, *next(further)
                if direct:  # the measurement depends on the input that it gives rise to
                    outputs[k] += D @ loads[k]
                    ahead = solve @ (step(list(state), outputs[k].tolist(), *signals) - self._middle)
                    ahead = np.clip(ahead + self._middle, self.options.lower, self.options.upper) - self._middle
                    outputs[k] += gain * D @ ahead
                inputs[k] = step(state, outputs[k].tolist(), *signals)
                update.dot(rows[k], following[k])
                if watch:
                    watched = max(watched, state[place])
                if k >= check:
                    sizes = np.abs(error(outputs[k + 1 - stretch if peaks else 0 : k + 1])).max()
                    peaks = [*peaks, sizes]
                    check = k + stretch
                    died_out = len(peaks) > 1 and sizes <= _DONE * max(peaks)
                    if died_out and slewing:  # a lasting swing may be small beside the first error
                        died_out = settled = self._within_limits(inputs[max(k - 2 * stretch, 0) : k + 1])
                    if died_out or (len(peaks) > 1 and not sizes < _RUNAWAY and not slewing):
                        samples = steps = k + 1
                        break
            if state[code.slices["restarts"].start]:  # its state overflowed, and only the fresh start saved it
                return Outcome(np.full((1, len(design.regulated)), _RUNAWAY), True, watched)
            if slewing and not settled:
                settled = self._within_limits(inputs[steps * 3 // 4 : steps]) or (self.stable and steps < samples)
            return Outcome(error(outputs[:steps]), steps == samples, watched, settled, outputs[:steps] - level)

    def _within_limits(self, inputs: np.ndarray) -> bool:
        """Whether no input, of samples × inputs, is at a limit on its size or its rate."""
        options = self.options
        slow = np.abs(np.diff(inputs, axis=0)) < (1 - 1e-6) * np.array(options.input_rate)
        return bool(slow.all() and (inputs > options.lower).all() and (inputs < options.upper).all())

    def _further(self) -> Iterator[tuple[Any, ...]]:
        """The rest of each step's arguments: what the parts measure, and the fixed limits."""
        steady = {name: one.steady for name, one in measured_by(self.design).items()}
        names = [one.name for one in self._code.program.functions["step"].arguments[3:-1]]
        return zip(*(steady.get(name, itertools.repeat(None)) for name in names), strict=False)
