"""The example plants against their physics. Run as a script, this file writes the sample log again."""

import control
import numpy as np
import pytest

from ddreg import DataError, examples


def simulate_sample_log():
    plant, rng = examples.sample_plant(), np.random.RandomState(800)  # this generator's stream never changes
    warm_up, samples = 800, 3200
    time = np.arange(-warm_up, samples) * plant.dt
    drive = rng.choice([-0.8, 0.8], len(time))
    response = control.forced_response(plant, U=drive).outputs
    hum = 6.0 * np.sin(2 * np.pi * 50 * time + 0.7) + 3.5 * np.sin(2 * np.pi * 120 * time + 2.1)
    noise = response.std() * 10 ** (-35 / 20) * rng.standard_normal(len(time))
    return np.column_stack([time, 2.5 + drive, 140 + response + hum + noise])[warm_up:]


def resonances_hz(plant):
    poles = plant.poles()
    return np.sort(np.abs(np.log(poles[poles.imag > 1e-9]))) / (2 * np.pi * plant.dt)


def test_the_sample_log_is_a_simulation_of_the_sample_plant():
    assert examples.sample_log().read_text().splitlines()[0] == "time,u,y"
    shipped = np.loadtxt(examples.sample_log(), delimiter=",", skiprows=1)
    np.testing.assert_allclose(shipped, simulate_sample_log(), rtol=0, atol=6e-4)
    np.testing.assert_allclose(resonances_hz(examples.sample_plant()), [34, 86, 170])


def test_the_aircraft_has_four_poles_at_one():
    plant = examples.aircraft()
    assert plant.dt == 0.25
    np.testing.assert_allclose(np.poly(plant.A), [1, -4, 6, -4, 1], atol=1e-9)


@pytest.mark.parametrize(
    ("minimum_phase", "gain", "seconds"),
    [(True, [[2.6, 1.5], [1.4, 2.8]], [23, 30, 62, 90]), (False, [[1.5, 2.5], [2.5, 1.6]], [39, 56, 63, 91])],
)
def test_the_tanks_have_the_published_gains_and_time_constants(minimum_phase, gain, seconds):
    plant = examples.quadruple_tank(minimum_phase)
    np.testing.assert_allclose(plant.dcgain(), gain, atol=0.06)
    np.testing.assert_allclose(np.sort(-plant.dt / np.log(plant.poles().real)), seconds, atol=1)
    assert (np.abs(plant.zeros()).max() < 1) == minimum_phase


@pytest.mark.parametrize("masses", [1, 2, 7])
def test_a_chain_resonates_where_a_fixed_free_chain_does(masses):
    plant = examples.mass_spring_chain(masses)
    expected = 100 * np.sin((2 * np.arange(masses) + 1) * np.pi / (4 * masses + 2)) / (2 * np.pi)
    np.testing.assert_allclose(resonances_hz(plant), expected)
    loaded = examples.mass_spring_chain(masses, load=1.0, collocated=True)
    assert (resonances_hz(loaded) < expected).all()
    np.testing.assert_allclose([plant.dcgain(), loaded.dcgain()], 1000 / 2500)


def test_the_inverter_resonates_and_conducts_as_its_circuit():
    plant = examples.lcl_inverter()
    assert resonances_hz(plant) == pytest.approx([np.sqrt(3e-3 / (2e-3 * 1e-3 * 10e-6)) / (2 * np.pi)], rel=0.01)
    assert plant.dcgain() == pytest.approx(1 / 0.4)
    assert not (plant.C @ plant.B).any()
    assert resonances_hz(examples.lcl_inverter(grid_inductance=2e-3)) < resonances_hz(plant)


def test_the_disk_drive_is_a_mass_between_pivot_and_resonances():
    plant, omega = examples.disk_drive(), 2 * np.pi * 500
    assert abs(plant(np.exp(1j * omega * plant.dt))) == pytest.approx(2e6 / omega**2, rel=0.04)


def test_the_reactor_is_the_slope_of_its_balances():
    def balances(concentration, temperature):
        reaction = 7.2e10 * np.exp(-8750 / temperature) * concentration
        return np.array([1 - concentration - reaction, 350 - temperature + (5e4 * reaction - 500 * temperature) / 239])

    slopes = np.column_stack([balances(0.5 + 1e-9j, 350).imag, balances(0.5, 350 + 1e-9j).imag]) / 1e-9
    poles = np.sort(examples.unstable_reactor().poles().real)
    np.testing.assert_allclose(poles, np.exp(np.sort(np.linalg.eigvals(slopes)) * 3 / 60), rtol=1e-4)
    assert poles[-1] > 1


@pytest.mark.parametrize("options", [{"masses": 0}, {"masses": 10**9}, {"load": -1}, {"damping": "a"}, {"dt": 0}])
def test_a_bad_parameter_is_named(options):
    with pytest.raises(DataError, match=next(iter(options))):
        examples.mass_spring_chain(**options)


if __name__ == "__main__":
    np.savetxt(examples.sample_log(), simulate_sample_log(), "%.5f,%.1f,%.3f", header="time,u,y", comments="")
