"""The border with python-control, which is imported only when a system crosses it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.linalg

from ..errors import DataError
from .checks import SampleTime, labels, real_array, sample_time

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
    matrices = _matrices(system, name)
    if is_continuous(system):
        raise DataError(f"{name} is in continuous time; sample it first with control.c2d({name}, dt).")
    return matrices, _sample_time(system)


def sampled(system: Any, name: str, dt: SampleTime) -> tuple[Matrices, SampleTime]:
    """Like `from_statespace`, but a continuous system is put behind a zero-order hold of `dt`. It keeps its states."""
    A, B, C, D = _matrices(system, name)
    if not is_continuous(system):
        return (A, B, C, D), _sample_time(system)
    require_sample_time(dt, name)
    from scipy.signal import cont2discrete

    sizes = scipy.linalg.matrix_balance(A, permute=False, separate=True)[1][0] if len(A) else np.ones(0)
    with np.errstate(all="ignore"):
        balanced = A * sizes / sizes[:, None], B / sizes[:, None], C * sizes, D
        A, B, *_ = cont2discrete(balanced, dt, "zoh") if len(A) else balanced
    if not max(np.abs(A).max(initial=0), np.abs(B).max(initial=0)) < 1e100:
        raise DataError(f"{name} grows without bound within one sample; check the unit of its time, and dt.")
    return (A * sizes[:, None] / sizes, B * sizes[:, None], C, D), dt


def is_nonlinear(system: Any) -> bool:
    import control

    return isinstance(system, control.NonlinearIOSystem) and not isinstance(system, control.StateSpace)


def is_continuous(system: Any) -> bool:
    return system.dt is not None and not system.dt


def require_sample_time(dt: SampleTime, name: str) -> None:
    if dt is True:
        raise DataError(f"{name} is in continuous time, so it needs a sample time; give a dt.")


def channel_names(system: Any) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Of the inputs, and of the outputs."""
    return labels(system.input_labels, system.ninputs, "u"), labels(system.output_labels, system.noutputs, "y")


def from_frequency_response(data: Any, name: str) -> tuple[np.ndarray, np.ndarray, SampleTime | None]:
    """The frequencies, the complex values as outputs × inputs × frequencies, and the sample time unless continuous."""
    import control

    if not isinstance(data, control.FrequencyResponseData):
        raise DataError(
            f"{name} must be a control.FrequencyResponseData or the path of a table, not {type(data).__name__}; make "
            "one with control.frd(values, omega)."
        )
    values = np.array(data.frdata, complex)
    return real_array(data.omega, f"{name}.omega"), values, None if is_continuous(data) else _sample_time(data)


def _sample_time(system: Any) -> SampleTime:
    return True if system.dt is None else sample_time(system.dt)


def _matrices(system: Any, name: str) -> Matrices:
    import control

    if not isinstance(system, control.StateSpace | control.TransferFunction):
        raise DataError(f"{name} must be a python-control system, not {type(system).__name__}; use control.ss.")
    if isinstance(system, control.TransferFunction):  # the conversion can hang on a coefficient that is not finite
        for polynomial in (one for side in (system.num, system.den) for row in side for one in row):
            real_array(polynomial, name)
    try:
        if isinstance(system, control.TransferFunction) and not system.issiso():
            return _realised(
                [[_matrices(system[i, j], name) for j in range(system.ninputs)] for i in range(system.noutputs)]
            )
        converted = control.ss(system)
    except (ValueError, NotImplementedError, ImportError) as error:
        raise DataError(f"{name} has no state-space form ({error}); give it as control.ss(A, B, C, D, dt).") from None
    A, B, C, D = (real_array(getattr(converted, letter), f"{name}.{letter}") for letter in "ABCD")
    return A, B, C, D


def _realised(entries: list[list[Matrices]]) -> Matrices:
    """A transfer matrix from its entries. python-control needs slycot for that.

    A pole that entries share is kept no more often than it must be, since a spare unstable one could not be controlled.
    """
    p, m = (len(entries), len(entries[0]))
    flat = [entry for row in entries for entry in row]
    A, B, C, D = (scipy.linalg.block_diag(*parts) for parts in zip(*flat, strict=True))
    spread = np.tile(np.eye(m), (p, 1))
    gather = np.kron(np.eye(p), np.ones(m))
    A = A
    B = B @ spread
    C = gather @ C
    D = gather @ D @ spread
    if len(A):
        A, (balance, _) = scipy.linalg.matrix_balance(A, permute=False, separate=True)
        B = B / balance[:, None]
        C = C * balance
    for _ in range(2):  # the states that the inputs reach, and then those of the dual
        span = np.zeros((len(A), 0))
        new = B / (np.linalg.norm(B, axis=0) + 1e-300)
        while new.size:
            size = np.linalg.norm(new, 2)
            for _ in range(2):
                new = new - span @ (span.T @ new)
            directions, values, _ = np.linalg.svd(new, full_matrices=False)
            span = np.hstack([span, kept := directions[:, values > 1e-10 * size]])
            new = A @ kept
        A, B, C = (span.T @ A @ span).T, (C @ span).T, (span.T @ B).T
    return A, B, C, D
