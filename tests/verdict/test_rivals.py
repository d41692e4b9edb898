"""A loop is trusted only if no plant that explains the record destabilises it, and a refusal shows such a plant."""

import control
import numpy as np
import pytest

from ddreg import PID, AuxiliarySystem, Exosystem, InfeasibleError, IOExperiment, RegulatorDesigner, excite
from ddreg.controller import OutputFeedbackController
from tests.truth import delayed, peak, radius

pytestmark = pytest.mark.filterwarnings("ignore::ddreg.UntrustedWarning")
s, STEPS = control.tf("s"), Exosystem.polynomial(0, dt=1.0)
OVEN = delayed(control.ss(control.c2d(1 / ((40 * s + 1) * (5 * s + 1)), 1.0)), 5)
STEP = 1.0 * (np.arange(400) >= 40)
BRISK = PID.standard(4, 40)


def response(plant, u):
    return control.forced_response(plant, U=u).outputs


def logged(u, noise, seed=0, plant=OVEN, acting=None):
    y = response(plant, u if acting is None else acting)
    return IOExperiment(u, y + noise * np.random.default_rng(seed).normal(size=y.shape), 1.0)


def found(controller):
    return {one.code: one for one in controller.report.findings}


@pytest.mark.parametrize("seed", range(3))
def test_the_rival_fits_the_record_and_is_unstable_in_the_loop(seed, tmp_path):
    log = logged(STEP, 0.1, seed)
    controller = RegulatorDesigner(log, STEPS).assess(BRISK, max_sensitivity=10)
    assert radius(OVEN, controller) < 1
    assert not controller.report.trusted
    controller.save(tmp_path / "refused.json")
    rival = OutputFeedbackController.load(tmp_path / "refused.json").rival
    assert radius(rival, controller) > 1
    model, other = (np.var(log.y - response(one, STEP)) for one in (controller.plant.to_statespace(), rival))
    assert other < 1.15 * model


def test_the_test_that_a_refusal_names_settles_the_doubt():
    figures = found(RegulatorDesigner(logged(STEP, 0.1), STEPS).assess(BRISK, max_sensitivity=10))["next_test"].figures
    u = excite(STEPS, samples=int(figures["samples"]), band=(0, figures["top"]), amplitude=0.5)[0]
    controller = RegulatorDesigner(logged(u, 0.1), STEPS).assess(BRISK, max_sensitivity=10)
    assert controller.report.trusted
    assert controller.rival is None


def test_the_plots_and_the_page_show_the_rival(tmp_path):
    log = logged(STEP, 0.1)
    controller = RegulatorDesigner(log, STEPS).assess(BRISK, max_sensitivity=10)
    for drawn in (controller.plot_plant(), controller.plot_fit(log)):
        assert any("rival" in line.get_label() for axes in drawn.figure.axes for line in axes.lines)
    controller.save_report(tmp_path / "page.html", log)
    assert "rival" in (tmp_path / "page.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("hold", [25, 400], ids=["many levels", "stairs"])
def test_a_loop_must_hold_at_the_steep_end_of_a_valve(hold):
    u = np.random.default_rng(0).permutation(np.linspace(-1, 1, 2400 // hold)).repeat(hold)
    designer = RegulatorDesigner(logged(u, 0.004, acting=np.expm1(1.2 * u) / 1.2), STEPS)
    steep = OVEN * np.exp(1.2 * 0.9)
    bold = designer.assess(PID.standard(3, 40))
    assert radius(OVEN, bold) < 1 < radius(steep, bold)
    assert not bold.report.trusted
    own = designer.design(structure="pi")
    assert not own.report.trusted or peak(steep, own) < 1.3 * own.report.sensitivity_peak


def test_the_report_states_the_ranges_that_it_covers():
    log = logged(20 + 5 * STEP, 0.01, acting=5 * STEP)
    report = RegulatorDesigner(log, STEPS).design().report
    assert [(one.low, one.high) for one in report.ranges] == [(20, 25), (log.y.min(), log.y.max())]
    assert "20 to 25" in str(report)


@pytest.mark.parametrize("seed", range(3))
def test_a_mode_between_the_lines_of_a_response_is_allowed_for(seed):
    w = 2 * np.pi * 73.5
    plant, tone = 1 / (s / 400 + 1) - 0.04 * w**2 / (s**2 + 0.01 * w * s + w**2), 2 * np.pi * 75
    omega = 2 * np.pi * np.arange(10, 480, 10.0)
    lines = plant(1j * omega) * (1 + 0.01 * np.random.default_rng(seed).normal(size=(len(omega), 2)) @ [1, 1j])
    exosystem = Exosystem.from_frequencies(omega=tone, dt=1e-3)
    auxiliary = AuxiliarySystem.from_frequency_response(control.frd(lines, omega), exosystem)
    controller = RegulatorDesigner(auxiliary, exosystem).design()
    true = control.c2d(control.ss(plant), 1e-3)
    assert not controller.report.trusted or (radius(true, controller) < 1 and peak(true, controller) < 3)


@pytest.mark.parametrize("seed", range(2))
def test_a_gain_that_fades_is_not_called_friction(seed):
    u = np.sign(np.random.default_rng(seed).normal(size=100)).repeat(30)
    log = logged(u, 0.01, seed, acting=u * np.geomspace(1, 0.15, len(u)))
    codes = found(RegulatorDesigner(log, STEPS).design())
    assert "plant_changes" in codes
    assert "nonlinear" not in codes


def test_a_closed_loop_without_excitation_is_not_blamed_on_the_plant():
    pi = control.ss(1, 1, -0.03, -1.2, 1.0)
    log = IOExperiment.simulate(OVEN, np.zeros(3000), controller=pi, noise=0.05, seed=0)
    with pytest.raises(InfeasibleError, match="show a controller"):
        RegulatorDesigner(log, STEPS).design()
