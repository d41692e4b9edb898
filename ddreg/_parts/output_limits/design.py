"""The forecast with which a limit is held: of those whose loop is well damped, the stiffest against a load.

While a limit rules, each step's input puts the forecast on the limit. That is a feedback loop of its own. A horizon
that reaches past a delay or an inverse response makes it stable, and a longer one makes it gentler.
"""

from __future__ import annotations

import contextlib
import functools
import itertools
import statistics
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..._base.text import printable
from ..._blueprint import Blueprint
from ..._identify.rivals import DEVIATIONS
from ..._lti.grids import sweep
from ..._lti.riccati import on_shared_states, regulator
from ..._lti.stability import grows
from ..._lti.systems import System, Transfer, close_loop, without_feedthrough
from ..._lti.transient import free_response
from ...errors import InfeasibleError
from ...plant_estimate import stored_deviation
from ..schedule.data import Schedule
from .data import Forecast

_STRETCH = 1.25
_LONGEST = 4
"""Each horizon that is tried is longer than the last by this factor, up to so many of the loop's settling times."""

_LOADS = (1e4, 400.0, 20.0, 1.0, 0.05)
"""The weights that the forecast's Kalman filter gives to changes of the load. With less it trusts the model more."""

_SHARES = (1.0, 0.3, 0.1)
"""Of the forecast's distance to the limit, that one step may close. An output that rings needs a smaller one."""

_MOST_PEAK = 1.8
_MOST_OVERSHOOT = 0.06
_MOST_NOISE = 30.0
"""Of the limit's loop. The noise gain is for signals of the record's size."""

_MORE_PEAK = 1.3
_MORE_NOISE = 3.0
"""It may also have so many times the peak and the noise gain of the controller's own loop."""

_FURTHER = 2.0
"""The search goes on to so many times the shortest horizon that serves."""

_MOST_DOUBT = 0.7
"""The share of the way to instability that the record's uncertainty may take."""

_DRIFT = 10
"""A mode that the output does not show may drift while the limit rules, as a motor's speed does under a steady
current. It must not grow within so many settling times."""

_MOST_OTHERS = 3
_APART = 1e-3
"""A forecast reads up to so many further outputs. The share keeps the choice of their loads well conditioned."""

_TOLERANCE = 0.02
"""Fewer states may change the loop's return difference by this share."""

_ANGLES = sweep(1e-5, 240)
_Z = np.exp(1j * _ANGLES)


class _Law(NamedTuple):
    """In scaled units."""

    filter: System
    """From (Δu, Δy) to the forecast less y, for an input that stays as it was."""
    effect: np.ndarray
    horizon: int

    @property
    def direction(self) -> np.ndarray:
        """The least change of the inputs that raises the forecast by 1."""
        return np.asarray(self.effect / (self.effect @ self.effect))

    def system(self) -> System:
        """From (y, the limit) to u. Its state is the filter's, the last y, and the input along `direction`."""
        A, B, C, D = self.filter
        n, m = len(A), len(self.effect)
        p = B.shape[1] - m
        x, last, total, y, limit = np.split(np.eye(n + 2 * p + 2), np.cumsum([n, p, 1, p]))
        change = limit - y[:1] - C @ x - D[:, m:] @ (y - last)
        along = self.direction[:, None]
        update = np.vstack([A @ x + B[:, :m] @ along @ change + B[:, m:] @ (y - last), y, total + change])
        u = along @ (total + change)
        size = len(update)
        return System(update[:, :size], update[:, size:], u[:, :size], u[:, size:])

    def response(self) -> np.ndarray:
        """From y to u, transposed: as angles × outputs × inputs."""
        return Transfer(self.system())(_Z)[..., :-1].swapaxes(1, 2)


class _Bounds(NamedTuple):
    settling: float
    """Of the controller's own loop, in samples."""
    peak: float
    noise: float

    @classmethod
    def of(cls, design: Blueprint, output: int) -> _Bounds:
        report = design.report
        settling = max(report.settling_time, report.load_recovery_time or 0.0) / design.dt
        own = report.noise_gain * design.output_scale[output] / design.input_scale.max()
        noise = max(_MOST_NOISE, _MORE_NOISE * own * (output in design.regulated))
        return cls(float(np.clip(settling, 10, 1e6)), max(_MOST_PEAK, _MORE_PEAK * report.sensitivity_peak), noise)


