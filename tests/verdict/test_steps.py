"""A test that is made by hand gives a trusted controller that holds on the true process."""

import control
import numpy as np
import pytest

from ddreg import PID, Exosystem, IOExperiment, RegulatorDesigner
from ddreg._cli import exits, main
from tests.truth import delayed, load_error, peak, radius

pytestmark = pytest.mark.filterwarnings("ignore::ddreg.UntrustedWarning")
s, K, STEPS = control.tf("s"), np.arange(600), Exosystem.polynomial(0)
PROCESSES = {
    "tank": (0.01 / (s * (8 * s + 1)), 40, 0.001),
    "slow lag": (1.5 / (150 * s + 1), 45, 0.01),
    "mostly dead time": (1 / (20 * s + 1), 70, 0.014),
    "pure dead time": (1 / (2 * s + 1) ** 2, 50, 0.01),
    "many lags": (1 / (15 * s + 1) ** 5, 0, 0.01),
    "inverse response": ((1 - 20 * s) / (25 * s + 1) ** 3, 0, 0.01),
    "quick lag": (2 / (30 * s + 1), 2, 0.005),
}
TESTS = {
    "step": 1.0 * (K >= 50),
    "step at once": 1.0 * (K >= 3),
    "pulse": 1.0 * ((K >= 50) & (K < 300)),
    "doublet": np.select([K < 30, K < 200, K < 370], [0.0, 1.0, -1.0]),
    "stairs": np.floor(K / 150 + 0.7),
}


def recorded(continuous, delay, noise, u, seed=0):
    plant = delayed(control.c2d(control.ss(continuous), 1.0), delay)
    true = control.forced_response(plant, U=u).outputs
    return plant, true, 40 + true + noise * np.ptp(true) * np.random.default_rng(seed).normal(size=len(u))


def designer(u, y, **options):
    return RegulatorDesigner(IOExperiment(30 + u, y, 1.0), STEPS, solver="riccati", **options)


def assert_sound(plant, controller):
    assert controller.report.trusted
    assert radius(plant, controller) < 1
    assert peak(plant, controller) < 1.1 * controller.report.sensitivity_peak < 2.2


@pytest.mark.parametrize("test", TESTS)
@pytest.mark.parametrize("process", PROCESSES)
def test_the_model_replays_the_true_response_and_the_loop_holds(process, test):
    plant, true, y = recorded(*PROCESSES[process], TESTS[test])
    controller = designer(TESTS[test], y).design()
    replayed = control.forced_response(controller.plant.to_statespace(), U=TESTS[test]).outputs
    assert np.abs(replayed - true).max() < 0.08 * np.ptp(true)
    assert_sound(plant, controller)


def test_a_dead_time_of_a_third_of_the_record():
    plant, _, y = recorded(1 / (30 * s + 1), 200, 0.01, TESTS["step"])
    assert_sound(plant, designer(TESTS["step"], y).design(structure="pi"))


@pytest.mark.parametrize("nuisance", ["coarse", "ramp", "wander", "load"])
def test_a_nuisance_does_no_harm_and_is_not_taken_for_friction(nuisance):
    plant, true, y = recorded(1 / ((25 * s + 1) * (8 * s + 1)), 15, 0.004, TESTS["step"])
    y = {
        "coarse": 0.05 * np.round(y / 0.05),
        "ramp": y + 0.2 * K / 600,
        "wander": y + 0.002 * np.random.default_rng(1).normal(size=600).cumsum(),
        "load": y + 0.3 * np.append(np.zeros(300), true[:300]),
    }[nuisance]
    controller = designer(TESTS["step"], y).design()
    assert_sound(plant, controller)
    assert not {"nonlinear", "plant_changes"} & {one.code for one in controller.report.findings}


def test_a_noisier_record_gives_a_gentler_controller():
    errors = []
    for noise in (0.002, 0.15):
        plant, _, y = recorded(1 / (60 * s + 1), 8, noise, TESTS["step"])
        controller = designer(TESTS["step"], y).design(minimize="transient", max_sensitivity=1.6)
        assert_sound(plant, controller)
        errors.append(load_error(plant, controller))
    assert errors[1] > 1.5 * errors[0]


@pytest.mark.parametrize("seed", range(3))
def test_a_resonance_that_rings_under_the_noise_is_found(seed):
    ringing = 1 / (30 * s + 1) + 0.006 * 0.09 / (s**2 + 0.003 * s + 0.09)
    plant, _, y = recorded(ringing, 4, 0.006, TESTS["step"], seed)
    controller = designer(TESTS["step"], y).design(minimize="transient")
    assert_sound(plant, controller)
    assert np.abs(np.log(controller.plant.to_statespace().poles() + 1e-99j) - 0.3j).min() < 0.005


