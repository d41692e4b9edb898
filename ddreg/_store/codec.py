"""Typed values to plain JSON data and back. The types come from annotations, never from the data."""

from __future__ import annotations

import dataclasses
import inspect
import math
import typing
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from .._base.checks import SampleTime, frozen
from .._base.limits import MAX_MODES
from .._blueprint import Parts
from .._lti.band import Band
from .._lti.modes import Mode
from .._parts.registry import KINDS
from ..exosystem import Exosystem, band_of, from_modes, modes_of
from ..report import Report

_NOT_FINITE = ("inf", "-inf", "nan")


class Unknown(Exception):
    """The data hold something that only a later version knows."""


class _Array(NamedTuple):
    shape: tuple[int, ...]
    values: list


class _Exosystem(NamedTuple):
    S: np.ndarray
    modes: tuple[Mode, ...]
    dt: SampleTime
    band: Band | None = None


@cache
def _fields(kind: Any) -> dict[str, Any]:
    if not (dataclasses.is_dataclass(kind) or hasattr(kind, "_fields")):
        raise TypeError(f"{kind} has no stored form")
    return typing.get_type_hints(kind)


def _optional(kind: Any) -> Any:
    """X for ``X | None``, and otherwise None."""
    options = typing.get_args(kind)
    return options[0] if options[1:] == (type(None),) else None


def encode(value: Any, kind: Any) -> Any:
    if _optional(kind):
        return None if value is None else encode(value, _optional(kind))
    if kind == SampleTime:
        return True if value is True else float(value)
    if kind is float:
        return float(value) if math.isfinite(value) else repr(float(value))
    if kind in (bool, int, str, list):
        return kind(value)
    if typing.get_origin(kind) is tuple:
        return [encode(item, typing.get_args(kind)[0]) for item in value]
    if kind is Parts:
        return {part.name: encode(one, part.kind) for part in KINDS for one in value if isinstance(one, part.kind)}
    if kind is Report:
        return {"trusted": value.trusted, **_encode_fields(value, kind)}
    if kind is np.ndarray:
        return encode(_Array(value.shape, value.astype(float).ravel().tolist()), _Array)
    if kind is Exosystem:
        return encode(_Exosystem(value.S, modes_of(value), value.dt, band_of(value)), _Exosystem)
    return _encode_fields(value, kind)


def _encode_fields(value: Any, kind: Any) -> dict[str, Any]:
    return {name: encode(getattr(value, name), field) for name, field in _fields(kind).items()}


def decode(data: Any, kind: Any, where: str) -> Any:
    """The inverse of `encode`, for data whose numbers are all floats. Raises ValueError if they do not fit `kind`."""

    def require(condition: Any, wanted: str) -> None:
        if not condition:
            raise ValueError(f"{where} is not {wanted}")

    if _optional(kind):
        return None if data is None else decode(data, _optional(kind), where)
    if kind == SampleTime:
        return True if data is True else decode(data, float, where)
    if kind is float:
        require(type(data) is float or data in _NOT_FINITE, "a number")
        return float(data)
    if kind is int:
        require(type(data) is float and data.is_integer(), "a whole number")
        return int(data)
    if kind in (bool, str, list):
        require(type(data) is kind, f"a {kind.__name__}")
        return data
    if typing.get_origin(kind) is tuple:
        return tuple(decode(item, typing.get_args(kind)[0], where) for item in decode(data, list, where))
    if kind is np.ndarray:
        shape, values = decode(data, _Array, where)
        require(len(shape) in (1, 2) and min(shape) >= 0 and math.prod(shape) == len(values), "of the shape it states")
        require(set(map(type, values)) <= {float}, "all numbers")
        return frozen(np.reshape(values, shape))
    if kind is Exosystem:
        S, modes, dt, band = decode(data, _Exosystem, where)
        require(S.shape == (len(S), len(S)) and np.isfinite(S).all(), "given by a square, finite S")
        require((band is None) <= len(modes) <= len(S) <= MAX_MODES, f"made of 1 to {MAX_MODES} modes")
        require(all(r < math.inf and 0 <= angle <= math.pi and k > 0 for r, angle, k in modes), "made of valid modes")
        return from_modes(modes, dt, S, band)

    require(isinstance(data, dict), "a table of fields")
    if kind is Parts:
        return tuple(_decode_fields(data, {part.name: part.kind for part in KINDS}, where).values())
    # A report's verdict follows from its findings. The file also states it, for those who read it.
    stated = {"trusted": bool} if kind is Report else {}
    values = _decode_fields(data, _fields(kind) | stated, where)
    for name, parameter in inspect.signature(kind).parameters.items():
        require(name in data or parameter.default is not parameter.empty, f"complete: it lacks {name}")
    made = kind(**{name: value for name, value in values.items() if name not in stated})
    if any(getattr(made, name) != values.get(name) for name in stated):
        raise ValueError(f"{where} has a verdict that contradicts its findings")
    return made


def _decode_fields(data: dict[str, Any], kinds: dict[str, Any], where: str) -> dict[str, Any]:
    if unknown := data.keys() - kinds.keys():
        raise Unknown(f"it has the field {min(unknown)[:40]!r} in {where}")
    return {name: decode(item, kinds[name], f"{where}.{name}") for name, item in data.items()}
