"""Designs from the user's model or frequency response, and the plant that ddreg hands back."""

import pickle
from pathlib import Path

import control
import numpy as np
import pytest

from ddreg import (
    AuxiliarySystem,
    DataError,
    Exosystem,
    InfeasibleError,
    IOExperiment,
    OutputFeedbackController,
    PlantEstimate,
    RegulatorDesigner,
    UntrustedWarning,
)
from tests.truth import MODES, PLANT, delayed, peak, radius, random_plant, record, regulates

DT = 0.1
OVEN = control.tf(2, np.polymul([5, 1], [1, 1]), inputs="power", outputs="heat")
SAMPLED = control.ss(control.c2d(OVEN, DT))
CONSTANT = Exosystem.from_frequencies(hz=[0], dt=DT)
OMEGA = 2 * np.pi * np.geomspace(0.003, 3, 90)


def design(auxiliary, **demands):
    return RegulatorDesigner(auxiliary, auxiliary.exosystem).design(**demands)


def codes(controller):
    return [finding.code for finding in controller.report.findings]


def measured(plant, omega=OMEGA, noise=0.02, seed=0):
    exact = plant(np.exp(1j * omega * plant.dt) if plant.dt else 1j * omega, squeeze=False)
    errors = np.random.default_rng(seed).normal(size=(2, *exact.shape))
    return control.frd(exact * (1 + noise * (errors[0] + 1j * errors[1])), omega, dt=plant.dt)


def from_lines(response, exosystem=CONSTANT, **options):
    return AuxiliarySystem.from_frequency_response(response, exosystem, **options)


@pytest.fixture(scope="module")
def log():
    u = np.repeat(np.random.default_rng(0).choice([-1.0, 1.0], 200), 8)
    return IOExperiment.simulate(SAMPLED, u, noise=0.02, seed=1)


@pytest.fixture(scope="module")
def from_log(log):
    return RegulatorDesigner(log, CONSTANT).design()


def test_a_continuous_model_is_held_and_taken_on_trust():
    controller = design(AuxiliarySystem.from_plant(OVEN, CONSTANT))
    assert controller.report.trusted
    assert codes(controller) == ["model_on_trust"]
    assert (controller.inputs, controller.outputs) == (("power",), ("heat",))
    assert regulates(SAMPLED, controller)
    assert controller.report.sensitivity_peak == pytest.approx(peak(SAMPLED, controller), rel=0.01)
    assert not controller.plant.deviation.any()


def test_an_unstable_transfer_matrix_keeps_its_shared_pole_once():
    plant = control.tf([[[1], [2]], [[1, 3], [2, -1]]], [[[1, -1], [1, -1]], [[1, 1, -2], [1, 1, -2]]])
    auxiliary = AuxiliarySystem.from_plant(plant, CONSTANT)
    assert np.sort(auxiliary.plant.to_statespace().poles().real) == pytest.approx(np.exp([-0.2, 0.1, 0.1]))
    column = AuxiliarySystem.from_plant(plant[:, 0], CONSTANT).plant.to_statespace()
    assert np.sort(column.poles().real) == pytest.approx(np.exp([-0.2, 0.1]))
    assert regulates(auxiliary.plant.to_statespace(), design(auxiliary))


def test_the_units_of_a_model_do_not_change_the_design():
    plant, inputs, outputs = random_plant(1, 4, 2, 2), np.array([1e3, 1e-2]), np.array([[1e-4], [10.0]])
    other = control.ss(plant.A, plant.B * inputs, outputs * plant.C, 0, True)
    first, second = (design(AuxiliarySystem.from_plant(one, MODES)).report for one in (plant, other))
    assert first.sensitivity_peak == pytest.approx(second.sensitivity_peak, rel=0.02)


def test_a_log_confirms_a_good_model(log):
    controller = design(AuxiliarySystem.from_plant(1.05 * OVEN, CONSTANT, experiment=log))
    assert controller.report.trusted
    assert "model_checked" in codes(controller)
    assert controller.plant.to_statespace().dcgain() == pytest.approx(2.1)
    assert regulates(SAMPLED, controller)