class _Plant:
    """From the inputs to these `rows`, of which the first is limited. It is scaled, and a feedthrough acts late."""

    def __init__(self, design: Blueprint, index: int, rows: list[int]) -> None:
        A, B, C, D = design.models[index].rescaled(design.input_scale, design.output_scale)
        self.model = without_feedthrough(System(A, B, C[rows], D[rows]))
        self.response = Transfer(self.model)(_Z)
        self.deviation = np.zeros(self.response.shape) if index else stored_deviation(design, _ANGLES)[:, rows]

    @functools.cached_property
    def _pushes(self) -> np.ndarray:
        """Each further output may have a load of its own: the change of the state that moves it alone at first, and
        the limited output least afterwards."""
        A, _, C, _ = self.model
        seen = free_response(A.T, C[:1].T, _LONGEST * len(A), 16)[1][..., 0]
        weights = seen @ seen.T
        weighed = np.linalg.solve(weights + _APART**2 * np.trace(weights) * np.eye(len(A)), C.T)
        return np.asarray(weighed @ np.linalg.pinv(C @ weighed, _APART**4)[:, 1:])

    def law(self, horizon: int, loads: float, share: float) -> _Law:
        A, B, C, _ = self.model
        p, n = C.shape
        # The state is (Δx, y).
        F = np.block([[A, np.zeros((n, p))], [C @ A, np.eye(p)]])
        G = np.vstack([B, C @ B])
        H = np.eye(p, n + p, n)
        before = H[:1] @ np.linalg.matrix_power(F, horizon - 1)
        effect = (before @ G)[0]
        if not 1e-9 < effect @ effect < 1e18:
            raise np.linalg.LinAlgError("the inputs have no usable effect at this horizon")
        pushes = np.vstack([np.eye(n), C]) @ self._pushes
        noise = (
            loads / horizon**2 * (G @ G.T / (effect @ effect) + H.T @ H)
            + pushes @ pushes.T * max(loads, 1) / horizon**2
        )
        P = regulator(F.T, H.T, noise + 1e-12 * np.abs(noise).max() * np.eye(n + p), np.eye(p)).P
        gain = np.linalg.solve(P[n:, n:] + np.eye(p), P[n:]).T
        # The estimate of y is kept as its distance from the last reading, so that only changes enter.
        corrected = np.eye(n + p) - gain @ H
        entry = gain - H.T
        ahead = before @ F
        direct = np.pad(ahead @ entry, [(0, 0), (len(effect), 0)])
        filter_ = System(F @ corrected, np.hstack([G, F @ entry]), ahead @ corrected, direct)
        return _Law(filter_, effect / share, round(horizon / share))

    def return_difference(self, controller: np.ndarray) -> np.ndarray:
        return np.asarray(1 - (self.response * controller).sum(axis=(1, 2)))

    def cost(self, law: _Law, settling: float) -> float:
        """It grows with the loop's peak, and with the error after a step at the inputs or a ramp at the output."""
        quick = _ANGLES * settling > 1
        sensitivity = 1 / np.abs(self.return_difference(law.response()))
        step = sensitivity / np.abs(_Z - 1)
        errors = np.array([np.linalg.norm(self.response[:, 0], axis=1) * step, step / np.abs(_Z - 1)])
        energies = errors[:, quick] ** 2 @ np.gradient(_ANGLES)[quick]
        return float(energies.prod() ** 0.25 * sensitivity[quick].max())

    def shortcoming(self, law: _Law, bounds: _Bounds) -> str:
        """Why the loop will not do, if it will not."""
        settling = bounds.settling
        controller = law.response()
        sensitivity = 1 / np.abs(self.return_difference(controller))
        effort = np.abs(controller) * sensitivity[:, None, None]
        if sensitivity[_ANGLES * _DRIFT * settling > 1].max() > bounds.peak:
            return "no loop on that output is well damped"
        if np.gradient(_ANGLES) @ (effort**2).sum(axis=(1, 2)) / np.pi > bounds.noise**2:
            return "the inputs hardly move that output"
        both = self.model._replace(C=np.pad(self.model.C, [(0, 1), (0, 0)]), D=np.pad(self.model.D, [(0, 1), (0, 0)]))
        A, B, C, _ = close_loop(both, law.system())
        if grows(A, _DRIFT * settling):
            return "the plant would run away while that output is held"
        held = scipy.linalg.block_diag(A, 1.0)
        held[:-1, -1] = B[:, -1]
        states = free_response(held, np.eye(len(held), 1, -len(A)), 2 * settling + 8 * law.horizon, 32)[1]
        if (C[0] @ states[:-1, :, 0]).max() > 1 + _MOST_OVERSHOOT:
            return "every loop on that output overshoots"
        doubt = DEVIATIONS * np.linalg.norm(effort * self.deviation, axis=(1, 2))
        if doubt[_ANGLES * max(settling, _DRIFT * law.horizon) > 1].max() > _MOST_DOUBT:
            return "the record shows too little of how that output answers the inputs"
        return ""


