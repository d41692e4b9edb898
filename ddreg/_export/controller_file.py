"""The controller file: strict JSON with a version and a checksum.

The file mirrors `Blueprint` field by field, so a field's name is part of the format. A field that an older version
lacks has a default that adds nothing to the controller.
"""

from __future__ import annotations

import dataclasses
import hashlib
import json
import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._base import checks
from .._base.files import FilePath, NewFile, as_path, not_written_as
from .._base.limits import MAX_CHANNELS, MAX_CONTROLLER_BYTES
from .._blueprint import Blueprint
from .._moving.stored import canceller_faults
from .._numerics.systems import spectral_radius
from .._running.antiwindup import RULES
from .._version import __version__
from ..errors import DataError
from . import codec

FORMAT = "ddreg-controller"
VERSION = 4
_RELEASES = {1: "0.1.0", 2: "0.1.0", 3: "0.3.0"}
"""The release that wrote each of the versions whose reports do not say who judged them."""
_SLOWEST_PATH = 1e15
"""In samples. No design comes near it, and the count of a longer response would overflow."""


def file_of(design: Blueprint, path: FilePath) -> NewFile:
    _check(design)
    body = codec.encode(design, Blueprint)
    checksum = _checksum(_parse(json.dumps(body)))
    header = {"format": FORMAT, "version": VERSION, "written_by": f"ddreg {__version__}", "sha256": checksum}
    text = _layout({**header, "controller": body}) + "\n"
    _check_size(len(text), path)
    return NewFile(as_path(path), text, partial(_objection, design.report.trusted))


def _objection(trusted: bool, existing: Path) -> str:
    """To replacing `existing` by a controller with this verdict."""
    try:
        earlier = load(existing)
    except DataError:
        return not_written_as("a whole controller file")
    return "holds a trusted controller, which this one is not" if earlier.report.trusted and not trusted else ""


def load(path: FilePath) -> Blueprint:
    file = as_path(path)
    try:
        if file.exists() and not file.is_file():
            raise OSError("it is not a regular file")
        _check_size(file.stat().st_size, file)
        content = file.read_bytes()
    except DataError:
        raise
    except (OSError, ValueError) as error:
        raise DataError(f"Cannot read {file}: {getattr(error, 'strerror', None) or error}. Check the path.") from None
    try:
        return _read(_parse(content))
    except codec.Unknown as error:
        raise DataError(f"{file} was written by a newer ddreg ({error}). Upgrade ddreg to read it.") from None
    except (ValueError, OverflowError, RecursionError) as error:
        raise DataError(
            f"{file} is damaged or is not a ddreg controller file: {str(error).rstrip('.')}. "
            "Restore it from a copy, or design the controller again."
        ) from None


def _check_size(size: int, path: FilePath) -> None:
    if size > MAX_CONTROLLER_BYTES:
        raise DataError(
            f"{path} takes {size / 2**20:.0f} MiB, past the limit of {MAX_CONTROLLER_BYTES // 2**20} MiB for a "
            "controller file. Check the path, or design with fewer frequencies or a shorter lag."
        )


def _parse(content: str | bytes) -> Any:
    """Every number becomes a float, so that a tool which rewrites 1.0 as 1 does not change the checksum."""
    try:
        return json.loads(content, parse_int=float)
    except (json.JSONDecodeError, UnicodeError) as error:
        raise ValueError(f"it is not complete JSON ({error})") from None


