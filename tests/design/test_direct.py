import numpy as np
import pytest

from ddreg import DataError, Exosystem, InternalModel, RegulatorDesigner, UntrustedWarning, examples
from tests.truth import MODES, PAPER_MODES, PLANT, random_plant, record, regulates, stabiliser

AIRCRAFT = examples.aircraft()


def flight(samples, seed, **options):
    rng = np.random.default_rng(seed)
    start = {"x0": rng.normal(size=4), "w0": rng.normal(size=2)}
    return record(AIRCRAFT, PAPER_MODES, samples, Q=[[1, 0]], seed=seed, **start, **options)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("samples", [21, 201])
def test_the_papers_example_regulates_on_cvxopt(samples, seed):
    controller = RegulatorDesigner(flight(samples, seed), PAPER_MODES, solver="cvxopt").design(method="direct")
    report = controller.report
    assert regulates(AIRCRAFT, controller)
    assert (report.trusted, report.solver, report.lag, report.order) == (True, "cvxopt", 4, 10)


def test_a_long_closed_loop_record_of_the_aircraft():
    experiment = flight(20_001, 0, controller=stabiliser(AIRCRAFT))
    controller = RegulatorDesigner(experiment, PAPER_MODES).design(method="direct")
    assert regulates(AIRCRAFT, controller)
    assert controller.report.trusted


def test_the_controller_is_the_papers():
    """A shift register, the companion model and the gain, stepped by hand in the log's units."""
    controller = RegulatorDesigner(record(), MODES).design(method="direct")
    model, system = InternalModel(MODES, 1, "companion"), controller.to_statespace()
    ys, us, eta, state = [0, 0], [0, 0], np.zeros(3), np.zeros(7)
    for y in np.random.default_rng(0).normal(size=20):
        u = controller.K[0] @ [*ys, *us, *eta]
        assert u == pytest.approx(system.C[0] @ state)
        ys, us, eta = [ys[1], y], [us[1], u], model.Phi @ eta + model.G[:, 0] * y
        state = system.A @ state + system.B[:, 0] * y
    assert not system.D.any()


@pytest.mark.parametrize(
    ("plant", "exosystem", "experiment", "lost"),
    [
        (AIRCRAFT, PAPER_MODES, flight(21, 0), 0),
        (random_plant(0, 4, 2, 2), MODES, record(random_plant(0, 4, 2, 2), excitation=80), 0),
        (random_plant(1, 5, 2, 2), MODES, record(random_plant(1, 5, 2, 2), excitation=80), 1),
        (random_plant(2, 4, 3, 3), MODES, record(random_plant(2, 4, 3, 3), excitation=80), 2),
    ],
)
def test_the_certificate_meets_the_theorem(plant, exosystem, experiment, lost):
    """`lost` is pℓ − n: so many directions of the window never occur."""
    designer = RegulatorDesigner(experiment, exosystem)
    controller = designer.design(method="direct")
    found = designer.certificate(controller)
    size = np.linalg.norm(found.X)
    assert np.linalg.norm(found.Psi0 @ found.Y - found.X) < 1e-8 * size
    assert np.linalg.norm(designer.auxiliary.exosignal_matrix() @ found.Y) < 1e-8 * size
    assert np.linalg.norm(found.U1 @ found.Y - controller.K @ found.X) < 1e-8 * size
    values, vectors = np.linalg.eigh(found.X)
    assert np.sum(values < 0.1) == lost
    span = vectors[:, lost:]
    X, step = span.T @ found.X @ span, span.T @ found.Psi1 @ found.Y @ span
    assert np.linalg.eigvalsh(np.block([[X, step], [step.T, X]]))[0] > 0
    assert regulates(plant, controller)


def test_says_that_noisy_data_are_not_exact():
    designer = RegulatorDesigner(record(noise=0.01), MODES)
    with pytest.warns(UntrustedWarning, match="not exact"):
        controller = designer.design(method="direct")
    assert not controller.report.trusted
    with pytest.raises(DataError, match="exact data"):
        designer.certificate(controller)


def test_many_harmonics_need_the_modal_form():
    harmonics = Exosystem.harmonics(omega=np.pi / 100, orders=10)
    experiment = record(exosystem=harmonics)
    assert regulates(PLANT, RegulatorDesigner(experiment, harmonics).design(method="direct"))
    with pytest.raises(DataError, match="form='modal'"):
        RegulatorDesigner(experiment, harmonics, internal_model=InternalModel(harmonics, 1, "companion")).design()
