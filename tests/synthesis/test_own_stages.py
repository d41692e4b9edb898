"""An estimator, a check, a demand and a synthesis of the user's own, judged on the true plant."""

import control
import numpy as np
import picos
import pytest

import ddreg
from ddreg import DataError, Demand, Exosystem, Finding, InfeasibleError, IOExperiment, RegulatorDesigner
from tests.truth import radius

HEATER = control.ss(control.c2d(control.tf(2, [30, 11, 1]), 0.5))
STEPS = Exosystem.polynomial(0, dt=0.5)
LOG = IOExperiment.simulate(HEATER, 1500, noise=0.003, seed=0)
HIGH = np.linspace(1.0, 6.0, 50)


def true_gain_above_one_rad_per_s(controller):
    return abs(control.feedback(-HEATER * controller.to_statespace())(np.exp(0.5j * HIGH))).max()


def test_the_design_rests_on_the_estimators_model_and_the_verdict_on_the_record():
    good = RegulatorDesigner(LOG, STEPS, estimator=lambda runs: 1.02 * HEATER).design()
    assert good.report.trusted
    assert good.plant.to_statespace().dcgain() == pytest.approx(2.04)
    with pytest.warns(ddreg.UntrustedWarning):
        assert not RegulatorDesigner(LOG, STEPS, estimator=lambda runs: -HEATER).design().report.trusted
    with pytest.raises(DataError, match="python-control system"):
        RegulatorDesigner(LOG, STEPS, estimator=lambda runs: None)


@pytest.mark.parametrize("severity", ["serious", "note"])
def test_a_serious_finding_withdraws_trust_for_good(severity, tmp_path, recwarn):
    class Strict(RegulatorDesigner):
        def checks(self, controller):
            yield Finding("house_rule", severity, f"The peak is {controller.report.sensitivity_peak:.1f}.")

    Strict(LOG, STEPS).design().save(tmp_path / "c.json")
    stored = ddreg.OutputFeedbackController.load(tmp_path / "c.json")
    for report in (stored.report, stored.validate(LOG)):
        assert "house_rule" in [one.code for one in report.findings]
        assert report.trusted == (severity == "note") == (not recwarn)


def test_a_misspelt_severity_is_refused():
    with pytest.raises(DataError, match="'serious'"):
        Finding("house_rule", "Serious", "No.")


@pytest.mark.parametrize("structure", ["full", "pi"])
def test_a_demand_holds_on_the_true_loop(structure):
    designer = RegulatorDesigner(LOG, STEPS)
    limit = 0.4 * true_gain_above_one_rad_per_s(designer.design(structure=structure))
    roll_off = Demand("roll-off", lambda loop: abs(loop.complementary_sensitivity(HIGH)).max(), limit)
    controller = designer.design(structure=structure, demands=[roll_off])
    assert controller.report.trusted
    assert 0.6 * limit < true_gain_above_one_rad_per_s(controller) < 1.05 * limit


def test_a_demand_that_cannot_be_met_says_what_can():
    impossible = Demand("my peak", lambda loop: abs(loop.sensitivity()).max(), 0.9)
    with pytest.raises(InfeasibleError, match=r"my peak at 1"):
        RegulatorDesigner(LOG, STEPS).design(demands=impossible)
    with pytest.raises(DataError, match="one number"):
        RegulatorDesigner(LOG, STEPS).design(demands=Demand("curve", lambda loop: abs(loop.sensitivity()), 2))


def integrators(plants, exosystem):
    gain = plants[0].to_statespace().dcgain()
    return [control.tf([-rate / gain], [1, -1], exosystem.dt) for rate in (0.005, 0.02, 0.05, 1.0)]


def test_the_best_controller_of_a_synthesis_that_meets_the_demands_is_taken():
    designer = RegulatorDesigner(LOG, STEPS)
    usual, careful = designer.design(method=integrators), designer.design(method=integrators, max_sensitivity=1.15)
    assert usual.report.trusted
    assert radius(HEATER, usual) < radius(HEATER, careful) < 1
    assert careful.report.sensitivity_peak < 1.15 < usual.report.sensitivity_peak
    with pytest.raises(InfeasibleError):
        designer.design(method=integrators, settling_time=1.0)


@pytest.mark.parametrize(
    ("system", "code"), [(control.tf(-0.1, 1, 0.5), "not_regulated"), (control.tf(1, [1, -1], 0.5), None)]
)
def test_a_synthesis_gets_no_trust_that_it_has_not_earned(system, code):
    with pytest.warns(ddreg.UntrustedWarning):
        report = RegulatorDesigner(LOG, STEPS).design(method=lambda plants, exosystem: system).report
    assert not report.trusted
    assert code is None or code in [one.code for one in report.findings]


def test_a_constraint_that_depends_on_the_plant_holds_on_a_large_design():
    class Damped(RegulatorDesigner):
        def constraints(self, lmi):
            if abs(np.linalg.eigvals(lmi.A)).max() > 0.98:
                yield picos.block([[0.98 * lmi.X, lmi.closed_loop], [lmi.closed_loop.T, 0.98 * lmi.X]]) >> 0

    plant = ddreg.examples.mass_spring_chain(1)
    log, tones = (
        IOExperiment.simulate(plant, 1500, noise=0.003, seed=0),
        Exosystem.harmonics(hz=2, orders=10, dt=plant.dt),
    )
    assert radius(plant, Damped(log, tones).design()) < 0.982 < radius(plant, RegulatorDesigner(log, tones).design())


def test_any_solver_that_picos_knows_can_be_named():
    pytest.importorskip("qics")
    controller = RegulatorDesigner(LOG, STEPS, solver="qics").design()
    assert controller.report.solver == "qics"
    np.testing.assert_allclose(controller.K, RegulatorDesigner(LOG, STEPS, solver="riccati").design().K, rtol=1e-2)


def test_the_reference_path_and_the_feedback_make_up_the_closed_loop():
    designer, z = RegulatorDesigner(LOG, STEPS), np.exp(0.1j)
    for controller in (designer.design(), designer.design(structure="pi")):
        G, C = HEATER(z), controller.to_statespace()(z)
        target, planned = np.ravel(controller.reference_path(z))
        assert controller.closed_loop(HEATER)(z)[0, 0] == pytest.approx(G * (planned - C * target) / (1 - G * C))
