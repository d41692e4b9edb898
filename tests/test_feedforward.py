"""Measured disturbances, from the record to the running controller. The true plants are difference equations."""

import shutil
import subprocess

import numpy as np
import pytest
from scipy.signal import lfilter

from ddreg import DataError, Exosystem, IOExperiment, OutputFeedbackController, RegulatorDesigner, UntrustedWarning
from ddreg.controller import blueprint_of

CONSTANT, SAMPLES, NOISE = Exosystem.from_frequencies(omega=[0]), 3000, 0.02


def levels(seed):
    rng = np.random.default_rng(seed)
    return rng.normal(size=SAMPLES)[np.cumsum(rng.random(SAMPLES) < 0.02)]


def run(law, w, *, pole=0.9, echo=0.0, lead=3, seed=0):
    """y⁺ = pole y + 0.1 u(k−1) + 0.15 w(k−lead), and d = w + echo u(k−2). Returns u, and y and d as measured."""
    u, y, d = np.zeros((3, len(w) + 1))
    noise, x = NOISE * np.random.default_rng(seed).normal(size=(2, len(w))), 0.0
    for k in range(len(w)):
        y[k], d[k] = x + noise[0, k], w[k] + echo * u[k - 2] * (k > 1) + noise[1, k]
        u[k] = np.clip(law(k, y[k], d[k]), -1e6, 1e6)
        x = pole * x + 0.1 * u[k - 1] + 0.15 * w[k - lead] * (k >= lead)
    return u[:-1], y[:-1], d[:-1]


def logged(w=None, *, size=1.0, old=lambda y, d: 0, seed=0, **plant):
    excitation = size * np.repeat(np.random.default_rng(seed + 50).choice([-1.0, 1.0], SAMPLES), 2)
    w = levels(seed) if w is None else w
    u, y, d = run(lambda k, y, d: old(y, d) + excitation[k], w, seed=seed, **plant)
    return IOExperiment(u, y, d=d)


def closed(controller, w, see=lambda k, d: d, limits=None, **plant):
    runtime = controller.runtime(limits=limits)
    runtime.reset(u=0, y=0, reference=0, d=0)
    return run(lambda k, y, d: runtime.step(y, reference=0, d=see(k, d))[0], w, seed=9, **plant)


def decibels(before, after):
    return 10 * np.log10(np.mean(before**2) / np.mean(after**2))


def gain(controller, w, **plant):
    """Of the feedforward over the feedback alone."""
    return decibels(closed(controller, w, lambda k, d: np.nan, **plant)[1], closed(controller, w, **plant)[1])


def codes(report):
    return [finding.code for finding in report.findings]


@pytest.fixture(scope="module")
def controller():
    return RegulatorDesigner(logged(), CONSTANT).design()


def test_the_attenuation_and_the_effort_are_as_reported(controller):
    w, found = levels(0), controller.report.feedforward
    u, y, _ = closed(controller, w)
    assert controller.report.trusted
    assert not found.responds_to_input
    assert decibels(run(lambda *_: 0, w)[1], y) == pytest.approx(found.attenuation, abs=2.5)
    assert found.attenuation > found.feedback_attenuation + 15
    assert u.std() == pytest.approx(found.input_rms[0], rel=0.15)
    assert gain(controller, levels(1)) > 15


def test_what_d_explains_is_no_longer_noise(controller):
    log = logged()
    blind = RegulatorDesigner(IOExperiment(log.u, log.y), CONSTANT).auxiliary.plant
    assert controller.plant.deviation[0, 0, 0] < blind.deviation[0, 0, 0] / 10
    assert controller.plant.to_statespace().dcgain() == pytest.approx(1, rel=0.02)


def test_an_unstable_plant_that_was_recorded_in_closed_loop():
    controller = RegulatorDesigner(logged(pole=1.03, old=lambda y, d: -2 * y - d), CONSTANT).design()
    assert controller.report.trusted
    assert not controller.report.feedforward.responds_to_input
    assert gain(controller, levels(1), pole=1.03) > 12


def test_an_input_that_only_follows_d_is_no_excitation():
    """Without d this record shows a plant of the wrong sign."""
    with pytest.warns(UntrustedWarning):
        RegulatorDesigner(logged(size=1e-4, old=lambda y, d: -0.7 * d), CONSTANT).design()


def test_a_multisine_is_not_taken_for_a_controller():
    wave = sum(np.cos(2 * np.pi * line * np.arange(SAMPLES) / 500 + line**2) for line in range(1, 60)) / 6
    u, y, d = run(lambda k, y, d: wave[k], levels(0))
    controller = RegulatorDesigner(IOExperiment(u, y, d=d), CONSTANT).design()
    assert controller.report.trusted
    assert gain(controller, levels(1)) > 12


