"""Binary formats, written by the library that reads them."""

import datetime
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
import scipy.io.wavfile

from ddreg import DataError, IOExperiment
from ddreg._reading import text

START = datetime.datetime(2024, 5, 6, 7, 8, 9, tzinfo=datetime.timezone.utc)


def save_tdms(path, *channels):
    nptdms = pytest.importorskip("nptdms")
    with nptdms.TdmsWriter(str(path)) as writer:
        writer.write_segment([nptdms.ChannelObject(*channel) for channel in channels])


def save_mdf(path, *groups, version="4.10"):
    asammdf = pytest.importorskip("asammdf")
    with asammdf.MDF(version=version) as file:
        for group in groups:
            file.append([asammdf.Signal(**signal) for signal in group])
        file.save(path.with_suffix(".mf4"), overwrite=True).replace(path)


def save_uff(path, *functions, binary=0):
    pyuff = pytest.importorskip("pyuff")
    usual = {
        "type": 58,
        "binary": binary,
        "func_type": 1,
        "rsp_node": 1,
        "rsp_dir": 3,
        "ref_node": 0,
        "ref_dir": 0,
        "abscissa_spacing": 1,
        "abscissa_spec_data_type": 17,
        "ordinate_spec_data_type": 1,
        "orddenom_spec_data_type": 0,
    }
    path.unlink(missing_ok=True)
    pyuff.UFF(str(path)).write_sets([usual | function for function in functions], mode="add")


def test_tdms_waveforms(log):
    clock = {"wf_increment": 0.01, "wf_start_offset": 0.0, "wf_start_time": np.datetime64("2024-05-06T07:08:09")}
    save_tdms(log.path, ("rig", "u", log.u, clock | {"unit_string": "V"}), ("rig", "y", log.y, clock))
    log.check(log.read())
    assert log.read(None, "rig/u").input_units == ("V",)
    late = clock | {"wf_start_time": np.datetime64("2024-05-06T07:08:09.030")}
    save_tdms(log.path, ("out", "u", log.u, clock), ("in", "y", log.y[3:], late))
    joined = log.read()
    np.testing.assert_array_equal(np.vstack([joined.u, joined.y]), [log.u[3:], log.y[3:]])


def test_tdms_groups_with_time_channels_of_their_own(log):
    signals = {"Time": log.t, "u": log.u, "y": log.y}
    slow = [("slow", name, 2 * values) for name, values in signals.items()]
    save_tdms(log.path, *slow, *[("fast", *signal) for signal in signals.items()])
    log.check(log.read(None, "fast/u", "fast/y"))
    with pytest.raises(DataError, match="several columns"):
        log.read()


def test_labviews_default_increment_is_no_sample_time(log):
    save_tdms(log.path, ("rig", "u", log.u, {"wf_increment": 1.0}), ("rig", "y", log.y, {"wf_increment": 1.0}))
    log.check(log.read(), dt=True)


@pytest.mark.parametrize("version", ["3.30", "4.10"])
def test_mdf(log, version):
    u = {"samples": (1000 * log.u).round(), "timestamps": log.t, "name": "u", "conversion": {"a": 0.001, "b": 0}}
    y = {"samples": log.y, "timestamps": log.t, "name": "y", "unit": "rpm"}
    slow = {"samples": log.y[::2], "timestamps": log.t[::2], "name": "slow"}
    save_mdf(log.path, [u], [y], [slow], version=version)
    experiment = log.read()
    np.testing.assert_allclose(np.vstack([experiment.u, experiment.y]), [log.u, log.y], atol=1e-12)
    assert (experiment.dt, experiment.output_units) == (0.01, ("rpm",))
    with pytest.raises(DataError, match=r"sample time of 0\.01 s, but 'slow' .* has 0\.02 s"):
        log.read(outputs="slow")


def test_mdf_samples_that_are_marked_invalid_are_missing(log):
    u = {"samples": log.u, "timestamps": log.t, "name": "u", "invalidation_bits": np.arange(40) == 17}
    save_mdf(log.path, [u, {"samples": log.y, "timestamps": log.t, "name": "y"}])
    assert [run.samples for run in log.read(reader=IOExperiment.runs_from_file)] == [17, 22]