@pytest.mark.parametrize("cooling", [0.7, 0.85, 1.2, 1.5])
def test_a_heater_that_cools_at_another_rate_keeps_the_sign_of_its_gain(cooling):
    u, x = np.select([K < 12, K < 330], [0.0, 1.0]), [0.0]
    for push in np.append(np.zeros(20), u)[:599]:
        x.append(x[-1] + (push - x[-1]) / (38 if push > x[-1] else 38 * cooling))
    controller = designer(u, x + 0.004 * np.random.default_rng(0).normal(size=600)).design()
    assert not controller.report.trusted or radius(delayed(control.ss(1 - 1 / 38, 1 / 38, 1, 0, 1), 20), controller) < 1


def test_the_margins_are_no_better_than_the_true_ones():
    plant, _, y = recorded(*PROCESSES["slow lag"], TESTS["step"])
    controller = designer(TESTS["step"], y).assess(PID.standard(1.1, 150))
    loop = control.frd(-plant * controller.to_statespace(), np.geomspace(1e-4, 0.1, 500), smooth=True)
    gain, phase = control.margin(loop)[:2]
    assert 0.8 * gain < controller.report.gain_margin < 1.02 * gain
    assert 0.9 * phase < controller.report.phase_margin < 1.02 * phase


def test_a_white_input_is_no_step_test():
    u = np.random.default_rng(0).normal(size=600)
    plant, _, y = recorded(1 / (s**2 + 0.1 * s + 1), 0, 0.001, u)
    assert_sound(plant, designer(u, y).design())


def test_steps_on_two_inputs_are_trusted_only_if_the_model_replays_them():
    lags = [delayed(control.ss(control.c2d(1 / (lag * s + 1), 1.0)), delay) for lag, delay in ((60, 45), (25, 30))]
    plant = control.append(*lags) * np.array([[1, 0.4], [-0.3, 1]])
    u = 1.0 * np.array([K >= 30, K >= 330])
    true = control.forced_response(plant, U=u).outputs
    controller = designer(u, true + 0.01 * np.random.default_rng(0).normal(size=true.shape)).design()
    replayed = control.forced_response(controller.plant.to_statespace(), U=u).outputs
    assert not controller.report.trusted or (np.abs(replayed - true).max() < 0.1 and radius(plant, controller) < 1)


@pytest.mark.parametrize(
    ("name", "options"), [("step_dead_time", "--minimize transient"), ("step_long_dead_time", "--structure pi")]
)
def test_the_reference_steps_are_trusted(name, options, reference):
    log = str(reference / "cases" / "verdict" / f"{name}.csv")
    assert main(["design", log, *f"--inputs valve --outputs temperature --hz 0 {options}".split()]) == exits.OK


def test_the_reference_room_recovers_as_fast_as_its_record_allows(reference):
    columns = {"inputs": "heat", "outputs": "room", "disturbances": "outside"}
    log = IOExperiment.from_file(reference / "cases" / "verdict" / "room_slow_pi.csv", **columns)
    assert RegulatorDesigner(log, STEPS).design(structure="pi").report.load_recovery_time < 2.4 * 86_400


def test_a_load_that_jumps_does_not_pass_for_the_response():
    times = np.arange(1400)
    plant, _, y = recorded(1 / ((35 * s + 1) * (22 * s + 1)), 15, 0.01, u := 1.0 * (times >= 30))
    controller = designer(u, y + 0.4 * ((times + 630) % 840) / 840).design(minimize="transient")
    assert not controller.report.trusted or radius(plant, controller) < 1


@pytest.mark.parametrize("period", [8, 14, 20])
def test_a_step_in_the_duty_of_a_switched_heater(period):
    u = 1.0 * (K % period / period < 0.25 + 0.5 * (K >= 25))
    plant, _, y = recorded(1 / ((45 * s + 1) * (30 * s + 1)), 10, 0.01, u - 0.3)
    controller = designer(u, y).design(minimize="transient")
    assert not controller.report.trusted or radius(plant, controller) < 1


@pytest.mark.parametrize("samples", [25, 37, 50])
def test_a_few_noisy_samples_are_not_taken_for_exact_data(samples):
    plant, _, y = recorded(1 / ((1.7 * s + 1) * (1.1 * s + 1)), 2, 0.004, u := 1.0 * (np.arange(samples) >= 1))
    controller = designer(u, y).design(minimize="transient")
    assert not controller.report.trusted or radius(plant, controller) < 1


def test_a_level_that_swells_before_it_falls():
    plant, _, y = recorded(1 / (20 * s + 1) - 1 / (300 * s), 5, 0.01, TESTS["step"])
    assert_sound(plant, designer(TESTS["step"], y).design())