def test_a_disturbance_that_responds_to_the_input_is_allowed_for():
    w = np.random.default_rng(3).normal(size=SAMPLES)
    controller = RegulatorDesigner(logged(w, size=3, echo=1.2), CONSTANT).design()
    assert controller.report.trusted
    assert controller.report.feedforward.responds_to_input
    assert 10 < gain(controller, w[::-1], echo=1.2) < 25
    dead = np.abs(closed(controller, w[:500], lambda k, d: 0.0, echo=1.2)[0]).max() > 1e3
    assert dead == any("goes dead" in note for note in controller.report.notes)
    assert np.abs(closed(controller, w[::-1], limits=(-1, 1), echo=1.2)[1]).max() < 2
    assert controller.validate(logged(w[::-1], size=3, echo=1.2, seed=1)).trusted


def test_a_fresh_record_shows_a_response_that_the_design_lacks(controller):
    assert controller.validate(logged(seed=1)).trusted
    assert "feedforward_loop" in codes(controller.validate(logged(0.2 * levels(1), echo=0.8, seed=1)))
    assert np.abs(closed(controller, levels(1), echo=0.8)[0]).max() > 1e3
    log = logged(0 * levels(1), seed=1)
    assert "disturbance_missing" in codes(controller.validate(IOExperiment(log.u, log.y)))


@pytest.mark.parametrize("d", [np.ones(SAMPLES), levels(7)], ids=["constant", "unrelated"])
def test_a_signal_that_explains_nothing_is_not_used(d):
    log = logged(0 * d)
    controller = RegulatorDesigner(IOExperiment(log.u, log.y, d=d), CONSTANT).design()
    assert controller.report.trusted
    assert "disturbance_unused" in codes(controller.report)
    assert gain(controller, levels(1)) == 0


def test_the_gain_stays_low_where_the_record_has_no_disturbance():
    slow = lfilter([0.002], np.poly([0.97, 0.97]), np.random.default_rng(0).normal(size=SAMPLES)) * 5
    controller = RegulatorDesigner(logged(slow, lead=0), CONSTANT).design()
    assert gain(controller, slow[::-1], lead=0) > 6
    assert closed(controller, np.cos(2.5 * np.arange(500)), lead=0)[0].std() < 4


def test_spikes_in_the_records_d_are_mended():
    log = logged()
    d = log.d.copy()
    d[0, [500, 1700]] = 300
    controller = RegulatorDesigner(IOExperiment(log.u, log.y, d=d), CONSTANT).design()
    assert "disturbance_spikes" in codes(controller.report)
    assert gain(controller, levels(1)) > 15


@pytest.mark.parametrize("fault", [np.nan, np.inf, 1e30, 500.0])
def test_a_missing_or_wild_reading_does_no_harm(controller, fault):
    w = np.ones(400)
    y = closed(controller, w, lambda k, d: fault if k % 50 == 49 else d)[1]
    assert np.abs(y[40:]).max() < 5 * NOISE


def test_a_large_step_is_believed_at_its_second_reading(controller):
    w = 50.0 * (np.arange(200) > 20)
    assert gain(controller, w) > 8


def test_the_feedback_goes_on_when_d_is_lost(controller):
    y = closed(controller, 1.0 * (np.arange(600) > 100), lambda k, d: d if k < 50 else np.nan)[1]
    assert abs(y[-200:].mean()) < NOISE


@pytest.mark.parametrize("given", [{"d": 4.0}, {}])
def test_it_starts_without_a_bump(controller, given):
    runtime = controller.runtime()
    runtime.reset(u=-6, y=0, reference=0, **given)
    assert [runtime.step(0, reference=0, d=4.0)[0] for _ in range(20)] == pytest.approx([-6] * 20)


def test_one_filter_serves_several_operating_points():
    logs = [logged(pole=0.88), logged(pole=0.92, seed=1)]
    controller = RegulatorDesigner.for_operating_points(logs, CONSTANT).design()
    assert min(gain(controller, levels(2), pole=pole) for pole in (0.88, 0.92)) > 12
    with pytest.raises(DataError, match="different measured disturbances"):
        RegulatorDesigner([logs[0], IOExperiment(logs[1].u, logs[1].y)], CONSTANT)


def test_the_joint_model_is_that_of_the_plant(controller):
    (A, B, C, D), z = blueprint_of(controller).feedforward.plant, np.exp(0.05j)
    found = C @ np.linalg.solve(z * np.eye(len(A)) - A, B) + D
    np.testing.assert_allclose(found[0], np.array([0.1 / z, 0.15 / z**3]) / (z - 0.9), rtol=0.05)


def test_it_is_stored_and_drawn(controller, tmp_path):
    controller.save(tmp_path / "c.json")
    loaded = OutputFeedbackController.load(tmp_path / "c.json")
    np.testing.assert_array_equal(*(closed(one, levels(1)[:200])[0] for one in (controller, loaded)))
    assert f"{loaded.report.feedforward.attenuation:.1f} dB" in str(loaded.report)
    assert len(loaded.plot_feedforward().lines[0, 0]) == 3


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
def test_the_c_code_steps_alike(controller, tmp_path):
    _, source, test = controller.export_c(tmp_path, limits=(-5, 5), safe=None)
    subprocess.run(["gcc", "-std=c99", "-Wall", "-Werror", source, test, "-lm", "-o", tmp_path / "t"], check=True)
    assert subprocess.run([tmp_path / "t"], check=False).returncode == 0
