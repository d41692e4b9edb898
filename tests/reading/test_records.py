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
