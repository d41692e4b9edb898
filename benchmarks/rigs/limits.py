"""A simulated heater whose element has a highest temperature: ddreg's limit beside a linear MPC from qpmpc."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import NamedTuple

import control
import numpy as np

import ddreg

from ..options import Options, Section
from ..tables import markdown

Law = Callable[[np.ndarray], np.ndarray]

_HEATER = control.c2d(control.ss([[-1 / 90, 0.8 / 90], [0.3 / 12, -1 / 12]], [[0], [8 / 12]], np.eye(2), 0), 1.0)
"""Its states and outputs are the temperatures of the part and of the element, above the room's."""

_POWER = (0.0, 100.0)
_HOTTEST = 300.0
_SET_POINT = 180.0
_NOISE = 0.05
_SAMPLES = 500
_HORIZON = 30
_ELEMENT_WEIGHT = 0.02
"""The MPC weighs the element's distance from its rest by this share of the part's."""


class Row(NamedTuple):
    controller: str
    samples: int
    """Until the part stays within 1% of the set point."""
    excess: float
    """Of the element over its limit, in percent."""
    microseconds: float


def _ddreg(seed: int) -> Law:
    steps = ddreg.Exosystem.polynomial(0, dt=1.0)
    drive = ddreg.excite(steps, amplitude=20, time_constant=90, seed=seed)
    log = ddreg.IOExperiment.simulate(_HEATER, drive, noise=_NOISE, seed=seed)
    controller = ddreg.RegulatorDesigner(log, steps, regulated=0).design()
    runtime = controller.runtime(limits=_POWER, output_limits={1: (None, _HOTTEST)})
    runtime.reset(u=0, y=[0, 0], reference=0)
    return lambda y: runtime.step(y, _SET_POINT)


def _mpc(seed: int) -> Law:
    """It is given the true plant. Its quadratic program is built once, and only updated in each step."""
    from qpmpc import MPCQP, MPCProblem
    from qpsolvers import solve_problem

    weights = np.array([1.0, _ELEMENT_WEIGHT])
    A, B = weights[:, None] * _HEATER.A / weights, weights[:, None] * _HEATER.B
    gains = _HEATER.dcgain().ravel()
    goal = weights * gains * _SET_POINT / gains[0]
    problem = MPCProblem(
        transition_state_matrix=A,
        transition_input_matrix=B,
        ineq_state_matrix=np.vstack([A[1] / weights[1], np.zeros((2, 2))]),
        ineq_input_matrix=np.array([B[1] / weights[1], [1.0], [-1.0]]),
        ineq_vector=np.array([_HOTTEST, _POWER[1], -_POWER[0]]),
        nb_timesteps=_HORIZON,
        terminal_cost_weight=1.0,
        stage_state_cost_weight=1.0,
        stage_input_cost_weight=1e-3,
        initial_state=np.zeros(2),
        goal_state=goal,
        target_states=np.tile(goal, _HORIZON),
        target_inputs=np.full(_HORIZON, _SET_POINT / gains[0]),
    )
    program = MPCQP(problem)

    def law(y: np.ndarray) -> np.ndarray:
        problem.update_initial_state(weights * y)
        program.update_cost_vector(problem)
        program.update_constraint_vector(problem)
        return np.asarray(solve_problem(program.problem, solver="daqp").x)[:1]

    return law


CONTROLLERS = {"ddreg": _ddreg, "MPC": _mpc}


def measure(name: str, seed: int) -> Row:
    law = CONTROLLERS[name](seed)
    states, seconds = [np.zeros(2)], 0.0
    for noise in _NOISE * np.random.default_rng(seed).standard_normal((_SAMPLES, 2)):
        start = time.perf_counter()
        u = law(states[-1] + noise)
        seconds += time.perf_counter() - start
        states.append(_HEATER.A @ states[-1] + _HEATER.B @ u)
    part, element = np.transpose(states)
    arrival = int(np.flatnonzero(np.abs(part / _SET_POINT - 1) > 0.01)[-1]) + 1
    return Row(name, arrival, 100 * max(element.max() / _HOTTEST - 1, 0), 1e6 * seconds / _SAMPLES)


def run(options: Options) -> Section:
    rows = [measure(name, options.seed) for name in CONTROLLERS]
    header = ["controller", "samples to the set point", "excess, %", "a step in Python, µs"]
    return Section("limits", "A limit on an output", markdown(header, rows), [row._asdict() for row in rows])
