"""What MATLAB's toolboxes and dSPACE put in a .mat file, and arrays that hold several runs."""

import struct

import h5py
import numpy as np
import pytest
import scipy.io

from ddreg import DataError, IOExperiment
from ddreg._cli import main


def cell(*items):
    array = np.empty((1, len(items)), object)
    for index, item in enumerate(items):
        array[0, index] = item
    return array


def structs(*entries):
    return np.array([tuple(entry.values()) for entry in entries], [(key, "O") for key in entries[0]])


def element(kind, content):
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


def matlab_object(name, kind):
    """A variable of class 17, as MATLAB saves a table or a timeseries."""
    numbers = element(6, struct.pack("<II", 13, 0)) + element(5, struct.pack("<ii", 1, 1)) + element(1, b"")
    texts = b"".join(element(1, text) for text in (name, b"MCOS", kind))
    return element(14, element(6, struct.pack("<II", 17, 0)) + texts + element(14, numbers + element(6, bytes(4))))


def save_7_3(path, variables):
    """Dicts as structs, lists of dicts as struct arrays, and other lists as cells."""

    def references(items):
        made = [write(file, f"#refs#/{next(numbers)}", item).ref for item in items]
        return np.array(made, h5py.ref_dtype)[:, None]

    def write(parent, name, value):
        if isinstance(value, dict):
            node, kind = parent.create_group(name), "struct"
            for key, item in value.items():
                write(node, key, item)
        elif isinstance(value, list) and isinstance(value[0], dict):
            node, kind = parent.create_group(name), "struct"
            for key in value[0]:
                node.create_dataset(key, data=references([item[key] for item in value]))
        elif isinstance(value, list):
            node, kind = parent.create_dataset(name, data=references(value)), "cell"
        elif isinstance(value, str):
            node, kind = parent.create_dataset(name, data=np.array([[ord(c)] for c in value], "u2")), "char"
        else:
            node, kind = parent.create_dataset(name, data=np.atleast_2d(value).T), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    numbers = iter(range(1000))
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            write(file, name, value)


def save_5(path, variables):
    def converted(value):
        if isinstance(value, dict):
            return {key: converted(item) for key, item in value.items()}
        if isinstance(value, list):
            return (structs if isinstance(value[0], dict) else cell)(*map(converted, value))
        return value

    scipy.io.savemat(path, converted(variables), oned_as="column")


@pytest.fixture(params=[save_5, save_7_3])
def save(request, log):
    return lambda **variables: request.param(log.path, variables)


def test_iddata(log, save):
    z = {"InputData": [log.u[:, None]], "OutputData": [np.c_[log.y, -log.y]], "Ts": [10.0], "TimeUnit": "milliseconds"}
    save(z=z | {"InputName": ["valve"], "OutputName": ["level", "flow"], "OutputUnit": ["m", "l/s"]})
    log.check(log.read(None, "valve", "level"))
    for inputs, outputs in [("u", "y"), ("InputData", "z.OutputData")]:
        experiment = log.read(None, inputs, outputs)
        assert (experiment.outputs, experiment.output_units) == (("level", "flow"), ("m", "l/s"))


def test_iddata_with_several_experiments(log, save):
    u, y = ([signal[:25, None], signal[25:, None]] for signal in (log.u, log.y))
    save(z={"InputData": u, "OutputData": y, "Ts": [0.01, 0.01]})
    runs = log.read(reader=IOExperiment.runs_from_file)
    assert [(run.samples, run.dt) for run in runs] == [(25, 0.01), (15, 0.01)]
    np.testing.assert_array_equal(runs[1].y[0], log.y[25:])
    save(z={"InputData": u, "OutputData": y, "Ts": [0.01, 0.0125]})
    with pytest.raises(DataError, match="rate"):
        log.read(reader=IOExperiment.runs_from_file)


