"""Files of named arrays: MATLAB's .mat, HDF5, and NumPy's .npz and .npy. Nothing in them is unpickled."""

from __future__ import annotations

import contextlib
import io
import math
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .._base.limits import MAX_COLUMNS
from ..errors import DataError
from . import names, netcdf
from .table import Table, check_bytes
from .variables import DEEPEST, Unread, to_table

_COMPRESSED = 15
_MOST_NODES = 50 * MAX_COLUMNS
"""Variables, fields and cells of an HDF5 file. Its references can repeat a part without end."""

_NUMERIC = ("double", "single", "int", "uint", "logical")
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
_HEADER = 128


def read_npz(path: Path) -> Table:
    variables = {}
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            with archive.open(name) as member:
                try:
                    value = _from_array(np.lib.format.read_array(member, allow_pickle=False))
                except ValueError:
                    value = Unread()
            variables[name.removesuffix(".npy")] = value
    return to_table(path.name, variables)


def read_npy(path: Path) -> Table:
    return to_table(path.name, {"data": _from_array(np.load(path, allow_pickle=False))})


def is_mat_4(head: bytes) -> bool:
    """Version 4 has no signature. It starts with a type code, two sizes, a flag and a name of the stated length."""
    for order in "<>" if len(head) > 21 else "":
        code, rows, columns, imaginary, length = struct.unpack(f"{order}5i", head[:20])
        name = head[20 : 20 + max(length, 0)]
        sound = 0 <= code < 2000 and min(rows, columns) >= 0 and imaginary in (0, 1)
        if sound and name.endswith(b"\0") and name[:-1].decode("latin-1").isidentifier():
            return True
    return False


def read_mat(path: Path) -> Table:
    import scipy.io

    with path.open("rb") as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        check_bytes(_unpacked_size(stream))
        with contextlib.suppress(TypeError):  # whosmat fails on a MATLAB object, which loadmat takes
            check_bytes(sum(8 * math.prod(shape) for _, shape, kind in scipy.io.whosmat(stream) if kind != "sparse"))
        stream.seek(0)
        content = scipy.io.loadmat(stream)
        objects = []
        if isinstance(content.get("None"), scipy.io.matlab.MatlabOpaque):  # loadmat gives all objects this one name
            del content["None"]
            objects = [one["None"] for one in map(scipy.io.loadmat, _variables(stream)) if "None" in one]
    content |= {value["s0"].item().decode("latin-1"): value for value in objects}
    return to_table(path.name, {name: _from_array(value) for name, value in content.items() if name[:2] != "__"})


def _from_array(value: Any, depth: int = 0) -> Any:
    """What NumPy or `scipy.io.loadmat` returns, as a variable. A cell or struct array of one entry is that entry."""
    if not isinstance(value, np.ndarray) or depth > DEEPEST:
        return Unread()
    keys = list(value.dtype.names or ())
    if type(value).__name__ == "MatlabOpaque":
        kind = value[keys[-2]].item()
        return Unread(kind.decode("latin-1") if isinstance(kind, bytes) else str(kind))
    if value.dtype.kind == "U" and value.size <= 1:
        return "".join(value.flat)
    if not value.dtype.hasobject:
        return {key: _from_array(value[key], depth + 1) for key in keys} if keys else value
    if value.size > MAX_COLUMNS:
        return Unread()
    items = [
        {key: _from_array(item[key], depth + 1) for key in keys} if keys else _from_array(item, depth + 1)
        for item in np.asarray(value).ravel(order="F")
    ]
    return items[0] if len(items) == 1 else items


def _elements(stream: BinaryIO) -> Iterator[tuple[str, bytes, int, int]]:
    """The byte order, the tag, the type and the size of each variable of a version 5 to 7 file. Its content follows."""
    stream.seek(0)
    order = {b"IM": "<", b"MI": ">"}.get(stream.read(_HEADER)[-2:])
    while order and len(tag := stream.read(8)) == 8:
        kind, size = struct.unpack(f"{order}II", tag)
        start = stream.tell()
        if not size:
            break
        yield order, tag, kind, size
        stream.seek(start + size)
    stream.seek(0)


