"""On exact data the report's predictions must be the true loop's figures."""

import control
import numpy as np
import pytest

from ddreg import Exosystem, RegulatorDesigner
from tests.truth import (
    MODES,
    PLANT,
    delayed,
    gains,
    load_response,
    peak,
    radius,
    random_plant,
    record,
    sensitivity,
    settling,
)

DT = 0.02
UNSTABLE = control.ss(control.tf([4, 2], np.poly([1.1, 0.6]), DT))
TONES = Exosystem.from_frequencies(hz=[0, 4], dt=DT)


@pytest.fixture(scope="module")
def controller():
    log = record(UNSTABLE, TONES, 300, controller=[[-0.03]])
    return RegulatorDesigner(log, TONES).design(settling_time=80 * DT)


def test_radius_peak_and_order(controller):
    report = controller.report
    assert report.spectral_radius == pytest.approx(radius(UNSTABLE, controller))
    assert report.sensitivity_peak == pytest.approx(peak(UNSTABLE, controller), rel=0.01)
    assert report.order == controller.to_statespace().nstates


def test_each_frequencys_settling_and_drift(controller):
    for mode in controller.report.modes:
        assert mode.settling_time == pytest.approx(DT * settling(UNSTABLE, controller, mode.omega * DT), abs=DT)
        edges = gains(sensitivity(UNSTABLE, controller), (mode.omega + np.array([-1, 1]) * mode.drift) * DT)
        assert edges.max() == pytest.approx(0.1, rel=0.03)
    assert [mode.hz for mode in controller.report.modes] == pytest.approx([0, 4])


def test_the_drift_of_a_notch_in_a_loop_of_high_gain():
    """The error is small far beyond the notch's own width, which says nothing about where it ends."""
    plant, tone = control.ss(0.98, 0.02, 1, 0, True), Exosystem.from_frequencies(omega=0.01)
    notch = control.ss(control.tf([-2e-3, 2e-3], [1, -2 * np.cos(0.01), 1], True))
    controller = RegulatorDesigner(record(plant, None), tone).assess(notch - 15)
    (mode,) = controller.report.modes
    assert gains(sensitivity(plant, controller), 0.01 + mode.drift * np.linspace(-1, 1, 999)).max() == pytest.approx(
        0.1, 0.03
    )


def test_the_gain_margin_is_where_the_loop_turns_unstable(controller):
    def worst(factor):
        return max(radius(scale * UNSTABLE, controller) for scale in (factor, 1 / factor))

    assert worst(0.98 * controller.report.gain_margin) < 1 < worst(1.02 * controller.report.gain_margin)


def test_phase_and_disk_margins(controller):
    S = sensitivity(UNSTABLE, controller)(np.exp(1j * np.linspace(1e-3, np.pi, 20_000)))
    loop = 1 / S - 1
    crossings = np.flatnonzero(np.diff(np.abs(loop) > 1))
    assert controller.report.phase_margin == pytest.approx(np.abs(np.angle(-loop[crossings], deg=True)).min(), abs=1)
    assert controller.report.disk_margin == pytest.approx(1 / np.abs(S - 0.5).max(), rel=0.01)


def test_noise_gain_is_in_the_logs_units():
    plant = random_plant(1, 4, 2, 2) * np.diag([1e-3, 50])
    log = record(plant, excitation=np.random.default_rng(0).normal(size=(2, 500)) * [[1e3], [0.02]])
    controller = RegulatorDesigner(log, MODES).design()
    effort = control.feedback(controller.to_statespace(), plant, sign=1)
    assert controller.report.noise_gain == pytest.approx(control.norm(effort, 2), rel=1e-6)


@pytest.mark.filterwarnings("ignore::ddreg.UntrustedWarning")
def test_the_uncertainty_is_one_standard_deviation():
    """At a regulated frequency it is the relative error of the plant's gain, which many records reveal."""
    errors, stated = [], []
    for seed in range(30):
        designer = RegulatorDesigner(record(excitation=400, noise=0.3, seed=seed), MODES, solver="riccati")
        errors.append(designer.auxiliary.to_statespace()(np.exp(2j)) / PLANT(np.exp(2j)) - 1)
        stated.append(designer.retarget(Exosystem.from_frequencies(omega=2)).design().report.uncertainty)
    assert np.median(stated) == pytest.approx(np.sqrt(np.mean(np.abs(errors) ** 2)), rel=0.4)


def test_the_delay_margin_is_where_the_loop_turns_unstable():
    steps = Exosystem.polynomial(0)
    controller = RegulatorDesigner(record(PLANT, steps), steps).design(max_sensitivity=1.05)
    whole = int(controller.report.delay_margin)
    assert whole > 5
    assert radius(delayed(PLANT, whole), controller) < 1 < radius(delayed(PLANT, whole + 1), controller)


def test_the_recovery_from_a_load():
    steps = Exosystem.polynomial(0)
    controller = RegulatorDesigner(record(PLANT, steps), steps).design()
    error = np.abs(load_response(PLANT, controller))
    assert controller.report.load_recovery_time == np.flatnonzero(error > 0.05 * error.max())[-1] + 1


def test_the_spectrum_after_control_is_the_sensitivity_times_that_before():
    log = record(noise=0.1, excitation=8000)
    controller = RegulatorDesigner(log, MODES).design()
    curves, quiet = controller.report.curves, record(exosystem=None, excitation=8000)
    assert np.median(curves.error_before) == pytest.approx(0.1 / quiet.y.std(), rel=0.1)
    truth = gains(sensitivity(PLANT, controller), curves.angles)
    np.testing.assert_allclose(np.divide(curves.error_after, curves.error_before), truth, atol=0.05)
