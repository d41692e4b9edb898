import re

import control
import numpy as np
import pytest

from ddreg import Exosystem, InfeasibleError, RegulatorDesigner, examples
from tests.truth import MODES, PLANT, gains, peak, radius, random_plant, record, regulates, settling


@pytest.fixture(scope="module")
def designer():
    return RegulatorDesigner(record(noise=0.005), MODES)


@pytest.mark.parametrize("samples", [25, 120])
def test_settling_time_is_met_on_the_true_plant(designer, samples):
    controller = designer.design(settling_time=samples)
    assert samples / 3 < max(settling(PLANT, controller, angle) for angle in (0, 0.5)) <= 1.02 * samples


def test_times_are_in_seconds():
    rig = examples.sample_plant()
    hum = Exosystem.from_frequencies(hz=50, dt=rig.dt)
    designer = RegulatorDesigner(record(rig, hum), hum)
    assert settling(rig, designer.design(settling_time=0.1), 2 * np.pi / 16) <= 80
    assert radius(rig, designer.design(decay_rate=30)) < np.exp(-30 / 800)


@pytest.mark.parametrize("limit", [1.015, 1.05])
def test_max_sensitivity_is_met_on_the_true_plant(designer, limit):
    assert peak(PLANT, designer.design(max_sensitivity=limit)) <= limit


@pytest.mark.parametrize("method", ["tuned", "direct"])
def test_decay_rate_holds_for_every_pole(method):
    plant = random_plant(0, 4, radius=0.99)
    assert radius(plant, RegulatorDesigner(record(plant), MODES).design(method=method, decay_rate=0.05)) < np.exp(-0.05)


def test_the_error_says_what_can_be_reached(designer):
    with pytest.raises(InfeasibleError, match="closest") as caught:
        designer.design(settling_time=20, max_sensitivity=1.05)
    samples, ratio = map(float, re.search(r"in (\d+) samples .* peak of ([\d.]*\d)", str(caught.value)).groups())
    report = designer.design(settling_time=samples, max_sensitivity=ratio + 0.005).report
    assert report.settling_time <= samples
    assert report.sensitivity_peak <= ratio + 0.005


def test_an_unstable_pole_bounds_the_peak():
    """By Bode's integral the peak is at least the pole's size."""
    plant = control.ss(1.3, 1, 1, 0, True)
    with pytest.raises(InfeasibleError, match="closest"):
        RegulatorDesigner(record(plant, excitation=300, controller=[[-1.0]]), MODES).design(max_sensitivity=1.25)


def test_a_mode_with_more_weight_settles_sooner(designer):
    controller = designer.design(mode_weights=[1, 4])
    assert settling(PLANT, controller, 0.5) < settling(PLANT, controller, 0) / 2.5


def test_a_dearer_input_is_used_less():
    plant = random_plant(2, 3, 2, 1)
    designer, shares = RegulatorDesigner(record(plant), MODES), []
    for weights in ([1, 100], [100, 1]):
        controller = designer.design(input_weights=weights)
        assert regulates(plant, controller)
        shares.append(gains(controller.to_statespace(), 0.501, [0]) / gains(controller.to_statespace(), 0.501, [1]))
    assert shares[0] > 100 * shares[1]


def test_a_loose_settling_time_is_a_limit_and_not_a_target(designer):
    assert designer.design(settling_time=50_000).report.settling_time == designer.design().report.settling_time


@pytest.mark.parametrize(
    ("name", "asked", "pattern"),
    [("settling_time", 1, r"in (\d+) samples"), ("max_sensitivity", 1.00001, r"of ([\d.]*\d)")],
)
def test_what_an_error_offers_is_granted(designer, name, asked, pattern):
    with pytest.raises(InfeasibleError, match="closest") as caught:
        designer.design(**{name: asked})
    offered = float(re.search(pattern, str(caught.value))[1])
    report = designer.design(**{name: offered}).report
    assert (report.settling_time if name == "settling_time" else report.sensitivity_peak) <= offered


@pytest.mark.parametrize("seed", range(4))
def test_a_mode_out_of_the_inputs_reach_limits_the_decay(seed):
    plant = control.ss(np.diag([0.5, 0.9]), [[1], [0]], [[1, 1]], 0, True)
    with pytest.raises(InfeasibleError, match="decay rate") as caught:
        RegulatorDesigner(record(plant, excitation=60, x0=[0, 50], seed=seed), MODES).design(decay_rate=0.5)
    assert float(re.search(r"decay rate of ([\d.]*\d)", str(caught.value))[1]) <= -np.log(0.9)


def test_an_exosystem_with_no_sample_time_takes_the_records():
    controller = RegulatorDesigner(record(examples.sample_plant(), None), Exosystem.periodic(4)).design()
    np.testing.assert_allclose(controller.exosystem.hz, [0, 200, 400])
