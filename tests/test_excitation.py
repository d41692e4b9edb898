import control
import numpy as np
import pytest

from ddreg import DataError, Exosystem, IOExperiment, RegulatorDesigner, examples, excite
from tests.truth import PLANT, peak

HUM = Exosystem.from_frequencies(hz=[0, 50], dt=1e-3)
kinds = pytest.mark.parametrize("kind", ["binary", "prbs", "multisine", "noise"])


@kinds
def test_each_input_fills_its_range_with_a_signal_of_its_own(kind):
    signal = excite(HUM, inputs=3, amplitude=[1, 2, 0.1], offset=[0, 5, 0], kind=kind)
    np.testing.assert_allclose(np.abs(signal - [[0], [5], [0]]).max(axis=1), [1, 2, 0.1], rtol=1e-14)
    assert np.abs(np.corrcoef(signal) - np.eye(3)).max() < 0.1
    np.testing.assert_array_equal(excite(HUM, kind=kind), excite(HUM, kind=kind))
    assert not np.array_equal(excite(HUM, kind=kind), excite(HUM, kind=kind, seed=1))


@kinds
@pytest.mark.parametrize(("period", "samples"), [(127, None), (200, None), (31, 400)])
def test_windows_keep_full_rank_once_the_periodic_part_is_removed(kind, period, samples):
    signal = excite(Exosystem.periodic(period), inputs=2, kind=kind, samples=samples)
    fresh = signal[:, period:] - signal[:, :-period]
    windows = np.hstack([np.lib.stride_tricks.sliding_window_view(row, 40) for row in fresh])
    assert np.linalg.cond(windows) < 10


@pytest.mark.parametrize(("kind", "low", "share"), [("prbs", 0, 0.7), ("multisine", 20, 0.99), ("noise", 20, 0.99)])
def test_the_power_is_in_the_band(kind, low, share):
    signal = excite(Exosystem.from_frequencies(hz=50, dt=1e-3), kind=kind, band=(low, 100))[0]
    power, hz = np.abs(np.fft.rfft(signal)) ** 2, np.fft.rfftfreq(len(signal), 1e-3)
    assert power[(low <= hz) & (hz <= 100)].sum() > share * power.sum()


def test_a_multisine_has_low_peaks():
    assert excite(HUM, kind="multisine").std() > 1 / 1.5


@pytest.mark.parametrize("hz", [[0.5], [50, 50.5]])
def test_the_length_covers_slow_tones_and_beats(hz):
    assert excite(Exosystem.from_frequencies(hz=hz, dt=1e-3)).shape == (1, 20_000)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"samples": 30}, "at least 130 are needed"),
        ({"samples": 10**10}, "past the limit"),
        ({"band": (0, 40)}, "leaves out 50 Hz"),
        ({"band": (0, 600)}, "Nyquist"),
        ({"amplitude": 0}, "above zero"),
        ({"amplitude": [1, 2]}, "2 values"),
        ({"time_constant": 1, "bandwidth": 1}, "not both"),
        ({"time_constant": 1e9}, "past the limit"),
        ({"kind": "chirp"}, "one of"),
        ({"inputs": 65}, "limit of 64"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(DataError, match=message):
        excite(HUM, **options)


@kinds
def test_a_record_under_it_gives_a_working_regulator(kind):
    plant = examples.sample_plant()
    hum = Exosystem.from_frequencies(hz=[50, 120], dt=plant.dt)
    record = IOExperiment.simulate(plant, excite(hum, kind=kind, band=(0, 250)), exosystem=hum, noise=0.05, seed=0)
    controller = RegulatorDesigner(record, hum, solver="riccati").design()
    error = IOExperiment.simulate(plant, np.zeros(4000), exosystem=hum, controller=controller, seed=1).y[0]
    assert np.abs(error[-100:]).max() < 1e-3 * np.abs(error).max()


@pytest.mark.parametrize("guess", [{"time_constant": 100}, {"time_constant": 900}, {"bandwidth": 5e-4}])
def test_a_rough_time_constant_gives_a_record_that_serves_a_slow_plant(guess):
    oven, steps = (
        control.ss(control.c2d(control.tf(2, np.polymul([300, 1], [40, 1])), 0.5)),
        Exosystem.polynomial(0, dt=0.5),
    )
    signal = excite(steps, **guess)
    record = IOExperiment.simulate(oven, signal, noise=0.05, seed=0)
    controller = RegulatorDesigner(record, steps).design()
    assert np.mean(np.diff(signal) != 0) < 0.03
    assert controller.report.trusted
    assert peak(oven, controller) < 1.6
    assert controller.report.settling_time < 1000


@pytest.mark.filterwarnings("ignore::ddreg.UntrustedWarning")
@pytest.mark.parametrize("seed", range(3))
def test_the_default_survives_a_bent_sensor_and_reveals_a_dead_zone(seed):
    steps = Exosystem.polynomial(0)
    u = excite(steps, seed=seed)
    y = IOExperiment.simulate(PLANT, u, noise=0.02, seed=seed).y
    assert RegulatorDesigner(IOExperiment(u, y + 0.05 * y**2 / y.std()), steps).design().report.trusted
    y = IOExperiment.simulate(PLANT, u - np.clip(u, -0.4, 0.4), noise=0.02, seed=seed).y
    report = RegulatorDesigner(IOExperiment(u, y), steps).design().report
    assert "depends on the amplitude" in " ".join(report.reasons + report.notes)