@functools.lru_cache(maxsize=32)
def forecast_of(design: Blueprint, output: int) -> Forecast:
    """In the log's units. It reads the other outputs too if it can, since they may show a load sooner."""
    others = [row for row in range(len(design.outputs)) if row != output]
    if 0 < len(others) <= _MOST_OTHERS:
        with contextlib.suppress(InfeasibleError):
            return _forecast(design, [output, *others])
    return _forecast(design, [output])


def _forecast(design: Blueprint, rows: list[int]) -> Forecast:
    plants = [_Plant(design, index, rows) for index in range(len(design.models))]
    schedule = design.part(Schedule)
    groups = [[plants[point.plant]] for point in schedule.points] if schedule else [plants]
    laws = _with_few_states([_best(design, rows[0], group) for group in groups], groups)
    m = len(design.inputs)
    inputs = design.input_scale / design.output_scale[rows[0]]
    outputs = np.eye(len(design.outputs))[rows] * design.output_scale[rows[0]] / design.output_scale
    A, B, _, _ = laws[0].filter
    return Forecast(
        A,
        B[:, :m] / inputs,
        B[:, m:] @ outputs,
        max(law.horizon for law in laws),
        np.vstack([law.filter.C for law in laws]),
        np.vstack([law.filter.D[:, m:] @ outputs for law in laws]),
        np.array([law.effect / inputs for law in laws]),
    )


def _best(design: Blueprint, output: int, plants: Sequence[_Plant]) -> _Law:
    bounds = _Bounds.of(design, output)
    typical = plants[len(plants) // 2]
    count = int(np.log(_LONGEST * bounds.settling) / np.log(_STRETCH)) + 1
    horizons = dict.fromkeys(round(_STRETCH**power) for power in range(count))
    reasons = []
    sound = list[_Law]()
    for horizon, share, loads in sorted(itertools.product(horizons, _SHARES, _LOADS), key=lambda one: one[0] / one[1]):
        if sound and horizon / share > _FURTHER * sound[0].horizon:
            break
        with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            law = typical.law(horizon, loads, share)
            reasons.append(next(filter(None, (plant.shortcoming(law, bounds) for plant in plants)), ""))
            sound += [] if reasons[-1] else [law]
    if sound:
        return min(sound, key=lambda law: typical.cost(law, bounds.settling))
    reason = statistics.mode(reasons or ["the inputs do not move that output"])
    raise InfeasibleError(
        f"The limit on {printable(design.outputs[output])!r} cannot be held: {reason}. Leave it out and protect the "
        "machine in another way, or record again with an excitation that moves this output well."
    )


def _with_few_states(laws: Sequence[_Law], groups: Sequence[Sequence[_Plant]]) -> list[_Law]:
    exact = [group[0].return_difference(law.response()) for law, group in zip(laws, groups, strict=True)]
    for filters in on_shared_states([law.filter for law in laws], 1):
        fewer = [law._replace(filter=one) for law, one in zip(laws, filters, strict=True)]
        found = [group[0].return_difference(law.response()) for law, group in zip(fewer, groups, strict=True)]
        if np.abs(np.divide(found, exact) - 1).max() <= _TOLERANCE:
            break
    return fewer
