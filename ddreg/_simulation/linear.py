"""Simulated records, as the arguments of an experiment."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np
import scipy.linalg

from .._base import checks
from .._base.checks import SampleTime
from .._base.limits import MAX_SAMPLES
from .._base.progress import progress
from .._lti import python_control
from .._lti.systems import System, close_loop, simulate, static
from ..errors import DataError
from ..exosystem import Exosystem, require_fixed
from . import nonlinear

_BLOCK = 20_000


def generator(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise DataError(f"seed must be a whole number from 0 or a numpy Generator, not {seed!r}.") from None


def record(
    plant: Any,
    excitation: Any,
    exosystem: Any,
    P: Any,
    Q: Any,
    w0: Any,
    x0: Any,
    controller: Any,
    noise: Any,
    seed: Any,
    dt: SampleTime,
) -> dict[str, Any]:
    """See `IOExperiment.simulate`."""
    dt = checks.sample_time(dt)
    if python_control.is_nonlinear(plant):
        if any(given is not None for given in (exosystem, P, Q, w0)):
            raise DataError("A nonlinear plant takes no exosystem; put the disturbance into its own equations.")
        return _nonlinear_record(plant, excitation, x0, controller, noise, generator(seed), dt)
    matrices, own = python_control.sampled(plant, "plant", dt)
    dt = checks.common_sample_time(own, dt, "The plant and dt")
    system = System(*matrices)
    p, m = system.D.shape
    random = generator(seed)
    drive = _excitation(excitation, m, random)
    level = _noise_level(noise, p)
    start = checks.per_channel(0.0 if x0 is None else x0, "x0", len(system.A))
    if exosystem is not None:
        system = _disturbed(system, exosystem, P, Q, random)
        dt = checks.common_sample_time(dt, exosystem.dt, "The plant and the exosystem")
        start = np.append(start, checks.per_channel(1.0 if w0 is None else w0, "w0", len(exosystem.S)))
    elif any(given is not None for given in (P, Q, w0)):
        raise DataError("P, Q and w0 describe an exosignal; give exosystem= as well.")
    feedback, dt = _feedback(controller, m, p, dt)
    A, B, C, D = _loop(system, feedback)

    with_state = System(A, B, np.vstack([C, A]), np.vstack([D, B]))  # its last outputs are the next state
    state = np.append(start, np.zeros(len(feedback.A)))
    signals = np.empty((p + m, drive.shape[1]))
    for first in progress(range(0, drive.shape[1], _BLOCK), "simulating"):
        block = drive[:, first : first + _BLOCK]
        sensor = (random.standard_normal((block.shape[1], p)) * level).T
        with np.errstate(over="ignore", invalid="ignore"):
            result = simulate(with_state, np.vstack([sensor, block]), state)
        signals[:, first : first + _BLOCK], state = result[: p + m], result[p + m :, -1]
        if not np.isfinite(result).all():
            raise DataError(nonlinear.OVERFLOW)
    return {"u": signals[p:], "y": signals[:p], "dt": dt, "inputs": plant.input_labels, "outputs": plant.output_labels}


def _nonlinear_record(
    plant: Any, excitation: Any, x0: Any, controller: Any, noise: Any, random: np.random.Generator, dt: SampleTime
) -> dict[str, Any]:
    if None in (plant.ninputs, plant.noutputs, plant.nstates):
        raise DataError("The plant must say its size; give control.nlsys its states=, inputs= and outputs=.")
    m = plant.ninputs
    p = plant.noutputs
    drive = _excitation(excitation, m, random)
    sensor = (random.standard_normal((drive.shape[1], p)) * _noise_level(noise, p)).T
    start = checks.per_channel(0.0 if x0 is None else x0, "x0", plant.nstates)
    feedback, dt = _feedback(controller, m, p, nonlinear.sample_time(plant, dt))
    u, y = nonlinear.run(plant, dt, start, drive, sensor, feedback)
    return {"u": u, "y": y, "dt": dt, "inputs": plant.input_labels, "outputs": plant.output_labels}


def _noise_level(noise: Any, outputs: int) -> np.ndarray:
    level = checks.per_channel(noise, "noise", outputs)
    if (level < 0).any():
        raise DataError("noise is a standard deviation; give zero or more.")
    return level


def _excitation(given: Any, inputs: int, random: np.random.Generator) -> np.ndarray:
    if isinstance(given, numbers.Number):
        return random.standard_normal((inputs, checks.whole(given, "The number of samples", most=MAX_SAMPLES)))
    signal = np.atleast_2d(checks.real_array(given, "excitation"))
    if signal.ndim != 2 or len(signal) != inputs:
        raise DataError(f"excitation has the shape {signal.shape}; give {inputs} input(s) × time, or a sample count.")
    return signal


def _disturbed(plant: System, exosystem: Any, P: Any, Q: Any, random: np.random.Generator) -> System:
    """The plant with w appended to its state."""
    if not isinstance(exosystem, Exosystem):
        raise DataError(f"exosystem must be an Exosystem, not {type(exosystem).__name__}; use Exosystem(S).")
    require_fixed(exosystem, "A simulated record")
    A, B, C, D = plant
    size = len(exosystem.S)
    if P is None and Q is None:
        P, Q = (matrix @ random.standard_normal((matrix.shape[1], size)) / size**0.5 for matrix in (B, np.eye(len(C))))
    joint = scipy.linalg.block_diag(A, exosystem.S)
    joint[: len(A), len(A) :] = checks.matrix(P, "P", (len(A), size))
    return System(joint, np.pad(B, ((0, size), (0, 0))), np.hstack([C, checks.matrix(Q, "Q", (len(C), size))]), D)


def _feedback(controller: Any, m: int, p: int, dt: SampleTime) -> tuple[System, SampleTime]:
    if hasattr(controller, "to_statespace"):
        controller = controller.to_statespace()
    if not hasattr(controller, "ninputs"):
        return static(checks.matrix(controller, "controller", (m, p))), dt
    matrices, its_dt = python_control.from_statespace(controller, "controller")
    system = System(*matrices)
    if system.D.shape != (m, p):
        raise DataError(f"controller must map the plant's {p} output(s) to its {m} input(s); check its size.")
    return system, checks.common_sample_time(dt, its_dt, "The plant and the controller")


def _loop(plant: System, controller: System) -> System:
    """From (noise, excitation) to (y, u). The excitation rides on m silent outputs that the controller passes on."""
    p, m = plant.D.shape
    below = ((0, m), (0, 0))
    beside = ((0, 0), (0, m))
    try:
        loop = close_loop(
            plant._replace(C=np.pad(plant.C, below), D=np.pad(plant.D, below)),
            controller._replace(B=np.pad(controller.B, beside), D=np.hstack([controller.D, np.eye(m)])),
        )
    except np.linalg.LinAlgError:
        raise DataError(nonlinear.ALGEBRAIC_LOOP) from None
    kept = np.r_[:p, p + m : p + 2 * m]
    return loop._replace(C=loop.C[kept], D=loop.D[kept])
