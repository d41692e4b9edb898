import pickle

import control
import numpy as np
import pytest
import scipy.signal

import ddreg
from ddreg import Exosystem, IOExperiment, RegulatorDesigner, examples
from ddreg._identify.record import Record
from tests.truth import MODES, PAPER_MODES, PLANT, peak, radius, random_plant, record, regulates, stabiliser


def design(experiment, exosystem=MODES, **options):
    controller = RegulatorDesigner(experiment, exosystem, **options).design()
    assert controller.report.trusted
    return controller


@pytest.mark.parametrize("noise", [0, 0.03])
@pytest.mark.parametrize(
    "plant",
    [
        random_plant(0, 3),
        random_plant(1, 5, 2, 2),
        random_plant(2, 4, 3, 1),
        control.ss(PLANT.A, PLANT.B, PLANT.C, 0.7, True),
        control.ss(control.tf([1, -1.5], [1, -0.7, 0.1], True)),
        control.ss(control.tf([0.5, 0.2], [1, -1.2, 0.5, *[0] * 30], True)),
    ],
    ids=["siso", "mimo", "wide", "feedthrough", "non-minimum phase", "delay"],
)
def test_stable_plants_get_good_margins(plant, noise):
    controller = design(record(plant, noise=noise))
    assert regulates(plant, controller)
    assert peak(plant, controller) < 1.55
    assert controller.report.settling_time < 1000


@pytest.mark.parametrize("noise", [0, 0.03])
def test_an_unstable_plant_recorded_in_closed_loop(noise):
    plant = control.ss(control.tf([0.1, 0.1], np.poly([1.15, 0.85]), True))
    controller = design(record(plant, noise=noise, controller=stabiliser(plant)))
    assert regulates(plant, controller)
    assert peak(plant, controller) < 2


@pytest.mark.parametrize("seed", range(4))
def test_the_aircraft_from_21_samples(seed):
    aircraft, rng = examples.aircraft(), np.random.default_rng(seed)
    controller = design(record(aircraft, PAPER_MODES, 21, Q=[[1, 0]], x0=rng.normal(size=4), seed=seed), PAPER_MODES)
    assert regulates(aircraft, controller)
    assert peak(aircraft, controller) < 10
    assert controller.report.settling_time / aircraft.dt < 2000


@pytest.mark.parametrize(
    "exosystem",
    [
        Exosystem.polynomial(2),
        Exosystem(-1),
        Exosystem(1.001),
        Exosystem(np.kron([[1, 1], [0, 1]], [[0.6, 0.8], [-0.8, 0.6]])),
        Exosystem.periodic(12),
    ],
    ids=["parabola", "nyquist", "growing", "repeated", "periodic"],
)
def test_the_error_dies_out_for_every_kind_of_mode(exosystem):
    controller = design(record(exosystem=exosystem, excitation=600, noise=0.01), exosystem)
    y = record(exosystem=exosystem, excitation=np.zeros(5000), controller=controller.to_statespace(), seed=5).y
    assert np.abs(y[0, -100:]).max() < 1e-6 * np.abs(y).max()


def test_repetitive_control_with_a_period_of_200():
    exosystem = Exosystem.periodic(200)
    controller = design(record(exosystem=exosystem, excitation=3000, noise=0.02), exosystem)
    assert regulates(PLANT, controller)
    assert controller.report.solver == "riccati"


def test_an_output_that_is_only_measured():
    plant = random_plant(4, 3, 1, 2)
    controller = design(record(plant, noise=0.02), regulated="y[1]")
    assert controller.regulated == ("y[1]",)
    assert regulates(plant, controller)


def test_units_and_offsets_do_not_matter():
    experiment = record(random_plant(1, 4, 2, 2), noise=0.02)
    inputs, outputs = np.array([[1e-6], [300]]), np.array([[1e7], [0.01]])
    moved = IOExperiment((experiment.u + 40) * inputs, (experiment.y - 900) * outputs)
    first, second = (design(one).to_statespace()(np.exp(0.9j)) for one in (experiment, moved))
    np.testing.assert_allclose(second / inputs * outputs.T, first, rtol=1e-3)


def test_states_that_do_not_matter_are_dropped():
    faint = control.ss(control.tf(1e-5, np.poly([0.3, -0.4, 0.2 + 0.5j, 0.2 - 0.5j]).real, True))
    designer = RegulatorDesigner(record(PLANT + faint), MODES)
    assert designer.auxiliary.order == 6
    assert designer.design().report.order <= 2 + MODES.degree


def test_exact_data_of_a_slow_plant_of_high_order():
    chain, exosystem = examples.mass_spring_chain(12, collocated=True, dt=0.004), Exosystem.polynomial(0)
    assert regulates(chain, design(record(chain, exosystem, 2000), exosystem))


def test_a_delay_beyond_the_first_lags_is_found():
    plant = control.ss(control.tf(0.4, [1, -0.6, *[0] * 100], True))
    auxiliary = ddreg.AuxiliarySystem(record(plant, excitation=2000, noise=0.05), MODES)
    assert auxiliary.to_statespace()(np.exp(0.2j)) == pytest.approx(plant(np.exp(0.2j)), abs=0.05)


@pytest.mark.parametrize("kind", ["prbs", "multisine", "noise"])
def test_our_own_band_limited_excitations_are_enough(kind):
    excitation = ddreg.excite(MODES, kind=kind, band=(0, 0.15))
    assert regulates(PLANT, design(record(excitation=excitation, noise=0.02)))


@pytest.mark.filterwarnings("ignore::ddreg.UntrustedWarning")
def test_an_input_with_no_high_frequencies_still_gives_a_sensible_design():
    smooth = scipy.signal.lfilter(*scipy.signal.butter(6, 0.05), np.random.default_rng(0).normal(size=2000))
    steps = Exosystem.polynomial(0)
    assert regulates(PLANT, RegulatorDesigner(record(PLANT, steps, smooth, noise=0.02), steps).design())


def test_other_frequencies_need_no_second_pass(monkeypatch):
    designer = RegulatorDesigner(record(noise=0.02), MODES)
    monkeypatch.setattr(Record, "factor", None)
    other = Exosystem.from_frequencies(omega=[0.2, 1.3])
    controller = designer.retarget(other).design()
    np.testing.assert_array_equal(controller.exosystem.omega, other.omega)
    assert regulates(PLANT, controller)
    assert designer.exosystem is MODES


def test_designers_pickle_and_designs_repeat():
    designer = RegulatorDesigner(record(noise=0.02), MODES)
    first, second = designer.design(), pickle.loads(pickle.dumps(designer)).design()
    np.testing.assert_array_equal(first.K, second.K)
    assert radius(PLANT, second) < 1


@pytest.mark.parametrize("angle", [0.3, 0.9, 1.7])
def test_the_pattern_in_a_sines_rounding_errors_is_not_taken_for_a_mode(angle):
    plant, tone = control.ss(control.tf([0.02, 0.02], [1, -2, 1], True)), Exosystem.from_frequencies(omega=angle)
    log = record(plant, None, 2000, controller=stabiliser(plant))
    assert regulates(plant, design(IOExperiment(log.u, log.y + np.cos(angle * np.arange(2000))), tone))
