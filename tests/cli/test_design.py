from pathlib import Path

import numpy as np
import pytest

import ddreg
from ddreg._cli import exits, main
from tests.truth import PLANT, record, regulates

SAMPLE = [str(ddreg.examples.sample_log()), "--inputs", "u", "--outputs", "y", "--hz", "50", "120"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(name, log):
    np.savetxt(name, np.vstack([log.u, log.y]).T, delimiter=",", header="u,y", comments="")
    return name


def test_gives_the_controller_that_python_gives(capsys):
    assert main(["design", *SAMPLE, "--settling-time", "0.3", "-o", "c.json", "--report", "r.html"]) == exits.OK
    log = ddreg.IOExperiment.from_file(SAMPLE[0], inputs="u", outputs="y")
    hum = ddreg.Exosystem.from_frequencies(hz=[50, 120], dt=log.dt)
    expected = ddreg.RegulatorDesigner(log, hum).design(settling_time=0.3)
    np.testing.assert_array_equal(ddreg.OutputFeedbackController.load("c.json").K, expected.K)
    assert str(expected.report) in capsys.readouterr().out
    assert regulates(ddreg.examples.sample_plant(), expected)
    assert "<html" in Path("r.html").read_text(encoding="utf-8")


def test_an_untrusted_design_is_written_but_exits_non_zero(capsys):
    assert main(["design", *SAMPLE, "--crop", ":45", "-o", "c.json"]) == exits.UNTRUSTED
    assert "NOT TRUSTED" in capsys.readouterr().out
    assert not ddreg.OutputFeedbackController.load("c.json").report.trusted


@pytest.mark.parametrize(
    ("extra", "code", "message"),
    [
        (["--hz", "500"], exits.BAD_INPUT, "Nyquist"),
        (["--regulated", "z"], exits.BAD_INPUT, "--regulated"),
        (["--report", "c.json"], exits.BAD_INPUT, "overwrite"),
        (["--settling-time", "0.001"], exits.INFEASIBLE, "closest"),
        (["--period", "60", "--solver", "cvxopt"], exits.SOLVER, "limit"),
    ],
)
def test_exit_codes(capsys, extra, code, message):
    assert main(["design", *SAMPLE, *extra, "-o", "c.json"]) == code
    assert message in capsys.readouterr().err
    assert not Path("c.json").exists()


def test_a_log_for_each_operating_point():
    plants = [PLANT, 1.5 * PLANT]
    logs = [saved(f"{index}.csv", record(plant, noise=0.01)) for index, plant in enumerate(plants)]
    options = ["--inputs", "u", "--outputs", "y", "--omega", "0", "0.5", "--operating-points", "-o", "c.json"]
    assert main(["design", *logs, *options]) == exits.OK
    assert all(regulates(plant, ddreg.OutputFeedbackController.load("c.json")) for plant in plants)


def test_pid_gains_are_tuned_and_then_assessed(capsys):
    log = [saved("log.csv", record(PLANT, None, 600, noise=0.01)), "--inputs", "u", "--outputs", "y", "--dt", "0.5"]
    assert main(["design", *log, "--hz", "0", "--structure", "pi", "--verbose", "-o", "c.json"]) == exits.OK
    controller, printed = ddreg.OutputFeedbackController.load("c.json"), capsys.readouterr()
    assert regulates(PLANT, controller)
    assert all(text in printed.out for text in ("parallel form", "standard form", "full design"))
    assert "Chose a PI" in printed.err
    kp, ki = controller.pid.kp, controller.pid.ki
    assert main(["assess", *log, "--standard-pid", f"{kp:.15f}", f"{kp / ki:.15f}", "-o", "d.json"]) == exits.OK
    np.testing.assert_allclose(ddreg.OutputFeedbackController.load("d.json").K, controller.K, rtol=1e-6)
    assert main(["assess", *log, "--pid", "-5", "-5"]) == exits.UNTRUSTED
    assert main(["assess", *log, "--pid", "1"]) == exits.BAD_INPUT
