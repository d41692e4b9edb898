"""Binary formats, written by the library that reads them."""

import datetime
import struct
import sys
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.io.wavfile

from ddreg import DataError, IOExperiment
from ddreg._logs import bode, load, text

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
    slower = log.read(outputs="slow")
    np.testing.assert_allclose(
        np.vstack([slower.u, slower.y]), [log.u.reshape(-1, 2).mean(axis=1), log.y[::2]], atol=1e-12
    )
    np.testing.assert_array_equal(log.read(None, "slow").u[0], np.repeat(log.y[::2], 2))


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
    with pytest.raises(DataError, match="holds a frequency response"):
        log.read()


def test_uff_in_milliseconds_with_its_last_line_filled(log):
    functions = [
        {"id1": name, "x": 10.0 * np.arange(42), "data": np.append(getattr(log, name), [0, 0])} for name in "uy"
    ]
    save_uff(log.path, *[function | {"abscissa_axis_units_lab": "ms"} for function in functions])
    content = log.path.read_text()
    log.check(log.read(content.replace("        42         1", "        40         1")))
    with pytest.raises(DataError, match="says 50 samples, but 42 follow"):
        log.read(content.replace("        42         1", "        50         1"))


def test_an_mdf_channel_that_is_flagged_as_all_invalid(log):
    asammdf = pytest.importorskip("asammdf")
    with asammdf.MDF(version="4.10") as file:
        file.append([asammdf.Signal(getattr(log, name), log.t, name=name) for name in "uy"])
        file.groups[0].channels[2].flags |= 1
        file.save(log.path.with_suffix(".mf4")).replace(log.path)
    with pytest.raises(DataError, match=r"'y' .* invalid"):
        log.read()


def save_segments(log, second):
    """The record in two segments. The second sets the given properties anew."""
    nptdms = pytest.importorskip("nptdms")
    first = {"wf_increment": 10.0, "wf_xunit_string": "ms", "wf_start_time": np.datetime64("2024-05-06T07:00:00")}
    with nptdms.TdmsWriter(str(log.path)) as writer:
        for part, properties in ((slice(20), first), (slice(20, 40), first | second)):
            writer.write_segment([nptdms.ChannelObject("rig", n, getattr(log, n)[part], properties) for n in "uy"])


@pytest.mark.parametrize(
    "second", [{}, {"wf_start_offset": 200.0}, {"wf_start_time": np.datetime64("2024-05-06T07:00:00.201")}], ids=str
)
def test_tdms_segments_that_follow_on_are_one_run(log, second):
    save_segments(log, second)
    log.check(log.read())


@pytest.mark.parametrize(
    ("second", "words"),
    [
        ({"wf_increment": 20.0}, "changes its rate near sample 21"),
        ({"wf_increment": 10.2}, "changes its rate"),
        ({"wf_start_time": np.datetime64("2024-05-06T08:00:00")}, "has a gap at sample 20"),
    ],
)
def test_tdms_segments_that_do_not(log, second, words):
    save_segments(log, second)
    with pytest.raises(DataError, match=words):
        log.read()


@pytest.mark.parametrize("classic", [False, True])
def test_netcdf_is_unpacked(log, classic):
    stored = np.round(log.y / 0.25 - 400).astype("i2")
    stored[17] = -999
    variables = {
        "when": (10.0 * np.arange(40), {"units": "milliseconds since 2024-05-06 07:00:00"}),
        "u": (log.u, {"units": "V"}),
        "y": (stored, {"scale_factor": 0.25, "add_offset": 100.0, "_FillValue": np.int16(-999)}),
    }
    with scipy.io.netcdf_file(log.path, "w") if classic else h5py.File(log.path, "w") as file:
        if classic:
            file.createDimension("when", 40)
        for name, (values, attributes) in variables.items():
            node = (
                file.createVariable(name, values.dtype, ["when"])
                if classic
                else file.create_dataset(name, 40, values.dtype)
            )
            node[:] = values
            (node._attributes if classic else node.attrs).update(attributes)
    first, second = log.read(reader=IOExperiment.runs_from_file)
    np.testing.assert_allclose(np.append(first.y, second.y), np.delete(log.y, 17), atol=0.125)
    assert (first.dt, first.input_units) == (0.01, ("V",))


def test_hdf5_variables_follow_their_own_axes(log):
    with h5py.File(log.path, "w") as file:
        for name, axis, times, unit in (("u", "slow", 20 * np.arange(20), "ms"), ("y", "fast", log.t, "s")):
            file[name], file[axis] = getattr(log, name)[: len(times)], times
            file[axis].attrs["units"] = unit
            file[axis].make_scale()
            file[name].dims[0].attach_scale(file[axis])
    log.u = np.repeat(log.u[:20], 2)
    log.check(log.read())


