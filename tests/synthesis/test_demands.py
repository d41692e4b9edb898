import re

import control
import numpy as np
import pytest

from ddreg import DataError, Exosystem, InfeasibleError, IOExperiment, RegulatorDesigner, examples
from tests.truth import (
    MODES,
    PLANT,
    delayed,
    gains,
    load_error,
    noise_gain,
    peak,
    radius,
    random_plant,
    record,
    regulates,
    settling,
)


@pytest.fixture(scope="module")
def designer():
    return RegulatorDesigner(record(noise=0.005), MODES)


@pytest.mark.parametrize("samples", [8, 20])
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


@pytest.mark.parametrize("share", [0.5, 0.1])
def test_max_noise_gain_is_met_on_the_true_plant(designer, share):
    limit = share * designer.design().report.noise_gain
    assert 0.7 * limit < noise_gain(PLANT, designer.design(max_noise_gain=limit)) <= 1.01 * limit


@pytest.mark.parametrize("samples", [4, 30])
def test_the_loop_bears_the_delay_margin_that_was_asked_for(samples):
    steps = Exosystem.polynomial(0)
    controller = RegulatorDesigner(record(PLANT, steps, noise=0.005), steps).design(delay_margin=samples + 0.2)
    assert controller.report.delay_margin >= samples
    assert all(radius(delayed(PLANT, delay), controller) < 1 for delay in range(samples + 1))


@pytest.mark.parametrize("minimize", ["transient", "rms"])
def test_the_demands_combine(designer, minimize):
    limits = {"max_sensitivity": 1.3, "max_noise_gain": 0.2, "delay_margin": 1.1, "settling_time": 200}
    controller = designer.design(minimize=minimize, **limits)
    assert peak(PLANT, controller) < 1.31
    assert noise_gain(PLANT, controller) < 0.202
    assert radius(delayed(PLANT, 1), controller) < 1
    assert max(settling(PLANT, controller, angle) for angle in (0, 0.5)) <= 204


@pytest.mark.parametrize(
    ("name", "asked", "pattern"),
    [("max_noise_gain", 1e-3, r"noise gain of ([\d.]*\d)"), ("delay_margin", 50, r"delay margin of ([\d.]*\d)")],
)
def test_an_unstable_plant_limits_noise_and_delay_and_the_error_says_how_far(name, asked, pattern):
    designer = RegulatorDesigner(record(control.ss(1.1, 1, 1, 0, True), excitation=300, controller=[[-0.5]]), MODES)
    with pytest.raises(InfeasibleError, match="closest") as caught:
        designer.design(**{name: asked})
    offered = float(re.search(pattern, str(caught.value))[1])
    report = designer.design(**{name: offered}).report
    assert report.noise_gain <= offered if name == "max_noise_gain" else report.delay_margin >= offered


def heater(seed, hold=40, samples=2000, amplitude=30):
    rng = np.random.default_rng(seed)
    u = amplitude * np.repeat(rng.choice([-1.0, 1.0], samples // hold), hold)
    return IOExperiment(u, control.forced_response(HEATER, U=u).outputs + 0.05 * rng.normal(size=len(u)), 1.0)


HEATER = control.ss(control.c2d(control.tf(0.6, np.polymul([140, 1], [20, 1])), 1.0))
STEPS = Exosystem.polynomial(0)


def test_the_least_transient_beats_a_pi_with_the_same_peak_and_noise():
    pi = control.ss(-control.tf([7.9, -7.9 + 7.9 / 126], [1, -1], 1.0))
    limits = {"max_sensitivity": peak(HEATER, pi), "max_noise_gain": noise_gain(HEATER, pi)}
    controller = RegulatorDesigner(heater(0), STEPS).design(minimize="transient", **limits)
    assert load_error(HEATER, controller) < 0.7 * load_error(HEATER, pi)


def test_two_logs_of_one_rig_give_about_the_same_controller():
    logs = heater(0), heater(1), heater(2, hold=15, samples=6000)
    controllers = [RegulatorDesigner(log, STEPS).design() for log in logs]
    for figure in (noise_gain, load_error):
        values = [figure(HEATER, controller) for controller in controllers]
        assert max(values) < 1.5 * min(values)


def test_the_pace_comes_from_the_plant_and_not_from_the_sample_time():
    times = []
    for dt in (2.0, 0.25):
        plant = control.ss(control.c2d(control.tf(0.6, np.polymul([140, 1], [20, 1])), dt))
        u = np.repeat(np.random.default_rng(0).choice([-30.0, 30.0], 50), round(40 / dt))
        log = record(plant, None, u, noise=0.005)
        times.append(RegulatorDesigner(log, STEPS).design().report.load_recovery_time)
    assert max(times) < 2 * min(times) < 1000


def test_the_least_rms_comes_close_to_the_minimum_variance_of_a_case_on_paper():
    """For y⁺ = 0.9y + u + e the least variance is that of e, and without control it is 5.3 times as much."""
    plant, rng = control.ss(0.9, 1, 1, 0, True), np.random.default_rng(0)
    u, e = rng.normal(size=(2, 4000))
    log = IOExperiment(u, control.forced_response(plant, U=u + 0.3 * e).outputs)
    controller = RegulatorDesigner(log, Exosystem.from_frequencies(omega=1.0)).design(minimize="rms")
    loop = control.feedback(plant, controller.to_statespace(), sign=1)
    assert np.mean(gains(loop, np.linspace(1e-4, np.pi, 20_000)) ** 2) < 1.1


def test_a_dearer_input_is_quieter_at_every_weight():
    designer = RegulatorDesigner(heater(0), STEPS)
    noises = [designer.design(input_weights=weight).report.noise_gain for weight in (0.01, 0.1, 1, 10, 100, 1e4)]
    assert noises == sorted(noises, reverse=True)
    assert noises[0] > 10 * noises[-1]


def test_an_unknown_objective_is_refused(designer):
    with pytest.raises(DataError, match="minimize"):
        designer.design(minimize="cost")


@pytest.mark.parametrize("minimize", ["transient", "rms"])
@pytest.mark.parametrize("poles", [[0.99, 0.9], [1, 0.95], [0.9, 0.9, 0.9]])
def test_an_objective_stops_at_the_promised_peak(poles, minimize):
    plant = delayed(control.ss(control.tf(1, np.poly(poles), True)), 2)
    assert peak(plant, RegulatorDesigner(record(plant, None, 300), STEPS).design(minimize=minimize)) < 1.82


def test_the_logger_tells_what_was_tried_and_why_the_winner_won(designer, caplog):
    with caplog.at_level("INFO", "ddreg.design"):
        report = designer.design().report
    assert re.search(rf"Tried an observer.* peak {report.sensitivity_peak:.3g}.*no shortcoming", caplog.text)
    assert caplog.messages[-1].startswith("Chose an observer")
