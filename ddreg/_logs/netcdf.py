"""The attributes by which NetCDF, and other HDF5 files after it, give a variable its scale, its gaps and its unit."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .table import Table
from .variables import Quantity, to_table

_UNWRITTEN = {
    **{"f4": 9.9692099683868690e36, "f8": 9.9692099683868690e36},
    **{"i2": -(2**15) + 1, "i4": -(2**31) + 1, "i8": -(2**63) + 2},
    **{"u2": 2**16 - 1, "u4": 2**32 - 1, "u8": 2**64 - 2},
}
"""What NetCDF leaves where nothing was written, unless the variable has a fill value of its own. Its guide tells
readers to assume none for bytes."""


def text(attributes: Mapping[str, Any], name: str) -> str:
    value = attributes.get(name, "")
    value = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else value if isinstance(value, str) else ""


def unpacked(stored: np.ndarray, attributes: Mapping[str, Any], axes: tuple[str, ...], prefilled: bool) -> Quantity:
    """Physical values, with NaN for those that are marked missing. `axes` are the variables that it runs along."""
    signed = stored.dtype
    unsigned = text(attributes, "_Unsigned").lower() == "true" and stored.dtype.kind == "i"

    def numbers(value: Any, like_samples: bool = True) -> np.ndarray:
        array = np.ravel(value)
        if array.dtype.kind not in "iuf":
            return np.zeros(0)
        if like_samples and unsigned and array.dtype.kind == "i":
            return array.astype(signed).view(stored.dtype)
        return array.astype(signed) if like_samples and signed.kind == "f" else array

    stored = stored.view(signed.str.replace("i", "u")) if unsigned else stored
    fill = attributes.get("_FillValue", _UNWRITTEN.get(signed.str[1:]) if prefilled else None)
    missing = np.isin(stored, numbers(fill)) | np.isin(stored, numbers(attributes.get("missing_value")))
    valid = numbers(attributes.get("valid_range"))
    for least in (*valid[:1], *numbers(attributes.get("valid_min"))):
        missing |= stored < least
    for most in (*valid[1:], *numbers(attributes.get("valid_max"))):
        missing |= stored > most
    values = stored
    for scale in numbers(attributes.get("scale_factor"), False)[:1]:
        values = values.astype(float) * float(str(scale))  # by its digits, so that a single 0.01 stays 0.01
    for offset in numbers(attributes.get("add_offset"), False)[:1]:
        values = values.astype(float) + float(str(offset))
    unit = next(filter(None, (text(attributes, key) for key in ("units", "unit", "Units", "Unit"))), "")
    return Quantity(np.where(missing, np.nan, values) if missing.any() else values, unit.strip(), axes)


def read_classic(path: Path) -> Table:
    from scipy.io import netcdf_file

    with netcdf_file(path, "r", mmap=False) as file:
        variables: dict[str, Any] = {name: np.asarray(value) for name, value in file._attributes.items()}
        variables = {name: value for name, value in variables.items() if value.dtype.kind in "iuf" and value.size == 1}
        for name, variable in file.variables.items():
            stored = variable.data.astype(variable.data.dtype.newbyteorder("="))
            numeric = stored.dtype.kind in "iuf"
            variables[name] = unpacked(stored, variable._attributes, variable.dimensions, True) if numeric else stored
    return to_table(path.name, variables)
