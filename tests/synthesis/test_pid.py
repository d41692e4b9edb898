"""PID gains, run in a PID that is written out here."""

import control
import numpy as np
import pytest

from ddreg import (
    PID,
    AuxiliarySystem,
    DataError,
    Exosystem,
    InfeasibleError,
    IOExperiment,
    OutputFeedbackController,
    RegulatorDesigner,
    UntrustedWarning,
)
from tests.synthesis.test_assess import DT, POINTS, PROCESS, STEPS, s, z
from tests.truth import load_error, noise_gain, peak, radius, random_plant, record

LIMITS = {"max_sensitivity": 1.4, "max_noise_gain": 10}


def written_out(pid):
    derivative = pid.kd * (z - 1) / ((pid.filter_time + DT) * z - pid.filter_time)
    return control.ss(-(pid.kp + pid.ki * DT / (z - 1) + derivative))


@pytest.fixture(scope="module")
def designer():
    log = record(PROCESS, None, np.repeat(np.random.default_rng(0).choice([-1.0, 1.0], 600), 3), noise=0.003)
    return RegulatorDesigner(IOExperiment(log.u, log.y, DT, input_units="V", output_units="K"), STEPS)


@pytest.fixture(scope="module")
def tuned(designer):
    return designer.design(structure="pid", minimize="transient", **LIMITS)


def test_the_gains_meet_the_limits_and_no_nearby_ones_do_better(tuned):
    pid, law = tuned.pid, written_out(tuned.pid)
    assert tuned.report.trusted
    assert peak(PROCESS, law) < 1.42
    assert noise_gain(PROCESS, law) < 10.2
    np.testing.assert_allclose(tuned.to_statespace()(POINTS), law(POINTS), rtol=1e-8)
    for factors in np.random.default_rng(0).uniform(0.9, 1.2, (12, 3)):
        other = written_out(PID(*factors * (pid.kp, pid.ki, pid.kd), pid.filter_time))
        assert peak(PROCESS, other) > 1.4 or load_error(PROCESS, other) > 0.95 * load_error(PROCESS, law)


def test_it_says_what_the_full_design_would_gain(designer, tuned):
    full = designer.design(minimize="transient", **LIMITS)
    share = load_error(PROCESS, full) / load_error(PROCESS, tuned)
    assert tuned.pid.full_design_error == pytest.approx(share, rel=0.05)
    assert any("full design" in note for note in tuned.report.notes)


def test_the_gains_are_stored_and_print_with_units(tuned, tmp_path):
    tuned.save(tmp_path / "pid.json")
    assert OutputFeedbackController.load(tmp_path / "pid.json").pid == tuned.pid
    assert all(text in str(tuned.pid) for text in ("V/K", "V/(K s)", "V s/K", "Ti ", "Td ", "full design"))


def test_a_pi_for_a_plant_of_the_other_sign_and_other_units():
    plant = -1e-4 * PROCESS
    pid = RegulatorDesigner(record(plant, None, 300), STEPS).design(structure="pi").pid
    assert (pid.kd, pid.filter_time) == (0, 0)
    assert pid.kp < 0 > pid.ki
    assert radius(plant, written_out(pid)) < 1
    assert peak(plant, written_out(pid)) < 1.6


def test_a_pid_holds_an_unstable_plant_that_no_pi_can():
    pendulum = control.ss(control.c2d(1 / (s**2 - 1), DT))
    designer = RegulatorDesigner(record(pendulum, None, 200, controller=written_out(PID(3, 0.5, 2))), STEPS)
    controller = designer.design(structure="pid")
    assert controller.report.trusted
    assert radius(pendulum, written_out(controller.pid)) < 1
    with pytest.raises(InfeasibleError, match="No PI was found"):
        designer.design(structure="pi")


def test_a_limit_that_no_pi_meets_is_refused_with_what_can_be_reached(designer):
    with pytest.raises(InfeasibleError, match="closest"):
        designer.design(structure="pi", settling_time=0.5)


