"""The range that the guard allows each input: its limits, with a stand-in on a side that has none."""

from __future__ import annotations

import math

import numpy as np

from ..._blocks.block import Signals, Vector
from ..._blocks.options import FAR, Options
from ..._blueprint import Blueprint
from ..._tracing.code import Code
from ..._tracing.values import larger, smaller, vector

_LEAD = 1.1
"""A stand-in that follows the input heads for this multiple of it. It overtakes a step within three recovery times,
and a ramp only after ten."""
_RUNAWAY_RECOVERIES = 6.0
"""An input runs away if it stays ahead of such a stand-in for so many recovery times."""


class InputRange:
    """A stand-in lies `FAR` times the input's RMS in the record beyond the input that the set point needs.

    A model does not say how large the inputs are. Its stand-in therefore follows the input, at the pace at which the
    loop recovers from a load, and only an input that keeps growing stays beyond it.
    """

    def __init__(self, code: Code, design: Blueprint, options: Options) -> None:
        self._code, self._design = code, design
        limits = np.array([options.lower, options.upper])
        self._open = ~np.isfinite(limits)
        self.known = design.recorded or not self._open.any()
        """Whether the range says how large the machine's inputs are."""
        ends = np.where(self._open, design.input_offset + FAR * np.outer([-1, 1], design.input_scale), limits)
        self.usual_width = np.abs(ends[1] - ends[0])
        self._reach = code.state("input_reach", 0 if self.known else len(design.inputs))
        times = design.report.settling_time, design.report.load_recovery_time or 0.0
        self._recovery = max(options.guard_wait, *(time / design.dt for time in times if math.isfinite(time)))
        slowly = 1.0 if self.known else options.guard_wait / (_RUNAWAY_RECOVERIES * self._recovery)
        self.weights = np.where(self._open, slowly, 1.0)
        """Sides × inputs: what a step beyond each end counts."""

    def now(self, s: Signals) -> tuple[Vector, Vector]:
        """The lower and the upper ends for this step."""
        code = self._code
        design = self._design
        planned = code.let("planned_input", s.start_input + s.feedforward)
        far = FAR * design.input_scale
        if not self.known:
            ahead = _LEAD * abs(s.u - planned) - self._reach[:]
            code.add(self._reach, vector(larger(one, 0.0) for one in ahead) * (1 / self._recovery))
            far = far + self._reach[:]
        least = vector(s.lower)
        most = vector(s.upper)
        for i, offset in enumerate(design.input_offset):
            if self._open[0, i]:
                least[i] = larger(least[i], smaller(smaller(planned[i], offset), most[i]) - far[i])
            if self._open[1, i]:
                most[i] = smaller(most[i], larger(larger(planned[i], offset), least[i]) + far[i])
        return code.let("floor", least), code.let("ceiling", most)
