"""The controller file: strict JSON with a version and a checksum.

The file mirrors `Blueprint` field by field, so a field's name is part of the format. A change to it needs a new
version, and its step in `migrations`.
"""

from __future__ import annotations

import dataclasses
import hashlib
import json
from functools import partial
from pathlib import Path
from typing import Any

from .._base.files import FilePath, NewFile, as_path, not_written_as
from .._base.limits import MAX_CONTROLLER_BYTES
from .._blueprint import Blueprint, Parts
from .._version import __version__
from ..errors import DataError
from ..exosystem import Exosystem
from . import codec, migrations
from .consistency import require_consistent

FORMAT = "ddreg-controller"
VERSION = 4


def file_of(design: Blueprint, path: FilePath) -> NewFile:
    require_consistent(design)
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
    design = _decoded(document.get("controller"), version)
    require_consistent(design)
    return design


def _decoded(body: Any, version: int) -> Blueprint:
    design: Blueprint = codec.decode(migrations.controller(body, version), Blueprint, "controller")
    return design


def pickled(design: Blueprint) -> tuple[int, str, Exosystem]:
    """What a pickle holds: the file's own form, and the exosystem, which may be of a subclass."""
    return VERSION, json.dumps(codec.encode(design, Blueprint)), design.exosystem


def unpickled(stored: tuple[int, str, Exosystem] | Blueprint) -> Blueprint:
    """Releases before version 4 pickled their design as it was."""
    if isinstance(stored, Blueprint):
        fields, parts = migrations.with_parts_apart(vars(stored))
        premises = migrations.premises_of(one.code for one in stored.report.findings)
        return Blueprint(**fields, **premises, parts=Parts(tuple(parts.values())))
    version, text, exosystem = stored
    if version > VERSION:
        raise DataError(f"This controller was pickled by a newer ddreg, in format version {version}. Upgrade ddreg.")
    return dataclasses.replace(_decoded(_parse(text), version), exosystem=exosystem)
