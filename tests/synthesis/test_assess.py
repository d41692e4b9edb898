"""Controllers that ddreg did not design, held against python-control and the true plant."""

import warnings

import control
import numpy as np
import pytest

from ddreg import PID, DataError, Exosystem, OutputFeedbackController, RegulatorDesigner, UntrustedWarning, examples
from tests.designs import at_operating_point
from tests.truth import peak, radius, record, regulates, sensitivity

DT = 0.1
s, z = control.tf("s"), control.tf([1, 0], 1, DT)
PROCESS = control.ss(control.c2d(2 / ((3 * s + 1) * (s + 1)), DT) / z**2)
STEPS = Exosystem.polynomial(0, dt=DT)
PI = -(0.5 + 0.2 * DT / (z - 1))
POINTS = np.exp(1j * np.geomspace(1e-3, 3, 20))


@pytest.fixture(scope="module")
def designer():
    u = np.repeat(np.random.default_rng(0).choice([-1.0, 1.0], 300), 5)
    return RegulatorDesigner(record(PROCESS, None, u, noise=0.01), STEPS)


def quietly(designer, system):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UntrustedWarning)
        return designer.assess(system)


def codes(report):
    return {finding.code for finding in report.findings}


@pytest.mark.parametrize("gain", [0.3, 1, 4])
def test_the_figures_are_those_of_the_true_loop(designer, gain):
    report = designer.assess(gain * PI).report
    assert report.trusted
    assert report.sensitivity_peak == pytest.approx(peak(PROCESS, control.ss(gain * PI)), rel=0.05)


@pytest.mark.parametrize("gain", [-1, 20, 1e9])
def test_an_unstable_loop_is_not_trusted(designer, gain):
    assert radius(PROCESS, control.ss(gain * PI)) > 1
    with pytest.warns(UntrustedWarning, match="not stable"):
        assert not designer.assess(gain * PI).report.trusted


CONTROLLERS = {
    "static": control.tf(-0.5, 1),
    "lead": -(z - 0.9) / (z - 0.5),
    "pi": PI,
    "pid": PI - 0.3 * (z - 1) / (z - 0.6),
    "two integrators": PI * (z - 0.995) / (z - 1),
    "unstable": PI * (z - 0.9) / (z - 1.02),
    "resonant": PI - 0.01 * (z - 1) / (z**2 - 2 * np.cos(0.05) * z + 1),
    "delay": PI / z**3,
}


@pytest.mark.parametrize("name", CONTROLLERS)
def test_any_controller_keeps_its_response_runs_and_is_stored(designer, name, tmp_path):
    given = CONTROLLERS[name]
    quietly(designer, given).save(tmp_path / "c.json")
    controller = OutputFeedbackController.load(tmp_path / "c.json")
    np.testing.assert_allclose(controller.to_statespace()(POINTS), given(POINTS), rtol=1e-6)
    assert np.abs(np.linalg.eigvals(controller._blueprint.law.F)).max(initial=0) < 1
    errors = 0.05 * np.random.default_rng(0).normal(size=30)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UntrustedWarning)
        runtime = at_operating_point(controller, force=True)
    inputs = [runtime.step(error + controller.output_offset)[0] - controller.input_offset[0] for error in errors]
    expected = control.forced_response(control.ss(control.tf(given.num, given.den, DT)), U=errors).outputs
    np.testing.assert_allclose(inputs, expected, atol=1e-8)


def test_the_integrator_does_not_wind_up(designer):
    controller = designer.assess(CONTROLLERS["pid"])
    runtime, level = at_operating_point(controller, limits=(-1, 1)), controller.output_offset
    assert [runtime.step(level - 1)[0] for _ in range(2000)][-1] == 1
    assert [runtime.step(level + 1)[0] for _ in range(40)][-1] < 0.5


