"""Turn arguments into clean values, or say what is wrong with them."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from ..errors import DataError

_Kind = TypeVar("_Kind")

SampleTime = bool | float
"""Seconds, or ``True`` for "unspecified": time then counts in samples, as in python-control."""


def frozen(array: Any) -> np.ndarray:
    """A read-only float copy."""
    copy = np.array(array, dtype=float)
    copy.flags.writeable = False
    return copy


class ReadOnlyArrays:
    """Keeps an object's arrays read-only through pickling and copying, which would make them writable."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        for value in state.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        self.__dict__.update(state)


def real_array(value: Any, name: str, *, finite: bool = True) -> np.ndarray:
    """A read-only copy of `value` as real numbers."""
    try:
        if np.iscomplexobj(value):
            raise TypeError("it holds complex numbers")
        array = frozen(np.ma.filled(value.astype(float), np.nan) if np.ma.isMaskedArray(value) else value)
    except (TypeError, ValueError, OverflowError) as error:
        raise DataError(f"{name} must be a rectangular array of real numbers: {error}.") from None
    if finite and not np.isfinite(array).all():
        raise DataError(f"{name} holds NaN or infinity; give finite numbers.")
    return array


def positive(value: Any, name: str) -> float:
    """A finite number above zero."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < math.inf:
        raise DataError(f"{name} must be a positive number, not {value!r}.")
    return float(value)


def optional_positive(value: Any, name: str) -> float | None:
    return None if value is None else positive(value, name)


def whole(value: Any, name: str, *, least: int = 1, most: int | None = None) -> int:
    """An integer within limits."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise DataError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if most is not None and int(value) > most:
        raise DataError(f"{name} is {value}, past the limit of {most}; use a smaller value.")
    return int(value)


def one_of(value: Any, name: str, options: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise DataError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}.")
    return value


def instance(value: Any, kind: type[_Kind], name: str, maker: str) -> _Kind:
    if not isinstance(value, kind):
        raise DataError(f"{name} must be an {kind.__name__}, not {type(value).__name__}; make one with {maker}.")
    return value


def per_channel(value: Any, name: str, count: int) -> np.ndarray:
    """One finite number for each of `count` channels; a single number serves them all."""
    array = real_array(value, name).ravel()
    if array.size not in (1, count):
        raise DataError(f"{name} has {array.size} values; give one{f', or {count}' * (count > 1)}.")
    return frozen(np.broadcast_to(array, count))


def sample_time(dt: Any) -> SampleTime:
    """``True`` or a Python float: the only two kinds that python-control takes for a discrete system."""
    if dt is True or dt is np.True_:
        return True
    if isinstance(dt, np.ndarray) and dt.size == 1:
        dt = dt.item()
    if isinstance(dt, bool) or not isinstance(dt, numbers.Real) or not 0 < float(dt) < math.inf:
        raise DataError(
            f"dt must be the sample time in seconds, or True to count in samples, not {dt!r}. "
            "ddreg works in discrete time: sample a continuous system first (control.c2d)."
        )
    return float(dt)


def common_sample_time(first: SampleTime, second: SampleTime, what: str, *, tolerance: float = 1e-6) -> SampleTime:
    """The sample time that two objects share; an unspecified one fits any."""
    if first is True:
        return second
    if second is not True and not math.isclose(first, second, rel_tol=tolerance):
        raise DataError(f"{what} have different sample times, {first:.9g} s and {second:.9g} s; give both the same dt.")
    return first


def labels(names: str | Iterable[str] | None, count: int, letter: str) -> tuple[str, ...]:
    """Distinct channel names; ``u[0]``, ``u[1]``, … when none are given, as in python-control."""
    if names is None:
        return tuple(f"{letter}[{index}]" for index in range(count))
    given = tuple(map(str, names)) if isinstance(names, Iterable) and not isinstance(names, str) else (str(names),)
    if len(given) != count or len(set(given)) != count:
        raise DataError(f"{letter} has {count} signal(s) but the names {list(given)}; give one distinct name for each.")
    return given


def describe_frequency(angle: float, dt: SampleTime, *, digits: int = 4) -> str:
    """An angle in rad/sample, as the user would say it."""
    value, unit = (angle, "rad/sample") if dt is True else (angle / (2 * math.pi * dt), "Hz")
    return f"{float(f'{value:.{digits}g}'):g} {unit}"


def describe_duration(samples: float, dt: SampleTime) -> str:
    if not math.isfinite(samples):
        return "never"
    return f"{samples:.0f} samples" if dt is True else f"{float(f'{samples * dt:.3g}'):g} s"


def span(start: Any, stop: Any, samples: int) -> slice:
    """A slice that keeps at least one of `samples`."""
    for end in (start, stop):
        if end is not None and (isinstance(end, bool) or not isinstance(end, numbers.Integral)):
            raise DataError(f"crop counts in samples, so {end!r} must be a whole number; divide a time by dt.")
    if not range(samples)[start:stop]:
        raise DataError(f"Cropping from {start} to {stop} leaves none of the {samples} samples; choose a wider span.")
    return slice(start, stop)


def matrix(given: Any, name: str, shape: tuple[int, int]) -> np.ndarray:
    """None stands for zeros, and a row or a column may be given as a vector."""
    if given is None:
        return np.zeros(shape)
    array = real_array(given, name)
    if array.shape != shape and not (array.ndim < 2 and 1 in shape and array.size == max(shape)):
        raise DataError(f"{name} has the shape {array.shape}; give a {shape[0]} × {shape[1]} matrix.")
    return array.reshape(shape)


def misfits(prefix: str, arrays: Mapping[str, np.ndarray], shapes: Iterable[tuple[int, ...]]) -> Iterator[str]:
    """For each stored array that is not finite or lacks its shape, words that complete "the controller …"."""
    for (name, array), shape in zip(arrays.items(), shapes, strict=True):
        if array.shape != shape:
            yield f"has {prefix}{name} of shape {array.shape} where {shape} fits"
        elif not np.isfinite(array).all():
            yield f"has NaN or infinity in {prefix}{name}"


def listed(given: Any) -> list[Any]:
    """The items of an iterable, or else `given` alone."""
    return list(given) if isinstance(given, Iterable) else [given]
