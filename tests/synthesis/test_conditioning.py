"""Problems on which rounding matters: they are solved, or the failure is not blamed on the plant."""

import warnings

import numpy as np
import pytest

from ddreg import DataError, Exosystem, InternalModel, RegulatorDesigner, SolverError, UntrustedWarning
from ddreg._synthesis import servo
from tests.truth import PLANT, gains, radius, record, sensitivity

STEPS = Exosystem.polynomial(0)


@pytest.mark.parametrize(("degree", "noise"), [(8, 0.01), (12, 0), (20, 0.01)])
def test_a_polynomial_of_high_degree_is_regulated(degree, noise):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UntrustedWarning)
        controller = RegulatorDesigner(record(PLANT, STEPS, noise=noise), Exosystem.polynomial(degree)).design()
    # So long a chain of integrators may not unwind after an overload, which is no fault of the linear loop.
    assert {one.code for one in controller.report.findings if one.serious} <= {"runtime_overload"}
    assert radius(PLANT, controller) < 1
    assert np.sum(np.abs(controller.to_statespace().poles() - 1) < 1e-9) == degree + 1


def test_a_tone_that_grows_as_a_polynomial_is_regulated():
    rotation = InternalModel(Exosystem.from_frequencies(omega=0.5), 1).Phi
    growing = Exosystem(np.kron(np.eye(6), rotation) + np.eye(12, k=2))
    controller = RegulatorDesigner(record(PLANT, STEPS, noise=0.01), growing).design()
    assert radius(PLANT, controller) < 1
    near, nearer = gains(sensitivity(PLANT, controller), [0.5 + 1e-3, 0.5 + 5e-4])
    assert near / nearer == pytest.approx(2**6, rel=0.2)


def test_a_degree_past_the_limit_is_refused_as_such():
    with pytest.raises(DataError, match="degree 200, past the limit of 20"):
        RegulatorDesigner(record(PLANT, STEPS), Exosystem.polynomial(200))


def test_a_breakdown_of_the_riccati_equation_is_not_blamed_on_the_plant(monkeypatch):
    def broken(*_):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(servo, "regulator", broken)
    with pytest.raises(SolverError, match="can be regulated, but rounding"):
        RegulatorDesigner(record(PLANT, STEPS), STEPS).design()
