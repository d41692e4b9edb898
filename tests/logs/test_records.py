"""Published logs, as their owners saved them."""

import numpy as np
import pytest
import scipy.io

from ddreg import IOExperiment

# The columns by name, then by position; the rows above the samples, the separator, and the sample time.
RECORDS = {
    "dcmotor_prbs.csv": (["u"], ["y"], [1, 2], 1, ",", 0.02),
    "tclab_mimo_steps_1s.txt": (["heater 1", "Heater 2 (%)"], ["Temperature 1", 4], [1, 2, 3, 4], 1, ",", 1),
    "tclab_siso_noheader.csv": ([1], [2], [1, 2], 0, ",", 1),
    "tclab_sine_5min.csv": (["Q1", "Q2"], ["T1", "T2"], [3, 4, 1, 2], 1, ",", 1),
    "tclab_pandas_step.csv": (["Q1"], ["T1"], [6, 4], 1, ",", 1),
    "scope_beam_29.csv": (["1"], ["3"], [1, 2], 2, ",", 0.005),
    "flexlink_swept1-0-10hz.txt": (["v"], [4], [3, 4], 2, None, 0.002),
    "quanser_qube_pendulum.csv": (["plant_input"], ["theta", "alpha"], [7, 3, 4], 1, ",", 0.002),
    "debutanizer_semicolon_SIMULATED.csv": (["TC01.SP", "FC03.SP"], [3, 4], [1, 2, 3, 4], 1, ";", 60),
    "daisy_dryer.dat": ([0], [1], [0, 1], 0, None, True),
    "daisy_CD_player_arm.dat": ([0, 1], [2, 3], [0, 1, 2, 3], 0, None, True),
    "daisy_glassfurnace.dat": ([1, 2, 3], range(4, 10), range(1, 10), 0, None, True),
}


@pytest.mark.parametrize("name", RECORDS)
def test_text_record(reference, name):
    inputs, outputs, columns, skipped, separator, dt = RECORDS[name]
    path = reference / "records" / name
    experiment = IOExperiment.from_file(path, inputs=inputs, outputs=outputs)
    truth = np.loadtxt(path, skiprows=skipped, delimiter=separator, usecols=columns).T
    np.testing.assert_array_equal(np.vstack([experiment.u, experiment.y]), truth)
    assert (experiment.dt is True) == (dt is True)
    assert experiment.dt == (pytest.approx(dt, rel=0.01) if name.startswith("tclab") else dt)


def test_matlab_record(reference):
    path = reference / "records" / "landau_data_sec2.mat"
    experiment, truth = IOExperiment.from_file(path, inputs="u", outputs="y"), scipy.io.loadmat(path)
    np.testing.assert_array_equal(experiment.u, truth["u"].T)
    np.testing.assert_array_equal(experiment.y, truth["y"].T)
    assert experiment.dt == truth["Te"].item() == 1 / 800


@pytest.mark.parametrize(
    ("name", "inputs", "outputs", "samples", "dt", "last"),
    [
        ("labview_short.lvm", "Excitation", "Response", 10, 3.90625e-5, [0.680572, 1.212775]),
        ("labview_time_columns.lvm", "Voltage", "Acceleration", 3, 1.953125e-5, [-0.034191, 0.467541]),
        ("twincat_scope.csv", "var_INT8", "func_units_scaled", 1000, 0.001, [-25, -9980]),
        ("rigol_DS2072A-1.csv", "CH1", "CH2", 1400, 5e-6, [0.304, 0.312]),
    ],
)
def test_instrument_record(reference, name, inputs, outputs, samples, dt, last):
    experiment = IOExperiment.from_file(reference / "records" / name, inputs=inputs, outputs=outputs)
    assert (experiment.samples, experiment.dt) == (samples, pytest.approx(dt, rel=1e-12))
    assert [experiment.u[0, -1], experiment.y[0, -1]] == last


def test_array_records(reference):
    path = reference / "records" / "steering_mirror_100mV.npz"
    runs = IOExperiment.runs_from_file(path, inputs="u", outputs="y")
    np.testing.assert_array_equal([run.y for run in runs], np.load(path)["y"].T)
    assert {run.dt for run in runs} == {1 / 6400}
    path = reference / "records" / "motor_bench_multisine.npz"
    bench = IOExperiment.from_file(path, inputs="iq_adx", outputs="theta_mx")
    np.testing.assert_array_equal(bench.y[0], np.load(path)["theta_mx"])
    assert bench.dt == 1 / 2500


@pytest.mark.parametrize(
    ("name", "inputs", "outputs", "options"),
    [
        ("scalar_Te.mat", "u", "y", {"dt": 0.01}),
        ("with_object.mat", "u", "y", {}),
        ("iddata_like.mat", "InputData", "OutputData", {}),
        ("dspace_like.mat", "drive", "speed", {}),
        ("no_x_column.lvm", "drive", "speed", {}),
        ("start_increment.csv", "CH1", "CH2", {}),
        ("plc_scope.csv", "drive", "speed", {}),
        ("serial_labels.txt", "u", "y", {"dt": 0.01}),
        ("pair.wav", 0, 1, {}),
        ("pair_in.csv", "Channel 1", "Channel 1", {"outputs_from": "pair_out.csv"}),
    ],
)
def test_one_record_in_many_formats(reference, monkeypatch, name, inputs, outputs, options):
    if not (reference / "cases" / name).exists():
        pytest.skip("the reference folder has no cases")
    monkeypatch.chdir(reference / "cases")
    experiment = IOExperiment.from_file(name, inputs=inputs, outputs=outputs, **options)
    signals = np.vstack([experiment.u, experiment.y]) * (2**15 / 8000 if name.endswith("wav") else 1)
    np.testing.assert_allclose(signals, np.loadtxt("plain.csv", delimiter=",", skiprows=1).T[1:], atol=2e-4)
    assert experiment.dt == 0.01
