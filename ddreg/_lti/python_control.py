"""The border with python-control, which is imported only when a system crosses it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.linalg

from .._base.checks import SampleTime, labels, real_array, sample_time
from ..errors import DataError
from .krylov import minimal
from .systems import System, equilibrated, rational, series, stacked, static

if TYPE_CHECKING:
    import control

Matrices = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
"""A, B, C and D."""

_ROUNDING = 1e-10
_TINY = 1e-100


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
    """As python-control evaluates it, which takes ``dt=None`` for continuous. A static gain suits any time base."""
    import control

    if system.dt is not None:
        return not system.dt
    if isinstance(system, control.TransferFunction):
        return any(len(one) > 1 for row in (*system.num_list, *system.den_list) for one in row)
    return isinstance(system, control.FrequencyResponseData) or bool(system.nstates)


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
    if isinstance(system, control.TransferFunction):
        entries = entry_by_entry(system, name)  # it also refuses the coefficients on which control.ss would hang
        if not system.issiso():
            return _without_copies(entries)
    try:
        converted = control.ss(system)
    except (ValueError, NotImplementedError, ImportError) as error:
        raise DataError(f"{name} has no state-space form ({error}); give it as control.ss(A, B, C, D, dt).") from None
    A, B, C, D = (real_array(getattr(converted, letter), f"{name}.{letter}") for letter in "ABCD")
    return A, B, C, D


def entry_by_entry(fraction: Any, name: str) -> System:
    """A transfer matrix with states of its own for each entry. python-control needs Slycot for that."""
    p, m = fraction.noutputs, fraction.ninputs
    entries = list[System]()
    for row, column in np.ndindex(p, m):
        top, bottom = (real_array(side[row][column], name) for side in (fraction.num, fraction.den))
        if len(top) > len(bottom):
            raise DataError(
                f"{name} is improper, and has no state-space form: its output needs the future of its input. Put a "
                "filter on the derivative, as in kd * s / (filter_time * s + 1)."
            )
        entries.append(rational(np.pad(top, (len(bottom) - len(top), 0)), bottom))
    return series(static(np.tile(np.eye(m), (p, 1))), stacked(*entries), static(np.kron(np.eye(p), np.ones(m))))


def _without_copies(system: System) -> System:
    """A pole that entries share is kept no more often than it must be: a spare unstable one could not be controlled."""
    system = equilibrated(system)
    inputs = 1 / (np.linalg.norm(system.B, axis=0) + _TINY)
    outputs = np.linalg.norm(system.C, axis=1) + _TINY
    A, B, C, _ = minimal(system.rescaled(inputs, outputs), _ROUNDING).rescaled(1 / inputs, 1 / outputs)
    return System(A, B, C, system.D)
