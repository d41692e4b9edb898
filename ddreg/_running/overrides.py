"""What a subclass of the controller has changed: it either counts in the design that is run, or is refused."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from .._base import checks, python_control
from .._blueprint import Blueprint
from .._numerics.systems import System, response
from ..errors import DataError
from ..exosystem import modes_of
from ..report import Report

_POINTS = np.exp(1j * np.geomspace(1e-3, 3, 7)) * 1.01
"""Where two systems are compared. They lie off the unit circle, where an internal model has its poles."""
_SAME = 1e-7


def counted(design: Blueprint, controller: Any) -> Blueprint:
    """`design` with the names, the operating point and the report that `controller` shows."""
    changes: dict[str, Any] = {}
    for side, count in (("input", len(design.inputs)), ("output", len(design.outputs))):
        names = checks.labels(getattr(controller, f"{side}s"), count, f"{side}s")
        offset = checks.real_array(getattr(controller, f"{side}_offset"), f"{side}_offset")
        if offset.shape != (count,):
            raise DataError(f"{type(controller).__name__}.{side}_offset must have {count} value(s).")
        if names != getattr(design, f"{side}s"):
            changes[f"{side}s"] = names
        if (offset != getattr(design, f"{side}_offset")).any():
            changes[f"{side}_offset"] = offset
    if (report := checks.instance(controller.report, Report, "report", "dataclasses.replace")) is not design.report:
        changes["report"] = report
    return dataclasses.replace(design, **changes) if changes else design


def same_system(given: Any, system: System) -> bool:
    """Whatever its labels and its state's coordinates."""
    theirs, ours = (response(one, _POINTS) for one in (System(*python_control.from_statespace(given, "it")[0]), system))
    return theirs.shape == ours.shape and bool(np.abs(theirs - ours).max() <= _SAME * np.abs(ours).max())


def require_same_law(design: Blueprint, controller: Any, moving: bool) -> None:
    """The verdict is about one law, so an override may not change it."""
    law = design.law
    unchanged = {
        "dt": controller.dt == design.dt,
        "exosystem": modes_of(controller.exosystem) == design.modes,
        "regulated": tuple(controller.regulated) == tuple(design.outputs[index] for index in design.regulated),
        "K": np.array_equal(controller.K, np.hstack([law.Kx, law.Keta])),
        "to_statespace": moving or same_system(controller.to_statespace(), law.system()),
    }
    for name, same in unchanged.items():
        if not same:
            raise refusal(controller, name)


def refusal(controller: Any, name: str) -> DataError:
    return DataError(
        f"{type(controller).__name__} overrides {name} and changes its result, which this call cannot follow: it would "
        "use the design as it was judged. To get a verdict, a runtime and C for another law, give that to "
        "designer.assess(system); to use the original, call OutputFeedbackController(controller)."
    )