def test_dspace(log, save):
    rasters = [{"Data": 2 * log.t, "Unit": "s"}, {"Data": log.t, "Unit": "s"}]
    signals = [
        {"Name": name, "Path": f"Model Root/{block}", "Unit": "V", "XIndex": raster, "Data": values}
        for name, block, raster, values in [("Out1", "PWM", 2, log.u), ("Out1", "Lamp", 1, log.u), ("y", "A", 2, log.y)]
    ]
    save(rec={"X": rasters, "Y": signals})
    log.check(log.read(None, "Model Root/PWM/Out1"))
    np.testing.assert_array_equal(log.read(None, "Model Root/Lamp/Out1").u[0], np.repeat(log.u[:20], 2))


def test_simulink(log, save):
    signals = [{"values": log.u, "label": "drive"}, {"values": np.c_[log.y, -log.y], "label": "<speed>"}]
    save(other={"time": 2 * log.t, "signals": {"values": log.u}}, scope={"time": log.t, "signals": signals})
    log.check(log.read(None, "drive", "speed[0]"))
    assert log.read(None, "drive", "speed").outputs == ("speed[0]", "speed[1]")


def test_each_struct_keeps_its_own_time(log, save):
    save(a={"t": 2 * log.t, "u": log.u, "y": log.y}, b={"t": log.t, "u": log.u, "y": log.y})
    log.check(log.read(None, "b.u", "b.y"))


def test_objects_are_skipped_and_noted(log):
    scipy.io.savemat(log.path, {"t": log.t, "u": log.u, "y": log.y})
    objects = matlab_object(b"note", b"string") + matlab_object(b"z", b"iddata")
    experiment = log.read(log.path.read_bytes() + objects)
    log.check(experiment)
    assert "note (string), z (iddata)" in experiment.notes[0]
    with pytest.raises(DataError, match="only MATLAB can read"):
        log.read(log.path.read_bytes()[:128] + objects)


def test_version_4_is_known_by_its_content(log):
    scipy.io.savemat(log.path, {"t": log.t, "u": log.u, "y": log.y}, format="4")
    log.check(log.read())


def test_references_that_run_in_a_circle_end(log):
    save_7_3(log.path, {"u": log.u, "y": log.y, "ring": [1.0, 2.0]})
    with h5py.File(log.path, "a") as file:
        file["ring"][:, 0] = [file["ring"].ref] * 2
    log.check(log.read(), True)


@pytest.mark.parametrize(
    ("step", "stored", "dt"),
    [(0.01, 0.01, 0.01), (10, 0.01, 0.01), (1, 0.01, 0.01), (0.01, 0.004, None), (0.01, 10, None), (1, 25, None)],
)
def test_a_scalar_never_overrides_the_time_vector(log, step, stored, dt):
    scipy.io.savemat(log.path, {"t": step * np.arange(40), "u": log.u, "y": log.y, "Ts": stored})
    if dt:
        log.check(log.read(), dt)
    else:
        with pytest.raises(DataError, match=f"sample time of {step} s, but 'Ts' makes it {stored} s"):
            log.read()
        log.check(log.read(dt=step), step)


def test_dt_never_overrides_a_time_column_that_no_unit_reconciles(log):
    with pytest.raises(DataError, match=r"0\.01 s, but dt is 0\.004 s"):
        log.read("t,u,y\n" + log.rows(), dt=0.004)


@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize("timing", [{"fs": 100}, {"t": np.arange(40) / 100}])
def test_samples_by_channels_by_runs(log, channels, timing, capsys):
    u, y = np.random.default_rng(0).normal(size=(2, 40, channels, 3))
    scipy.io.savemat(log.path, {"u": u, "y": y, **timing})
    runs = log.read(reader=IOExperiment.runs_from_file)
    np.testing.assert_array_equal([run.u for run in runs], u.T)
    assert {run.dt for run in runs} == {0.01}
    np.testing.assert_array_equal(log.read(crop=(40, 80)).y, y[:, :, 1].T)
    with pytest.raises(DataError, match="holds 3 runs"):
        log.read()
    main(["inspect", str(log.path), "--inputs", "u", "--outputs", "y"])
    assert "longest of 3 runs" in capsys.readouterr().out
