import control
import numpy as np
import pytest

from benchmarks.catalogue import aircraft, physical_plants
from benchmarks.linear import Linear
from benchmarks.plant import Plant
from benchmarks.records import record
from benchmarks.rivals import lqg, printed_sdp
from benchmarks.scoring import score, sensitivity

DELAY = Plant.from_fields("delay", {"A": [[0]], "B": [[1]], "C": [[1]], "dt": 1, "angles": [0]})


def matrices(*values):
    return Linear(*(np.array([[value]], float) for value in values))


def test_an_integrator_on_a_delay_scores_as_worked_on_paper():
    # u = -0.5 z / (z - 1) y gives S = (z - 1) / (z - 0.5): a peak of 4/3 at z = -1, and a step response of 0.5^k.
    result = score(DELAY, matrices(1, 1, -0.5, -0.5))
    assert (result.regulated, result.good, result.settling, result.order) == (True, True, 5, 1)
    assert result.peak == pytest.approx(4 / 3)


@pytest.mark.parametrize(
    ("controller", "stable"),
    [((1, 1, 0.5, 0.5), False), ((0.99, 1, -0.5, -0.5), True), ((1, 1, 0, 0), False), ((1, 1, np.nan, 0), False)],
)
def test_a_wrong_sign_a_leak_an_open_loop_and_nan_do_not_regulate(controller, stable):
    result = score(DELAY, matrices(*controller))
    assert (result.stable, result.regulated, result.good) == (stable, False, False)


@pytest.mark.parametrize("plant", physical_plants()[:4], ids=lambda plant: plant.name)
def test_peak_and_settling_agree_with_python_control(plant):
    controller = lqg.subspace_lqg(record(plant, 600), lqg.ONE_DESIGN)
    result, size = score(plant, controller), np.diag(plant.output_scale)
    loop = control.ss(*plant.system, True) * control.ss(*controller, True)
    identity = control.ss([], [], [], np.eye(len(size)), True)
    truth = np.linalg.inv(size) * control.feedback(identity, loop, sign=1) * size
    gains = truth(np.exp(1j * np.geomspace(1e-3, np.pi, 4000)), squeeze=False).transpose(2, 0, 1)
    assert result.peak == pytest.approx(np.linalg.svd(gains, compute_uv=False).max(), rel=0.02)
    wave = np.cos(np.outer(plant.angles, np.arange(2000))).mean(axis=0)
    errors = control.forced_response(truth, U=np.tile(wave, (len(size), 1)), squeeze=False).outputs
    assert result.settling == np.flatnonzero(abs(errors).max(axis=0) > 0.05)[-1] + 1


def test_the_gain_of_the_paper_has_its_known_radius_and_peak():
    K = np.array([[-12.3406, 41.71, -47.7489, 18.6308, 5.2395, -5.3061, -12.0506, -2.2147, -0.0905, 0.0881]])
    plant = aircraft()
    F, from_y, from_u = printed_sdp._controller_dynamics(1, 1, 4, plant.angles)
    controller = Linear(F + from_u @ K, from_y, K, np.zeros((1, 1)))
    assert abs(np.linalg.eigvals(sensitivity(plant.system, controller).A)).max() == pytest.approx(0.9276, abs=1e-3)
    assert score(plant, controller).peak == pytest.approx(52, abs=1)
