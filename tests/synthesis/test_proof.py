"""Each link of the proofs, held against an answer that is worked out without ddreg."""

import control
import numpy as np
import pytest

from ddreg import Exosystem, InfeasibleError, IOExperiment, RegulatorDesigner, SolverError
from ddreg._identify.plant_set import PlantSet, Scaling
from ddreg._lti.riccati import regulator
from ddreg._synthesis.lmi import backends, program
from ddreg._synthesis.lmi.problem import Ellipsoid, GainProblem
from ddreg._verdict.guarantee import Guarantee
from ddreg.auxiliary import evidence_of
from ddreg.controller import blueprint_of
from ddreg.exosystem import modes_of
from tests.synthesis.test_noise_bound import AMPLIFICATION, noisy
from tests.synthesis.test_solvers import Within
from tests.truth import MODES, PLANT, radius, random_plant, record, regulates


def breaking_bound(experiment, controller):
    """The least RMS equation error of a plant of lag 2 on which the loop is not stable.

    A pole at a point of the unit circle is two linear equations in the plant's coefficients.
    """
    (u,), (y,), k = experiment.u, experiment.y, np.arange(2, experiment.samples)
    X = np.transpose([y[k - 1], y[k - 2], u[k - 1], u[k - 2], np.cos(0.5 * k), np.sin(0.5 * k), k**0])
    best, (energy,), *_ = np.linalg.lstsq(X, y[k], rcond=None)
    z = np.exp(1j * np.r_[1e-7, np.linspace(1e-3, np.pi - 1e-7, 3000)])
    law = controller.to_statespace()(z)
    terms = np.transpose([1 / z, z**-2, law / z, law / z**2, 0 * z, 0 * z, 0 * z])
    rows, gaps = terms @ np.linalg.inv(np.linalg.qr(X)[1]), 1 - terms @ best
    steps = np.linalg.pinv(np.stack([rows.real, rows.imag], 1)) @ np.stack([gaps.real, gaps.imag], 1)[..., None]
    return np.sqrt((energy + (steps**2).sum(axis=(1, 2)).min()) / len(k))


def guarantee(designer, lag, bound):
    identification = evidence_of(designer.auxiliary)
    scaling = Scaling.of([identification], modes_of(MODES), range(len(bound)))
    return Guarantee(PlantSet(identification, scaling), lag, np.array(bound)), scaling


def test_the_proof_ends_where_a_plant_within_the_bound_becomes_unstable():
    experiment = noisy(0.05)
    designer = RegulatorDesigner(experiment, MODES, lag=2, solver="riccati")
    controller = designer.design()
    limit = breaking_bound(experiment, controller)
    for share, proved in ((1.01, False), (0.7, True)):
        plants, scaling = guarantee(designer, 2, [share * limit])
        assert plants.holds(blueprint_of(controller).law.rescaled(*scaling.units)) == proved


def test_the_set_just_holds_a_plant_that_uses_up_the_bound_of_every_output():
    experiment, bound = noisy(0.01, random_plant(5, 2, 2, 2)), [0.05, 0.08]
    plants, scaling = guarantee(RegulatorDesigner(experiment, MODES, lag=1), 1, bound)
    k = np.arange(1, experiment.samples)
    X = np.vstack([experiment.y[:, :-1], experiment.u[:, :-1], np.cos(0.5 * k), np.sin(0.5 * k), k**0]).T
    best, energy, *_ = np.linalg.lstsq(X, experiment.y[:, 1:].T, rcond=None)
    step = np.linalg.solve(X.T @ X, np.eye(7)[2])
    theta = best + np.outer(step / np.sqrt(step[2]), np.sqrt(len(k) * np.square(bound) - energy))
    theta = theta[:4].T * np.concatenate(scaling.units[::-1]) / scaling.output_scale[:, None]
    upsilon = np.linalg.solve(plants.fit.noise, theta - plants.fit.theta) @ np.linalg.inv(plants.fit.root.T)
    assert 0.9 < np.linalg.norm(upsilon, 2) <= 1.001


