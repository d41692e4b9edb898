"""A cause is named only when the record tells it from its rivals, and a sound record is not refused."""

import control
import numpy as np
import pytest
import scipy.signal

from benchmarks import records
from benchmarks.designers import with_ddreg
from benchmarks.plant import load_plants
from benchmarks.scoring import score
from benchmarks.task import unpack
from ddreg import Exosystem, IOExperiment, RegulatorDesigner
from ddreg._identify.record import Record
from tests.truth import PLANT, peak, record, regulates

pytestmark = pytest.mark.filterwarnings("ignore::ddreg.UntrustedWarning")
STEPS = Exosystem.polynomial(0)
OVEN = control.ss(control.c2d(control.tf(2, np.polymul([60, 1], [8, 1])), 1), dt=True)


def design(log, exosystem=STEPS):
    controller = RegulatorDesigner(log, exosystem, solver="riccati").design()
    return controller, {one.code: one for one in controller.report.findings}


def under_a_pi(actuator):
    """The command of a PI controller that follows steps, and the output."""
    rng, x, total, log = np.random.default_rng(0), np.zeros(2), 0.0, []
    for target in rng.uniform(-1, 1, 16).repeat(150):
        y = (OVEN.C @ x)[0] + 0.003 * rng.normal()
        u = 3 * (target - y) + total
        total += 0.06 * (target - y) * (abs(u) < 1)
        x = OVEN.A @ x + OVEN.B[:, 0] * actuator(u)
        log.append((u, y))
    return IOExperiment(*np.transpose(log))


@pytest.mark.parametrize("limits", [(-0.8, 1.2), (-np.inf, 0.9)])
def test_a_clamp_after_the_logged_command_is_found_and_designed_around(limits):
    controller, found = design(under_a_pi(lambda u: np.clip(u, *limits)))
    assert (found["input_clamped"].figures["low"], found["input_clamped"].figures["high"]) == pytest.approx(
        limits, 0.02
    )
    assert controller.report.trusted
    assert peak(OVEN, controller) == pytest.approx(controller.report.sensitivity_peak, rel=0.05)


def test_a_clamp_on_one_of_two_inputs_is_found_in_open_loop():
    plant, u = (
        control.append(PLANT, OVEN) * np.array([[1, 0.2], [-0.3, 1]]),
        np.random.default_rng(0).normal(size=(2, 1500)),
    )
    y = record(plant, None, u.clip([[-np.inf], [-0.5]], [[np.inf], [1]]), noise=0.002).y
    assert "'u[1]' was clamped" in design(IOExperiment(u, y))[1]["input_clamped"].sentence


@pytest.mark.parametrize("actuator", [np.arcsinh, lambda u: u], ids=["bent", "linear"])
def test_no_other_actuator_passes_for_a_clamp(actuator):
    assert "input_clamped" not in design(under_a_pi(actuator))[1]


@pytest.mark.parametrize("step", [0.1, 0.3])
def test_a_coarse_sensor_is_neither_spikes_nor_friction(step):
    slow = control.ss(control.c2d(control.tf(2, np.polymul([200, 1], [15, 1])), 1), dt=True)
    log = record(slow, None, np.sign(np.random.default_rng(2).normal(size=30)).repeat(130), noise=0.003)
    controller, found = design(IOExperiment(log.u, step * np.round(log.y / step)))
    assert controller.report.trusted
    assert regulates(slow, controller)
    assert not {"glitches", "nonlinear"} & set(found)


def test_ramps_beside_steps_do_no_harm():
    times = np.arange(400) - 8
    inputs = [*(sign * (times[:200] > 0) for sign in (1.0, -1.0)), *(sign * times.clip(0) / 300 for sign in (1, -1))]
    runs = [record(PLANT, None, u.round(4), noise=0.005, seed=seed) for seed, u in enumerate(inputs)]
    for some in (runs[:2], runs):
        controller, _ = design(some)
        assert controller.report.trusted
        assert regulates(PLANT, controller)


def test_the_ripple_of_a_shaft_is_named_as_tones_and_not_as_friction():
    rng, speed, angle, log = np.random.default_rng(0), 0.0, 0.0, []
    for push in np.sign(rng.normal(size=4000)):
        y = speed + 1e-3 * rng.normal()
        log.append((u := push - y, y))
        angle += 0.07 + 3e-4 * speed
        speed += 0.05 * (u + 1.5 * np.sin(angle) + 0.6 * np.sin(2 * angle))
    controller, found = design(IOExperiment(*np.transpose(log)))
    assert controller.report.trusted
    tones = np.array([one.figures["omega"] for one in controller.report.findings if one.code == "unlisted_tone"])
    assert np.abs(tones[:, None] - [0.07, 0.14]).min(axis=0).max() < 1e-3
    assert "nonlinear" not in found


def test_a_fine_encoder_on_a_long_travel_is_not_exact_data():
    u = 1 + np.sign(np.random.default_rng(0).normal(size=20_000))
    y = np.round(scipy.signal.lfilter([0, 0, 200], np.poly([1, 0.9, 0.5]), u))
    assert RegulatorDesigner(IOExperiment(u, y), STEPS).auxiliary.order >= 3


def test_a_second_design_does_not_read_the_record_again(monkeypatch):
    log = record(PLANT, None, noise=0.02)
    spiked = log.y + 3 * np.sin(1.1 * np.arange(1500)) + 40 * (np.arange(1500) % 400 == 200)
    designer = RegulatorDesigner(IOExperiment(log.u, spiked), STEPS, solver="riccati")
    assert {"glitches", "unlisted_tone"} <= {one.code for one in designer.design().report.findings}
    monkeypatch.setattr(Record, "factor", None)
    assert designer.design(max_sensitivity=1.3).report.trusted


@pytest.mark.parametrize(
    ("names", "trusted", "said", "unsaid"),
    [
        ("altitude_hold", False, {"too_short_for_slow_mode"}, set()),
        ("command_before_clamp", True, {"input_clamped"}, {"drift"}),
        ("step_up step_down ramp_up ramp_down", True, set(), set()),
        ("coarse_sensor", True, set(), {"glitches", "nonlinear"}),
        ("shaft_ripple", True, {"unlisted_tone"}, {"nonlinear"}),
        ("two_joints", True, set(), set()),
    ],
)
def test_the_reference_cases(names, trusted, said, unsaid, reference):
    columns = (
        {"inputs": ["u1", "u2"], "outputs": ["y1", "y2"]} if "joints" in names else {"inputs": "u", "outputs": "y"}
    )
    runs = [
        IOExperiment.from_file(reference / "cases" / "verdict" / f"{name}.csv", **columns) for name in names.split()
    ]
    controller, found = design(runs)
    assert controller.report.trusted == trusted
    assert said <= set(found)
    assert not unsaid & set(found)


def test_a_loggers_error_code_is_no_clipped_sensor():
    log = record(PLANT, None, 3000, noise=0.02)
    controller, found = design(IOExperiment(log.u, np.where(abs(np.arange(3000) % 500 - 250) < 8, -999, log.y)))
    assert "sensor_clipped" not in found
    assert controller.report.trusted


@pytest.mark.parametrize(("name", "snr"), [("compleib_CM1", 40), ("compleib_CM2_IS", 20)])
def test_the_faint_undamped_modes_of_a_cable_are_not_overlooked(name, snr, reference):
    (plant,) = (one for one in load_plants(reference / "plants") if one.name == name)
    controller = with_ddreg(records.record(plant, 2000, snr, 0))
    assert not controller.report.trusted or score(plant, unpack(controller, plant)[0]).regulated
