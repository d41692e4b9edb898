import control
import numpy as np
import pytest

from ddreg import DataError, InfeasibleError, IOExperiment, RegulatorDesigner
from tests.truth import MODES, PLANT, radius, random_plant, record, regulates

AMPLIFICATION = 1 + 1.2 + 0.5


def noisy(size, plant=PLANT, seed=0):
    exact = record(plant, excitation=400, seed=seed)
    return IOExperiment(exact.u, exact.y + np.random.default_rng(seed).uniform(-size, size, exact.y.shape))


def plants_on_the_edge(experiment, bound, count):
    """Plants of lag 2 whose equation error on the record is exactly the bound."""
    (u,), (y,), k = experiment.u, experiment.y, np.arange(2, experiment.samples)
    X = np.transpose([y[k - 1], y[k - 2], u[k - 1], u[k - 2], np.cos(0.5 * k), np.sin(0.5 * k), k**0])
    best, (energy,), *_ = np.linalg.lstsq(X, y[k], rcond=None)
    for direction in np.random.default_rng(0).normal(size=(count, 7)):
        step = np.linalg.solve(np.linalg.qr(X)[1], direction / np.linalg.norm(direction))
        a1, a2, b1, b2 = (best + step * np.sqrt(len(k) * bound**2 - energy))[:4]
        yield control.ss(control.tf([b1, b2], [1, -a1, -a2], True))


@pytest.mark.parametrize("method", ["tuned", "direct"])
@pytest.mark.parametrize(("size", "decay"), [(0.01, None), (0.06, None), (0.05, 0.02)])
def test_every_consistent_plant_is_stabilised(method, size, decay):
    experiment, bound = noisy(size), AMPLIFICATION * size
    controller = RegulatorDesigner(experiment, MODES, lag=2).design(method=method, noise_bound=bound, decay_rate=decay)
    assert controller.report.certified
    assert regulates(PLANT, controller)
    assert max(radius(plant, controller) for plant in plants_on_the_edge(experiment, bound, 60)) < np.exp(-(decay or 0))


def test_several_outputs_and_several_plants():
    plants = [random_plant(5, 2, 2, 2, radius=size) for size in (0.5, 0.6)]
    designer = RegulatorDesigner.for_operating_points(
        [noisy(0.002, plant) for plant in plants], MODES, lag=1, solver="riccati"
    )
    controller = designer.design(noise_bound=[0.006, 0.006])
    assert controller.report.certified
    assert all(regulates(plant, controller) for plant in plants)


def test_too_much_noise_is_infeasible():
    with pytest.raises(InfeasibleError, match="noise_bound"):
        RegulatorDesigner(noisy(0.3), MODES, lag=2).design(noise_bound=AMPLIFICATION * 0.3)


def test_a_bound_that_the_record_contradicts_is_refused():
    with pytest.raises(DataError, match="No plant of lag 2 fits"):
        RegulatorDesigner(noisy(0.05), MODES, lag=2).design(noise_bound=0.01)


def test_nothing_is_certified_without_a_bound():
    assert not RegulatorDesigner(record(), MODES).design().report.certified


def test_a_lag_estimated_from_noise_certifies_nothing():
    report = RegulatorDesigner(noisy(0.01), MODES).design(noise_bound=AMPLIFICATION * 0.01).report
    assert not report.certified
    assert "give lag=" in " ".join(report.notes)
