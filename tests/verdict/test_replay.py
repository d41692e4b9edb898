"""A trusted model follows the true response to the few steps that it was fitted to."""

import warnings

import control
import numpy as np
import pytest

from ddreg import Exosystem, IOExperiment, RegulatorDesigner
from ddreg._cli import exits, main
from tests.truth import delayed, radius

s, K = control.tf("s"), np.arange(600)
PROCESSES = {
    "tank": (0.01 / (s * (8 * s + 1)), 40, 0.001),
    "slow lag": (1.5 / (150 * s + 1), 45, 0.01),
    "mostly dead time": (1 / (20 * s + 1), 70, 0.014),
    "many lags": (1 / (15 * s + 1) ** 5, 0, 0.01),
    "inverse response": ((1 - 20 * s) / (25 * s + 1) ** 3, 0, 0.01),
    "quick lag": (2 / (30 * s + 1), 2, 0.005),
}
TESTS = {"step": K >= 50, "step at once": K >= 3, "pulse": (K >= 50) & (K < 300)}


def designed(process, u, seed):
    continuous, delay, noise = PROCESSES[process]
    plant = delayed(control.ss(control.c2d(continuous, 1.0)), delay)
    true = control.forced_response(plant, U=1.0 * u).outputs
    y = 40 + true + noise * np.ptp(true) * np.random.default_rng(seed).normal(size=len(u))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return plant, true, RegulatorDesigner(IOExperiment(30 + u, y, 1.0), Exosystem.polynomial(0)).design()


@pytest.mark.parametrize("test", TESTS)
@pytest.mark.parametrize("process", PROCESSES)
def test_it_is_trusted_only_if_the_model_replays_the_true_response(process, test):
    plant, true, controller = designed(process, TESTS[test], 0)
    replayed = control.forced_response(controller.plant.to_statespace(), U=1.0 * TESTS[test]).outputs
    sound = np.abs(replayed - true).max() < 0.1 * np.ptp(true) and radius(plant, controller) < 1
    assert sound or not controller.report.trusted
    assert controller.report.trusted or process != "quick lag"


def test_the_reason_is_named_on_a_tank_with_dead_time():
    reports = [designed("tank", TESTS["step"], seed)[2].report for seed in range(3)]
    assert "replay_missed" in {one.code for report in reports for one in report.findings}
    assert not any(report.trusted for report in reports)


def test_the_reference_step_with_dead_time_is_not_trusted(reference, capsys):
    log = str(reference / "cases" / "verdict" / "step_dead_time.csv")
    options = "--inputs valve --outputs temperature --hz 0 --minimize transient"
    assert main(["design", log, *options.split()]) == exits.UNTRUSTED
    assert "does not follow the model" in capsys.readouterr().out
