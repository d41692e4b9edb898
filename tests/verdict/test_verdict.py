import control
import numpy as np
import pytest
import scipy.signal

from ddreg import DataError, DdregError, Exosystem, IOExperiment, RegulatorDesigner, UntrustedWarning
from tests.truth import MODES, PLANT, random_plant, record, regulates, stabiliser

pytestmark = pytest.mark.filterwarnings("ignore::ddreg.UntrustedWarning")
TIMES = np.arange(1500)


def design(log, exosystem=MODES):
    return RegulatorDesigner(log, exosystem, solver="riccati").design()


def spoiled(kind, plant, seed):
    rng, log = np.random.default_rng([seed, 1]), record(plant, noise=0.02, seed=seed)
    size, white = log.y.std(), rng.normal(size=1500)
    if kind == "no excitation":
        return record(plant, excitation=0 * TIMES, noise=0.1, controller=[[0.3 / control.norm(plant, "inf")]])
    return IOExperiment(
        log.u,
        {
            "tone": log.y + 3 * size * np.sin(1.1 * TIMES),
            "drift": log.y + size * TIMES / 200,
            "walk": log.y + size * np.cumsum(white) / 10,
            "outliers": log.y + 20 * size * white * (rng.random(1500) < 0.01),
            "clipped": np.clip(log.y, *np.quantile(log.y, [0.2, 0.8])),
            "coloured": log.y + 0.1 * size * scipy.signal.lfilter([1], [1, -1.7, 0.95], white),
            "changed": np.where(TIMES < 750, record(-2 * plant, noise=0.02, seed=seed).y, log.y),
        }[kind],
    )


@pytest.mark.parametrize(
    "kind", ["tone", "drift", "walk", "outliers", "clipped", "coloured", "changed", "no excitation"]
)
def test_a_spoiled_record_is_never_wrongly_trusted(kind):
    plant = random_plant(0, 3)
    try:
        controller = design(spoiled(kind, plant, 0))
    except DdregError:
        return
    assert regulates(plant, controller) or not controller.report.trusted


@pytest.mark.parametrize(("kind", "note"), [("tone", "tone at 1.1 rad/sample"), ("drift", "drifts")])
def test_a_stray_tone_or_drift_is_set_aside_and_named(kind, note):
    controller = design(spoiled(kind, PLANT, 0))
    assert controller.report.trusted
    assert regulates(PLANT, controller)
    assert note in " ".join(controller.report.notes)


@pytest.mark.parametrize(
    ("kind", "reason"),
    [("clipped", "looks clipped"), ("changed", "two halves"), ("no excitation", "feedthrough=")],
)
def test_the_reason_names_the_fault(kind, reason):
    with pytest.warns(UntrustedWarning, match=reason):
        report = design(spoiled(kind, PLANT, 0)).report
    assert not report.trusted
    assert "NOT TRUSTED" in str(report)


def test_a_change_late_in_the_record_is_located():
    log = record(noise=0.02)
    changed = IOExperiment(log.u, np.where(TIMES < 1350, log.y, record(-PLANT, noise=0.02).y))
    assert "between 90% and 100%" in " ".join(design(changed).report.reasons)


def test_an_output_unrelated_to_the_input_is_not_trusted():
    rng = np.random.default_rng(0)
    assert not any(design(IOExperiment(*rng.normal(size=(2, 500)))).report.trusted for _ in range(3))


def test_validation_on_a_fresh_record():
    controller = design(record(noise=0.02))
    fresh = controller.validate(record(noise=0.02, seed=1, controller=controller))
    assert fresh.trusted
    assert fresh.sensitivity_peak == pytest.approx(controller.report.sensitivity_peak, rel=0.03)
    other = controller.validate(record(-PLANT, noise=0.02))
    assert not other.trusted
    assert other.spectral_radius > 1
    assert "plant differs" in other.reasons[0]
    with pytest.raises(DataError, match="different channels"):
        controller.validate(record(random_plant(0, 2, 2)))


@pytest.mark.parametrize("method", ["tuned", "direct"])
@pytest.mark.parametrize("integral", [0, 0.02, 0.1])
def test_a_routine_log_of_a_pi_loop_is_not_taken_for_a_plant(method, integral):
    """With no excitation the exact fit is the inverse of the controller, and fed-back sensor noise looks white."""
    loop = control.ss(1 if integral else 0, 1, -integral, -0.5, True)
    log = record(control.ss(1.05, 0.2, 1, 0, True), None, np.zeros(2000), controller=loop, noise=1.0)
    report = RegulatorDesigner(log, Exosystem.from_frequencies(omega=0.5)).design(method=method).report
    assert "feedthrough=" in " ".join(report.reasons)


@pytest.mark.parametrize("seed", range(4))
def test_a_weakly_excited_loop_does_not_hide_an_unstable_plant(seed):
    plant, tone = control.ss(control.tf([0.1, 0.05], np.poly([1.2, 0.5]), True)), Exosystem.from_frequencies(omega=1.0)
    faint = 0.01 * np.random.default_rng([seed, 1]).normal(size=1000)
    controller = design(record(plant, None, faint, controller=stabiliser(plant), noise=0.05, seed=seed), tone)
    assert regulates(plant, controller) or not controller.report.trusted


def test_feedthrough_can_be_declared():
    plant = control.ss(PLANT.A, PLANT.B, PLANT.C, 0.7, True)
    log = record(plant, controller=[[-0.3]], noise=0.01)
    assert "feedthrough=True" in design(log).report.reasons[0]
    controller = RegulatorDesigner(log, MODES, feedthrough=True).design()
    assert controller.report.trusted
    assert regulates(plant, controller)