def test_a_controller_without_the_internal_model_is_told_what_it_leaves(designer):
    """A gain of 0.5 on a plant of gain 2 leaves half of a constant."""
    report = quietly(designer, CONTROLLERS["static"]).report
    (reason,) = (finding for finding in report.findings if finding.serious)
    assert (reason.code, report.settling_time) == ("not_regulated", np.inf)
    assert reason.figures["share"] == pytest.approx(0.5, rel=0.03)


def test_it_stays_untrusted_on_a_fresh_record(designer):
    report = quietly(designer, CONTROLLERS["static"]).validate(record(PROCESS, None, 1000, noise=0.01, seed=1))
    assert "not_regulated" in codes(report)


def test_a_pi_leaves_a_tone_and_a_ramp(designer):
    report = quietly(designer.retarget(Exosystem.from_frequencies(hz=[0, 0.1], dt=DT)), PI).report
    (reason,) = (finding for finding in report.findings if finding.serious)
    assert reason.figures["share"] == pytest.approx(
        abs(sensitivity(PROCESS, control.ss(PI))(np.exp(0.02j * np.pi))), rel=0.03
    )
    ramps = designer.retarget(Exosystem.polynomial(1, dt=DT))
    assert "growth_not_regulated" in codes(quietly(ramps, PI).report)
    assert ramps.assess(CONTROLLERS["two integrators"]).report.trusted


def test_the_plants_own_integrator_does_not_remove_a_load():
    plant = control.ss(1, 0.1, 1, 0, DT)
    report = quietly(RegulatorDesigner(record(plant, None, 200), STEPS), control.tf(-1, 1)).report
    assert ("not_regulated" in codes(report), report.load_recovery_time) == (True, np.inf)


def test_a_continuous_resonator_keeps_its_frequency(designer):
    given = -(0.5 + 0.2 / s + 0.05 * s / (s**2 + 0.3**2))
    controller = designer.retarget(Exosystem.from_frequencies(omega=[0, 0.3], dt=DT)).assess(given)
    assert controller.report.trusted
    assert "sampled" in codes(controller.report)
    assert regulates(PROCESS, controller)
    np.testing.assert_allclose(controller.to_statespace()(POINTS), control.c2d(given, DT, "foh")(POINTS), rtol=1e-5)


def test_a_transfer_matrix_loses_the_integrators_that_its_entries_repeat():
    tank = examples.quadruple_tank()
    designer = RegulatorDesigner(record(tank, None, 300), Exosystem.polynomial(0))
    gain = -np.linalg.inv(control.dcgain(tank))
    given = control.tf([[[g, -0.99 * g] for g in row] for row in gain], [[[1, -1]] * 2] * 2, tank.dt)
    controller = designer.assess(given)
    assert controller.report.order == 2
    assert regulates(tank, controller)
    np.testing.assert_allclose(controller.to_statespace()(POINTS), given(POINTS), rtol=1e-7)


def test_a_hidden_unstable_state_of_a_state_space_controller_counts(designer):
    hidden = control.ss(PI) + control.ss(1.1, 0, 1, 0, DT)
    assert not quietly(designer, hidden).report.trusted


def test_a_design_gets_its_own_verdict_again(designer):
    designed = designer.design()
    again = designer.assess(designed.to_statespace()).report
    assert again.trusted
    assert again.sensitivity_peak == pytest.approx(designed.report.sensitivity_peak, rel=1e-3)


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (np.eye(1), "python-control system"),
        (-(1 + s), "improper"),
        (control.tf(1, [1, -1], 0.2), "different sample times"),
        (PID(1, 1, dt=0.2), "different sample times"),
        (control.ss([], [], [], [[1, 1]]), "from y to u"),
        (control.ss(0.5, 1, np.nan, 0, DT), "NaN"),
        (1 / (s - 1e5), "overflows"),
        (1e300 * PI, "overflows"),
    ],
)
def test_what_is_no_controller_for_this_plant(designer, system, message):
    with pytest.raises(DataError, match=message):
        designer.assess(system)
