"""When tuning misses a demand: go to the extreme, which either meets it after all or shows what can be reached."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator

from .._checks import SampleTime
from ..errors import DdregError, InfeasibleError
from .candidate import Candidate
from .goal import Goal
from .task import Task

_HALVINGS = 6


def _extremes(goal: Goal) -> Iterator[Goal]:
    """Goals that do not depend on the figure that was missed, so that asking for their result is sure to succeed."""
    if goal.settling:
        yield goal._replace(settling=None, hurry=True, rate=0.3)
    if goal.peak:
        yield goal._replace(settling=None, peak=1.0, rate=goal.usual_rate)
    for halving in range(1, _HALVINGS + 1) if goal.radius < 1 else ():
        yield goal._replace(radius=goal.radius ** (0.5**halving))


def meet(task: Task, missed: Candidate | None, dt: SampleTime) -> Candidate:
    """A candidate that meets the task's goal, or else the error that says why there is none."""
    if task.solver_failure:
        raise task.solver_failure
    closest = None
    for goal in _extremes(task.goal):
        with contextlib.suppress(DdregError):
            found = task.aimed_at(goal).best(thorough=False)
            if found.meets(task.goal):
                return found
            if found.meets(goal._replace(peak=None) if goal.peak == 1 else goal):
                closest = closest or found
                if not goal.hurry:
                    break
    closest = closest or missed
    if closest is None or closest.radius >= 1 or not (closest.proved or task.goal.noise_bound is None):
        raise task.infeasible()
    settling = f"{_up(closest.settling * dt, 4):g} {'samples' if dt is True else 's'}"
    decay = f" and a decay rate of {-_up(math.log(closest.radius) / dt, 2):g}" if task.goal.radius < 1 else ""
    raise InfeasibleError(
        f"No controller was found that does what was asked. The closest that tuning can reach settles in {settling} "
        f"with a sensitivity peak of {_up(closest.peak, 3):g}{decay}"
        f"{'' if closest.passed else ', and the record does not vouch for it'}. Ask for no more than that."
    )


def _up(value: float, digits: int) -> float:
    if not 0 < abs(value) < math.inf:
        return value
    unit = 10.0 ** (math.floor(math.log10(abs(value))) - digits + 1)
    return math.ceil(value / unit - 1e-9) * unit
