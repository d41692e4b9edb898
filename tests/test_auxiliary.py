import pickle

import control
import numpy as np
import pytest
import scipy.linalg

from ddreg import AuxiliarySystem, DataError, Exosystem, InternalModel, IOExperiment, examples
from tests.truth import MODES, PAPER_MODES, PLANT, random_plant, record


def augmented(auxiliary, model):
    A = np.block([[auxiliary.A, np.zeros((len(auxiliary.A), len(model.Phi)))], [model.G @ auxiliary.Z1, model.Phi]])
    return A, np.vstack([auxiliary.B, np.zeros((len(model.Phi), auxiliary.B.shape[1]))])


def test_coefficients_are_those_of_the_transfer_function():
    for auxiliary in (AuxiliarySystem(record(), MODES), AuxiliarySystem.from_plant(PLANT, MODES)):
        np.testing.assert_allclose(auxiliary.Z1, [[-0.5, 1.2, 0.2, 0.5]], atol=1e-10)
        assert (auxiliary.lag, auxiliary.order) == (2, 2)
        assert auxiliary.residual < 1e-11


def test_the_papers_gain_has_its_published_radius():
    K = [[-12.3406, 41.71, -47.7489, 18.6308, 5.2395, -5.3061, -12.0506, -2.2147, -0.0905, 0.0881]]
    auxiliary = AuxiliarySystem.from_plant(examples.aircraft(), PAPER_MODES)
    A, B = augmented(auxiliary, InternalModel(PAPER_MODES, 1, "companion"))
    assert np.abs(np.linalg.eigvals(A + B @ K)).max() == pytest.approx(0.9276, abs=1e-4)


@pytest.mark.parametrize("form", ["jordan", "krylov"])
@pytest.mark.parametrize("exosystem", [MODES, Exosystem.polynomial(1), Exosystem(np.diag([1, 1, -1, 1.01]))])
def test_data_identity_holds_where_the_exosignal_is_projected_out(form, exosystem):
    plant = random_plant(3, 4, 2, 2)
    auxiliary = AuxiliarySystem([record(plant, exosystem, 60, seed=seed) for seed in (0, 1)], exosystem)
    A, B = augmented(AuxiliarySystem.from_plant(plant, exosystem), InternalModel(exosystem, 2, "companion"))
    U1, Psi0, Psi1 = auxiliary.data_matrices()
    misfit, free = Psi1 - A @ Psi0 - B @ U1, scipy.linalg.null_space(auxiliary.exosignal_matrix(form))
    assert np.abs(misfit).max() > 0.01
    assert np.abs(misfit @ free).max() < 1e-8


@pytest.mark.parametrize(("states", "outputs", "lag"), [(4, 2, 2), (5, 2, 3), (4, 3, 2), (7, 1, 7)])
def test_lag_order_and_ranks_come_from_the_data(states, outputs, lag):
    plant = random_plant(1, states, 2, outputs)
    auxiliary = AuxiliarySystem(record(plant, excitation=300), MODES)
    assert (auxiliary.lag, auxiliary.order) == (lag, states)
    U1, Psi0, _ = auxiliary.data_matrices()
    data = np.vstack([U1, Psi0[: len(auxiliary.A)]]) @ scipy.linalg.null_space(auxiliary.exosignal_matrix())
    assert auxiliary.ranks == (np.linalg.matrix_rank(data, tol=1e-8), len(data), 3)
    np.testing.assert_allclose(auxiliary.to_statespace()(np.exp(0.7j)), plant(np.exp(0.7j)), atol=1e-8)


def test_noisy_closed_loop_record_gives_an_unbiased_response():
    auxiliary = AuxiliarySystem(record(excitation=20_000, noise=0.3, controller=[[-0.3]]), MODES)
    z = np.exp(1j * np.array([0.1, 0.5, 1.0]))
    np.testing.assert_allclose(auxiliary.to_statespace()(z), PLANT(z), rtol=0.04)
    assert not auxiliary.D.any()


def test_feedthrough_is_found():
    plant = control.ss(PLANT.A, PLANT.B, PLANT.C, 0.7, True)
    np.testing.assert_allclose(AuxiliarySystem(record(plant, noise=0.01), MODES).D, 0.7, atol=0.01)
    np.testing.assert_allclose(AuxiliarySystem.from_plant(plant, MODES).to_statespace()(2.0), plant(2.0))


def test_no_window_crosses_a_join():
    runs = [record(excitation=12, seed=seed, x0=[50, -50], w0=seed) for seed in range(8)]
    runs = [IOExperiment(run.u + index, run.y - 3 * index) for index, run in enumerate(runs)]
    np.testing.assert_allclose(AuxiliarySystem(runs, MODES).Z1, [[-0.5, 1.2, 0.2, 0.5]], atol=1e-9)


def test_a_long_record_gives_plain_least_squares():
    experiment = record(excitation=120_000, noise=0.1)
    (u,), (y,), k = experiment.u, experiment.y, np.arange(4, 120_000)
    columns = [y[k - 2], y[k - 1], u[k - 2], u[k - 1], np.cos(0.5 * k), np.sin(0.5 * k), k**0]
    expected = np.linalg.lstsq(np.transpose(columns), y[k], rcond=None)[0][:4]
    np.testing.assert_allclose(AuxiliarySystem(experiment, MODES, 2).Z1[0], expected, atol=1e-4)


def test_pickles_and_stays_read_only():
    auxiliary = pickle.loads(pickle.dumps(AuxiliarySystem(record(), MODES)))
    assert auxiliary.lag == 2
    assert not auxiliary.Z1.flags.writeable


def test_a_known_plant_has_no_data_and_needs_its_lag():
    with pytest.raises(DataError, match="no data"):
        AuxiliarySystem.from_plant(PLANT, MODES).data_matrices()
    with pytest.raises(DataError, match="at least 2"):
        AuxiliarySystem.from_plant(PLANT, MODES, 1)