def _variables(stream: BinaryIO) -> Iterator[BinaryIO]:
    """Each variable as a file of its own."""
    stream.seek(0)
    header = stream.read(_HEADER)
    return (io.BytesIO(header + tag + stream.read(size)) for _, tag, _, size in _elements(stream))


def _unpacked_size(stream: BinaryIO) -> int:
    """Each variable starts with its type and size, also where it is compressed."""
    total = 0
    for order, tag, kind, size in _elements(stream):
        inner = zlib.decompressobj().decompress(stream.read(min(size, 1024)), 8) if kind == _COMPRESSED else tag
        total += struct.unpack(f"{order}II", inner)[1]
    return total


def read_hdf5(path: Path) -> Table:
    """Any HDF5 file, and so MATLAB's version 7.3. Links and datasets that lead to other files are not followed."""
    import h5py

    nodes = size = 0

    def attribute(node: Any, name: str) -> str:
        value = node.attrs.get(name, "")
        return value.decode("latin-1") if isinstance(value, bytes) else str(value)

    def variable(node: Any, depth: int) -> Any:
        nonlocal nodes, size
        nodes = nodes + 1
        kind = attribute(node, "MATLAB_class")
        if nodes > _MOST_NODES:
            raise DataError(f"It has over {_MOST_NODES} variables, fields and cells. Save only the signals needed.")
        if depth > DEEPEST or "MATLAB_sparse" in node.attrs:
            return Unread()
        if isinstance(node, h5py.Group):
            keys = [key for key in node if key[0] != "#" and isinstance(node.get(key, getlink=True), h5py.HardLink)]
            fields = {key: variable(node[key], depth + 1) for key in keys}
            # A struct array keeps each field as a list of references, which unlike a cell has no class.
            listed = [isinstance(fields[key], list) and not attribute(node[key], "MATLAB_class") for key in keys]
            if kind == "struct" and keys and all(listed):
                return [dict(zip(keys, values, strict=True)) for values in zip(*fields.values(), strict=False)]
            stated = {key: np.asarray(node.attrs[key]) for key in node.attrs if names.states_sampling(key)}
            return {key: value for key, value in stated.items() if value.size == 1} | fields
        if not isinstance(node, h5py.Dataset) or node.external or node.is_virtual or not node.size:
            return Unread()
        if "MATLAB_empty" in node.attrs:
            return ""
        references = h5py.check_ref_dtype(node.dtype) is h5py.Reference
        if not references and kind and not kind.startswith((*_NUMERIC, "char")):
            return Unread(kind)
        if node.size > MAX_COLUMNS and (references or kind == "char"):
            return Unread()
        if references:
            items = [variable(node.file[item], depth + 1) if item else Unread() for item in np.ravel(node[()])]
            return items[0] if len(items) == 1 else items
        if node.dtype.hasobject or (kind and node.dtype.names):  # MATLAB's compounds are complex numbers
            return Unread()
        size += max(8, node.dtype.itemsize) * node.size
        check_bytes(size)
        array = np.asarray(node).T if kind else np.asarray(node)
        if not kind and array.dtype.kind in "iuf":
            if attribute(node, "NAME").startswith(_BARE_DIMENSION):
                return Unread()
            scales = [node] if node.is_scale else [scale for axis in node.dims for scale in axis.values()]
            axes = tuple(scale.name[1:].replace("/", ".") for scale in scales)
            prefilled = "_NCProperties" in node.file.attrs or bool(node.fillvalue)
            return netcdf.unpacked(array, node.attrs, axes, prefilled)
        return "".join(map(chr, array.ravel().tolist())) if kind == "char" else _from_array(array)

    with h5py.File(path, "r") as file:
        return to_table(path.name, variable(file, 0))
