import control
import numpy as np

from ddreg import Exosystem, InternalModel


def test_companion_form_is_the_papers():
    model = InternalModel(Exosystem([[0, 1], [-1, 0]]), 2, form="companion")
    np.testing.assert_allclose(model.Phi, np.kron([[0, 1], [-1, 0]], np.eye(2)), atol=1e-15)
    np.testing.assert_array_equal(model.G, np.kron([[0], [1]], np.eye(2)))


def test_modal_form_keeps_a_hundred_harmonics():
    model = InternalModel(Exosystem.harmonics(hz=50, orders=100, dt=2e-5), 1)
    poles = np.linalg.eigvals(model.Phi)
    np.testing.assert_allclose(np.abs(poles), 1, atol=1e-13)
    np.testing.assert_allclose(np.sort(np.angle(poles))[100:], 2 * np.pi * 1e-3 * np.arange(1, 101), atol=1e-13)


def test_every_mode_is_reached_from_every_output():
    model = InternalModel(Exosystem.polynomial(1, dt=0.1) + Exosystem.from_frequencies(hz=[2, 5], dt=0.1), 2)
    system = model.to_statespace()
    assert np.linalg.matrix_rank(control.ctrb(system.A, system.B)) == system.nstates == 10
    assert (system.dt, system.input_labels) == (0.1, ["y[0]", "y[1]"])
