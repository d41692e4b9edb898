"""A controller or a gain of the user's, as a law. All is in the log's units."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from .._base import checks
from .._base.checks import SampleTime
from .._findings import Finding, finding
from .._identify.record import CLOCK_TOLERANCE
from .._lti import krylov
from .._lti.law import Law
from .._lti.modes import balanced_pair
from .._lti.python_control import entry_by_entry, is_continuous
from .._lti.shift_register import ShiftRegister
from .._lti.systems import System, equilibrated
from ..errors import DataError
from .problem import DesignProblem

MOST_STATES = 1000
"""Of a controller that is assessed."""

_LARGEST = 1e100

_SLOW = 1e-4
"""Poles that decay by less than this in a sample count as internal model. Those are the ones that can wind up."""

_ROUNDING = 1e-9
"""What is left of an exact zero, as a share, once a system has passed through the coefficients of its polynomials."""


def law_of_system(given: Any, dt: SampleTime, inputs: int, outputs: int) -> tuple[Law, list[Finding]]:
    """For a plant with so many `inputs` and `outputs`, with notes on what was done to the python-control system."""
    import control

    if not isinstance(given, control.StateSpace | control.TransferFunction):
        raise DataError(
            f"The controller must be a python-control system or a ddreg.PID, not {type(given).__name__}. Make one with "
            "control.ss or control.tf; for a ddreg controller use its to_statespace(), or its validate."
        )
    if (given.ninputs, given.noutputs) != (outputs, inputs):
        raise DataError(
            f"The controller must read the plant's {outputs} output(s) and drive its {inputs} input(s), but it has "
            f"{given.ninputs} input(s) and {given.noutputs} output(s). Give the system from y to u."
        )
    fraction = isinstance(given, control.TransferFunction)
    parts = entry_by_entry(given, "The controller") if fraction else (given.A, given.B, given.C, given.D)
    system = System(*(checks.real_array(part, "The controller") for part in parts))
    require_moderate(system)
    if len(system.A) > MOST_STATES:
        raise DataError(f"The controller has {len(system.A)} states, past the limit of {MOST_STATES}; reduce it.")
    continuous = is_continuous(given) and len(system.A) > 0
    if continuous:
        system = _sampled(system, dt)
    elif given.dt:
        checks.common_sample_time(dt, given.dt, "The plant and the controller", tolerance=CLOCK_TOLERANCE)
    return _split(system, minimal=fraction), ([finding("sampled")] if continuous else [])


def law_of_matrices(system: System) -> Law:
    """The law from e to u with these matrices, and with all their states."""
    require_moderate(system)
    return _split(system, minimal=False)


def require_moderate(matrices: Iterable[np.ndarray]) -> None:
    if not max(np.abs(part).max(initial=0) for part in matrices) < _LARGEST:
        raise DataError(f"The controller has a coefficient past {_LARGEST:g}, which overflows; check its units.")


def _sampled(system: System, dt: SampleTime) -> System:
    """Exact for an input that is linear between its samples. Unlike Tustin's rule it keeps a resonator's frequency."""
    if dt is True:
        raise DataError(
            "The controller is in continuous time, and the plant has no sample time. Give the record its dt, or sample "
            "the controller with control.c2d."
        )
    from scipy.signal import cont2discrete

    A, B, C, D = equilibrated(system)
    size = np.abs(B).max() * dt or 1.0  # the matrix exponential is accurate only if its entries are of one size
    with np.errstate(over="ignore", invalid="ignore"):
        sampled = System(*cont2discrete((A, B / size, C * size, D), dt, "foh")[:4])
    if not all(np.isfinite(part).all() for part in sampled):
        raise DataError("The controller has an unstable pole that overflows within one sample; check its signs.")
    return sampled


def _split(system: System, minimal: bool) -> Law:
    """The sum of a stable filter and an internal model with all other modes.

    If it is to be `minimal`, the copies of those modes that cancel are dropped. They come from the realisation of a
    fraction, and would count as poles of the loop.
    """
    A, B, C, D = equilibrated(system)
    m, p = system.D.shape
    n = 0
    if len(A):
        edge = _edge(np.abs(np.linalg.eigvals(A)))
        A, Z, n = scipy.linalg.schur(A, sort=lambda real, imag: math.hypot(real, imag) < edge)
        B = Z.T @ B
        C = C @ Z
    coupling = np.zeros((n, len(A) - n))
    if coupling.size:
        coupling = scipy.linalg.solve_sylvester(A[:n, :n], -A[n:, n:], -A[:n, n:])
    Phi = A[n:, n:]
    G = B[n:]
    Keta = C[:, n:] + C[:, :n] @ coupling
    if minimal and len(Phi):
        rows, columns = (np.linalg.norm(side, axis=axis) + 1e-100 for side, axis in ((C, 1), (B, 0)))
        modes = System(Phi, G, Keta, np.zeros((m, p))).rescaled(1 / columns, rows)
        Phi, G, Keta, _ = krylov.minimal(modes, _ROUNDING, _ROUNDING**1.5).rescaled(columns, 1 / rows)
    if not len(Phi):  # every law has an internal model, so this one gets a state that nothing drives
        Phi = np.zeros((1, 1))
        G = np.zeros((1, p))
        Keta = np.zeros((m, 1))
    left, sizes, right = np.linalg.svd(Phi - np.eye(len(Phi)))
    Phi = Phi - (left * (sizes * (sizes < _ROUNDING))) @ right  # an integrator must be exact to be known as one
    return Law(A[:n, :n], np.zeros((n, m)), B[:n] - coupling @ B[n:], Phi, G, C[:, :n], Keta, np.array(D))


def _edge(radii: np.ndarray) -> float:
    """The radius that parts the two kinds of poles. It moves inwards rather than pass between two close ones."""
    edge = 1 - _SLOW
    for radius in np.sort(radii)[::-1]:
        if edge - _SLOW < radius < edge + _SLOW / 2:
            edge = min(edge, radius - _SLOW / 2)
    return edge


def direct_pair(problem: DesignProblem) -> tuple[np.ndarray, np.ndarray]:
    """Φ and G as a direct design has them. G has a column for every output."""
    scaling = problem.plants[0].scaling
    if problem.basis:
        return problem.basis.Phi, problem.basis.G / scaling.output_scale
    Phi, entry = balanced_pair(scaling.modes)
    errors = np.diag(1 / scaling.output_scale)[scaling.regulated]
    return np.kron(Phi, np.eye(len(errors))), np.kron(entry, errors)


def law_of_gain(gain: ArrayLike, problem: DesignProblem) -> tuple[Law, int]:
    """u = K (χ, η), and the lag that the width of K implies."""
    K = np.atleast_2d(checks.real_array(gain, "K"))
    Phi, G = direct_pair(problem)
    m, p = map(len, problem.plants[0].scaling.units)
    lag, rest = divmod(K.shape[-1] - len(Phi), m + p)
    if K.ndim != 2 or len(K) != m or rest or lag < 1 or K.shape[1] > MOST_STATES:
        raise DataError(
            f"K has the shape {K.shape}. It needs {m} row(s), and {m + p} columns for each sample of the lag, and "
            f"{len(Phi)} for the internal model: {(m, problem.lag * (m + p) + len(Phi))} for the lag {problem.lag}. "
            f"The limit is {MOST_STATES} columns."
        )
    Kx, Keta = np.split(K, [lag * (m + p)], axis=1)
    return Law(*ShiftRegister.of(lag, m, p), Phi, G, Kx, Keta, np.zeros((m, p))), lag
