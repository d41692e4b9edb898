import csv

import numpy as np
import pytest

import ddreg
from ddreg._cli import main


def test_the_file_reads_back_as_the_signal_and_names_stay_text(tmp_path):
    path = tmp_path / "drive.csv"
    options = "--hz 50 --harmonics 3 --dt 0.00125 --inputs =1+1 a;b --amplitude 2 --kind noise"
    assert main(["excite", "-o", str(path), *options.split()]) == 0
    assert next(csv.reader(path.read_text().splitlines())) == ["time [s]", "'=1+1", "a;b"]
    back = ddreg.IOExperiment.from_file(path, inputs="=1+1", outputs="a;b")
    signal = ddreg.excite(ddreg.Exosystem.harmonics(hz=50, orders=3, dt=0.00125), inputs=2, amplitude=2, kind="noise")
    np.testing.assert_array_equal(np.vstack([back.u, back.y]), signal)
    assert back.dt == 0.00125


def test_inputs_by_number(tmp_path):
    assert main(["excite", "-o", str(tmp_path / "u.csv"), "--period", "20", "--inputs", "2"]) == 0
    assert (tmp_path / "u.csv").read_text().startswith("sample,u1,u2\n0,")


@pytest.mark.parametrize(
    ("options", "message"),
    [("", "Name what to reject"), ("--hz 5", "needs a sample time"), ("--hz 9 --dt 0.1", "Nyquist")],
)
def test_a_refusal_leaves_the_old_file(tmp_path, capsys, options, message):
    path = tmp_path / "drive.csv"
    path.write_text("old")
    assert main(["excite", "-o", str(path), *options.split()]) == 2
    assert message in capsys.readouterr().err
    assert path.read_text() == "old"
