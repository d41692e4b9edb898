"""The protocol of the runtime's blocks, and the signals that join them."""

from __future__ import annotations

import enum
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._blueprint import Blueprint
from .._lti.systems import System
from .._parts.output_limits.data import Forecast
from .._tracing.code import Code
from .._tracing.values import Array, Operand
from .options import Options

Vector = Any
"""A numpy array of traced values, one for each input or for each output of the plant."""


class Stage(enum.IntEnum):
    """The places in a step, in order. Within one, the blocks that every controller has come first."""

    READING = enum.auto()
    """The step's arguments are read. A loop that awaits its first reading starts after this."""
    REFERENCE = enum.auto()
    FEEDFORWARD = enum.auto()
    TARGET = enum.auto()
    """`Signals.target` is set. If no part does that, it is the reference."""
    ERROR = enum.auto()
    CORRECTION = enum.auto()
    FEEDBACK = enum.auto()
    COMMAND = enum.auto()
    """`Signals.command` may be changed before the limits act on it."""
    LIMITS = enum.auto()


class Settings(NamedTuple):
    """The numbers that commissioning has designed for these options. None stands for one that no block needs."""

    anti_windup: np.ndarray
    """L in η⁺ = Φη + Ge + L(u − v)."""
    trajectory: tuple[np.ndarray, System] | None
    """The steady gain and the transient filter of the feedforward from a planner's path."""
    load_observer: System | None
    """With `tone_notch`, for sharing the work among spare actuators."""
    tone_notch: System | None
    guard_observer: System | None
    """The guard's observer of the load. It also takes the measured disturbances."""
    anti_windup_at_points: tuple[np.ndarray, ...] = ()
    """For a schedule, that of each point's law."""
    forecasts: tuple[Forecast, ...] = ()
    """One for each limit on an output."""


class Reset(NamedTuple):
    """What `reset` was given, beside the levels."""

    u_given: Operand
    measured: dict[str, Array]
    """The further signals, by name."""


class Start(NamedTuple):
    """The levels from which the loop starts."""

    y: Vector
    reference: Vector


@dataclass
class Signals:
    """The wires of the diagram during one step, in the log's units. Each block reads some, and fills in others."""

    given: dict[str, Array]
    """The step's arguments by name."""
    start_input: Vector
    """The input from which the loop started."""
    last_input: Vector
    """What the previous step returned."""
    target: Vector
    """What the feedback holds y against. Blocks add to it, as they do to the next two."""
    feedforward: Vector
    """The part of the input that is planned outside the loop."""
    correction: Vector
    """The part of the input that cancels tones which move."""

    awaiting: Operand = False
    """Whether the loop has yet to start from its first reading."""
    lower: Vector = None
    """With `upper`, this step's limits."""
    upper: Vector = None
    limited: Operand = False
    """Whether any limit was given."""
    slip: Vector = None
    """By how much the actuators missed the previous input. It is zero within the readback's tolerance."""
    slipped: Operand = False
    y: Vector = None
    in_range: list[Operand] = field(default_factory=list)
    """For each output, whether y is a number that the sensor can give."""
    good: list[Operand] = field(default_factory=list)
    """For each output, whether y is also believed. Where it does not, y may be NaN."""
    complete: Operand = True
    missing: Operand = 0
    """The steps in a row that were not complete."""
    disturbance: Vector = None
    """The measured disturbances less their offsets, with the last good value in place of one that is missing."""
    known: Any = 0.0
    """The caller's own part of `feedforward`."""
    level: Operand = None
    """The scheduling signal, once `level_known`."""
    level_known: Operand = False
    set_point: Vector = None
    """The caller's last good reference."""
    asked: list[Operand] = field(default_factory=list)
    """For each output, whether this step was given a good reference."""
    reference: Vector = None
    """What is left of it for the reference path to reach."""
    error: Vector = None
    """y - target, less what it was at the reset. A missing one is replaced by the last that was plausible."""
    drive: Vector = None
    """What the internal model takes in."""
    retraction: Vector = None
    """What to add to the previous step's error, now that it has turned out to be wild."""
    retracted: Operand = False
    load: Vector = None
    """The estimated load at the plant's input, if the diagram has its observer."""
    command: Vector = None
    """The input before any limit."""
    before_blocks: Vector = None
    """The feedback's command, if blocks at `Stage.COMMAND` have changed it."""
    into_blocks: Vector = None
    """The same within the limits that it has there."""
    sound: Operand = True
    """Whether the command is finite."""
    wanted: Vector = None
    """The command, or the last input while that is held."""
    u: Vector = None
    clipped: list[Operand] = field(default_factory=list)
    overruled: Operand = False
    """Whether a limit on an output has changed the input."""
    tripped: Operand = False
    """Whether the guard has tripped. Only the caller may then reset."""
    excess: Vector = None
    """u - command. The anti-windup acts on this."""

    @property
    def own_input(self) -> Vector:
        """The feedback's part of u."""
        return self.u - self.start_input - (self.feedforward + self.correction)


class Block:
    """One part of the runtime, described once for Python and for C.

    `__init__` declares the state, which is zero after a reset unless `reset` or `start` sets it. `start` runs at
    the reset, and again at the first reading if the reset was not told the outputs. In each step every block's
    `output` runs, in the diagram's order, and then every block's `update`, when the input is known. The first line of
    each method's docstring becomes a comment in the C code.
    """

    measures: tuple[tuple[str, int, str], ...] = ()
    """The name, the length and a description of each further argument that a step takes for this block."""
    measures_at_reset = False
    """Whether they may also be given at a reset."""

    def __init__(self, code: Code, design: Blueprint, options: Options, settings: Settings) -> None:
        self.code, self.design, self.options, self.settings = code, design, options, settings
        self.inputs = len(design.inputs)
        self.outputs = len(design.outputs)
        self.regulated = list(design.regulated)
        self.declare()

    def declare(self) -> None:
        pass

    def reset(self, given: Reset) -> None:
        pass

    def start(self, start: Start) -> None:
        pass

    def output(self, s: Signals) -> None:
        pass

    def update(self, s: Signals) -> None:
        pass

    def functions(self) -> None:
        """Record any further functions that a caller gets, with `Code.function`."""
