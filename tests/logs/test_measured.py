"""Measured disturbances and a shaft's angle, from arrays and from logs."""

import pickle

import numpy as np
import pandas as pd
import pytest

from ddreg import DataError, IOExperiment

K = np.arange(600)
THETA = 0.05 * K + 20 * np.sin(K / 90)
U, Y, D = np.random.default_rng(0).standard_normal((3, len(K)))


def record():
    return IOExperiment(U, Y, 0.01, d=D, angle=THETA % (2 * np.pi), disturbances="inlet", disturbance_units="K")


def test_both_stay_beside_the_outputs():
    log = pickle.loads(pickle.dumps(record())).crop(10, 500).shift_inputs(-2)
    np.testing.assert_array_equal(np.vstack([log.y, log.d]), [Y[12:500], D[12:500]])
    np.testing.assert_allclose(log.angle, THETA[12:500])
    assert (log.disturbances, log.disturbance_units) == (("inlet",), ("K",))
    assert not log.d.flags.writeable
    assert not log.angle.flags.writeable


def test_decimation_delays_them_like_the_outputs():
    log = IOExperiment(U, THETA, 0.01, d=2 * THETA, angle=THETA).decimate(3)
    np.testing.assert_allclose(np.vstack([log.d / 2, log.angle]), np.vstack([log.y, log.y]))


def test_a_record_without_them_has_no_rows():
    old = IOExperiment.__new__(IOExperiment)
    old.__setstate__({k: v for k, v in vars(record()).items() if k not in ("_d", "_angle") and "disturb" not in k})
    for log in (old, IOExperiment(U, Y)):
        assert (log.crop(0, 50).d.shape, log.angle, log.disturbances) == ((0, 50), None, ())
        assert log.decimate(2).angle is None


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"d": D[1:]}, "d has 599"),
        ({"d": np.where(K == 3, np.nan, D)}, "Disturbance .* sample 3"),
        ({"angle": [THETA, THETA]}, "one shaft"),
        ({"angle": np.degrees(THETA) % 360}, "not in radians"),
    ],
)
def test_bad_signals_are_refused(options, words):
    with pytest.raises(DataError, match=words):
        IOExperiment(U, Y, **options)


@pytest.mark.parametrize(
    ("title", "values", "unit"),
    [
        ("theta", THETA % (2 * np.pi), None),
        ("theta [deg]", np.degrees(THETA) % 360, None),
        ("theta", np.degrees(THETA), "deg"),
        ("theta", np.round(THETA / (2 * np.pi) * 4096) % 4096, 4096),
        ("theta", np.round(THETA / (2 * np.pi) * 40000) % 2**16, "40000"),
    ],
)
def test_an_angle_is_read_in_its_unit(title, values, unit):
    frame = pd.DataFrame({"t": K / 100, "u": U, "y": Y, "inlet [K]": D, title: values})
    log = IOExperiment.from_dataframe(
        frame, inputs="u", outputs="y", disturbances="inlet", angle="theta", angle_unit=unit
    )
    np.testing.assert_allclose(log.angle, THETA, atol=1e-3)
    assert (log.d.tolist(), log.disturbances, log.disturbance_units) == ([D.tolist()], ("inlet",), ("K",))


def test_counts_need_their_number():
    frame = pd.DataFrame({"u": U, "y": Y, "encoder": np.round(THETA * 100)})
    with pytest.raises(DataError, match="counts in one turn"):
        IOExperiment.from_dataframe(frame, inputs="u", outputs="y", angle="encoder")
