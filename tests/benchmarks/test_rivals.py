import control
import numpy as np
import pytest

from benchmarks.linear import Linear
from benchmarks.rigs import machines, moving
from benchmarks.rivals import fxlms, pid
from tests import truth


def test_the_pids_figures_are_python_controls():
    plant, law, z = machines.lags([20, 5], 1), pid.PID(1.5, 0.08, 3.0, 0.5, 0.6, 0.7), control.tf("z")
    system, feedback, responses = control.ss(*plant, True), control.ss(*law.feedback(), True), pid.Responses(plant)
    peak, noise = responses.peak_and_noise(law)
    assert peak == pytest.approx(truth.peak(system, feedback), rel=0.01)
    assert noise == pytest.approx(truth.noise_gain(system, feedback), rel=0.01)
    np.testing.assert_allclose(responses.load(law)[:300], truth.load_response(system, feedback, 300), atol=1e-6)
    forward = control.ss((0.9 + 0.08 * z / (z - 1)) * 0.3 * z / (z - 0.7), dt=True)
    step = control.forced_response(control.feedback(system, feedback, sign=1) * forward, U=np.ones(300)).outputs
    np.testing.assert_allclose(responses.set_point(law)[:300], step, atol=1e-6)


def test_fxlms_on_a_unit_delay_decays_at_its_step_size():
    delay, times = Linear(*np.array([0.0, 1, 1, 0]).reshape(4, 1, 1)), np.arange(1000)
    errors = fxlms.errors(delay, delay, np.full((1000, 1), np.pi / 2), np.cos(np.pi / 2 * times)[None], 10)[0, 0]
    assert np.abs(errors[-4:]).max() == pytest.approx(np.exp(-1000 * fxlms.STEPS[0]), rel=0.02)


def test_one_run_of_the_study_of_moving_tones():
    outcome = moving.trial("sweep", 4)
    assert outcome.trusted
    assert min(outcome.attenuation, outcome.rival) > 10
