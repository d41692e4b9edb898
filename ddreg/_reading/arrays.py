"""Tables in files of named arrays: MATLAB's .mat and NumPy's .npz. Nothing in them is unpickled."""

from __future__ import annotations

import math
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .._base.limits import MAX_CHANNELS, MAX_COLUMNS
from ..errors import DataError
from .table import Column, Table, check_bytes, check_columns, shown

_DEEPEST = 8
_COMPRESSED = 15
_Variables = Iterable[tuple[str, Any]]


def read_npz(path: Path) -> Table:
    def variables() -> Iterator[tuple[str, Any]]:
        with zipfile.ZipFile(path) as archive:
            for name in archive.namelist():
                with archive.open(name) as member:
                    try:
                        yield name.removesuffix(".npy"), np.lib.format.read_array(member, allow_pickle=False)
                    except ValueError:
                        yield name.removesuffix(".npy"), None

    return _table(path, variables())


def read_npy(path: Path) -> Table:
    return _table(path, [("data", np.load(path, allow_pickle=False))])


def read_mat(path: Path) -> Table:
    import scipy.io

    with path.open("rb") as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        check_bytes(_unpacked_size(stream))
        check_bytes(sum(8 * math.prod(shape) for _, shape, kind in scipy.io.whosmat(stream) if kind != "sparse"))
        stream.seek(0)
        content = scipy.io.loadmat(stream)
    return _table(path, ((name, value) for name, value in content.items() if not name.startswith("__")))


def _unpacked_size(stream: BinaryIO) -> int:
    """Of a version 5 to 7 file. Each variable starts with its type and size, also where it is compressed."""
    order, total = {b"IM": "<", b"MI": ">"}.get(stream.read(128)[126:]), 0
    while order and len(tag := stream.read(8)) == 8:
        (kind, size), start = struct.unpack(f"{order}II", tag), stream.tell()
        inner = zlib.decompressobj().decompress(stream.read(min(size, 1024)), 8) if kind == _COMPRESSED else tag
        total += struct.unpack(f"{order}II", inner)[1]
        if not size:
            break
        stream.seek(start + size)
    stream.seek(0)
    return total


def read_hdf5(path: Path) -> Table:
    """MATLAB's version 7.3. Links and datasets that lead to other files are not followed."""
    import h5py

    found: dict[str, Any] = {}

    def visit(name: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset) and not name.startswith("#"):
            kind = node.attrs.get("MATLAB_class", b"double")
            numeric = np.bytes_(kind).startswith((b"double", b"single", b"int", b"uint", b"logical"))
            usable = numeric and node.dtype.kind in "biuf" and "MATLAB_empty" not in node.attrs
            found[name.replace("/", ".")] = node if usable and not node.external and not node.is_virtual else None

    with h5py.File(path, "r") as file:
        file.visititems(visit)
        check_bytes(sum(8 * node.size for node in found.values() if node is not None))
        return _table(path, ((name, None if node is None else np.asarray(node).T) for name, node in found.items()))


def _flattened(variables: _Variables, depth: int = 0) -> Iterator[tuple[str, Any]]:
    """With the fields of structs as ``struct.field``, and of struct arrays as ``struct[0].field``."""
    for name, value in variables:
        if not (isinstance(value, np.ndarray) and value.dtype.names and depth < _DEEPEST):
            yield name, value
        elif value.dtype.hasobject and 1 < value.size <= MAX_CHANNELS:
            yield from _flattened(((f"{name}[{i}]", value.flat[i : i + 1]) for i in range(value.size)), depth + 1)
        else:
            record = value.flat[0] if value.size == 1 else value
            yield from _flattened(((f"{name}.{key}", np.asarray(record[key])) for key in value.dtype.names), depth + 1)


def _table(path: Path, variables: _Variables) -> Table:
    """A vector is a column, and a matrix several, with time along its longer side."""
    columns, scalars, skipped = [], {}, []
    for name, value in _flattened(variables):
        array = np.squeeze(value) if isinstance(value, np.ndarray) else np.array(None)
        if array.dtype.kind not in "biufcmM" or array.ndim > 2 or not array.size:
            skipped.append(name)
        elif array.ndim == 0 and array.dtype.kind in "iuf":
            scalars[name] = float(str(array))  # by its digits, so that a single 0.01 stays 0.01
        elif array.ndim == 1:
            columns.append(Column(name, array, aliases=(name.rpartition(".")[2],)))
        elif array.ndim == 2 and min(array.shape) <= MAX_COLUMNS:
            signals = array.T if array.shape[0] >= array.shape[1] else array
            columns += [Column(f"{name}[{index}]", signal, group=name) for index, signal in enumerate(signals)]
        check_columns(len(columns))
    if not columns:
        others = f" ({shown(skipped)}: tables, objects, text and pickled data are not read)" if skipped else ""
        raise DataError(f"It holds no vectors or matrices of numbers{others}. Save the signals as plain arrays.")
    return Table(path.name, columns, scalars=scalars, unread=tuple(skipped))
