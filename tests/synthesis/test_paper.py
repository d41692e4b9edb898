"""The paper's equations, checked with numpy alone on plants whose P and Q are known."""

from math import comb

import control
import numpy as np
import picos
import pytest
import scipy.linalg

from ddreg import (
    AuxiliarySystem,
    DataError,
    Exosystem,
    InfeasibleError,
    InternalModel,
    IOExperiment,
    RegulatorDesigner,
    examples,
)
from tests.truth import MODES, PAPER_MODES, PLANT, radius, random_plant, record

pytestmark = pytest.mark.filterwarnings("ignore::ddreg.UntrustedWarning")
TURN = np.array([[np.cos(0.8), np.sin(0.8)], [-np.sin(0.8), np.cos(0.8)]])
GENERATORS = {
    "tone": TURN,
    "ramp": np.array([[1.0, 1], [0, 1]]),
    "growing": 1.02 * TURN,
    "double tone": np.block([[TURN, np.eye(2)], [0 * TURN, TURN]]),
}
LAG = 2


class Rig:
    """A plant with pℓ = n, and a record with `spare` columns more than the theorem needs."""

    def __init__(self, name, outputs, spare):
        rng, S = np.random.default_rng(outputs), GENERATORS[name]
        self.plant, self.exosystem = random_plant(outputs, LAG * outputs, outputs, outputs), Exosystem(S)
        self.P, self.Q = rng.normal(size=(LAG * outputs, len(S))), rng.normal(size=(outputs, len(S)))
        samples = LAG + outputs * (1 + 2 * LAG + len(S)) + len(S) + spare
        x0 = rng.normal(size=LAG * outputs)
        self.log = IOExperiment.simulate(
            self.plant, samples, exosystem=self.exosystem, P=self.P, Q=self.Q, x0=x0, seed=0
        )
        self.w = self.exosystem.generate(samples)
        self.designer = RegulatorDesigner(self.log, self.exosystem, lag=LAG)
        self.known = AuxiliarySystem.from_plant(self.plant, self.exosystem, P=self.P, Q=self.Q)

    def steady_error(self, controller):
        (A, B, C, _), c = control.ssdata(self.plant), controller.to_statespace()
        assert radius(self.plant, controller) < 1
        loop = np.block([[A, B @ c.C], [c.B @ C, c.A]])
        steady = scipy.linalg.solve_sylvester(-loop, self.exosystem.S, np.vstack([self.P, c.B @ self.Q]))
        return np.abs(C @ steady[: len(A)] + self.Q).max()


@pytest.fixture(params=[(name, outputs) for name in GENERATORS for outputs in (1, 2)], ids=str)
def kind(request):
    return request.param


def test_the_data_obey_the_identity_from_any_first_state_of_the_internal_model(kind):
    rig = Rig(*kind, spare=10)
    known, model = rig.known, InternalModel(rig.exosystem, kind[1], "companion")
    U1, Psi0, Psi1 = rig.designer.auxiliary.data_matrices(model, eta0=np.arange(len(model.Phi)))
    assert not np.allclose(Psi0, rig.designer.auxiliary.data_matrices(model)[1])
    past = np.vstack([rig.w[:, back : rig.w.shape[1] - LAG + back] for back in range(LAG + 1)])
    chi, eta = np.split(Psi0, [len(known.A)])
    y = known.Z1 @ chi + known.Z2 @ past
    expected = np.vstack([known.F @ chi + known.L @ y + known.B @ U1, model.Phi @ eta + model.G @ y])
    np.testing.assert_allclose(Psi1, expected, atol=1e-8 * np.abs(Psi1).max())


def test_the_auxiliary_system_gives_the_plants_output(kind):
    rig = Rig(*kind, spare=10)
    start = np.r_[rig.log.y[:, :LAG].T.ravel(), rig.log.u[:, :LAG].T.ravel()]
    system, signals = rig.known.to_statespace(exosignal=True), np.vstack([rig.log.u, rig.w])[:, LAG:]
    response = control.forced_response(system, U=signals, X0=start, squeeze=False)
    np.testing.assert_allclose(response.outputs, rig.log.y[:, LAG:], atol=1e-8 * np.abs(rig.log.y).max())


def test_the_rows_of_m_are_the_appendixs():
    rig = Rig("double tone", 1, 0)
    times = np.arange(LAG, rig.log.samples)
    slope = np.array([comb(t, t - 1) for t in times]) * np.exp(0.8j * (times - 1))
    expected = [slope.real, slope.imag, np.cos(0.8 * times), np.sin(0.8 * times)]
    np.testing.assert_allclose(rig.designer.auxiliary.exosignal_matrix(), expected, atol=1e-6)


