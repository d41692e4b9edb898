"""Where the loop goes when it is told little or nothing, in Python and in C."""

import numpy as np
import pytest

from tests import oven
from tests.runtime.ways import InC, InPython

LIMITS = {"limits": (0, 100)}
pytestmark = pytest.mark.parametrize("way", [InPython, InC])


@pytest.mark.parametrize("structure", ["full", "pi"])
def test_the_reference_of_a_reset_is_kept(way, structure, tmp_path):
    runtime = way(oven.controller("log", structure), tmp_path, **LIMITS)
    runtime.reset(10, 50, 50)
    np.testing.assert_allclose(oven.run(lambda k, y: runtime.step(y, None), 10)[0], 50, atol=1e-6)


@pytest.mark.parametrize(("source", "structure"), [("log", "full"), ("log", "pi"), ("model", "full")])
def test_a_cold_oven_reaches_its_set_point_calmly_without_a_reset(way, source, structure, tmp_path):
    runtime = way(oven.controller(source, structure), tmp_path, **LIMITS)
    y = oven.run(lambda k, y: runtime.step(y, 30), 0)[0]
    assert y.max() < 32
    assert y[-1] == pytest.approx(30, abs=0.01)


@pytest.mark.parametrize("start", [0, 25, 55, 90])
@pytest.mark.parametrize("structure", ["full", "pi"])
def test_without_a_reference_the_first_reading_is_held(way, start, structure, tmp_path):
    runtime = way(oven.controller("log", structure), tmp_path, **LIMITS)
    y = oven.run(lambda k, y: runtime.step(y, None), start)[0]
    assert np.abs(y - y[0]).max() < 0.5


def test_a_reset_with_the_output_alone_finds_the_input(way, tmp_path):
    runtime = way(oven.controller(), tmp_path, **LIMITS)
    runtime.reset(None, 110, None)
    y, u = oven.run(lambda k, y: runtime.step(y, None), 30)
    assert u[0] == pytest.approx(30, abs=0.5)
    assert y[-1] == pytest.approx(110, abs=1e-3)


@pytest.mark.parametrize("first", [[65535], [-127], [np.nan] * 40, [np.nan, 65535, np.nan]], ids=len)
@pytest.mark.parametrize("reference", [None, 30])
def test_a_sensor_that_starts_badly_does_not_heat_the_oven(way, first, reference, tmp_path):
    runtime = way(oven.controller(), tmp_path, **LIMITS)
    y, u = oven.run(lambda k, y: runtime.step(y * 0 + first[k] if k < len(first) else y, reference), 0)
    assert not u[: len(first)].any()
    assert y.max() < (reference or oven.ROOM) + 1
    assert y[-1] == pytest.approx(reference or oven.ROOM, abs=0.01)


def test_until_it_has_a_reading_the_input_is_the_one_that_was_given_or_else_the_safe_one(way, tmp_path):
    runtime = way(oven.controller(), tmp_path, **LIMITS, safe=5)
    assert runtime.step([np.nan], 200) == [5]
    runtime.reset(35, None, 200)
    assert runtime.step([np.nan], 200) == [35]


@pytest.mark.parametrize("code", [65535, 850, 85, 0, -127])
@pytest.mark.parametrize("reference", [None, 170])
@pytest.mark.parametrize("source", ["log", "model"])
def test_a_wild_reading_that_is_given_to_reset_is_not_followed(way, source, code, reference, tmp_path):
    runtime, noise = way(oven.controller(source), tmp_path, **LIMITS, safe=0), np.random.default_rng(0).normal(size=800)
    runtime.reset(50, code, reference)
    y = oven.run(lambda k, y: runtime.step(y + 0.02 * noise[k], reference), 50, 800)[0]
    assert np.abs(y - 170).max() < 0.5
    assert runtime.fault is None


@pytest.mark.parametrize("code", [65535, 85, 0])
@pytest.mark.parametrize("reference", [None, 170])
def test_an_error_code_that_repeats_at_first_does_not_become_the_set_point(way, code, reference, tmp_path):
    runtime, noise = way(oven.controller(), tmp_path, **LIMITS, safe=0), np.random.default_rng(0).normal(size=1500)
    y = oven.run(lambda k, y: runtime.step(y * 0 + code if k < 3 else y + 0.02 * noise[k], reference), 50)[0]
    assert np.abs(y - 170).max() < 8  # the heater is off for those samples
    assert y[-1] == pytest.approx(170, abs=0.1 if reference else 2)
    assert runtime.fault is None


def test_a_vibration_that_is_larger_than_the_record_does_not_keep_the_loop_from_starting(way, tmp_path):
    runtime = way(oven.controller(), tmp_path, **LIMITS)
    y = oven.run(lambda k, y: runtime.step(y + 40 * (-1) ** k + 0.01 * np.sin(k), 100), 50)[0]
    assert runtime.restarts <= 1
    assert y[-1] < 140
