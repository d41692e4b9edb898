"""A simulated record of a nonlinear python-control system."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._base import checks
from .._base.checks import SampleTime
from .._base.progress import progress
from .._lti import python_control
from .._lti.systems import System
from ..errors import DataError

_RELATIVE_ERROR = 1e-9
_ABSOLUTE_ERROR = 1e-12
"""Of the integration over one sample."""

OVERFLOW = "The simulation overflows. Give a stabilising controller=, or simulate fewer samples."
ALGEBRAIC_LOOP = "The feedthroughs of plant and controller leave u undefined; change either."


def sample_time(plant: Any, dt: SampleTime) -> SampleTime:
    if python_control.is_continuous(plant):
        python_control.require_sample_time(dt, "plant")
        return dt
    return checks.common_sample_time(plant.dt or True, dt, "The plant and dt")


def run(
    plant: Any, dt: SampleTime, start: np.ndarray, drive: np.ndarray, noise: np.ndarray, feedback: System
) -> tuple[np.ndarray, np.ndarray]:
    """u and y, for u = feedback(y) + `drive`. The input is held over each sample."""
    u = np.array(drive)
    y = np.array(noise)
    x = np.array(start)
    held = np.zeros(len(u))
    memory = np.zeros(len(feedback.A))
    advance = _integrator(plant, dt) if python_control.is_continuous(plant) else plant.dynamics
    with np.errstate(over="ignore", invalid="ignore"):
        for k in progress(range(u.shape[1]), "simulating"):
            time = k * dt
            u[:, k] += feedback.C @ memory
            if feedback.D.any():
                seen = np.ravel(plant.output(time, x, held))
                u[:, k] += feedback.D @ (seen + noise[:, k])
            output = np.ravel(plant.output(time, x, u[:, k]))
            if feedback.D.any() and not np.array_equal(output, seen):
                raise DataError(ALGEBRAIC_LOOP)
            y[:, k] += output
            held = u[:, k]
            memory = feedback.A @ memory + feedback.B @ y[:, k]
            x = np.ravel(advance(time, x, held)) if len(x) else x
            if not (np.isfinite(x).all() and np.isfinite(y[:, k]).all()):
                raise DataError(OVERFLOW)
    return u, y


def _integrator(plant: Any, dt: float) -> Callable[[float, np.ndarray, np.ndarray], np.ndarray]:
    from scipy.integrate import solve_ivp

    def advance(time: float, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        solution = solve_ivp(
            plant.dynamics, (time, time + dt), x, "LSODA", args=(u,), rtol=_RELATIVE_ERROR, atol=_ABSOLUTE_ERROR
        )
        if not solution.success:
            raise DataError(OVERFLOW)
        return np.asarray(solution.y[:, -1])

    return advance
