import control
import numpy as np
import pytest
import scipy.signal

from ddreg import DataError, Exosystem, IOExperiment, examples
from ddreg._identify.tones.search import find_tones
from tests.truth import stabiliser

TIME = np.arange(2000)


def tone(angle, phase=1.0):
    return 2**0.5 * np.cos(angle * TIME + phase)


def ring(u, radius=0.97, angle=0.5):
    y = scipy.signal.lfilter([0, 1, 0.5], [1, -2 * radius * np.cos(angle), radius**2], u)
    return y / y.std()


def angles(u, y, known=()):
    return [found.angle for found in find_tones(np.atleast_2d(u), np.atleast_2d(y), known)]


@pytest.fixture(params=range(3))
def signals(request):
    """White excitation, and sensor noise 20 dB below a unit response."""
    return np.random.default_rng(request.param).normal(size=(2, 2000)) * [[1], [0.1]]


@pytest.mark.parametrize("level", [0, 1])
@pytest.mark.parametrize("truth", [[], [0.5], [0.02, 0.49, 2.9], [1, 1.005], [np.pi]])
def test_tones_on_and_off_a_resonance(signals, truth, level):
    u, noise = signals
    y = 40 + ring(u) + level * noise + sum(map(tone, truth))
    assert angles(1e-6 * u, 1e9 * y) == pytest.approx(truth, abs=1e-4)


def test_what_is_no_tone(signals):
    u, noise = signals
    sines = sum(tone(k / 10, k * k) for k in range(1, 12))
    assert not angles(u, ring(u, 1.0) + noise)
    assert not angles(u, ring(u) + 0.1 * ring(u, 1.0, 1.5) + noise)
    assert not angles(u, ring(u) + ring(noise, 0.99, 1.2) + noise)
    assert not angles(u, ring(u) + noise + 5 * (TIME / 2000) ** 3)
    assert not angles(sines, ring(sines) + noise)
    assert not angles(tone(0.3), ring(tone(0.3)) + noise)
    assert not angles(0 * u, 0 * u)


def test_more_undamped_modes_than_the_window_can_hold_are_no_tones(signals):
    u, noise = signals
    assert not angles(u, sum(ring(u, 1.0, angle) for angle in np.arange(1, 9) / 7) / 8**0.5 + noise)


def test_known_tones_are_left_out(signals):
    u, noise = signals
    assert angles(u, ring(u) + noise + tone(1) + tone(2), [0, 1]) == pytest.approx([2], abs=1e-4)


def test_with_no_excitation_in_open_or_closed_loop(signals):
    y = signals[1] + tone(1)
    assert angles(0 * y, y) == pytest.approx([1], abs=1e-4)
    assert angles(-0.3 * y, y) == pytest.approx([1], abs=1e-4)


def test_a_wandering_tone(signals):
    u, noise = signals
    (found,) = find_tones(u[None], (ring(u) + noise + tone(1, 0.5 * np.sin(TIME / 100)))[None])
    assert not found.steady
    assert found.angle == pytest.approx(1, abs=1e-3)
    assert found.deviation == pytest.approx(0.005 / 2**0.5, rel=0.3)


def test_the_deviation_is_that_of_the_errors():
    scores = []
    for seed in range(30):
        u, noise = np.random.default_rng(seed).normal(size=(2, 600))
        (found,) = find_tones(u[None], (ring(u) + 0.1 * noise + tone(0.8, seed)[:600])[None])
        scores.append((found.angle - 0.8) / found.deviation)
        assert found.amplitudes == pytest.approx([2**0.5], rel=0.05)
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.4


def test_estimate_on_an_unstable_plant_with_two_channels_in_closed_loop():
    plant = control.ss(np.diag([1.05, 0.9]), [[1, 0.3], [0, 1]], np.eye(2), 0, 0.01)
    truth = Exosystem.from_frequencies(hz=[3, 11, 27], dt=0.01)
    record = IOExperiment.simulate(plant, 2000, exosystem=truth, controller=-0.3 * np.eye(2), noise=0.1, seed=0)
    found = Exosystem.estimate(record)
    assert found.dt == 0.01
    assert (np.abs(found.hz - truth.hz) < 4 * found.hz_uncertainty).all()
    assert (found.omega_uncertainty * 0.01 < 1e-3).all()
    assert np.isnan(truth.hz_uncertainty).all()


def test_estimate_says_why_it_has_nothing():
    record = IOExperiment.simulate(examples.sample_plant(), 1000, noise=0.1, seed=0)
    for given, message in ((record, "no tone"), (record.crop(0, 50), "takes 100 samples"), ([record], "one IOExp")):
        with pytest.raises(DataError, match=message):
            Exosystem.estimate(given)


def test_many_undamped_modes_that_a_loop_damps_are_seldom_tones():
    modes = [control.ss(control.tf([angle, 0], [1, -2 * np.cos(angle), 1], True)) for angle in np.arange(1, 11) / 10]
    plant, fooled = sum(modes[1:], modes[0]) * 0.02, 0
    for seed in range(16):
        log = IOExperiment.simulate(plant, 2000, controller=stabiliser(plant), seed=seed)
        noise = 0.1 * log.y.std() * np.random.default_rng([seed, 1]).normal(size=2000)
        fooled += bool(angles(log.u, log.y + noise))
    assert fooled <= 4
