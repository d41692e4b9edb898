"""WAV and Parquet files, which a library reads as they are."""

from __future__ import annotations

import warnings
from pathlib import Path

import numpy as np

from ..errors import DataError
from .channels import library
from .table import Column, Table, check_bytes, check_columns, from_frame


def read_wav(path: Path) -> Table:
    """Whole numbers are scaled so that full scale is 1, which makes the result the same for any bit depth."""
    from scipy.io import wavfile

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about chunks of metadata
        try:
            rate, data = wavfile.read(path)
        except ValueError as error:
            if "Unknown wave file format" in str(error):
                raise DataError("It is a compressed WAV file. Save it as PCM or as floating point.") from None
            raise
    notes: tuple[str, ...] = ()
    if data.dtype.kind in "iu":
        half = 2.0 ** (8 * data.dtype.itemsize - 1)
        data = data / half - (data.dtype.kind == "u")
        notes = (f"The samples of {path.name} were scaled so that full scale is 1.",)
    channels = np.atleast_2d(data.T)
    check_columns(len(channels))
    sides = [("left",), ("right",)] if len(channels) == 2 else [()] * len(channels)
    columns = [Column(f"CH{i + 1}", channel, aliases=sides[i]) for i, channel in enumerate(channels)]
    return Table(path.name, columns, scalars={"sample_rate": float(rate)}, notes=notes)


def read_parquet(path: Path) -> Table:
    with library("pyarrow.parquet", "a Parquet file", "parquet").ParquetFile(path) as file:
        check_columns(file.metadata.num_columns)
        check_bytes(8 * file.metadata.num_rows * file.metadata.num_columns)
        return from_frame(file.read(use_pandas_metadata=True).to_pandas(), path.name)