def test_ulog(log):
    pytest.importorskip("pyulog")

    def message(kind, content):
        return struct.pack("<HB", len(content), ord(kind)) + content

    content = b"ULog\x01\x12\x35\x01" + bytes(8)
    content += message("F", b"torque:uint64_t timestamp;double[2] xyz;") + message(
        "F", b"gyro:uint64_t timestamp;double x;"
    )
    for number, (instance, topic) in enumerate([(0, b"torque"), (0, b"gyro"), (1, b"gyro")]):
        content += message("A", struct.pack("<BH", instance, number) + topic)
    for k in range(40):
        now = 112_000_000 + 10_000 * k
        content += message("D", struct.pack("<HQd", 1, now, log.y[k])) + message("D", struct.pack("<HQd", 2, now, 0))
        content += message("D", struct.pack("<HQdd", 0, now + 300, 0, log.u[k]))
    log.check(log.read(content, "torque.xyz[1]", "gyro.x"))
    assert not log.read(None, "xyz[1]", "gyro_1.x").y.any()


def test_a_ulog_as_px4_writes_it(log):
    """A topic's first sample is an old one, and the logger thins the torque."""
    pytest.importorskip("pyulog")

    def content(every):
        formats = [b"torque:uint64_t timestamp;double[2] xyz;", b"gyro:uint64_t timestamp;double x;"]
        messages = [*(("F", one) for one in formats), ("A", b"\0\0\0torque"), ("A", b"\0\1\0gyro")]
        for k, now in enumerate([111_873_000, *range(112_000_000, 113_200_000, 10_000)], -1):
            messages.append(("D", struct.pack("<HQd", 1, now, log.y[k % 40])))
            messages += [("D", struct.pack("<HQdd", 0, now, k % 3, log.u[k % 40]))] * (k % every == 0)
        packed = (struct.pack("<HB", len(body), ord(kind)) + body for kind, body in messages)
        return b"ULog\x01\x12\x35\x01" + bytes(8) + b"".join(packed)

    experiment = log.read(content(1), "torque.xyz", "gyro.x")
    np.testing.assert_array_equal([experiment.u[1], experiment.y[0]], np.tile([log.u, log.y], 3))
    with pytest.raises(DataError, match="only once in 5 samples"):
        log.read(content(5), "torque.xyz[1]", "gyro.x")


def test_tdms_start_times_that_count_from_1904(log):
    early, late = (
        {"wf_increment": 0.01, "wf_start_time": np.datetime64(f"1904-01-01T00:00:05.{ms}")} for ms in ("000", "030")
    )
    save_tdms(log.path, ("out", "u", log.u, early), ("in", "y", log.y[3:], late))
    experiment = log.read()
    np.testing.assert_array_equal([experiment.u[0], experiment.y[0]], [log.u[3:], log.y[3:]])


@pytest.mark.parametrize("default", [{"a": 0.5, "b": -40.0}, None], ids=["scaled", "raw"])
def test_mdf_codes_for_a_value_that_is_not_available(log, default):
    raw, states = (np.arange(40) % 9).astype("u2"), (np.arange(40) % 2).astype("u1")
    raw[20] = 65535
    lacking = {"val_0": 65535, "text_0": "Reserved"} | ({"default_addr": default} if default else {})
    named = {"val_0": 0, "text_0": "No error", "val_1": 1, "text_1": "Active"}
    signals = {"u": (states, named), "y": (raw, lacking)}
    save_mdf(
        log.path, [{"name": n, "samples": v, "timestamps": log.t, "conversion": c} for n, (v, c) in signals.items()]
    )
    first, second = log.read(reader=IOExperiment.runs_from_file)
    np.testing.assert_array_equal([first.u[0], first.y[0]], [states[:20], raw[:20] / 2 - 40 if default else raw[:20]])
    assert second.samples == 19


def test_uff_frequency_responses(log):
    hz = np.arange(40) / 4
    response = 2 / (1 + 1j * hz)
    usual = {"x": hz, "abscissa_spec_data_type": 18, "ref_node": 1, "ref_dir": 3}
    first = usual | {"func_type": 4, "data": response, "rsp_node": 7}
    coherence = usual | {"func_type": 6, "data": np.full(40, 0.9), "rsp_node": 7}
    save_uff(log.path, first, coherence)
    found = bode.read(load(log.path))
    np.testing.assert_allclose(
        [found.omega, found.values, found.coherence], [2 * np.pi * hz, response, [0.9] * 40], 1e-5
    )
    save_uff(log.path, first | {"rsp_node": 2, "data": -response}, first)
    with pytest.raises(DataError, match=r"'2\+Z/1\+Z'"):
        bode.read(load(log.path))
    np.testing.assert_allclose(bode.read(load(log.path), ["frequency", "7+Z/1+Z"]).values, response, 1e-5)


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
        (b"ULog\x01\x12\x35", "pyulog", "ulog"),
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
