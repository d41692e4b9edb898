"""The designers that run side by side, by name."""

from __future__ import annotations

import importlib
from functools import partial
from typing import Any

import numpy as np

import ddreg

from .rivals.lqg import subspace_lqg, true_plant
from .rivals.printed_sdp import printed_sdp
from .task import Designer, Task


def exosystem_of(task: Task) -> ddreg.Exosystem:
    return ddreg.Exosystem.from_frequencies(omega=np.divide(task.angles, task.dt), dt=task.dt)


def with_ddreg(task: Task, *, solver: str = "auto", lag: int | None = None, **options: Any) -> Any:
    """Through the public interface, from the record and the frequencies alone unless told more."""
    experiment = ddreg.IOExperiment(task.u, task.y, dt=task.dt)
    return ddreg.RegulatorDesigner(experiment, exosystem_of(task), lag=lag, solver=solver).design(**options)


DESIGNERS: dict[str, Designer] = {
    "tuned": with_ddreg,
    "direct": partial(with_ddreg, method="direct"),
    "printed-cvxopt": partial(printed_sdp, solver="cvxopt"),
    "printed-qics": partial(printed_sdp, solver="qics"),
    "n4sid-lqg": subspace_lqg,
    "true-plant": true_plant,
}
OURS = ("tuned", "direct")
PRINTED = ("printed-cvxopt", "printed-qics")
CEILING = "true-plant"


def find_designer(name: str) -> Designer:
    """One of `DESIGNERS`, or the user's own as ``module:function``."""
    if name in DESIGNERS:
        return DESIGNERS[name]
    module, _, function = name.partition(":")
    if not module or not function:
        raise ddreg.DataError(f"There is no designer {name!r}; name one of {', '.join(DESIGNERS)}, or module:function.")
    try:
        designer = getattr(importlib.import_module(module), function)
    except Exception as error:  # the user's module may raise anything
        raise ddreg.DataError(f"Cannot load the designer {name!r}: {type(error).__name__}: {error}.") from None
    if not callable(designer):
        raise ddreg.DataError(f"{name!r} is not a function; name one that takes a task and returns a controller.")
    return designer