@pytest.mark.parametrize("factor", [-1, 0.3])
def test_a_log_contradicts_a_wrong_model(log, factor):
    with pytest.warns(UntrustedWarning):
        controller = design(AuxiliarySystem.from_plant(factor * OVEN, CONSTANT, experiment=log), settling_time=2.5)
    assert "model_contradicted" in codes(controller)


def test_a_model_that_cannot_serve_is_refused(log):
    hidden = control.ss(np.diag([0.5, 1.1]), [[1], [0]], [[1, 1]], 0, DT)
    with pytest.raises(InfeasibleError, match="do not reach"):
        design(AuxiliarySystem.from_plant(hidden, CONSTANT))
    with pytest.raises(DataError, match="needs a sample time"):
        AuxiliarySystem.from_plant(OVEN, MODES)
    with pytest.raises(DataError, match="different channels"):
        AuxiliarySystem.from_plant(random_plant(0, 2, 2), CONSTANT, experiment=log)
    with pytest.raises(DataError, match="record"):
        design(AuxiliarySystem.from_plant(OVEN, CONSTANT), method="direct")


@pytest.mark.parametrize("plant", [OVEN, delayed(SAMPLED, 3), delayed(SAMPLED, 30)], ids=["continuous", "3", "30"])
def test_a_frequency_response_gives_a_sound_design(plant):
    controller, truth = design(from_lines(measured(plant))), plant if plant.dt else SAMPLED
    assert controller.report.trusted
    assert regulates(truth, controller)
    assert controller.report.sensitivity_peak == pytest.approx(peak(truth, controller), rel=0.05)


def test_a_response_with_two_inputs_and_outputs():
    plant = random_plant(1, 3, 2, 2, radius=0.7)
    controller = design(from_lines(measured(plant, np.geomspace(0.005, 3.1, 80), 0.01), MODES))
    assert controller.report.trusted
    assert regulates(plant, controller)


def test_a_tone_outside_the_lines_is_not_trusted():
    tone = Exosystem.from_frequencies(hz=[0, 2], dt=DT)
    with pytest.warns(UntrustedWarning, match="2 Hz"):
        design(from_lines(measured(SAMPLED, OMEGA[OMEGA < 3]), tone))


def test_lines_that_fall_towards_zero_hertz_do_not_vouch_for_it():
    coupled = control.c2d(control.tf([1, 0.05], [1, 3, 2]), DT)
    with pytest.warns(UntrustedWarning, match="0 Hz"):
        design(from_lines(measured(coupled, OMEGA[OMEGA > 0.3], 0.002)))


def test_a_stated_coherence_or_variance_widens_the_uncertainty():
    response = measured(SAMPLED, noise=0.005)
    variance = (0.1 * np.abs(SAMPLED(np.exp(1j * OMEGA * DT)))) ** 2
    stated = {}, {"variance": variance}, {"coherence": 0.8, "averages": 25}
    plants = [from_lines(response, **options).plant for options in stated]
    scatter, by_variance, by_coherence = (np.interp(1, one.omega, one.deviation[0, 0]) for one in plants)
    assert by_variance > 8 * scatter
    assert by_coherence == pytest.approx(by_variance, rel=0.15)


def test_a_resonance_that_one_line_hits_counts_as_uncertainty():
    values = SAMPLED(np.exp(1j * OMEGA * DT))
    values[70] *= 4
    plant = from_lines(control.frd(values, OMEGA, dt=DT)).plant
    error = np.abs(values[70] - plant.to_statespace()(np.exp(1j * OMEGA[70] * DT)))
    assert error < 1.1 * plant.deviation[0, 0, np.abs(plant.omega / OMEGA[70] - 1) < 0.1].max()


