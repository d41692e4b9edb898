"""Past a sensitivity peak of 4, only what was asked for or what the plant requires is trusted."""

import control
import numpy as np
import pytest

from ddreg import PID, AuxiliarySystem, Exosystem, RegulatorDesigner
from tests import oven
from tests.truth import peak

pytestmark = pytest.mark.filterwarnings("ignore::ddreg.UntrustedWarning")
s = control.tf("s")


def on_model(continuous, dt):
    steps, plant = Exosystem.polynomial(0, dt=dt), control.ss(control.c2d(continuous, dt))
    return plant, RegulatorDesigner(AuxiliarySystem.from_plant(plant, steps), steps)


def serious(controller):
    return [one.code for one in controller.report.findings if one.serious]


@pytest.mark.parametrize(("ti", "trusted"), [(100, True), (40, True), (17, False), (15, False)])
def test_a_pi_on_the_edge_is_not_trusted(ti, trusted):
    controller = oven.designer().assess(PID.standard(kp=4, ti=ti))
    assert (peak(oven.PLANT, controller) < 4) == trusted
    assert serious(controller) == ([] if trusted else ["thin_margin"])
    assert "phase margin" in str(controller.report)


def test_a_peak_that_the_user_accepts_is_trusted_and_stays_so_on_a_fresh_log():
    gains = PID.standard(kp=4, ti=22)
    true = peak(oven.PLANT, gains.to_statespace())
    assert true > 4
    assert serious(oven.designer().assess(gains, max_sensitivity=0.9 * true)) == ["thin_margin"]
    accepted = oven.designer().assess(gains, max_sensitivity=1.1 * true)
    assert accepted.report.trusted
    assert accepted.validate(oven.log(1)).trusted
    refused = oven.designer().assess(gains)
    assert not refused.validate(oven.log(1)).trusted
    assert refused.validate(oven.log(1), max_sensitivity=1.1 * true).trusted


def test_a_plant_that_allows_no_better_is_trusted():
    """An unstable pole p beside an unstable zero z forces a peak of (z + p) / (z − p), which is 6."""
    plant, designer = on_model((1.4 - s) / ((s - 1) * (s + 3)), 0.02)
    controller = designer.design()
    assert controller.report.trusted
    assert 6 < peak(plant, controller) < np.inf


def test_a_pi_on_a_plant_that_needs_more_is_not_trusted():
    plant, designer = on_model(1 / ((s - 0.2) * (4 * s + 1)), 0.05)
    controller = designer.design(structure="pi")
    assert peak(plant, controller) > 4 > peak(plant, designer.design())
    assert serious(controller) == ["thin_margin"]
