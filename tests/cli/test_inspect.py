import re

import numpy as np
import pytest

from ddreg import IOExperiment, examples
from ddreg._cli import main


@pytest.fixture
def inspect(capsys):
    def run(path, options="", code=0):
        assert main(["inspect", str(path), *options.split()]) == code
        return "".join(capsys.readouterr())

    return run


def test_the_columns(inspect, tmp_path):
    rows = [f"{k + 3 * (k > 20)},{'' if k == 5 else k % 2},7\n" for k in range(40)]
    (tmp_path / "log.csv").write_text("time [ms],u [V],\x1b[2Jy\n" + "".join(rows))
    text = inspect(tmp_path / "log.csv")
    for part in ("1 missing, the first in line 7", "never moves", "0.001 s (1000 Hz)", "the first at line 23"):
        assert part in text
    assert "\x1b" not in text


def test_the_sample_log(inspect):
    text = inspect(examples.sample_log(), "--inputs u --outputs y")
    assert list(map(float, re.search(r"--hz (.*)", text)[1].split())) == pytest.approx([50, 120], abs=1e-3)
    assert int(re.search(r"Suggested lag\s+(\d+)", text)[1]) >= examples.sample_plant().nstates


def test_a_record_with_no_tone_and_an_idle_input(inspect, tmp_path):
    record = IOExperiment.simulate(examples.sample_plant(), 600, noise=0.1, seed=0)
    np.savetxt(tmp_path / "log.txt", np.vstack([record.u, 0 * record.u, record.y]).T)
    text = inspect(tmp_path / "log.txt", "--inputs 0 1 --outputs 2")
    for part in ("none found", "never moves", "time counts in samples"):
        assert part in text


def test_crop_and_decimate(inspect):
    text = inspect(examples.sample_log(), "--inputs u --outputs y --crop 200: --decimate 2")
    assert 1470 < int(re.search(r"(\d+) samples", text)[1]) <= 1500
    assert "0.0025 s" in text


def test_digits_that_are_both_a_name_and_a_position(inspect, tmp_path):
    (tmp_path / "log.csv").write_text("x-axis,2,1\nsecond,Volt,Volt\n" + "".join(f"{k},{k % 2},5\n" for k in range(9)))
    assert "both a position and the name" in inspect(tmp_path / "log.csv", "--inputs 1 --outputs 2", 2)
    assert re.search(r"2 +input +Volt +0 ", inspect(tmp_path / "log.csv", "--inputs @1 --outputs @2"))
