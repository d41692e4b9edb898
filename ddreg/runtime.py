"""A controller that runs, one sample at a time."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ._base import checks
from ._blocks.options import Limits, Options, sides
from ._blueprint import Designed, blueprint_of
from ._commissioning import diagram, iosystem
from ._commissioning.gate import commissioned
from ._parts.guard.block import FAULTS
from ._parts.moving import frozen
from .errors import DataError

if TYPE_CHECKING:
    import control

_FLOAT = np.dtype(float)


@dataclass(frozen=True)
class Fault:
    """Why the guard went to the safe input."""

    code: str
    """``"no_response"``, ``"oscillation"``, ``"sensor_frozen"``, ``"sensor_missing"``, ``"not_finite"`` or
    ``"output_limit"``."""
    sentence: str
    """What was seen, and its likely causes."""
    step: int
    """The first step that returned the safe input, counted from 0 at the last reset."""

    def __str__(self) -> str:
        return f"{self.sentence} ({self.code}, at step {self.step})"


class Runtime:
    """Runs a controller in a Python loop, in the units of the log.

    ``Runtime(controller, **options)`` is the same as `OutputFeedbackController.runtime`, which explains the options.
    What a subclass adds runs in Python alone. A `Block` is also judged, rehearsed and exported.

    The reference path turns the reference into a target for the outputs and a feedforward f, which it keeps within the
    limits. With e = y − target, a step then computes::

        v  = input_offset + f + Kx x + Keta η + D e
        u  = v, clipped to the limits
        x⁺ = F x + Bu (u − input_offset − f) + By e
        η⁺ = Φ η + G e + L (u − v)

    `L` is the anti-windup gain. A loop that regulates 0 Hz starts from its first reading, and holds that until it is
    given a reference. A loop for tones alone works about the log's means.
    """

    def __init__(self, controller: Designed, *, force: bool = False, **options: Any) -> None:
        design = blueprint_of(controller)
        self._design, self._options, _ = commissioned(
            design, Options.of(design, **options), force=force, exported=False
        )
        self._compile()
        self.reset()

    def _compile(self) -> None:
        self._code = diagram.compiled(self._design, self._options._replace(feedforward=True))
        self._step, self._m, self._p = self._code.functions["step"], len(self._design.inputs), len(self._design.outputs)
        self._measures = {one.name: one.size for one in diagram.measured(self._code.program)}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_code", "_step")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._state: list[Any] = list(state["_state"])
        self._compile()
        if len(self._state) != len(self._code.state()):
            raise DataError("This Runtime was pickled by another release. Make a new one with controller.runtime().")

    def _read(self, name: str) -> list[Any]:
        return self._state[self._code.slices.get(name, slice(0))]

    @property
    def saturated(self) -> np.ndarray:
        """For each input, whether a limit on its size or its rate held it back in the last step."""
        return np.array(self._read("saturated"), bool)

    @property
    def limited(self) -> np.ndarray:
        """For each output, whether its limit set the input in the last step."""
        return np.array(self._read("limited") or [False] * self._p, bool)

    @property
    def missing(self) -> int:
        """How many steps in a row have lacked a measurement. Stop the machine when this grows too large for it."""
        return int(self._read("missing")[0])

    @property
    def missing_d(self) -> int:
        """The same for the measured disturbances. The feedback goes on without them."""
        return int(sum(self._read("missing_d")))

    @property
    def fault(self) -> Fault | None:
        """What tripped the guard, or None. It stays until `reset`, and so does the safe input."""
        if self._options.safe is None or not (number := self._state[self._code.slices["fault"].start]):
            return None
        code = list(FAULTS)[number - 1]
        return Fault(code, FAULTS[code], self._read("fault_step")[0])

    @property
    def restarts(self) -> int:
        """How often the controller started afresh, since its state was not finite or its first reading was wild."""
        return int(self._read("restarts")[0])

    @property
    def target(self) -> np.ndarray:
        """For each output, what the last step held it against: the reference, once the reference path has shaped it."""
        return np.array(self._read("target"))

    @property
    def hz(self) -> np.ndarray:
        """The moving frequencies that the last step followed, in the unit of ``exosystem.hz``.

        There is one for each of ``tones``, in no set order, or one for the fundamental of ``orders``. NaN stands where
        nothing is followed. Without moving tones it is empty.
        """
        return np.array([hz if hz or "angle" in self._measures else math.nan for hz in self._read("hz")], float)

    @property
    def ripple(self) -> np.ndarray:
        """What has been learnt of a ripple that is tied to a shaft's angle, to store and to give to `reset`.

        It is inputs × orders × 2: the amplitudes of the cosine and the sine, in the input's units. For any other
        controller it has no orders.
        """
        read = self._code.functions.get("get_ripple")
        return checks.frozen(np.reshape(read(self._state) if read else [], (self._m, -1 if read else 0, 2)))

    def reset(
        self,
        *,
        u: ArrayLike | None = None,
        y: ArrayLike | None = None,
        reference: ArrayLike | None = None,
        d: ArrayLike | None = None,
        ripple: ArrayLike | None = None,
    ) -> None:
        """Forget the past. With `u` and `y` the loop then starts without a bump.

        Parameters
        ----------
        u : array_like, optional
            The input now being applied. By default it is the one under which the fitted plant rests at `y`.
        y : array_like, optional
            The output now (its mean, if it vibrates). The next step with it returns exactly `u`, and the output then
            moves to the reference as after a change of the set point. By default it is the first reading.
        reference : array_like, optional
            It holds until a step gives another. By default it is `y`, or the log's mean if 0 Hz is not regulated.
        d : array_like, optional
            The measured disturbances now, for a controller that feeds them forward or is scheduled on one.
        ripple : array_like, optional
            An earlier `ripple`, to start from. The angle must have the same zero as it had then.
        """
        given = [
            None if u is None else _values(u, "u", self._m),
            None if y is None else _values(y, "y", self._p),
            None if reference is None else self._reference(reference),
        ]
        disturbance = self._signal("d", d, required=False)
        functions = self._code.functions
        state = self._code.state()
        if functions["reset"](state, *given, *([disturbance] if "d" in self._measures else [])):
            raise DataError("reset needs finite u, y and reference, and y in the sensor's range; wait for a good one.")
        if ripple is not None and "set_ripple" not in functions:
            raise DataError("This controller learns no ripple. Leave it out, or design from a record with angle=.")
        if ripple is not None and functions["set_ripple"](state, _values(ripple, "ripple", self.ripple.size)):
            raise DataError("ripple holds numbers that are not finite; give what runtime.ripple returned.")
        self._state = state
        self._start = list(state)
        self._stepped = False

    def step(
        self,
        y: ArrayLike,
        reference: ArrayLike | None = None,
        *,
        applied: ArrayLike | None = None,
        limits: Limits | None = None,
        hz: ArrayLike | None = None,
        omega: ArrayLike | None = None,
        angle: ArrayLike | None = None,
        d: ArrayLike | None = None,
        feedforward: ArrayLike | None = None,
    ) -> np.ndarray:
        """Take this sample's measurement, and return the input to apply now: an array with a value for each input.

        Parameters
        ----------
        y : array_like
            A value for each output. NaN or infinity marks one as missing; the controller then coasts. So it does
            on a jump that the plant cannot make, until further readings confirm it.
        reference : array_like, optional
            One number, one for each regulated output, or one for each output. Leaving it out, or NaN, keeps the last
            one. Its constant part is met exactly only if 0 Hz is regulated.
        applied : array_like, optional
            What the actuators really did after the previous step. A difference within the readback's tolerance is
            ignored, and NaN stands for "as returned".
        limits : (lower, upper), optional
            For this step only, within those of the runtime. NaN or None stands for the runtime's own.
        hz, omega : array_like, optional
            For measured moving tones: the speed, or a frequency for each tone. NaN marks a missing reading, and so
            does leaving it out after the first step; the last good one then holds.
        angle : float, optional
            For a ripple that is tied to a shaft: its angle in radians, wrapped or not. NaN marks a missing one.
        d : array_like, optional
            The measured disturbances, for a controller whose record had any. NaN marks a missing one.
        feedforward : array_like, optional
            A value for each input, which is added ahead of the limits. Leaving it out means zero; NaN keeps the last.
        """
        arguments = [
            _values(y, "y", self._p),
            None if reference is None else self._reference(reference),
            None if applied is None else _values(applied, "applied", self._m),
        ]
        if len(self._measures) == 1 and hz is omega is angle is d is feedforward is None:
            arguments.append(None)
        else:
            given = {"hz": self._speeds(hz, omega), "angle": self._signal("angle", angle), "d": self._signal("d", d)}
            given["feedforward"] = self._signal("feedforward", feedforward, required=False)
            arguments += [given[name] for name in self._measures]
        lower, upper = (None, None) if limits is None else self._limits(limits)
        self._stepped = True
        return np.array(self._step(self._state, *arguments, lower, upper))

    def _reference(self, reference: Any) -> list[float]:
        """A value for every output; the operating point for those that `reference` leaves out."""
        design = self._design
        given = _numbers(reference, "reference")
        if len(given) == self._p:
            return given
        if len(given) not in (1, len(design.regulated)):
            raise DataError(f"reference has {len(given)} values; give one, or {len(design.regulated)}.")
        target = design.output_offset.tolist()
        for index, row in enumerate(design.regulated):
            target[row] = given[index % len(given)]
        return list(target)

    def _limits(self, limits: Any) -> tuple[Any, Any]:
        simple = type(limits) is tuple and len(limits) == 2 and all(isinstance(side, float) for side in limits)
        lower, upper = ([float(side)] * self._m for side in limits) if simple else sides(limits, "limits", self._m)
        for name, least, most in zip(self._design.inputs, lower, upper, strict=True):
            if least > most:
                raise DataError(f"The limits of {name} are {least:g} to {most:g}; give (lower, upper).")
        return lower, upper

    def _speeds(self, hz: Any, omega: Any) -> list[float] | None:
        if omega is None and isinstance(hz, float) and self._measures.get("hz") == 1:
            return [float(hz)]
        if hz is None and omega is None and (self._stepped or "hz" not in self._measures):
            return None
        return list(
            (frozen.readings(self._design, hz, omega, required=True) / (2 * math.pi * self._design.dt)).tolist()
        )

    def _signal(self, name: str, value: Any, *, required: bool = True) -> list[float] | None:
        if value is not None and name not in self._measures:
            raise DataError(f"This controller takes no {name}. Leave it out, or design from a record with {name}=.")
        if value is None and required and name in self._measures:
            raise DataError(f"This controller needs {name}= at each step; NaN marks a missing reading.")
        return None if value is None else _values(value, name, self._measures[name])

    def to_iosystem(
        self, *, reference: bool = False, applied: bool = False, limits: bool = False, feedforward: bool = False
    ) -> control.NonlinearIOSystem:
        """This runtime as a python-control system from y to u. Its zero state is the runtime just after `reset`.

        Further inputs follow in this order: with ``reference=True`` one ``r_NAME`` for each output, with
        ``applied=True`` one ``applied_NAME`` for each input, then ``hz[i]``, ``angle`` and ``d_NAME`` if the controller
        takes them, with ``feedforward=True`` one ``feedforward_NAME`` for each input, and with ``limits=True``
        ``lower_NAME`` and then ``upper_NAME`` for each input.
        """
        chosen = {
            "reference": reference,
            "applied": applied,
            "lower": limits,
            "upper": limits,
            "feedforward": feedforward,
        }
        return iosystem.of(self._design, self._code, self._start, chosen)

    def __repr__(self) -> str:
        design = self._design
        ranges = zip(design.inputs, self._options.lower, self._options.upper, strict=True)
        inputs = ", ".join(f"{name} in [{lower:g}, {upper:g}]" for name, lower, upper in ranges)
        return f"<{type(self).__name__}: {', '.join(design.outputs)} -> {inputs}; dt={design.dt}>"


def _numbers(value: Any, name: str) -> list[float]:
    """The usual arguments take the short way, since a step's own arithmetic takes only microseconds."""
    if isinstance(value, float) or (type(value) is int and abs(value) < 2**53):
        return [float(value)]
    if type(value) is not np.ndarray or value.dtype != _FLOAT:
        value = checks.real_array(value, name, finite=False)
    numbers: list[float] = (value if value.ndim == 1 else value.ravel()).tolist()
    return numbers


def _values(value: Any, name: str, count: int) -> list[float]:
    numbers = _numbers(value, name)
    if len(numbers) != count:
        raise DataError(f"{name} has {len(numbers)} value(s); give {count}, one for each channel.")
    return numbers