def test_an_unstable_response_must_be_declared():
    plant = control.c2d(control.ss(control.tf(1, np.polymul([1, -0.5], [0.2, 1]))), DT)
    with pytest.raises(DataError, match="unstable=True"):
        from_lines(measured(plant))
    controller = design(from_lines(measured(plant), unstable=True))
    assert controller.report.trusted
    assert regulates(plant, controller)


@pytest.mark.parametrize(
    ("response", "options", "message"),
    [
        (SAMPLED, {}, "control.frd"),
        (measured(SAMPLED, OMEGA[:5]), {}, "at least 12"),
        (control.frd(np.r_[np.nan, np.ones(89)], OMEGA), {}, "Line 0"),
        (control.frd(np.zeros(90), OMEGA), {}, "moves no output"),
        (control.frd(np.ones(90), OMEGA, dt=0.05), {}, "sample time"),
        (measured(SAMPLED), {"coherence": 90}, "from 0 to 1"),
        (measured(SAMPLED), {"variance": [1, 2]}, "one value for each"),
        (measured(SAMPLED), {"variance": 1, "coherence": 1}, "not both"),
    ],
)
def test_a_bad_response_is_refused(response, options, message):
    with pytest.raises(DataError, match=message):
        from_lines(response, **options)


def test_a_table_is_read_from_its_path(tmp_path):
    values = OVEN(1j * OMEGA)
    rows = np.transpose([OMEGA / (2 * np.pi), 20 * np.log10(np.abs(values)), np.angle(values, deg=True)])
    np.savetxt(tmp_path / "bode.csv", rows, delimiter=",", header="Frequency (Hz),Gain (dB),Phase (deg)", comments="")
    auxiliary = pickle.loads(pickle.dumps(from_lines(tmp_path / "bode.csv")))
    z = np.exp(1j * np.array([0.001, 0.1, 1]))
    np.testing.assert_allclose(auxiliary.plant.to_statespace()(z), SAMPLED(z), rtol=0.02)


def test_a_response_that_was_measured_through_the_hold_gets_no_second_one():
    z = np.exp(1j * OMEGA * DT)
    model = from_lines(control.frd(SAMPLED(z), OMEGA), sampled=True).plant.to_statespace()
    np.testing.assert_allclose(model(z), SAMPLED(z), rtol=0.02)


def test_what_lies_above_the_lines_folds_back():
    lag, omega = control.tf(1, [1, 1]), np.geomspace(0.02, 25, 60)
    model, z = from_lines(control.frd(lag, omega)).plant.to_statespace(), np.exp(1j * np.array([0.1, 2, 3.1]))
    np.testing.assert_allclose(model(z), control.c2d(lag, DT)(z), rtol=0.05)


def test_samples_fit_the_record_and_cover_the_truth(log, from_log):
    plant, z = from_log.plant, np.exp(1j * np.geomspace(0.005, 0.5, 12))
    samples = plant.sample(100, seed=0)
    assert isinstance(plant, PlantEstimate)
    spread = np.std([one(z) for one in samples], axis=0)
    assert (np.abs(plant.to_statespace()(z) - SAMPLED(z)) < 4 * spread).all()
    assert (spread < 1.3 * np.interp(np.angle(z) / DT, plant.omega, plant.deviation[0, 0])).all()
    for one in samples[:10]:
        assert np.std(control.forced_response(one, U=log.u).outputs - log.y) < 1.3 * 0.02
        assert radius(one, from_log) < 1


def test_the_plant_survives_save_and_load(from_log, tmp_path):
    from_log.save(tmp_path / "c.json")
    first, second = (
        one.plant.sample(2, seed=3) for one in (from_log, OutputFeedbackController.load(tmp_path / "c.json"))
    )
    np.testing.assert_allclose(first[1].A, second[1].A)
    assert not np.allclose(first[0].A, first[1].A)


