"""A controller that runs, one sample at a time."""

from __future__ import annotations

import copy
import math
import warnings
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import _checks, _control, _loop
from ._blueprint import Blueprint
from ._numerics import windup
from ._numerics.modes import CONSTANT
from .errors import DataError

if TYPE_CHECKING:
    import control

Limits = tuple[ArrayLike | None, ArrayLike | None]

_ABSURD = 1e12
"""An error this many times the output's size in the record is a fault of the sensor, and might overflow the state."""


class _State(NamedTuple):
    """All zeros after a reset."""

    x: np.ndarray
    eta: np.ndarray
    error: np.ndarray
    """The last good error of each output, less the error at the start."""
    input: np.ndarray
    """The last input, less the input at the start."""
    missing: np.ndarray
    """One number: the steps in a row that lacked a measurement."""


class Runtime:
    """Runs a controller in a Python loop, in the units of the log. Get one from `OutputFeedbackController.runtime`.

    With e = y − reference, a step computes::

        v  = input_offset + Kx x + Keta η + D e
        u  = v, clipped to the limits
        x⁺ = F x + Bu (u − input_offset) + By e
        η⁺ = Φ η + G e + L (u − v)

    `L` is the anti-windup gain. **Unless given, the reference is the log's mean output**, not zero.

    Parameters
    ----------
    limits : (lower, upper), optional
        In the log's units. Each is one number, one for each input, or None for no limit.
    """

    def __init__(self, design: Blueprint, *, limits: Limits | None = None) -> None:
        if not isinstance(design, Blueprint):
            raise DataError("Get a Runtime from a controller: controller.runtime(limits=...).")
        self._design = design
        self._lower, self._upper = _limits(limits, design)
        self._gain = windup.gain(design.law, design.models[0], design.input_scale)
        self._patience = windup.patience(design.law)
        self._integrates = any(mode[:2] == CONSTANT[:2] for mode in design.exosystem._modes)
        self._largest_error = _ABSURD * design.output_scale
        self.reset()

    @property
    def saturated(self) -> np.ndarray:
        """For each input, whether the last step clipped it."""
        return self._saturated.copy()

    @property
    def missing(self) -> int:
        """How many steps in a row have lacked a measurement. Stop the machine when this grows too large for it."""
        return int(self._state.missing[0])

    def reset(
        self, *, u: ArrayLike | None = None, y: ArrayLike | None = None, reference: ArrayLike | None = None
    ) -> None:
        """Forget the past, and start at the log's operating point or, without a bump, at another.

        Parameters
        ----------
        u : array_like, optional
            The input now being applied. It takes the place of `input_offset`.
        y, reference : array_like, optional
            The output now (its mean, if it vibrates), and the reference that `step` will get. The next step with
            these returns exactly `u`. Without `y`, the error at the start counts as a step, as from rest.
        """
        design, (m, p) = self._design, self._design.law.D.shape
        target = self._reference(reference)
        start = design.input_offset if u is None else _values(u, "u", m)
        error = (target if y is None else _values(y, "y", p)) - target
        if not (np.isfinite(start).all() and (np.abs(error) <= self._largest_error).all()):
            raise DataError("reset needs finite u, y and reference; wait for a good measurement.")
        self._start_input, self._start_error = np.clip(start, self._lower, self._upper), error
        self._state = _State(*map(np.zeros, (len(design.law.F), len(design.law.Phi), p, m, 1)))
        self._saturated, self._stepped = np.zeros(m, bool), False

    def step(self, y: ArrayLike, reference: ArrayLike | None = None, *, applied: ArrayLike | None = None) -> np.ndarray:
        """Take this sample's measurement, and return the input to apply now: an array with a value for each input.

        Parameters
        ----------
        y : array_like
            A value for each output. NaN or infinity marks one as missing; the controller then coasts.
        reference : array_like, optional
            For this step only: one number, one for each regulated output, or one for each output. By default the
            log's mean output, `output_offset`. Its constant part is met exactly only if 0 Hz is regulated.
        applied : array_like, optional
            What the actuators really did after the previous step, if that is not what it returned (a rate limit,
            manual control). NaN stands for "as returned".
        """
        law, state = self._design.law, self._state
        measured, target = _values(y, "y", len(state.error)), self._reference(reference)
        if applied is not None:
            slip = _values(applied, "applied", len(state.input)) - self._start_input - state.input
            if self._stepped:
                slip = np.where(np.abs(slip) <= _ABSURD * self._design.input_scale, slip, 0.0)
                state = state._replace(
                    x=state.x + law.Bu @ slip, eta=state.eta + self._gain @ slip, input=state.input + slip
                )
        u, self._saturated, self._state = self._advance(state, measured, target)
        self._stepped = True
        return u

    def _advance(self, state: _State, y: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray, _State]:
        """The input, whether it is clipped, and the next state. The exported C does the same, line by line."""
        law = self._design.law
        with np.errstate(invalid="ignore", over="ignore"):
            error = y - reference
        good = np.abs(error) <= self._largest_error
        change = np.where(good, error - self._start_error, state.error)
        missing = np.zeros(1) if good.all() else state.missing + 1
        if missing[0] > self._patience:
            command = self._start_input + state.input
        else:
            command = self._start_input + (law.Kx @ state.x + law.Keta @ state.eta + law.D @ change)
        u = np.minimum(np.maximum(command, self._lower), self._upper)
        move = u - self._start_input
        # An integrator must see the whole error, and must not add up one that is stale.
        drive = np.where(good, error, 0.0) if self._integrates else change
        x = law.F @ state.x + law.Bu @ move + law.By @ change
        eta = law.Phi @ state.eta + law.G @ drive + self._gain @ (u - command)
        return u, u != command, _State(x, eta, change, move, missing)

    def _reference(self, reference: Any) -> np.ndarray:
        """A value for every output; the operating point for those that `reference` leaves out."""
        design = self._design
        if reference is None:
            return design.output_offset
        given = _checks.real_array(reference, "reference", finite=False).ravel()
        if given.size == len(design.outputs):
            return given
        if given.size not in (1, len(design.regulated)):
            raise DataError(f"reference has {given.size} values; give one, or {len(design.regulated)}.")
        target = np.array(design.output_offset, float)
        target[list(design.regulated)] = given
        return target

    def to_iosystem(self, *, reference: bool = False) -> control.NonlinearIOSystem:
        """This runtime as a python-control system from y to u. Its zero state is the runtime just after `reset`.

        With ``reference=True`` it has a further input ``r_NAME`` for each output.
        """
        import control

        frozen, design = copy.copy(self), self._design
        p, cuts = len(design.outputs), np.cumsum([len(part) for part in self._state])[:-1]

        def advance(state: np.ndarray, signals: np.ndarray) -> tuple[np.ndarray, np.ndarray, _State]:
            target = signals[p:] if reference else design.output_offset
            return frozen._advance(_State(*np.split(state, cuts)), signals[:p], target)

        memory = _checks.labels(None, p, "last_e") + _checks.labels(None, len(design.inputs), "last_u")
        return control.NonlinearIOSystem(
            lambda t, state, signals, params: np.concatenate(advance(state, signals)[2]),
            lambda t, state, signals, params: advance(state, signals)[0],
            inputs=_control.signal_labels([*design.outputs, *(f"r_{name}" for name in design.outputs if reference)]),
            outputs=_control.signal_labels(design.inputs),
            states=[*_loop.state_names(design), *memory, "missing"],
            dt=design.dt,
        )

    def __repr__(self) -> str:
        design = self._design
        ranges = zip(design.inputs, self._lower, self._upper, strict=True)
        inputs = ", ".join(f"{name} in [{lower:g}, {upper:g}]" for name, lower, upper in ranges)
        return f"<{type(self).__name__}: {', '.join(design.outputs)} -> {inputs}; dt={design.dt}>"


