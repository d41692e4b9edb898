"""Refusing a record that is too short, or whose signals do not move enough."""

from __future__ import annotations

import bisect

import numpy as np

from .._base.limits import MAX_LAG, MAX_WINDOW
from .._lti.regression import Factor
from ..errors import DataError
from .lag_choice import own_past, sizes
from .record import Record

_DEPENDENT = 1e-9
"""A signal is a combination of others when less than this share of it is left."""

_REMEDY = "Add a broadband signal to it; 'ddreg excite' writes one."


def deepest(record: Record, spent: int, surplus: float = 1.0) -> int:
    """The longest lag that leaves `surplus` equations for each column."""
    limit = min(MAX_LAG, MAX_WINDOW // record.width)
    return bisect.bisect(
        range(limit), False, key=lambda d: record.equations(d + 1, spent) < surplus * (d + 2) * record.width
    )


def require_samples(record: Record, spent: int, lag: int | None) -> None:
    least = lag or 1
    if least * record.width > MAX_WINDOW:
        raise DataError(
            f"A lag of {least} on {record.width} channels is past the limit of {MAX_WINDOW} regressors; "
            "use a shorter lag or fewer channels."
        )
    if deepest(record, spent) < least:
        needed = (least + 1) * record.width + least + spent
        each = f", and {least + spent} more for each further run" if len(record.runs) > 1 else ""
        raise DataError(
            f"Too few samples: there are {record.samples}, and {'a' if lag else 'even a'} lag of {least} with these "
            f"channels and frequencies needs at least {needed}{each}. Noisy data need many times more. Record longer."
        )


def require_motion(record: Record) -> None:
    level = np.maximum(np.abs(record.lowest), np.abs(record.highest))
    for index in np.roll(np.arange(record.width), len(record.inputs)):
        if record.swing[index] <= 1e-13 * level[index]:
            remedy = _REMEDY if index >= len(record.outputs) else "Check the sensor and the column."
            raise DataError(f"{record.channel(index)} is constant: it never moves. {remedy} Or leave it out.")
        if not 1e-100 < record.swing[index] < 1e100:
            raise DataError(f"{record.channel(index)} moves by {record.swing[index]:.3g}; give it in another unit.")


def require_more_than_modes(record: Record, factor: Factor) -> None:
    share = sizes(factor) / record.swing
    p = factor.outputs
    if (weak := share[p:] < 1e-6).any():
        index = int(weak.argmax())
        cause = "holds only the exosystem's own frequencies, or repeats with its period, so it looks like a disturbance"
        last = max(int(np.flatnonzero(np.diff(run.u[index], prepend=np.inf))[-1]) for run in record.runs)
        if last <= factor.depth:
            cause = f"never moves after sample {last}, as after one early step"
        raise DataError(f"{record.channel(p + index)} is not exciting enough: it {cause}. {_REMEDY}")
    if (still := share[:p] < 1e-12).any():
        index = int(still.argmax())
        raise DataError(
            f"{record.channel(index)} holds only the exosystem's frequencies and does not respond to the inputs. "
            "Check the column, or leave it out."
        )


def excitation_order(record: Record, factor: Factor) -> tuple[int, int]:
    """How many successive samples of the inputs are independent, and which input gives out first."""
    m = factor.inputs
    left = np.abs(np.diag(own_past(factor))).reshape(-1, m) / (sizes(factor)[-m:] * np.sqrt(factor.rows))
    order, index = divmod(int(np.argmax(np.append(left.ravel() < _DEPENDENT, True))), m)
    if not order:
        raise DataError(
            f"{record.channel(factor.outputs + index)} is not exciting enough: it is a combination of the inputs "
            "before it, so their effects cannot be told apart. Excite each input with a signal of its own."
        )
    return order, index


def poor_input(record: Record, index: int, order: int) -> DataError:
    return DataError(
        f"{record.channel(len(record.outputs) + index)} is not exciting enough: it follows from the inputs' last "
        f"{order} sample(s), as a few sinusoids or a short repeated pattern do, and the plant needs more. {_REMEDY}"
    )


def require_fresh_input(record: Record, factor: Factor, leftovers: np.ndarray, lag: int) -> None:
    """The rank condition: no input may be a function of the regressor."""
    m = factor.inputs
    fresh = np.abs(np.diag(leftovers[lag])[:m]) / (sizes(factor)[-m:] * np.sqrt(factor.rows))
    if (dependent := fresh < _DEPENDENT).any():
        index = int(dependent.argmax())
        raise DataError(
            f"{record.channel(factor.outputs + index)} is not exciting enough: it follows exactly from the last {lag} "
            f"sample(s) of the record, as in a closed loop with no excitation or with a few sinusoids. {_REMEDY}"
        )
