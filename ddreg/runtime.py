"""A controller that runs, one sample at a time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ._base import checks, python_control
from ._blueprint import Blueprint
from ._moving.frozen import readings
from ._running import closed_loop, safeguards
from ._running.following import Following
from ._running.safeguards import Limits
from ._running.stepper import State, Stepper
from .errors import DataError

if TYPE_CHECKING:
    import control


class Runtime:
    """Runs a controller in a Python loop, in the units of the log. Get one from `OutputFeedbackController.runtime`.

    The reference path turns the reference into a target for the outputs and a feedforward f, which it keeps within the
    limits. With e = y − target, a step then computes::

        v  = input_offset + f + Kx x + Keta η + D e
        u  = v, clipped to the limits
        x⁺ = F x + Bu (u − input_offset − f) + By e
        η⁺ = Φ η + G e + L (u − v)

    `L` is the anti-windup gain. **Unless given, the reference is the log's mean output**, not zero.

    Parameters
    ----------
    limits : (lower, upper), optional
        In the log's units. Each is one number, one for each input, or None for no limit.
    """

    _moving: Following | None = None

    def __init__(self, design: Blueprint, *, limits: Limits | None = None) -> None:
        if not isinstance(design, Blueprint):
            raise DataError("Get a Runtime from a controller: controller.runtime(limits=...).")
        self._design, self._guards = design, safeguards.choose(design, limits)
        self.reset()

    @property
    def saturated(self) -> np.ndarray:
        """For each input, whether the last step clipped it."""
        return self._saturated.copy()

    @property
    def missing(self) -> int:
        """How many steps in a row have lacked a measurement. Stop the machine when this grows too large for it."""
        return int(self._state.missing[0])

    @property
    def target(self) -> np.ndarray:
        """For each output, what the last step held it against: the reference, once the reference path has shaped it."""
        return self._target.copy()

    @property
    def hz(self) -> np.ndarray:
        """The moving frequencies that the last step followed, in the unit of ``exosystem.hz``.

        There is one for each of ``tones``, in no set order, or one for the fundamental of ``orders``. NaN stands where
        nothing is followed. Without moving tones it is empty.
        """
        return np.zeros(0) if self._moving is None else self._moving.speeds / (2 * np.pi * self._design.dt)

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
            these returns exactly `u`, and the output then moves from `y` to the reference as after a change of the set
            point. Without `y`, the first measurement decides where that move starts.
        """
        design, guards, (m, p) = self._design, self._guards, self._design.law.D.shape
        target = self._reference(reference)
        start, measured = None if u is None else _values(u, "u", m), None if y is None else _values(y, "y", p)
        with np.errstate(invalid="ignore", over="ignore"):
            error = (target if measured is None else measured) - target
        sizes = np.abs(np.append(np.zeros(m) if start is None else start - design.input_offset, error))
        if not (sizes <= np.append(guards.largest_slip, guards.largest_error)).all():
            raise DataError("reset needs finite u, y and reference; wait for a good measurement.")
        self._stepper = Stepper.starting(design, guards, start, measured, target)
        self._state, self._moving = self._stepper.rest(), design.follower and Following(design.follower)
        self._saturated, self._stepped = np.zeros(m, bool), False
        self._target = self._stepper.start_level

    def step(
        self,
        y: ArrayLike,
        reference: ArrayLike | None = None,
        *,
        applied: ArrayLike | None = None,
        hz: ArrayLike | None = None,
        omega: ArrayLike | None = None,
    ) -> np.ndarray:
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
        hz, omega : array_like, optional
            For measured moving tones: the speed, or a frequency for each tone. NaN marks a missing reading, and so
            does leaving it out after the first step; the last good one then holds.
        """
        state, (m, p) = self._state, self._design.law.D.shape
        measured, target = _values(y, "y", p), self._reference(reference)
        really = None if applied is None else _values(applied, "applied", m)
        speeds = readings(self._design, hz, omega, required=not self._stepped)
        if self._moving is not None:
            self._moving.readings = speeds
        if really is not None and self._stepped:
            state = self._stepper.correct(state, really, self._moving)
        u, self._saturated, self._state, self._target = self._stepper.advance(state, measured, target, self._moving)
        self._stepped = True
        return u

    def _reference(self, reference: Any) -> np.ndarray:
        """A value for every output; the operating point for those that `reference` leaves out."""
        design = self._design
        if reference is None:
            return design.output_offset
        given = checks.real_array(reference, "reference", finite=False).ravel()
        if given.size == len(design.outputs):
            return given
        if given.size not in (1, len(design.regulated)):
            raise DataError(f"reference has {given.size} values; give one, or {len(design.regulated)}.")
        target = np.array(design.output_offset, float)
        target[list(design.regulated)] = given
        return target

    def to_iosystem(self, *, reference: bool = False) -> control.NonlinearIOSystem:
        """This runtime as a python-control system from y to u. Its zero state is the runtime just after `reset`.

        With ``reference=True`` it has a further input ``r_NAME`` for each output. Measured moving tones add the inputs
        ``hz[i]`` at the end, one for each speed.
        """
        import control

        stepper, design = self._stepper, self._design
        p, cuts = len(design.outputs), np.cumsum([len(part) for part in self._state])[:-1]

        moving, size = design.follower and Following(design.follower), sum(map(len, self._state))
        speeds = design.follower.band.speeds if design.follower and design.follower.band.measured else 0

        def advance(state: np.ndarray, signals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            target = signals[p : 2 * p] if reference else design.output_offset
            if moving is not None:
                moving.state.vector[:] = state[size:]
                moving.readings = readings(design, signals[-speeds:] if speeds else None, None)
            step = stepper.advance(State(*np.split(state[:size], cuts)), signals[:p], target, moving)
            return step.u, np.concatenate([*step.state, moving.state.vector if moving else ()])

        memory = checks.labels(None, p, "last_e") + checks.labels(None, len(design.inputs), "last_u")
        shaping = [
            name for part in State._fields[5:] for name in checks.labels(None, len(getattr(self._state, part)), part)
        ]
        return control.NonlinearIOSystem(
            lambda t, state, signals, params: advance(state, signals)[1],
            lambda t, state, signals, params: advance(state, signals)[0],
            inputs=python_control.signal_labels(
                [
                    *design.outputs,
                    *(f"r_{name}" for name in design.outputs if reference),
                    *(f"hz[{i}]" for i in range(speeds)),
                ]
            ),
            outputs=python_control.signal_labels(design.inputs),
            states=[
                *closed_loop.state_names(design),
                *memory,
                "missing",
                *shaping,
                *(moving.state.names if moving else ()),
            ],
            dt=design.dt,
        )

    def __repr__(self) -> str:
        design = self._design
        ranges = zip(design.inputs, self._guards.lower, self._guards.upper, strict=True)
        inputs = ", ".join(f"{name} in [{lower:g}, {upper:g}]" for name, lower, upper in ranges)
        return f"<{type(self).__name__}: {', '.join(design.outputs)} -> {inputs}; dt={design.dt}>"


def _values(value: Any, name: str, count: int) -> np.ndarray:
    array = checks.real_array(value, name, finite=False).ravel()
    if array.size != count:
        raise DataError(f"{name} has {array.size} value(s); give {count}, one for each channel.")
    return array
