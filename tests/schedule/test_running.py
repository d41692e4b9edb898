import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.export.test_c import self_test
from tests.runtime.ways import WAYS
from tests.schedule.rigs import LIMITS, Heater, designed, run


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(("start", "goal"), [(2.5, 60), (60, 4), (12, 18)])
def test_moves_settle_without_overshoot_or_a_false_trip(way, start, goal, tmp_path):
    running = WAYS[way](designed(), tmp_path, limits=LIMITS, safe=0.0)
    running.reset(np.sqrt(start), start, start)
    heat, volts = run(lambda k, y: running.step([y], goal), Heater(np.sqrt(start)), 300)
    assert volts[0] == pytest.approx(np.sqrt(start))
    assert heat[-1] == pytest.approx(goal, abs=1e-3)
    assert ((heat - goal) / (goal - start)).max() < 0.12
    assert running.fault is None


def test_it_starts_with_the_input_that_the_level_needs():
    assert designed().runtime(limits=LIMITS).step(40.0, 40.0)[0] == pytest.approx(np.sqrt(40), rel=0.04)


def test_the_guard_trips_on_a_dead_actuator():
    runtime = designed().runtime(limits=LIMITS, safe=0.0)
    runtime.reset(u=7, y=49)
    _, volts = run(lambda k, y: runtime.step(y, 49.0), Heater(7), 400, acting=lambda k, u: u * (k < 20))
    assert runtime.fault.code == "no_response"
    assert volts[-1] == 0


def test_it_does_not_wind_up_under_a_load_that_is_too_much():
    runtime = designed().runtime(limits=LIMITS)
    runtime.reset(u=7, y=49)
    heat, volts = run(lambda k, y: runtime.step(y, 49.0), Heater(7), 1200, draught=lambda k: 3.0 if k < 1000 else 1.0)
    assert volts[990] == LIMITS[1]
    assert np.abs(heat[1100:] - 49).max() < 0.5


def test_a_change_of_the_gains_causes_no_bump():
    """A PI gets no feedforward, so at rest only a change of its gains could move the input."""
    runtime = designed("draught", "pi").runtime(limits=LIMITS)
    runtime.reset(u=3, y=9, d=1.0)
    run(lambda k, y: runtime.step(y, 9.0, d=1.0), heater := Heater(3), 400, acting=lambda k, u: u - 1)
    assert_allclose([runtime.step(heater.heat, 9.0, d=level)[0] for level in (6.0, 6.0, 1.0, 3.0, 3.0)], 4, atol=1e-4)


def test_the_input_follows_a_measured_signal_before_the_error_does():
    def draught(k):
        return np.interp(k, [20, 120], [1, 6])

    errors = []
    for told in (draught, lambda k: 6.0):
        runtime = designed("draught").runtime(limits=LIMITS)
        runtime.reset(u=3, y=9, d=told(0))
        heat, _ = run(lambda k, y: runtime.step(y, 9.0, d=told(k)), Heater(3), 300, draught)  # noqa: B023
        errors.append(np.abs(heat - 9).sum())
    assert errors[0] < 0.5 * errors[1]


@pytest.mark.parametrize("lost", [np.nan, -9999.0])
@pytest.mark.parametrize("known_at_first", [True, False])
def test_it_bears_a_lost_signal(lost, known_at_first):
    runtime = designed("draught").runtime(limits=LIMITS)
    runtime.reset(u=3, y=9, d=1.0 if known_at_first else lost)
    heat, _ = run(lambda k, y: runtime.step(y, 12.0, d=lost), Heater(3), 500)
    assert runtime.missing_d == 500
    assert heat[-1] == pytest.approx(12, abs=1e-3)


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
@pytest.mark.parametrize("precision", ["double", "float"])
@pytest.mark.parametrize(("signal", "structure"), [("heat", "full"), ("draught", "full"), ("heat", "pi")])
def test_the_c_passes_its_self_test(signal, structure, precision, tmp_path):
    controller = designed(signal, structure)
    controller.export_c(tmp_path, name="reg", precision=precision, limits=LIMITS, safe=0.0, max_input_rate=1.0)
    assert self_test(tmp_path).returncode == 0
