"""A simulation by python-control, as the arguments of an experiment."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._lti.systems import System, simulate
from ..errors import DataError

_EXACT = 1e-9
"""A residual below this share of a state is rounding. Lower would refuse stiff systems, higher pass a rough solver."""

_EXPLAINED = 0.7
"""The next input acts on a state if it cuts the residual to this share. Higher would suspect discrete systems."""

_SURPLUS = 10
"""Equations beyond the unknowns, below which a better fit may be chance."""

_REMEDY = "Sample the system first, with control.c2d(system, dt), and simulate that at its own sample time."


def unpack_response(response: Any) -> dict[str, Any]:
    """See `IOExperiment.from_response`."""
    import control

    if not isinstance(response, control.TimeResponseData):
        raise DataError(f"Expected a response from control.forced_response, not {type(response).__name__}.")
    if response.u is None or not response.ninputs:
        raise DataError("The response holds no inputs; simulate with control.forced_response.")
    if response.ntraces > 1:
        raise DataError("The response holds several traces; simulate one at a time, and list the experiments as runs.")
    steps = np.diff(response.t)
    if not len(steps) or not np.allclose(steps, steps.mean(), rtol=1e-6, atol=0):
        raise DataError("The response is not evenly sampled; simulate on equally spaced times.")
    u, y = (np.reshape(signals, (-1, len(response.t))) for signals in (response.u, response.y))
    x = np.reshape([] if response.x is None else response.x, (-1, len(response.t)))
    notes = []
    if all(np.isfinite(signals).all() for signals in (u, x, y)) and _interpolated(u, x := _unit_rows(x)):
        y = _under_a_held_input(u, x, y)
        notes.append(
            "The simulation interpolated its input between samples, as python-control does in continuous time. A "
            "controller holds its output, so the outputs were recomputed for a held input."
        )
    names = {"inputs": response.input_labels, "outputs": response.output_labels}
    return {"u": u, "y": y, "dt": float(f"{steps.mean():.14g}"), "notes": notes, **names}


def _unit_rows(signals: np.ndarray) -> np.ndarray:
    """The signals that are not zero, each divided by its peak."""
    peaks = np.abs(signals).max(axis=1, keepdims=True)
    return (signals / np.where(peaks, peaks, 1))[peaks[:, 0] > 0]


def _regress(targets: np.ndarray, *regressors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least-squares coefficients, and the RMS residual of each target. Each sample counts relative to its size."""
    known = np.vstack(regressors)
    weights = 1 / (np.abs(known).max(axis=0) + 1e-300)
    coefficients = np.linalg.lstsq((known * weights).T, (targets * weights).T, rcond=1e-13)[0].T
    return coefficients, np.sqrt(np.mean(((targets - coefficients @ known) * weights) ** 2, axis=1))


def _interpolated(u: np.ndarray, x: np.ndarray) -> bool:
    """Whether x(k+1) depends on u(k+1), which it cannot under a hold. A response does not say what made it."""
    u, one = _unit_rows(u), np.ones((1, u.shape[1] - 1))
    if not len(x) or u.shape[1] < len(x) + 2 * len(u) + _SURPLUS:
        return False
    held = _regress(x[:, 1:], x[:, :-1], u[:, :-1], one)[1]
    ramped = _regress(x[:, 1:], x[:, :-1], u[:, :-1], one, u[:, 1:])[1]
    return bool(((held > _EXACT) & (ramped < _EXPLAINED * held)).any())


def _under_a_held_input(u: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The outputs that a linear system would have given from the same first state, had its input been held.

    The states give x⁺ = Ax + Bu + E(u⁺ − u) and y = Cx + Du, and a hold drops the term in E. The matrices count only
    if they reproduce the simulation.
    """
    u = _unit_rows(u)
    n = len(x)
    slopes = np.diff(u, append=u[:, -1:])
    update, misfit = _regress(x[:, 1:], x[:, :-1], u[:, :-1], slopes[:, :-1])
    readout = _regress(y, x, u)[0]
    system = System(update[:, :n], update[:, n:], readout[:, :n], np.pad(readout[:, n:], [(0, 0), (0, len(u))]))
    with np.errstate(over="ignore", invalid="ignore"):
        error = np.abs(simulate(system, np.vstack([u, slopes]), x[:, 0]) - y).max(axis=1)
        if misfit.max() < _EXACT and (error <= np.sqrt(_EXACT) * np.abs(y).max(axis=1)).all():
            return simulate(system, np.vstack([u, 0 * slopes]), x[:, 0])
    raise DataError(
        "The simulation interpolated its input between samples, as python-control does in continuous time, but a "
        f"controller holds its output. A design from it would be for another plant. {_REMEDY}"
    )
