"""Choosing a file's reader by what the file holds."""

from __future__ import annotations

import contextlib
import errno
import re
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path

from .._base import checks
from .._base.files import FilePath, as_path
from ..errors import DataError
from . import arrays, instruments, mdf, netcdf, tdms, text, uff, ulog, workbook
from .table import Table, check_bytes
from .textfile import NotTextError, TextFile

_HEAD = 1024
_UFF_DATASET = r" +\d{2,4}(?:b[ \d]*| *)\r?\n(?!(?: *-?[\d.]+\s*\n){3})"
"""The number of a dataset, after its delimiter. A column of whole numbers must not be taken for one."""

_READERS: dict[bytes, Callable[[Path], Table]] = {
    rb"\x93NUMPY": arrays.read_npy,
    rb"(?:.{512})?\x89HDF": arrays.read_hdf5,
    rb".{124}(?:\0\x01IM|\x01\0MI)": arrays.read_mat,
    rb"(?:RIFF|RIFX|RF64).{4}WAVE": instruments.read_wav,
    rb"PAR1[^ -~]": instruments.read_parquet,
    rb"TDSm": tdms.read,
    rb"ULog\x01": ulog.read,
    rb"CDF[\x01\x02]": netcdf.read_classic,
    rb"(?:MDF {5}|UnFinMF )\d": mdf.read,
    rb"\s* {4}-1(?: {74})?\r?\n" + _UFF_DATASET.encode(): uff.read,
}
"""By a pattern for the file's first bytes."""

_UNSUPPORTED = {
    rb"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    rb"\x1f\x8b": "compressed with gzip",
    rb"BZh\d1AY": "compressed with bzip2",
    rb"\xfd7zXZ": "compressed with xz",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    rb"7z\xbc\xaf": "a 7-Zip archive",
    rb"Rar!\x1a": "a RAR archive",
    rb".{257}ustar[\0 ]": "a tar archive",
    rb"%PDF-": "a PDF",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|BM.{4}\0{4}": "a picture",
    rb"fLaC": "a FLAC sound file",
    rb"OggS\0": "an Ogg sound file",
    rb"ID3[\x02-\x04]": "an MP3 sound file",
    rb"FORM.{4}AIF": "an AIFF sound file",
    rb"SQLite format 3": "an SQLite database",
    rb"ARROW1\0|FEA1\0": "an Arrow or Feather file",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"CDF\x05": "a NetCDF file in the format CDF-5",
    rb"TDSh": "the index of a TDMS file, whose samples are in the .tdms file beside it",
    rb"LOGG.\0": "a Vector BLF log of bus messages",
    rb"#ROSBAG|\x89MCAP": "a ROS bag or an MCAP file",
    rb".{0,20}WAVEDESC\0": "a LeCroy waveform file",
    rb"..:WFM#|:WFM(?:PRE|P|OUTPRE):": "a Tektronix waveform file",
    rb"(?:AG|RG)\d\d.{3}\0": "a Keysight or Rigol waveform file",
    rb"\|CF,\d": "an imc FAMOS file",
}
_UNSUPPORTED_TEXT = {
    r"\s*(?:\[\s*)?\{\s*[\"']|\s*\[\s*\[": "JSON",
    r"\s*<(?:!doctype html|html|table)": "an HTML page",
    r"\s*<(?:\?xml|[\w:]+(?: [^<>]*)?>\s*<)": "XML",
    r"\{\\rtf": "an RTF document",
    r"date [^\n]*\nbase (?:hex|dec)": "a Vector ASC log of bus messages",
    r"\(\d+\.\d+\) \w+ [0-9A-F]+#": "a candump log of bus messages",
    r"# Created by Octave.*?\n# name:.*?\n# name:": "in Octave's text format, with several variables",
    r"\s*\$(?:date|version|timescale)\b.*?\$end": "a value change dump (VCD)",
    r"Title:[^\n]*\nDate:[^\n]*\nPlotname:": "a SPICE raw file",
}
"""Text in which the reader of plain tables might find columns that are none."""

_ARCHIVES = {
    "xl/workbook.bin": "a binary .xlsb workbook",
    "content.xml": "an OpenDocument file, such as .ods",
    "word/document.xml": "a Word document",
    "simulink/blockdiagram.xml": "a Simulink model",
}
_ADVICE = "Export the log as CSV, .xlsx, .mat or another format that the manual lists under 'Reading logs'."


@contextlib.contextmanager
def enough_memory(path: object) -> Iterator[None]:
    """Turns running out of memory, however a library reports it, into an error that says so."""
    try:
        yield
    except Exception as error:
        if not _is_out_of_memory(error):
            raise
        raise DataError(
            f"There is not enough memory to read {path}. Save fewer signals or a shorter part, or free some memory."
        ) from None


def _is_out_of_memory(error: Exception) -> bool:
    said = not isinstance(error, DataError) and "out of memory" in str(error).lower()
    return said or isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM


def load(path: FilePath, *, encoding: str | None = None, decimal: str | None = None, sheet: str | None = None) -> Table:
    file = as_path(path)
    if decimal is not None:
        checks.one_of(decimal, "decimal", (".", ","))
    with enough_memory(file):
        try:
            return _read(file, encoding, decimal, sheet)
        except DataError as error:
            raise DataError(f"Cannot read {file}. {error}") from None
        except PermissionError:
            raise DataError(
                f"Cannot read {file}. Permission is denied; close it in other programs, or copy it."
            ) from None
        except Exception as error:  # the libraries behind the formats raise all kinds on a damaged file
            if _is_out_of_memory(error):
                raise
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
        head = stream.read(_HEAD)
    if not head:
        raise DataError("It is empty; save the log again.")
    if head.startswith(b"PK\x03\x04"):
        return _read_archive(path, decimal, sheet)
    for pattern, reader in _READERS.items():
        if re.match(pattern, head, re.S):
            return reader(path)
    if arrays.is_mat_4(head):
        return arrays.read_mat(path)
    _refuse([kind for pattern, kind in _UNSUPPORTED.items() if re.match(pattern, head, re.S)])
    try:
        file = TextFile(path, encoding)
    except NotTextError:
        raise DataError(
            f"It is a binary {path.suffix or 'log'} file of a kind that is not supported, or text in neither Unicode "
            f"nor the Western code page. {_ADVICE} If it is text, give its encoding= (--encoding), such as 'cp1251'."
        ) from None
    _refuse([kind for pattern, kind in _UNSUPPORTED_TEXT.items() if re.match(pattern, file.start, re.S | re.I)])
    if re.match(r"\s* {4}-1 *\n" + _UFF_DATASET, file.start):
        return uff.read_edited(file)
    return text.read(file, decimal)


def _read_archive(path: Path, decimal: str | None, sheet: str | None) -> Table:
    with zipfile.ZipFile(path) as archive:
        check_bytes(sum(member.file_size for member in archive.infolist()))
        members = archive.namelist()
    _refuse([kind for member, kind in _ARCHIVES.items() if member in members])
    if any(name.startswith("xl/") for name in members):
        return workbook.read(path, sheet, decimal)
    if any(name.endswith(".npy") for name in members):
        return arrays.read_npz(path)
    raise DataError("It is a zip archive, but not .xlsx or .npz. Unpack it, or save the log as CSV.")


def _refuse(kinds: list[str]) -> None:
    """`kinds` holds the names of the unsupported formats that the file matches."""
    if kinds:
        packed = kinds[0].startswith("compressed") or kinds[0].endswith("archive")
        raise DataError(f"It is {kinds[0]}. That format is not supported. {'Unpack it first.' if packed else _ADVICE}")
