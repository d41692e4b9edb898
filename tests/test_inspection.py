import numpy as np
import pytest
import scipy.signal

from ddreg import IOExperiment
from ddreg._identify.inspection import advice, excitation

WHITE = np.random.default_rng(0).normal(size=8000)


def record(u, pole=0.5):
    return IOExperiment(u, scipy.signal.lfilter([0, 1], np.poly([pole, pole]), u))


@pytest.mark.parametrize(
    ("second", "fault"),
    [
        (0 * WHITE, "never moves"),
        (np.arange(8000) > 50, "a few steps"),
        (3 - 2 * WHITE, "follows the other"),
        (np.sin(np.arange(8000)), "sinusoids"),
    ],
)
def test_faults_of_an_input(second, fault):
    run = IOExperiment([WHITE, second], WHITE)
    assert excitation(run, 0).band == pytest.approx((0.05 * np.pi, 0.9 * np.pi), abs=0.05)
    assert not excitation(run, 0).fault
    assert fault in excitation(run, 1).fault


def test_a_good_record_needs_no_advice():
    assert advice(record(WHITE)) == []


def test_cropping():
    assert "--crop 2999:11000." in advice(record(np.pad(WHITE, (3000, 0))))[0]
    start_up = IOExperiment(WHITE, WHITE + 500 * (np.arange(8000) < 30))
    assert "--crop 60:8000." in advice(start_up)[0]


def test_decimating_keeps_the_regulated_frequencies():
    held = record(np.repeat(WHITE[:800], 10), 0.98)
    assert "--decimate 10." in advice(held)[0]
    assert "--decimate 5." in advice(held, top=0.3)[0]
    assert advice(held, top=1.0) == []
