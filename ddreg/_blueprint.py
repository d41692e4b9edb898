"""Everything that a finished design consists of: what a controller holds, stores, runs and exports.

Pickled controllers name this module, and those of the types that it holds, so none of them may move.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ._base.checks import SampleTime
from ._numerics.feedforward import Feedforward
from ._numerics.follower import Follower
from ._numerics.law import Law
from ._numerics.learner import Learner
from ._numerics.modes import Mode
from ._numerics.reference_path import ReferencePath
from ._numerics.systems import System
from .errors import DataError
from .exosystem import Exosystem, modes_of
from .pid import PID
from .report import Report


@dataclass(frozen=True, eq=False)
class Blueprint:
    """All signals are in the record's units, as deviations from the operating point."""

    law: Law
    exosystem: Exosystem
    dt: SampleTime
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    regulated: tuple[int, ...]
    """Positions in `outputs`."""
    input_offset: np.ndarray
    """With `output_offset`, the operating point: the means of the record."""
    output_offset: np.ndarray
    input_scale: np.ndarray
    """With `output_scale`, each channel's RMS in the record once the modes are removed."""
    output_scale: np.ndarray
    models: tuple[System, ...]
    """The plant as the data give it, one for each operating point."""
    report: Report
    input_units: tuple[str, ...] = ()
    """With `output_units`, one for each channel, "" where unknown. An empty tuple means that none is known."""
    output_units: tuple[str, ...] = ()
    path: ReferencePath | None = None
    """Without one, the feedback acts on the output minus the reference."""
    anti_windup: str = "fastest"
    """The rule that chooses the anti-windup gain: "recovery", or "fastest" for a design of the first release."""
    follower: Follower | None = None
    """What cancels the tones that move, around `law`."""
    feedforward: Feedforward | None = None
    """From the measured disturbances, if the record had any."""
    input_weights: tuple[float, ...] = ()
    """The cost of each input's square, divided by its `input_scale`. An empty tuple means that all are equal."""
    pid: PID | None = None
    """The gains, if `law` is a PID."""
    learner: Learner | None = None
    """What cancels a ripple that is tied to the shaft's angle, around `law`. It excludes `follower`."""
    output_periods: tuple[float, ...] = ()
    """For each output the period at which it was unwrapped, or 0. An empty tuple means that none was."""
    clamp_lower: tuple[float, ...] = ()
    """With `clamp_upper`, the limits past which the record shows an input to have no effect. Empty if it shows none."""
    clamp_upper: tuple[float, ...] = ()

    @property
    def recorded(self) -> bool:
        """Whether the offsets and the scales come from a record. A model or a frequency response shows neither."""
        return not any(one.code in ("model_on_trust", "frequency_response") for one in self.report.findings)

    @property
    def modes(self) -> tuple[Mode, ...]:
        """The modes that the internal model holds."""
        return modes_of(self.exosystem)


class Designed:
    """What holds a design. It lets the modules below the controller's take one."""

    def __init__(self, design: Blueprint) -> None:
        self._blueprint = design


def blueprint_of(controller: object) -> Blueprint:
    if not isinstance(controller, Designed):
        raise DataError(
            f"controller must be an OutputFeedbackController, not {type(controller).__name__}; use designer.design()."
        )
    return controller._blueprint
