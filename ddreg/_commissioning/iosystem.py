"""The compiled runtime as a python-control system."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base import checks
from .._blueprint import Blueprint
from .._lti import python_control
from .._parts.registry import measured_by
from .._tracing.python import Compiled

if TYPE_CHECKING:
    import control


def of(
    design: Blueprint, code: Compiled, start: Sequence[Any], chosen: Mapping[str, bool]
) -> control.NonlinearIOSystem:
    """Its state is the runtime's less `start`, with x and η first. An argument is an input unless `chosen` says no."""
    import control

    names = {"y": design.outputs, "reference": [f"r_{name}" for name in design.outputs]}
    names |= {
        side: [f"{side}_{name}" for name in design.inputs] for side in ("applied", "feedforward", "lower", "upper")
    }
    names |= {name: one.labels for name, one in measured_by(design).items()}
    labels = list[str]()
    spans = list[slice | None]()
    for argument in code.program.functions["step"].arguments[:-1]:
        taken = chosen.get(argument.name, True)
        spans.append(slice(len(labels), len(labels) + argument.size) if taken else None)
        labels += names[argument.name] if taken else ()

    parts = sorted(code.program.state, key=lambda part: part.name not in ("x", "eta"))
    order = np.concatenate([np.arange(len(start))[code.slices[part.name]] for part in parts])
    states = [name for one in parts for name in (checks.labels(None, one.size, one.name) if one.shape else [one.name])]
    origin = np.array(start, float)
    back = np.argsort(order)

    def advance(state: np.ndarray, signals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        numbers = code.state(origin + state[back])
        given = np.asarray(signals, float).tolist()
        u = code.functions["step"](numbers, *(span and given[span] for span in spans))
        return np.array(u), (np.array(numbers, float) - origin)[order]

    return control.NonlinearIOSystem(
        lambda t, state, signals, params: advance(state, signals)[1],
        lambda t, state, signals, params: advance(state, signals)[0],
        inputs=python_control.signal_labels(labels),
        outputs=python_control.signal_labels(design.inputs),
        states=states,
        dt=design.dt,
    )
