"""The border with python-control, which is imported only when a system crosses it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import DataError
from .checks import SampleTime, real_array, sample_time

if TYPE_CHECKING:
    import control

Matrices = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
"""A, B, C and D."""


def signal_labels(names: Sequence[str]) -> list[str]:
    """Names that python-control accepts: it reserves the dot for ``system.signal``."""
    clean: list[str] = []
    for name in names:
        label = name.replace(".", "_")
        while label in clean:
            label += "_"
        clean.append(label)
    return clean


def to_statespace(
    system: Matrices,
    dt: SampleTime,
    *,
    inputs: Sequence[str],
    outputs: Sequence[str],
    states: Sequence[str] | None = None,
) -> control.StateSpace:
    """A fresh, labelled python-control system."""
    import control

    return control.StateSpace(
        *(matrix.copy() for matrix in system),
        dt,
        inputs=signal_labels(inputs),
        outputs=signal_labels(outputs),
        states=len(system[0]) if states is None else signal_labels(states),
        remove_useless_states=False,
    )


def from_statespace(system: Any, name: str) -> tuple[Matrices, SampleTime]:
    """The matrices and the sample time of a discrete-time python-control system."""
    import control

    if not isinstance(system, control.StateSpace | control.TransferFunction):
        raise DataError(f"{name} must be a python-control system, not {type(system).__name__}; use control.ss.")
    if system.dt is not None and not system.dt:
        raise DataError(f"{name} is in continuous time; sample it first with control.c2d({name}, dt).")
    try:
        converted = control.ss(system)
    except (ValueError, NotImplementedError, ImportError) as error:
        raise DataError(f"{name} has no state-space form ({error}); give it as control.ss(A, B, C, D, dt).") from None
    A, B, C, D = (real_array(getattr(converted, letter), f"{name}.{letter}") for letter in "ABCD")
    return (A, B, C, D), True if system.dt is None else sample_time(system.dt)
