import numpy as np
import picos
import pytest

from ddreg import DataError, Exosystem, InfeasibleError, InternalModel, IOExperiment, RegulatorDesigner, SolverError
from ddreg._synthesis.lmi import backends
from tests.truth import MODES, PLANT, radius, random_plant, record, regulates


class Within(RegulatorDesigner):
    size = 0.9

    def constraints(self, lmi):
        return [picos.block([[self.size * lmi.X, lmi.closed_loop], [lmi.closed_loop.T, self.size * lmi.X]]) >> 0]


@pytest.fixture
def unlicensed():
    pytest.importorskip("mosek")
    if not backends.obstacle("mosek"):
        pytest.skip("MOSEK is licensed here")


def test_auto_falls_back_from_an_unlicensed_mosek(unlicensed):
    controller = RegulatorDesigner(record(), MODES).design()
    assert controller.report.solver == "cvxopt"
    assert regulates(PLANT, controller)


def test_an_unlicensed_mosek_is_a_solver_error(unlicensed):
    with pytest.raises(SolverError, match=r"mosek cannot run.*licence"):
        RegulatorDesigner(record(), MODES, solver="mosek").design()


def test_a_missing_solver_is_named(monkeypatch):
    monkeypatch.setattr(backends, "obstacle", backends.obstacle.__wrapped__)
    monkeypatch.setattr(picos.solvers.CVXOPTSolver, "available", lambda: False)
    with pytest.raises(SolverError, match="not installed"):
        RegulatorDesigner(record(), MODES, solver="cvxopt").design()


@pytest.mark.parametrize("fault", ["raises", "lies"])
def test_a_failing_solver_is_not_believed(monkeypatch, fault):
    backends.choose("auto")
    honest = backends.run

    def run(problem, *options):
        if fault == "raises":
            raise ZeroDivisionError("float division by zero")
        solution = honest(problem, *options)
        solution.primals.update({x: [50.0] * x.dim for x in solution.primals if x.name == "V"})
        return solution

    monkeypatch.setattr(backends, "run", run)
    with pytest.raises(SolverError, match="does not mean that no controller exists"):
        RegulatorDesigner(record(), MODES, solver="cvxopt").design()
    assert RegulatorDesigner(record(), MODES).design().report.solver == "riccati"


def test_the_lmi_and_the_riccati_equation_agree():
    experiment = record(random_plant(1, 4, 2, 2))
    first, second = (RegulatorDesigner(experiment, MODES, solver=name).design() for name in ("cvxopt", "riccati"))
    assert (first.report.solver, second.report.solver) == ("cvxopt", "riccati")
    assert np.linalg.norm(first.K - second.K) < 0.01 * np.linalg.norm(second.K)


def test_a_large_lmi_is_refused_at_once():
    many = Exosystem.periodic(50)
    with pytest.raises(SolverError, match="past the limit"):
        RegulatorDesigner(record(exosystem=many), many, solver="cvxopt").design()


def test_a_subclass_changes_the_objective():
    class Tightest(RegulatorDesigner):
        def objective(self, lmi):
            return picos.trace(lmi.X)

    controller = Tightest(record(), MODES).design(method="direct")
    assert regulates(PLANT, controller)
    assert radius(PLANT, controller) < 0.95


def test_constraints_combine_with_several_plants_a_bound_and_a_decay_rate():
    steps, plants = Exosystem.polynomial(0), [PLANT, 1.2 * PLANT]
    exact = [record(plant, steps, 300) for plant in plants]
    logs = [IOExperiment(log.u, np.round(log.y, 2)) for log in exact]
    controller = Within.for_operating_points(logs, steps, lag=2).design(noise_bound=2.7 * 0.005, decay_rate=0.02)
    assert controller.report.certified
    assert max(radius(plant, controller) for plant in plants) < 0.91


def test_impossible_constraints_are_infeasible_and_riccati_cannot_take_any():
    class Impossible(RegulatorDesigner):
        def constraints(self, lmi):
            return [lmi.KX == 0]

    with pytest.raises(InfeasibleError, match="subclass"):
        Impossible(record(), MODES).design(method="direct")
    with pytest.raises(SolverError, match="needs an LMI solver"):
        Within(record(), MODES, solver="riccati").design()


def test_a_users_own_internal_model():
    class Sheared(InternalModel):
        T = np.array([[1, 2, 0], [0, 1, 3], [0.5, 0, 1]])
        Phi = property(lambda self: self.T @ InternalModel.Phi.fget(self) @ np.linalg.inv(self.T))
        G = property(lambda self: self.T @ InternalModel.G.fget(self))

    model = Sheared(MODES, 1)
    controller = RegulatorDesigner(record(), MODES, internal_model=model).design()
    assert regulates(PLANT, controller)
    np.testing.assert_allclose(controller.to_statespace().A[-3:, -3:], model.Phi)
    np.testing.assert_allclose(controller.to_statespace().B[-3:], model.G)


def test_a_hook_may_return_one_constraint_but_not_something_else():
    class Single(RegulatorDesigner):
        def constraints(self, lmi):
            return Within.constraints(self, lmi)[0] if self.size else None

    designer = Single(record(), MODES)
    designer.size = 0.9
    assert radius(PLANT, designer.design(method="direct")) < 0.9001
    designer.size = None
    with pytest.raises(DataError, match="must return picos constraints"):
        designer.design()
