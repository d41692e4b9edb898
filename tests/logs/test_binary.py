import datetime
import os
import zipfile

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io

from ddreg import DataError
from ddreg._logs import table


def save_npz(log, **arrays):
    with log.path.open("wb") as stream:
        np.savez_compressed(stream, **arrays)


def save_book(log, **sheets):
    book = openpyxl.Workbook(write_only=True)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(log.path)


@pytest.mark.parametrize("orientation", ["row", "column"])
@pytest.mark.parametrize("timing", [{"Ts": 0.01}, {"fs": 100}, {"dt": np.float32(0.01)}, {"t": np.arange(40) / 100}])
def test_mat(log, orientation, timing):
    scipy.io.savemat(log.path, {"u": log.u, "y": log.y, "note": "rig", **timing}, oned_as=orientation)
    log.check(log.read())


def test_mat_structs(log):
    scipy.io.savemat(log.path, {"log": {"u": log.u, "y": log.y, "Te": 0.01}}, do_compression=True)
    log.check(log.read())
    signals = np.array([(log.u, "in"), (log.y, "out")], dtype=[("values", "O"), ("label", "O")])
    scipy.io.savemat(log.path, {"scope": {"time": log.t, "signals": signals}})
    log.check(log.read(None, "scope.signals[0].values", "scope.signals[1].values"))


def test_mat_7_3(log):
    with h5py.File(log.path, "w", userblock_size=512) as file:
        for name, value in {"u": log.u[None], "y": log.y[:, None], "Ts": [[0.01]]}.items():
            file.create_dataset(name, data=value).attrs["MATLAB_class"] = np.bytes_("double")
        file.create_dataset("label", data=np.ones((40, 1), "u2")).attrs["MATLAB_class"] = np.bytes_("char")
    log.check(log.read())
    with pytest.raises(DataError, match="not read: label"):
        log.read(None, "label")


def test_a_matrix_stands_for_its_columns(log):
    save_npz(log, u=log.u, y=np.c_[log.y, -log.y], dt=0.01)
    np.testing.assert_array_equal(log.read().y, [log.y, -log.y])
    log.check(log.read(outputs="y[0]"))


def test_contradictions_in_array_files(log):
    save_npz(log, u=log.u, y=log.y, dt=0.01, fs=50)
    with pytest.raises(DataError, match="gives the sample time as"):
        log.read()
    save_npz(log, u=log.u, y=log.y[1:])
    with pytest.raises(DataError, match="differ in length"):
        log.read()
    save_npz(log, u=log.u + 1j, y=log.y)
    with pytest.raises(DataError, match="no real number"):
        log.read()


def test_nothing_is_unpickled(log):
    marker = log.path.with_name("ran")

    class Payload:
        def __reduce__(self):
            return os.mkdir, (str(marker),)

    save_npz(log, u=np.array([Payload()] * 40), y=log.y)
    with pytest.raises(DataError, match="not read: u"):
        log.read()
    assert not marker.exists()


@pytest.mark.parametrize("kind", ["npz", "mat", "hdf5"])
def test_the_size_limit_counts_unpacked_bytes(log, kind, monkeypatch):
    zeros = np.zeros(100_000)
    if kind == "npz":
        save_npz(log, u=zeros)
    elif kind == "mat":
        scipy.io.savemat(log.path, {"log": {"u": zeros}}, do_compression=True)
    else:
        with h5py.File(log.path, "w") as file:
            file.create_dataset("u", shape=zeros.shape, dtype=float)
    monkeypatch.setattr(table, "MAX_LOG_BYTES", 100_000)
    assert log.path.stat().st_size < 100_000
    with pytest.raises(DataError, match="past the limit"):
        log.read()


def test_workbook(log):
    start = datetime.datetime(2024, 1, 2, 23, 59, 50)
    rows = [[None, start + datetime.timedelta(seconds=k), log.u[k], str(log.y[k])] for k in range(40)]
    save_book(log, notes=[["made on", 2024]], data=[["Rig 2"], [], [None, "time", "U (V)", "y"], *rows])
    log.check(log.read(), 1)


def test_several_sheets_need_a_choice(log):
    rows = np.c_[log.t, log.u, log.y]
    save_book(log, first=[["t", "u", "y"], *(2 * rows).tolist()], second=[["t", "u", "y"], *rows.tolist()])
    with pytest.raises(DataError, match="sheet="):
        log.read()
    log.check(log.read(sheet="Second"))


def test_other_archives_are_refused(log):
    with zipfile.ZipFile(log.path, "w") as archive:
        archive.writestr("log.csv", log.rows())
    with pytest.raises(DataError, match="Unpack it"):
        log.read()
