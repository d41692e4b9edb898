"""Inputs from one file and outputs from another. Each value is its sample's number, so a slip shows."""

import numpy as np
import pandas as pd
import pytest

from ddreg import DataError, IOExperiment
from ddreg._cli import exits, main

K = np.arange(200)


@pytest.fixture
def pair(tmp_path):
    def read(first, second, titles=("time_s", "time_s"), reader=IOExperiment.from_file, **options):
        for name, title, (times, values) in zip(("in", "out"), titles, (first, second), strict=True):
            pd.DataFrame({title: times, "CH1": values}).to_csv(tmp_path / f"{name}.csv", index=False)
        return reader(tmp_path / "in.csv", inputs="CH1", outputs="CH1", outputs_from=tmp_path / "out.csv", **options)

    return read


def check(experiment, samples):
    np.testing.assert_array_equal(np.vstack([experiment.u, experiment.y]), [samples, samples])
    assert experiment.dt == pytest.approx(0.01, rel=2e-3)


def test_the_common_stretch_is_taken(pair):
    experiment = pair((K[:150] / 100, K[:150]), (10 * K[30:], K[30:]), ("time_s", "time_ms"))
    check(experiment, K[30:150])
    assert experiment.inputs + experiment.outputs == ("in CH1", "out CH1")
    assert any("120 of 170" in note for note in experiment.notes)


def test_timestamps_in_different_forms(pair):
    times = pd.date_range("2024-05-13 23:59:59", periods=200, freq="10ms")
    check(pair((times[5:], K[5:]), (times.strftime("%d.%m.%Y %H:%M:%S.%f"), K), ("time", "time")), K[5:])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("skew", [-0.45, 0.2, 0.45])
def test_skew_and_jitter_do_not_change_partners(pair, seed, skew):
    jitter = np.random.default_rng(seed).uniform(-0.1, 0.1, (2, 200))
    experiment = pair(((K + jitter[0]) / 100, K), ((K + skew + jitter[1]) / 100, K))
    check(experiment, K)
    assert any(("after" if skew < 0 else "before") in note for note in experiment.notes)


@pytest.mark.parametrize("lossy", [0, 1])
def test_a_gap_in_either_file_is_a_break(pair, lossy):
    files = [(K / 100, K)] * 2
    files[lossy] = (np.delete(K, 80) / 100, np.delete(K, 80))
    with pytest.raises(DataError, match="has a gap"):
        pair(*files)
    first, second = pair(*files, reader=IOExperiment.runs_from_file)
    check(first, K[:80])
    check(second, K[81:])


@pytest.mark.parametrize("rate", [0.997, 1.003])
def test_an_input_whose_clock_drifts_stays_within_a_sample(pair, rate):
    k = np.arange(1000)
    run = pair((k / 100, k), (rate * k / 100, rate * k))
    assert np.abs(run.u - run.y).max() < 1
    np.testing.assert_allclose(np.diff(run.y), rate)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (K * 10.0, "names no unit"),
        (K / 100 + 60, "do not overlap"),
        (K % 150 / 100, "does not rise at line 152"),
        (pd.date_range("2024-05-06", periods=200, freq="10ms"), "unknown instant"),
    ],
    ids=["unit", "overlap", "order", "origin"],
)
def test_clocks_that_cannot_be_joined(pair, times, message):
    with pytest.raises(DataError, match=message):
        pair((K / 100, K), (times, K), ("time_s", "time"))
    check(pair((K / 100, K), (times, K), time=False, dt=0.01), K)


def test_without_clocks_the_lengths_must_agree(pair):
    experiment = pair((K / 100, K), (K % 2, K), ("time_s", "flag"))
    check(experiment, K)
    assert "simultaneous" in experiment.notes[0]
    with pytest.raises(DataError, match=r"200 samples and .* 199"):
        pair((K / 100, K), (K[1:] % 2, K[1:]), ("time_s", "flag"))


def test_on_the_command_line(pair, tmp_path, capsys):
    values = np.random.default_rng(0).normal(size=(2, 200))
    pair((K / 100, values[0]), (K[50:] / 100, values[1, 50:]))
    first, second = str(tmp_path / "in.csv"), str(tmp_path / "out.csv")
    options = ["--inputs", "CH1", "--outputs", "CH1", "--outputs-from", second]
    assert main(["inspect", first, *options]) == exits.OK
    assert "150 samples" in capsys.readouterr().out
    assert main(["inspect", first, first, *options]) != exits.OK
    assert "one file for each" in capsys.readouterr().err