def _values(value: Any, name: str, count: int) -> np.ndarray:
    array = _checks.real_array(value, name, finite=False).ravel()
    if array.size != count:
        raise DataError(f"{name} has {array.size} value(s); give {count}, one for each channel.")
    return array


def _limits(limits: Any, design: Blueprint) -> tuple[np.ndarray, np.ndarray]:
    count, bounds = len(design.inputs), []
    try:
        sides = dict(zip((-math.inf, math.inf), (None, None) if limits is None else limits, strict=True))
    except (TypeError, ValueError):
        raise DataError("limits must be (lower, upper), each one number, one for each input, or None.") from None
    for unlimited, side in sides.items():
        if isinstance(side, list | tuple):
            side = [unlimited if value is None else value for value in side]
        bound = _checks.real_array(unlimited if side is None else side, "limits", finite=False).ravel()
        if bound.size not in (1, count):
            raise DataError(f"A side of limits has {bound.size} values; give one, or {count}.")
        bounds.append(_checks.frozen(np.broadcast_to(bound, count)))
    for name, lower, upper, mean in zip(design.inputs, *bounds, design.input_offset, strict=True):
        if not lower < upper:
            raise DataError(f"The limits of {name} are {lower:g} to {upper:g}; give (lower, upper) with lower < upper.")
        if not lower <= mean <= upper:
            warnings.warn(
                f"The limits of {name}, {lower:g} to {upper:g}, exclude its mean in the log, {mean:g}. Limits are in "
                "the log's units, not deviations from that mean.",
                stacklevel=4,
            )
    return bounds[0], bounds[1]