def test_older_files_give_what_they_hold():
    folder = Path(__file__).parent / "data"
    assert len(OutputFeedbackController.load(folder / "controller-v2.json").plant.sample(3, seed=0)) == 3
    plant = OutputFeedbackController.load(folder / "controller-v1.json").plant
    assert plant.to_statespace().nstates == plant.order
    with pytest.raises(DataError, match="no uncertainty"):
        plant.sample(3)


def test_an_override_counts_by_what_it_returns():
    class Same(AuxiliarySystem):
        def to_statespace(self):
            return super().to_statespace()

    class Stronger(AuxiliarySystem):
        def __init__(self, experiment, exosystem, factor=1.1):
            super().__init__(experiment, exosystem)
            self.factor = factor

        def to_statespace(self):
            return self.factor * super().to_statespace()

    class Own(AuxiliarySystem):
        plant = property(lambda self: 0.9 * AuxiliarySystem.plant.fget(self).to_statespace())

    log = record()
    np.testing.assert_array_equal(design(Same(log, MODES)).K, design(AuxiliarySystem(log, MODES)).K)
    for auxiliary in (Stronger(log, MODES), Stronger.from_plant(PLANT, MODES)):
        assert design(auxiliary).plant.to_statespace().dcgain() == pytest.approx(1.1 * PLANT.dcgain())
    assert design(Own(log, MODES)).plant.to_statespace().dcgain() == pytest.approx(0.9 * PLANT.dcgain())


def test_a_subclass_that_crops_its_record_also_takes_a_model():
    class Cropping(AuxiliarySystem):
        def __init__(self, experiment, exosystem):
            super().__init__(experiment.crop(100), exosystem)

    log = record(excitation=400)
    assert Cropping.from_plant(PLANT, MODES, experiment=log).data_matrices()[0].shape == (1, 298)
    assert design(Cropping.from_plant(PLANT, MODES)).plant.to_statespace().dcgain() == pytest.approx(PLANT.dcgain())


def test_evenly_spaced_lines_are_not_taken_for_a_long_delay():
    """A delay of 2π over their spacing turns every line alike."""
    omega = np.linspace(0.01, 20, 15)
    model, z = from_lines(measured(SAMPLED, omega)).plant.to_statespace(), np.exp(1j * DT * (omega[3:8] + 0.7))
    np.testing.assert_allclose(model(z), SAMPLED(z), rtol=0.1)


@pytest.mark.filterwarnings("ignore::ddreg.UntrustedWarning")
def test_a_gain_that_climbs_at_the_last_line_warns_of_a_resonance():
    plant = control.ss(control.tf(0.28, [1, 0.96], True))
    controller = design(from_lines(measured(plant, np.geomspace(0.002, 2.35, 15), 0.05), MODES))
    assert radius(plant, controller) < 1 or not controller.report.trusted


def test_more_modes_than_a_fit_can_hold_count_as_uncertainty():
    omega, tone = np.linspace(0.02, 2.5, 300), Exosystem.from_frequencies(omega=[0.4])
    duct = control.tf([0.5, *[0] * 55], np.convolve([1, -0.5], [1, *[0] * 59, 0.55]), True)
    plant = from_lines(measured(duct, omega, 0.005), tone).plant
    inside = (plant.omega > omega[0]) & (plant.omega < omega[-1])
    z = np.exp(1j * plant.omega[inside])
    assert (np.abs(plant.to_statespace()(z) - duct(z)) < 3 * plant.deviation[0, 0, inside]).mean() > 0.95


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("inputs", [1, 2])
def test_a_transfer_function_that_is_not_finite_is_refused_before_it_is_converted(bad, inputs, monkeypatch):
    """With slycot, the conversion would never return."""
    plant = control.tf([[[1.0]] * inputs], [[[1.0, bad, 1.0]] * inputs])
    monkeypatch.setattr(control, "ss", lambda *given: pytest.fail("it was converted"))
    with pytest.raises(DataError, match="NaN or infinity"):
        AuxiliarySystem.from_plant(plant, Exosystem.polynomial(0, dt=0.1))
