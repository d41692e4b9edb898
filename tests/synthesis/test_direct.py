import numpy as np
import picos
import pytest

from ddreg import DataError, Exosystem, InternalModel, RegulatorDesigner, UntrustedWarning, examples
from tests.truth import MODES, PAPER_MODES, PLANT, peak, radius, random_plant, record, regulates, settling, stabiliser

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
    """`lost` is pℓ − n: so many directions of χ never occur."""
    designer = RegulatorDesigner(experiment, exosystem)
    controller = designer.design(method="direct")
    found = designer.certificate(controller)
    size = np.linalg.norm(found.X)
    assert np.linalg.norm(found.Psi0 @ found.Y - found.X) < 1e-8 * size
    assert np.linalg.norm(designer.auxiliary.exosignal_matrix() @ found.Y) < 1e-8 * size
    assert np.linalg.norm(found.U1 @ found.Y - controller.K @ found.X) < 1e-8 * size
    values, vectors = np.linalg.eigh(found.X)
    assert np.sum(values < 1e-13 * values[-1]) == lost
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


PAPERS_GAIN = [-12.3406, 41.7100, -47.7489, 18.6308, 5.2395, -5.3061, -12.0506, -2.2147, -0.0905, 0.0881]
NO_MARGIN = pytest.mark.filterwarnings("ignore:Not trusted. Run with input limits")
"""With a sensitivity peak of 50 or more, the aircraft does not recover once its input saturates."""


@NO_MARGIN
def test_the_papers_own_gain_has_the_radius_of_its_printed_matrices():
    controller = RegulatorDesigner(flight(21, 0), PAPER_MODES).from_gain(PAPERS_GAIN)
    assert {one.code for one in controller.report.findings if one.serious} == {"thin_margin"}
    assert round(controller.report.spectral_radius, 4) == round(radius(AIRCRAFT, controller), 4) == 0.9276
    np.testing.assert_array_equal(controller.K[0], PAPERS_GAIN)


def test_a_gain_of_the_wrong_sign_or_shape():
    designer = RegulatorDesigner(flight(21, 0), PAPER_MODES)
    with pytest.warns(UntrustedWarning, match="not stable"):
        designer.from_gain(np.negative(PAPERS_GAIN))
    with pytest.raises(DataError, match=r"\(1, 10\) for the lag 4"):
        designer.from_gain(PAPERS_GAIN[1:])


@pytest.mark.parametrize("exosystem", [MODES, Exosystem.harmonics(omega=np.pi / 100, orders=6)])
def test_the_gain_of_a_direct_design_gives_that_design_again(exosystem):
    designer = RegulatorDesigner(record(1e3 * PLANT, exosystem), exosystem)
    first = designer.design(method="direct")
    second = designer.from_gain(first.K).to_statespace()
    for letter in "ABC":
        np.testing.assert_allclose(getattr(second, letter), getattr(first.to_statespace(), letter), rtol=1e-12)


def test_the_default_is_quicker_than_the_papers_gain_at_a_usual_peak():
    controller = RegulatorDesigner(flight(100, 0), PAPER_MODES).design(method="direct")
    assert settling(AIRCRAFT, controller, np.pi / 2) <= 96
    assert peak(AIRCRAFT, controller) < 2


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("samples", [21, 201])
@NO_MARGIN
def test_cvxopt_solves_the_papers_program(samples, seed):
    designer = RegulatorDesigner(flight(samples, seed), PAPER_MODES)
    sdp = designer.sdp()
    with pytest.raises(DataError, match="not solved"):
        sdp.gain()
    sdp.problem.solve(solver="cvxopt")
    X, Y = sdp.X.np, sdp.Y.np
    assert np.linalg.norm(sdp.Psi0 @ Y - X) < 1e-8 * np.linalg.norm(X)
    assert np.linalg.norm(sdp.M @ Y) < 1e-10 * np.linalg.norm(Y)
    assert np.linalg.eigvalsh(np.block([[X, sdp.Psi1 @ Y], [(sdp.Psi1 @ Y).T, X]]))[0] > 0
    K = sdp.U1 @ Y @ np.linalg.inv(X)
    np.testing.assert_allclose(sdp.gain(), K, atol=1e-4 * np.abs(K).max())
    assert regulates(AIRCRAFT, designer.from_gain(K))


def test_the_program_takes_a_constraint_and_more_outputs_than_states():
    plant = random_plant(1, 5, 2, 2)
    designer = RegulatorDesigner(record(plant, excitation=80), MODES)
    sdp = designer.sdp()
    sdp.problem.solve()
    assert regulates(plant, designer.from_gain(sdp.gain()))
    sdp = (designer := RegulatorDesigner(record(excitation=40), MODES)).sdp()
    sdp.problem.add_constraint(picos.block([[0.4 * sdp.X, sdp.Psi1 * sdp.Y], [sdp.Y.T * sdp.Psi1.T, 0.4 * sdp.X]]) >> 0)
    sdp.problem.solve()
    assert radius(PLANT, designer.from_gain(sdp.gain())) < 0.401
