import control
import numpy as np
import pytest

from ddreg import DataError, Exosystem, InfeasibleError, RegulatorDesigner
from tests.truth import MODES, PLANT, delayed, peak, radius, random_plant, record, regulates

STEPS = Exosystem.polynomial(0)
LOADS = [control.ss(control.tf([gain], [1, -pole, 0], True)) for gain, pole in [(0.3, 0.7), (0.5, 0.85), (0.1, 0.9)]]


def records(plants, exosystem, **options):
    return [record(plant, exosystem, 800, seed=seed, **options) for seed, plant in enumerate(plants)]


@pytest.mark.parametrize(("method", "noise"), [("tuned", 0), ("tuned", 0.01), ("direct", 0)])
def test_one_regulator_serves_every_plant(method, noise):
    controller = RegulatorDesigner.for_operating_points(records(LOADS, MODES, noise=noise), MODES).design(method=method)
    assert controller.report.trusted
    assert all(regulates(plant, controller) for plant in LOADS)
    assert controller.report.spectral_radius == pytest.approx(
        max(radius(plant, controller) for plant in LOADS), abs=1e-3
    )


def test_the_lmi_succeeds_where_one_plants_design_fails_on_the_other():
    plants = [control.ss(pole, gain, 1, 0, True) for pole, gain in [(1.15, 0.6), (0.5, 1.2)]]
    logs = [record(plant, STEPS, 200, controller=[[-plant.A[0, 0] / plant.B[0, 0]]]) for plant in plants]
    assert not regulates(plants[0], RegulatorDesigner(logs[1], STEPS).design())
    controller = RegulatorDesigner.for_operating_points(logs, STEPS).design(decay_rate=0.05)
    assert max(radius(plant, controller) for plant in plants) < 0.952


def test_gains_of_opposite_sign_are_infeasible():
    with pytest.raises(InfeasibleError, match="every operating point"):
        RegulatorDesigner.for_operating_points(records([PLANT, -PLANT], STEPS), STEPS).design()


def test_a_bad_record_is_named():
    with pytest.raises(DataError, match=r"Operating point 2: .*different channels"):
        RegulatorDesigner.for_operating_points([record(), record(random_plant(0, 2, 2))], MODES)
    with pytest.raises(DataError, match="a list"):
        RegulatorDesigner.for_operating_points(record(), MODES)


def test_a_design_for_a_few_of_many_points_is_judged_on_all():
    """The plant with a delay is not among the extremes of the gain."""
    plants = [gain * PLANT for gain in np.linspace(0.6, 1.6, 11)] + [delayed(PLANT, 1)]
    logs = [record(plant, excitation=600, noise=0.01, seed=seed) for seed, plant in enumerate(plants)]
    controller = RegulatorDesigner.for_operating_points(logs, MODES).design(max_sensitivity=1.3)
    assert controller.report.trusted
    assert all(regulates(plant, controller) for plant in plants)
    assert max(peak(plant, controller) for plant in plants) == pytest.approx(
        controller.report.sensitivity_peak, rel=0.03
    )
