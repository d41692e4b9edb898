import copy

import control
import numpy as np
import pytest

from ddreg import OutputFeedbackController
from ddreg.controller import blueprint_of
from tests.moving.rigs import ALL, BAND, case, cut, run, speeds_of, stepping, tones

N = 4000
NOISE = 0.01 * np.random.default_rng(0).normal(size=3 * N)


@pytest.mark.parametrize("name", ALL)
def test_a_sweep_is_cancelled_on_the_true_plant(name):
    rig, speeds = case(name), speeds_of(name, N)
    disturbance, (runtime, step) = tones(speeds, rig.orders) + NOISE[:N], stepping(rig, speeds)
    assert rig.controller.report.trusted
    assert cut(disturbance, run(rig.plant, step, disturbance)[0][:, N // 2 :]) > 25
    np.testing.assert_allclose(np.sort(runtime.hz) * 2 * np.pi, speeds[-1], rtol=0.005)


@pytest.mark.parametrize("fault", ["noisy", "stepped", "missing", "glitches"])
def test_a_poor_tachometer_does_no_harm(fault):
    rig, speeds, rng = case("measured"), speeds_of("measured", N), np.random.default_rng(1)
    times = np.arange(N)[:, None]
    readings = {
        "noisy": speeds * (1 + 0.005 * rng.normal(size=speeds.shape)),
        "stepped": np.repeat(speeds[::20], 20, axis=0),
        "missing": np.where(times % 200 > 170, np.nan, speeds),
        "glitches": np.where(times % 300 == 299, rng.choice([0, 50, np.inf], speeds.shape), speeds),
    }[fault]
    disturbance = tones(speeds) + NOISE[:N]
    assert cut(disturbance, run(rig.plant, stepping(rig, readings)[1], disturbance)[0][:, 500:]) > 22


@pytest.mark.parametrize("name", ["unknown", "three unknown", "unknown orders"])
def test_it_is_quiet_in_silence_and_after_the_tones_have_gone(name):
    rig, speeds = case(name), speeds_of(name, 3 * N)
    disturbance = tones(speeds[:, :1], rig.orders) * (np.arange(3 * N) // N == 1) + NOISE
    runtime, step = stepping(rig, speeds)
    (y,), _ = run(rig.plant, step, disturbance)
    assert cut(disturbance[N : 2 * N], y[N + 1500 : 2 * N]) > 25
    for quiet in (slice(N), slice(-N // 2, None)):
        assert abs(cut(disturbance[quiet], y[quiet])) < 0.2
    assert np.isnan(runtime.hz).all()


@pytest.mark.parametrize(("name", "least"), [("two measured", 25), ("three unknown", 12)])
def test_tones_may_cross(name, least):
    rig, rising = case(name), np.linspace(0.5, 0.7, 2 * N)
    speeds = np.column_stack([rising, rising[::-1]])
    disturbance = tones(speeds) + NOISE[: 2 * N]
    y = run(rig.plant, stepping(rig, speeds)[1], disturbance)[0][:, 1500:]
    assert cut(disturbance, y) > least
    assert np.abs(y).max() < 1.5 * np.abs(disturbance).max()


@pytest.mark.parametrize("name", ["measured", "unknown"])
def test_a_tone_that_leaves_the_band_is_let_go(name):
    rig, speeds = case(name), np.linspace(0.6, 1.3, 2 * N)[:, None]
    disturbance = tones(speeds) + NOISE[: 2 * N]
    y, u = run(rig.plant, stepping(rig, speeds)[1], disturbance)
    assert np.abs(y).max() < 1.5
    assert np.abs(u[:, -N // 2 :]).max() < 0.02


def test_a_zero_in_the_band_is_let_go_and_reported():
    rig, speeds = case("zero"), np.linspace(*BAND, 3 * N)[:, None]
    report, disturbance = rig.controller.report, tones(speeds) + NOISE
    ((low, high),) = report.band.let_go
    assert report.trusted
    assert 0.6 < low < 0.7 < high < 0.8
    assert "lets go" in " ".join(report.notes)
    assert not rig.controller.at(omega=0.7).report.trusted
    y = run(rig.plant, stepping(rig, speeds)[1], disturbance)[0][0]
    assert cut(disturbance, y[500:N]) > 20
    assert np.abs(y).max() < 1.5


def test_limits_hold_and_it_recovers_from_an_overload():
    rig, speeds = case("measured"), speeds_of("measured", N)
    disturbance = tones(speeds) * np.where(np.arange(N) < N // 2, 10, 0.5)
    y, u = run(rig.plant, stepping(rig, speeds, limits=(-0.5, 0.5))[1], disturbance)
    assert np.abs(u).max() == 0.5
    assert cut(disturbance[: N // 2], y[:, : N // 2]) > 0
    assert cut(disturbance[-500:], y[:, -500:]) > 30


def test_a_set_point_is_held_under_the_tones():
    rig, speeds = case("orders"), speeds_of("orders", 2 * N)
    runtime = rig.controller.runtime()
    y = run(rig.plant, lambda k, y: runtime.step(y, 3.0, omega=speeds[k]), tones(speeds, rig.orders) + 1)[0]
    np.testing.assert_allclose(y[0, -500:], 3, atol=0.05)


@pytest.mark.parametrize("name", ["measured", "orders", "mimo"])
def test_at_a_steady_speed_it_is_the_ordinary_controller_of_at(name):
    rig, errors = case(name), np.random.default_rng(0).normal(size=(case(name).plant.noutputs, 200))
    step = stepping(rig, np.full((200, 1), 0.55))[1]
    linear = control.forced_response(rig.controller.at(omega=0.55).to_statespace(), U=errors, squeeze=False).outputs
    np.testing.assert_allclose(np.transpose([step(*pair) for pair in enumerate(errors.T)]), linear, atol=1e-8)


@pytest.mark.parametrize("name", ["orders", "unknown"])
def test_python_control_steps_it_alike(name):
    rig, speeds = case(name), speeds_of(name, 900)
    y, runtime = tones(speeds, rig.orders), rig.controller.runtime()
    signals = np.vstack([y, *(speeds.T / (2 * np.pi) if rig.measured else ())])
    theirs = control.input_output_response(runtime.to_iosystem(), np.arange(900), signals).outputs
    ours = [
        runtime.step(value, omega=speed if rig.measured else None)[0] for value, speed in zip(y, speeds, strict=True)
    ]
    np.testing.assert_allclose(np.ravel(theirs), ours, atol=1e-9)
    assert np.abs(ours[-100:]).max() > 0.1


def test_a_copy_of_a_running_runtime_goes_on_alike():
    runtime, y = case("unknown").controller.runtime(), np.cos(0.6 * np.arange(900))
    for value in y[:600]:
        runtime.step(value)
    other = copy.deepcopy(runtime)
    assert [runtime.step(value)[0] for value in y[600:]] == [other.step(value)[0] for value in y[600:]]


def test_a_negative_speed_is_followed_by_its_size():
    rig, speeds = case("measured"), speeds_of("measured", 1500)
    forward, backward = (run(rig.plant, stepping(rig, sign * speeds)[1], tones(speeds))[0] for sign in (1, -1))
    np.testing.assert_array_equal(forward, backward)
    assert cut(tones(speeds), backward[:, 700:]) > 25


def test_the_correction_for_an_unknown_tone_backs_off_when_it_does_harm():
    """The tone swings to and fro faster than it can be tracked."""
    rig, design = case("three unknown"), blueprint_of(case("three unknown").controller)
    disturbance = tones(0.6 + 0.15 * np.sin(2 * np.pi * np.arange(2 * N) / 1200)[:, None]) + NOISE[: 2 * N]
    stubborn = design.canceller._replace(tracker=design.canceller.tracker._replace(high_pass=0.0))
    with_it, without = (
        cut(disturbance, run(rig.plant, stepping(rig._replace(controller=one), None)[1], disturbance)[0])
        for one in (rig.controller, OutputFeedbackController(design.with_part(stubborn)))
    )
    assert without < -0.7
    assert with_it > -0.25
