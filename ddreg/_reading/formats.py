"""Choosing a file's reader by what the file holds."""

from __future__ import annotations

import zipfile
from pathlib import Path

from .._base import checks
from .._base.files import FilePath, as_path
from ..errors import DataError
from . import arrays, text, workbook
from .table import Table, check_bytes

_HDF5 = b"\x89HDF"
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"\x1f\x8b": "compressed with gzip",
    b"PAR1": "a Parquet file",
    b"TDSm": "a TDMS file",
    b"%PDF": "a PDF",
}


def load(path: FilePath, *, encoding: str | None = None, decimal: str | None = None, sheet: str | None = None) -> Table:
    file = as_path(path)
    if decimal is not None:
        checks.one_of(decimal, "decimal", (".", ","))
    try:
        return _read(file, encoding, decimal, sheet)
    except DataError as error:
        raise DataError(f"Cannot read {file}. {error}") from None
    except PermissionError:
        raise DataError(f"Cannot read {file}. Permission is denied; close it in other programs, or copy it.") from None
    except Exception as error:  # the libraries behind the formats raise all kinds on a damaged file
        raise DataError(
            f"Cannot read {file}. It seems damaged ({type(error).__name__}: {error}); save it again."
        ) from error


def _read(path: Path, encoding: str | None, decimal: str | None, sheet: str | None) -> Table:
    if not path.is_file():
        raise DataError(
            "It is not a regular file; name a log." if path.exists() else "It does not exist; check the path."
        )
    check_bytes(path.stat().st_size)
    with path.open("rb") as stream:
        head = stream.read(516)
    if not head:
        raise DataError("It is empty; save the log again.")
    if head.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            check_bytes(sum(member.file_size for member in archive.infolist()))
            members = archive.namelist()
        if any(name.startswith("xl/") for name in members):
            return workbook.read(path, sheet, decimal)
        if any(name.endswith(".npy") for name in members):
            return arrays.read_npz(path)
        raise DataError("It is an archive, but not .xlsx or .npz. Unpack it, or save the log as CSV.")
    if head.startswith(b"\x93NUMPY"):
        return arrays.read_npy(path)
    if _HDF5 in (head[:4], head[512:]):
        return arrays.read_hdf5(path)
    if head[124:128] in (b"\0\1IM", b"\1\0MI") or (path.suffix.lower() == ".mat" and b"\0\0" in head[:4]):
        return arrays.read_mat(path)
    for mark, kind in _UNREAD.items():
        if head.startswith(mark):
            raise DataError(f"It is {kind}. Save the log as CSV, .xlsx, .mat or .npz.")
    return text.read(path.read_bytes(), path.name, encoding, decimal)