@pytest.mark.parametrize("binary", [0, 1])
def test_uff_58(log, binary):
    spectrum = {"id1": "frf", "func_type": 4, "x": log.t, "data": log.u + 1j, "abscissa_spec_data_type": 18}
    u = {"id1": "u", "x": log.t, "data": log.u, "ordinate_axis_units_lab": "N"}
    save_uff(log.path, u, spectrum, {"rsp_node": 7, "rsp_dir": -2, "x": log.t, "data": log.y}, binary=binary)
    log.check(log.read(outputs="7-Y"))
    assert log.read(outputs=1).input_units == ("N",)
    save_uff(log.path, spectrum, binary=binary)
    with pytest.raises(DataError, match=r"no time signals \(frf"):
        log.read()


def test_parquet(log):
    pytest.importorskip("pyarrow")
    pd.DataFrame({"time_s": log.t, "u": log.u, "y": log.y}).to_parquet(log.path)
    log.check(log.read())
    pd.DataFrame({"u": log.u, "y": log.y}, pd.date_range(START, periods=40, freq="10ms")).to_parquet(log.path)
    log.check(log.read())


@pytest.mark.parametrize(
    ("kind", "full", "zero"), [("u1", 2**7, 128), ("i2", 2**15, 0), ("i4", 2**31, 0), ("f4", 1, 0)]
)
def test_wav_has_one_scale_at_every_depth(log, kind, full, zero):
    signals = np.random.default_rng(0).integers(-128, 128, (40, 2)) / 128
    scipy.io.wavfile.write(log.path, 8000, (signals * full + zero).astype(kind))
    experiment = log.read(None, "CH1", "right")
    np.testing.assert_array_equal(np.vstack([experiment.u, experiment.y]), signals.T)
    assert experiment.dt == 1 / 8000


@pytest.mark.parametrize(
    ("start", "module", "extra"),
    [
        (b"TDSm\x0e", "nptdms", "tdms"),
        (b"MDF     4.10", "asammdf", "mdf"),
        (b"    -1\n    58\nNONE\n", "pyuff", "uff"),
        (b"PAR1\x15", "pyarrow.parquet", "parquet"),
    ],
)
def test_a_missing_library_is_named_with_its_install_command(log, monkeypatch, start, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(DataError, match=rf'pip install "\.\[{extra}\]"'):
        log.read(start)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ('{"u": [\n' + "1.5,\n" * 50 + "2]}", "JSON"),
        ('{"u": 1.5, "y": 2}\n' * 50, "JSON"),
        ("[\n" + "[1.5, 2.5, 3],\n" * 50, "JSON"),
        ('<?xml version="1.0"?>\n<log>\n' + "1,2,3\n" * 50, "XML"),
        ("<html><pre>\n" + "1,2,3\n" * 50, "HTML"),
        ("date Mon May 6\nbase hex timestamps absolute\n" + "0.01 1 123 Rx d 2 10 20\n" * 50, "Vector ASC"),
        ("# Created by Octave 9\n# name: u\n" + "1\n" * 9 + "# name: y\n" + "2\n" * 9, "Octave"),
        (b"SQLite format 3\0" + bytes(99), "SQLite"),
        (b"\x1f\x8b\x08" + bytes(99), "gzip.*Unpack"),
        (b"\x80\x04\x95" + bytes(99), "pickle"),
        (b"TDSh\x0e" + bytes(99), "index of a TDMS"),
        (bytes(range(250, -1, -1)) * 9, r"binary \.dat file"),
    ],
    ids=lambda value: repr(value[:12]),
)
def test_other_formats_are_refused_by_name(log, content, name):
    with pytest.raises(DataError, match=name):
        log.read(content, 0, 1)


def test_an_opendocument_sheet_is_refused_by_name(log):
    with zipfile.ZipFile(log.path, "w") as archive:
        archive.writestr("content.xml", "")
    with pytest.raises(DataError, match=r"\.ods"):
        log.read()


@pytest.mark.parametrize("error", [MemoryError(), pd.errors.ParserError("C error: out of memory"), OSError(12, "")])
@pytest.mark.parametrize("place", [(text, "read"), (IOExperiment, "__init__")], ids=["parsing", "copying"])
def test_running_out_of_memory_is_not_damage(log, monkeypatch, error, place):
    def exhausted(*_, **__):
        raise error

    monkeypatch.setattr(*place, exhausted)
    with pytest.raises(DataError, match=r"^There is not enough memory"):
        log.read("t,u,y\n" + log.rows())