@pytest.mark.parametrize("spare", [0, 1, 15])
@pytest.mark.parametrize("free", [False, True])
def test_the_program_meets_the_printed_conditions_even_on_the_shortest_record(kind, spare, free):
    rig = Rig(*kind, spare)
    assert rig.designer.conditions().hold
    sdp = rig.designer.sdp(free=free)
    sdp.problem.solve()
    X, Y = sdp.X.np, sdp.Y.np
    assert np.abs(sdp.Psi0 @ Y - X).max() < 1e-7 * np.abs(X).max()
    assert np.abs(sdp.M @ Y).max() < 1e-7 * np.abs(sdp.M).max() * np.abs(Y).max()
    assert np.linalg.eigvalsh(np.block([[X, sdp.Psi1 @ Y], [(sdp.Psi1 @ Y).T, X]]))[0] > 0
    assert rig.steady_error(rig.designer.from_gain(sdp.gain())) < 1e-6


def test_a_free_y_can_leave_the_row_space_of_the_data():
    sdp = Rig("tone", 1, 5).designer.sdp(free=True)
    outside = scipy.linalg.null_space(np.vstack([sdp.U1, sdp.Psi0, sdp.M]))[:, -1]
    sdp.problem.add_constraint((picos.Constant(outside).T * sdp.Y)[1] == 0.5)
    sdp.problem.solve()
    assert (outside @ sdp.Y.np)[1] == pytest.approx(0.5, abs=1e-5)


@pytest.mark.parametrize("spare", [0, 4])
def test_the_papers_method_regulates_with_a_gain_that_the_solver_chose(kind, spare):
    rig = Rig(*kind, spare)
    controller = rig.designer.design(method="paper")
    assert (controller.report.method, controller.report.solver) == ("paper", "cvxopt")
    assert rig.steady_error(controller) < 1e-6
    found = rig.designer.certificate(controller)
    assert np.abs(found.U1 @ found.Y - controller.K @ found.X).max() < 1e-8 * np.abs(found.X).max()


def test_the_papers_method_takes_a_subclasss_constraint_and_no_tuning():
    class Quick(RegulatorDesigner):
        def constraints(self, lmi):
            return [picos.block([[0.5 * lmi.X, lmi.closed_loop], [lmi.closed_loop.T, 0.5 * lmi.X]]) >> 0]

    designer = Quick(record(), MODES)
    assert radius(PLANT, designer.design(method="paper")) < 0.501
    with pytest.raises(DataError, match="only max_sensitivity"):
        designer.design(method="paper", settling_time=10)
    with pytest.raises(InfeasibleError, match="sensitivity peak"):
        designer.design(method="paper", max_sensitivity=1.01)


@pytest.mark.parametrize(
    ("plant", "noise", "failing"),
    [
        (random_plant(1, 3, 2, 2), 0, {"order", "rank"}),
        (PLANT, 0.01, {"exact"}),
        (control.ss(control.tf([1, -1], [1, -0.5, 0.3], True)), 0, {"nonresonance"}),
    ],
)
def test_the_condition_that_fails_is_named(plant, noise, failing):
    designer = RegulatorDesigner(record(plant, noise=noise), MODES, lag=2)
    conditions = designer.conditions()
    assert failing <= {one.name for one in conditions if not one.holds} <= {*failing, "stabilisable", "rank"}
    assert not conditions.hold
    assert "FAILS" in str(conditions)
    if noise:
        assert not designer.design(method="paper").report.trusted
    else:
        with pytest.raises(InfeasibleError, match="infeasible"):
            designer.design(method="paper")


@pytest.mark.parametrize("seed", range(4))
def test_the_certificate_holds_on_the_papers_aircraft(seed):
    flight = IOExperiment.simulate(examples.aircraft(), 21, exosystem=PAPER_MODES, Q=[[1, 0]], seed=seed)
    designer = RegulatorDesigner(flight, PAPER_MODES)
    c = designer.certificate(designer.design(method="direct"))
    assert np.linalg.cond(c.X) < 3e10
    np.testing.assert_allclose(c.U1 @ c.Y @ np.linalg.inv(c.X), c.K, rtol=1e-5)
    assert np.linalg.eigvalsh(np.block([[c.X, c.Psi1 @ c.Y], [(c.Psi1 @ c.Y).T, c.X]]))[0] > 0


def test_z2_needs_a_model_that_says_where_w_enters():
    with pytest.raises(DataError, match="Give P and Q"):
        AuxiliarySystem(record(), MODES).to_statespace(exosignal=True)
    with pytest.raises(DataError, match="states of a model"):
        AuxiliarySystem.from_plant(control.tf(PLANT), MODES, P=np.ones((2, 3)))