def scalar(spread):
    """x⁺ = 1.2x + bu, with b within 1 ± `spread`. The best gain for b = 1 needs b > 0.55."""
    A, B, Q, R = np.array([1.2, 1, 1e-3, 1]).reshape(4, 1, 1)
    K, P = regulator(A, B, Q, R)
    return GainProblem(A, B, K, P, R + P, 1.0, Ellipsoid(spread * B, 0 * B, B))


def test_the_lmi_finds_a_gain_for_a_whole_set_of_plants_exactly_when_there_is_one():
    """1.2 + bK lies within ±1 for both extremes of b only if their ratio is under 11, or the spread under 5/6."""
    K = program.solve([scalar(0.7)], "cvxopt", None, list).item()
    assert abs(1.2 + 0.3 * K) < 1 > abs(1.2 + 1.7 * K)
    with pytest.raises(InfeasibleError):
        program.solve([scalar(0.85)], "cvxopt", None, list)


def test_a_solver_that_ignores_a_subclasss_constraint_is_not_believed(monkeypatch):
    backends.choose("auto")
    honest = backends.run

    def run(problem, *options):
        if problem.objective.direction == "min":
            problem.remove_constraint(list(problem.constraints)[-1])
            monkeypatch.setattr(problem, "remove_constraint", lambda _: None)
        return honest(problem, *options)

    monkeypatch.setattr(backends, "run", run)
    with pytest.raises(SolverError, match="fails the check"):
        type("Tiny", (Within,), {"size": 0.01})(record(), MODES).design(method="direct")


@pytest.mark.parametrize("method", ["tuned", "direct"])
def test_a_proof_after_retarget_allows_for_the_new_tone_in_the_record(method):
    """Left in the record, the tone at 0.5 would use up the bound, and the set would shrink around a wrong fit."""
    quiet = noisy(0.01)
    experiment = IOExperiment(quiet.u, quiet.y + 0.4 * np.cos(0.5 * np.arange(quiet.samples)))
    designer = RegulatorDesigner(experiment, Exosystem.polynomial(0), lag=2).retarget(MODES)
    for bound in (AMPLIFICATION * 0.01, 0.15):
        controller = designer.design(method=method, noise_bound=bound)
        assert controller.report.certified
        assert regulates(PLANT, controller)
        assert breaking_bound(experiment, controller) > bound


def test_there_is_no_certificate_for_a_controller_that_does_not_stabilise_the_records_plant():
    controller = RegulatorDesigner(record(), MODES).design(method="direct")
    assert radius(-PLANT, controller) > 1 > radius(1.1 * PLANT, controller)
    with pytest.raises(InfeasibleError, match=rf"pole of size {radius(-PLANT, controller):.6g}"):
        RegulatorDesigner(record(-PLANT), MODES).certificate(controller)
    found = RegulatorDesigner(record(1.1 * PLANT), MODES).certificate(controller)
    step = found.Psi1 @ found.Y
    assert np.linalg.eigvalsh(np.block([[found.X, step], [step.T, found.X]]))[0] > 0


def test_the_verdict_trusts_sound_noisy_records_and_not_the_same_controllers_on_the_reversed_plant():
    for seed in range(3):
        plant = control.ss(control.tf([0.5, 0.1 * seed], np.poly([0.8, 0.2 * seed]), True))
        controller = RegulatorDesigner(record(plant, noise=0.1, seed=seed), MODES, solver="riccati").design()
        assert controller.report.trusted
        assert regulates(plant, controller)
        assert not controller.validate(record(-plant, noise=0.1, seed=seed)).trusted


def test_near_the_largest_bound_a_design_is_proved_only_if_no_plant_within_it_is_unstable():
    """At 0.25 the nominal tuning is not enough, and the gain comes from the LMI for the whole set."""
    experiment = noisy(0.05)
    designer = RegulatorDesigner(experiment, MODES, lag=2)
    assert breaking_bound(experiment, designer.design(noise_bound=0.25)) > 0.25
    with pytest.raises(InfeasibleError, match="within noise_bound"):
        designer.design(noise_bound=0.4)