def _checksum(body: Any) -> str:
    return hashlib.sha256(json.dumps(body, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def _layout(value: Any, indent: str = "\n") -> str:
    """JSON with a line for each field, and each list of numbers on one line."""
    inner = indent + " "
    if isinstance(value, dict):
        return "{" + ",".join(f'{inner}"{key}": {_layout(item, inner)}' for key, item in value.items()) + indent + "}"
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return "[" + ", ".join(_layout(item, indent) for item in value) + "]"
    return json.dumps(value, allow_nan=False)


def _read(document: Any) -> Blueprint:
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f'it does not say "format": "{FORMAT}"')
    version = codec.decode(document.get("version"), int, "version")
    if version > VERSION:
        raise codec.Unknown(f"format version {version}; this one reads up to {VERSION}")
    if version < 1:
        raise ValueError(f"there is no format version {version}")
    if document.get("sha256") != _checksum(document.get("controller")):
        raise ValueError("its checksum does not match, so it was changed after it was saved")
    design: Blueprint = codec.decode(document.get("controller"), Blueprint, "controller")
    _check(design)
    if version in _RELEASES:
        return dataclasses.replace(design, report=dataclasses.replace(design.report, judged_by=_RELEASES[version]))
    return design


def _check(design: Blueprint) -> None:
    """Refuse a design whose parts do not fit together."""

    def require(condition: Any, fault: str) -> None:
        if not condition:
            raise DataError(f"the controller {fault}.")

    m, p, law, report = len(design.inputs), len(design.outputs), design.law, design.report
    require(0 < m <= MAX_CHANNELS and 0 < p <= MAX_CHANNELS, f"must have 1 to {MAX_CHANNELS} inputs and outputs")
    require(len(set(design.inputs)) == m and len(set(design.outputs)) == p, "has two channels of one name")
    require(len(design.input_units) in (0, m) and len(design.output_units) in (0, p), "has the wrong number of units")
    regulated = set(design.regulated)
    require(0 < len(design.regulated) == len(regulated & set(range(p))), "regulates outputs that it does not have")
    periods, clamp = design.output_periods, (design.clamp_lower, design.clamp_upper)
    require(len(periods) in (0, p) and all(0 <= one < math.inf for one in periods), "has periods of no use")
    require(len(clamp[0]) == len(clamp[1]) in (0, m) and np.less(*clamp).all(), "has a clamp of no use")
    require(design.models, "has no model of the plant")

    n, d = len(law.F), len(law.Phi)
    shapes = [(n, n), (n, m), (n, p), (d, d), (d, p), (m, n), (m, d), (m, p)]
    arrays: list[tuple[str, np.ndarray, tuple[int, ...]]] = list(zip(law._fields, law, shapes, strict=True))
    for side, count in (("input", m), ("output", p)):
        arrays += [(name, getattr(design, name), (count,)) for name in (f"{side}_offset", f"{side}_scale")]
    for model in design.models:
        k = len(model.A)
        arrays += zip((f"model {letter}" for letter in "ABCD"), model, [(k, k), (k, m), (p, k), (p, m)], strict=True)
    if (path := design.path) is not None:
        k, q = len(path.A), len(regulated)
        shapes = [(k, k), (k, q), (k, q), (k, q), (q, k), (p, k), (m, k), (p, q), (m, q)]
        arrays += zip((f"path {name}" for name in path.matrices), path.matrices.values(), shapes, strict=True)
        if (spare := path.spare) is not None:
            shapes = [(k, m - q), (p, m - q), (m, m - q), (m - q, m)]
            arrays += zip((f"spare {name}" for name in spare._fields), spare, shapes, strict=True)
    weights = design.input_weights
    require(len(weights) in (0, m) and all(0 < one < math.inf for one in weights), "has input weights of no use")
    for name, array, shape in arrays:
        require(array.shape == shape, f"has {name} of shape {array.shape} where {shape} fits")
        require(np.isfinite(array).all(), f"has NaN or infinity in {name}")
    require(d, "has no internal model")
    for fault in [*canceller_faults(design), *(design.feedforward.faults(m, p) if design.feedforward else ())]:
        require(False, fault)
    if path is not None:
        stable = len(path.A) and spectral_radius(path.A) < 1
        require(stable and 0 < path.time_constant < _SLOWEST_PATH, "has a reference path that does not settle")
    if design.anti_windup not in RULES:
        raise codec.Unknown(f"it has the anti-windup rule {design.anti_windup[:40]!r}")
    require((design.input_scale > 0).all() and (design.output_scale > 0).all(), "has a scale that is not positive")

    for dt in (report.dt, design.exosystem.dt):
        checks.common_sample_time(checks.sample_time(design.dt), checks.sample_time(dt), "its parts")
    require(report.trusted != bool(report.reasons), "has a verdict that contradicts its reasons")
    curves = report.curves
    require(len(curves.angles) == len(curves.sensitivity), "has curves of different lengths")
    require(len(curves.lower) == len(curves.upper) in (0, len(curves.angles)), "has a band that misses its curve")
    require(len(curves.error_before) == len(curves.error_after) in (0, len(curves.angles)), "has spectra of no use")
    require(all(map(math.isfinite, curves.angles)), "has NaN or infinity among its frequencies")