def test_the_two_forms_agree_and_are_assessed(designer):
    pid = PID.standard(0.5, ti=2.5, td=0.4, filter_time=0.1)
    assert (pid.kp, pid.ki, pid.kd, pid.ti, pid.td) == pytest.approx((0.5, 0.2, 0.2, 2.5, 0.4))
    controller = designer.assess(pid)
    np.testing.assert_allclose(controller.pid.to_statespace()(POINTS), written_out(pid)(POINTS), rtol=1e-8)
    assert controller.report.sensitivity_peak == pytest.approx(peak(PROCESS, written_out(pid)), rel=0.02)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda d: d.retarget(Exosystem.from_frequencies(hz=1, dt=DT)).design(structure="pid"), "constant error"),
        (lambda d: d.design(structure="pi", method="direct"), "cannot be combined"),
        (lambda d: d.design(structure="lead"), "structure"),
        (
            lambda d: RegulatorDesigner(record(random_plant(0, 2, 2), None, 99), STEPS).design(structure="pi"),
            "one input",
        ),
        (lambda d: PID(1, np.nan), "ki must be"),
        (lambda d: PID(1, 1, 1, -1), "filter_time"),
        (lambda d: PID.standard(1, 0), "ti must be"),
    ],
)
def test_what_a_pid_cannot_do(designer, make, message):
    with pytest.raises(DataError, match=message):
        make(designer)


def test_gains_for_a_plant_with_feedthrough_bear_the_delay_that_a_machine_adds():
    plant = control.ss(0.5, 1, 1, 1, DT)
    designer = RegulatorDesigner(record(plant, None, 200), STEPS)
    controller = designer.design(structure="pid")
    assert controller.report.trusted
    assert radius(plant, control.ss(written_out(controller.pid) / z)) < 1
    assert radius(plant, written_out(PID(5, 1))) < 1 < radius(plant, control.ss(written_out(PID(5, 1)) / z))
    with pytest.warns(UntrustedWarning, match="algebraic loop"):
        designer.assess(PID(5, 1))
    assert radius(plant, written_out(PID(0.25, 6))) < 1 < radius(plant, control.ss(written_out(PID(0.25, 6)) / z))
    with pytest.warns(UntrustedWarning, match="algebraic loop"):
        designer.assess(PID(0.25, 6), max_sensitivity=20)


def in_a_plain_block(pid, present):
    """No filter on the derivative, and an integral that takes in the `present` error or not."""
    z = control.tf([1, 0], 1, pid.dt)
    integral = pid.ki * pid.dt * (z if present else 1) / (z - 1)
    return control.ss(-(pid.kp + integral + pid.kd * (z - 1) / (pid.dt * z)))


def with_a_sharp_mode():
    s, steps = control.tf("s"), Exosystem.polynomial(0, dt=0.02)
    plant = control.ss(control.c2d(1 / ((s**2 + 1.2 * s + 1) * (s**2 / 400 + 0.002 * s + 1)), 0.02))
    return plant, RegulatorDesigner(AuxiliarySystem.from_plant(plant, steps), steps)


@pytest.mark.parametrize("present", [False, True])
def test_tuned_gains_hold_in_a_block_without_a_derivative_filter(present):
    plant, designer = with_a_sharp_mode()
    controller = designer.design(structure="pid", minimize="transient", max_sensitivity=1.4)
    plain = in_a_plain_block(controller.pid, present)
    assert controller.report.trusted
    assert controller.pid.kd > 0
    assert radius(plant, plain) < 1
    assert peak(plant, plain) < 2


def test_given_gains_that_need_their_filter_get_a_note():
    plant, designer = with_a_sharp_mode()
    controller = designer.assess(PID(1.5, 1.0, 1.5, 0.3))
    assert radius(plant, in_a_plain_block(controller.pid, True)) > 1
    assert controller.report.trusted
    assert [one.serious for one in controller.report.findings if one.code == "pid_form"] == [False]
