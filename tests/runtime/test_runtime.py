import pickle

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ddreg import DataError, Exosystem, UntrustedWarning, examples
from tests import designs
from tests.designs import U_LEVEL, Y_LEVEL, at_operating_point, case, decay_samples, run_loop, waves

LIMITS = (U_LEVEL - 1, U_LEVEL + 1)


def settling(controller, y, tolerance):
    """The samples until every regulated error stays within `tolerance`."""
    rows = [controller.outputs.index(name) for name in controller.regulated]
    return 1 + np.flatnonzero(np.abs(y[rows] - Y_LEVEL).max(axis=0) > tolerance).max(initial=0)


def test_steps_on_paper():
    runtime = designs.on_paper().runtime()
    assert runtime.step(10) == pytest.approx([1])
    assert runtime.step(12) == pytest.approx([1 - 0.1 * 2])
    assert runtime.step(12, reference=13) == pytest.approx([1 - 0.5 * 2 + 0.1])
    assert runtime.step(np.nan) == pytest.approx([1 - 0.5 * 1 + 0.1])
    assert runtime.step(13) == pytest.approx([1 - 0.5 * 1])
    runtime.reset()
    assert runtime.step(10) == pytest.approx([1])


@pytest.mark.parametrize("name", designs.ALL)
def test_without_limits_it_is_the_linear_controller_about_the_offsets(name):
    _, experiment, controller = case(name)
    assert_allclose(controller.input_offset, experiment.u.mean(axis=1))
    assert_allclose(controller.output_offset, experiment.y.mean(axis=1))
    errors = np.random.default_rng(0).uniform(-0.5, 0.5, (20, len(controller.outputs))).T * 0.1 * experiment.y.std()
    runtime = at_operating_point(controller)
    u = np.array([runtime.step(controller.output_offset + error) for error in errors.T]).T
    linear = control.forced_response(controller.to_statespace(), inputs=errors, squeeze=False).outputs
    assert_allclose(u - controller.input_offset[:, None], linear, atol=1e-9 * np.abs(linear).max())


@pytest.mark.parametrize("name", designs.STABLE)
def test_recovers_from_long_saturation_about_as_fast_as_the_plant_allows(name):
    plant, _, controller = case(name)
    draining = 1 / -np.log(np.abs(plant.poles()).max())
    span = decay_samples(plant, controller, 1e3) + int(6 * draining)
    du = 0.5 * waves(controller, plant.ninputs, 3 * span)
    tolerance = 0.05 * np.abs(run_loop(plant, lambda k, y: U_LEVEL, du)[0] - Y_LEVEL)[:, -span:].max()

    def recovery(before):
        runtime = controller.runtime(limits=LIMITS)
        runtime.reset(u=[U_LEVEL] * plant.ninputs)
        load = du * np.where(np.arange(3 * span) < 2 * span, 2 * before, 1)
        y, u = run_loop(plant, lambda k, y: runtime.step(y, Y_LEVEL), load)
        return settling(controller, y[:, 2 * span :], tolerance), u

    from_rest, _ = recovery(0)
    for overload in (3, 30):
        after, u = recovery(overload)
        assert LIMITS[0] <= u.min() <= u.max() <= LIMITS[1]
        assert np.isin(u[:, : 2 * span], LIMITS).any(axis=0).mean() > 0.1
        assert after <= 2 * from_rest + 2 * np.log(2 * overload / 0.05) * draining


def test_a_short_saturation_costs_little_time():
    heater = control.ss(control.c2d(control.tf(0.6, np.polymul([140, 1], [20, 1])), 1.0))
    controller = designs.design(heater, Exosystem.polynomial(0), samples=4000, noise=1e-4).controller
    kick = np.full((1, 3000), 0.3)

    def recovery(controller, limits):
        runtime = controller.runtime(limits=limits)
        runtime.reset(u=U_LEVEL, y=Y_LEVEL, reference=Y_LEVEL)
        y, u = run_loop(heater, lambda k, y: runtime.step(y, Y_LEVEL), 0 * kick, kick)
        return settling(controller, y, 0.015), np.abs(u - U_LEVEL).max()

    free, peak = recovery(controller, None)
    limits = (U_LEVEL - peak / 2, U_LEVEL + peak / 2)
    assert recovery(controller, limits)[0] < 1.3 * free


@pytest.mark.parametrize("omega", [0, 15])
def test_a_high_gain_loop_does_not_lock_into_an_oscillation_between_the_limits(omega):
    plant = examples.mass_spring_chain()
    exosystem = Exosystem.from_frequencies(omega=omega, dt=plant.dt)
    controller = designs.design(plant, exosystem, method="direct").controller
    runtime = controller.runtime(limits=LIMITS)
    runtime.reset(u=U_LEVEL)
    du = waves(controller, 1, 5000) * np.repeat([3, 0.5], [2000, 3000])
    error = np.abs(run_loop(plant, lambda k, y: runtime.step(y, Y_LEVEL), du)[0][0] - Y_LEVEL)
    assert error[-100:].max() < 1e-3 * error.max()


@pytest.mark.parametrize("name", designs.ALL)
def test_a_stuck_error_does_not_wind_the_state_up(name):
    controller = case(name).controller
    system = controller.runtime(limits=(-1e3, 1e3)).to_iosystem()
    error = controller.output_offset[:, None] + 1e4 * waves(controller, len(controller.outputs), 2000)
    size = np.abs(control.input_output_response(system, np.arange(2000) * controller.dt, error).states)
    assert size[:, 1500:].max() < 1.2 * size[:, 500:1000].max()


@pytest.mark.parametrize("name", ["rig", "mimo", "direct"])
def test_reporting_the_applied_input_equals_knowing_the_limits(name):
    plant, _, controller = case(name)
    du = 3 * waves(controller, plant.ninputs, 300)
    limited, told, applied = controller.runtime(limits=LIMITS), controller.runtime(readback_tolerance=0), [None]

    def clipped_outside(k, y):
        applied[0] = np.clip(told.step(y, Y_LEVEL, applied=applied[0]), *LIMITS)
        return applied[0]

    expected = run_loop(plant, lambda k, y: limited.step(y, Y_LEVEL), du)[1]
    assert np.isin(expected, LIMITS).any()
    assert_allclose(run_loop(plant, clipped_outside, du)[1], expected, atol=1e-8)


def test_follows_manual_control_and_takes_over_from_it():
    controller = case("mimo").controller
    runtime = controller.runtime(readback_tolerance=0)
    for _ in range(1500):
        u = runtime.step(controller.output_offset, applied=[4.0, 1.0])
    assert_allclose(u, [4, 1], atol=1e-6)


@pytest.mark.parametrize("name", designs.ALL)
def test_start_is_bumpless(name):
    controller = case(name).controller
    runtime, u, y = controller.runtime(), controller.input_offset + 0.7, controller.output_offset - 3
    runtime.step(y)
    runtime.reset(u=u, y=y, reference=y)
    for _ in range(50):
        assert_array_equal(runtime.step(y, y), u)
    runtime.reset(u=u, y=y, reference=y + 1)
    assert_array_equal(runtime.step(y, y + 1), u)


@pytest.mark.parametrize("name", ["rig", "partial"])
def test_an_error_at_a_bumpless_start_is_still_removed(name):
    plant, _, controller = case(name)
    runtime = controller.runtime()
    runtime.reset(u=[U_LEVEL] * plant.ninputs, y=[Y_LEVEL] * plant.noutputs, reference=143)
    du = np.zeros((plant.ninputs, decay_samples(plant, controller, 1e7)))
    assert run_loop(plant, lambda k, y: runtime.step(y, 143), du)[0][-1, -1] == pytest.approx(143, abs=1e-4)


@pytest.mark.parametrize("name", designs.STABLE)
@pytest.mark.parametrize("fault", [np.nan, -np.inf, 1e300])
def test_a_lost_measurement_is_coasted_over(name, fault):
    plant, _, controller = case(name)
    span, runtime, counts = decay_samples(plant, controller, 1e6), controller.runtime(), []
    runtime.reset(u=[U_LEVEL] * plant.ninputs)

    def step(k, y):
        y[-1] = fault if span <= k < span + 3 else y[-1]
        u = runtime.step(y, Y_LEVEL)
        counts.append(runtime.missing)
        return u

    y, _ = run_loop(plant, step, waves(controller, plant.ninputs, span + 50))
    assert counts[span - 1 : span + 4] == [0, 1, 2, 3, 0]
    assert np.abs(y[-1, span:] - Y_LEVEL).max() < 1e-3 * np.abs(y[-1] - Y_LEVEL).max()


@pytest.mark.parametrize("name", designs.ALL)
def test_a_dead_sensor_leaves_the_input_bounded(name):
    controller = case(name).controller
    runtime = at_operating_point(controller, limits=(-1e6, 1e6))
    runtime.step(controller.output_offset + 1e-3)
    u = np.abs([runtime.step(np.full(len(controller.outputs), np.nan)) for _ in range(1500)])
    assert u.max() < 1e3


def test_an_unstable_controller_holds_its_input_without_winding_up():
    one = np.ones((1, 1))
    law = designs.on_paper()._blueprint.law._replace(F=0 * one, Bu=one, By=0 * one, Kx=2 * one)
    runtime = at_operating_point(designs.on_paper(law=law))
    runtime.step(11)
    u = [runtime.step(np.nan)[0] for _ in range(2000)]
    assert len(set(u[:4])) == 4  # it doubles at each step, so it passes ten times its size in the fourth
    assert set(u[3:]) == {u[3]}
    assert runtime.step(11) == pytest.approx([u[3]])


@pytest.mark.parametrize("reference", [False, True])
def test_nonlinear_system_closes_the_same_loop(reference):
    plant, _, controller = case("mimo")
    controller = designs.altered(controller, input_offset=np.zeros(2), output_offset=np.zeros(2))
    runtime, times = at_operating_point(controller, limits=(-0.2, 0.3)), np.arange(80) * plant.dt
    system = runtime.to_iosystem(reference=reference)
    assert isinstance(system, control.NonlinearIOSystem)
    inputs = {"inplist": ["r_level1", "r_level2"]} if reference else {"inplist": []}
    loop = control.interconnect([plant, system], outlist=["pump1", "pump2"], check_unused=False, **inputs)
    x, target = np.array([300.0, -200, 100, 0]), np.array([1.0, 0.5]) * reference
    drive = np.outer(target, np.ones(80)) if reference else 0
    u = control.input_output_response(loop, times, drive, [x, np.zeros(system.nstates)]).outputs
    assert np.isin(u, [-0.2, 0.3]).any()
    for column in u.T:
        assert_allclose(runtime.step(plant.C @ x, target), column, atol=1e-10)
        x = plant.A @ x + plant.B @ column


def test_limits_for_each_input_and_side():
    controller = case("mimo").controller
    runtime = at_operating_point(controller, limits=([2, None], [3, None]))
    u = [runtime.step(controller.output_offset + 1e3 + k) for k in range(6)][-1]
    assert u[0] in (2, 3)
    assert abs(u[1]) > 10
    assert runtime.saturated.tolist() == [True, False]
    assert "pump1 in [2, 3]" in repr(runtime)


def test_limits_given_as_deviations_draw_a_warning():
    with pytest.warns(UserWarning, match="log's units") as caught:
        case("rig").controller.runtime(limits=(-1, 1))
    assert caught[0].filename == __file__


@pytest.mark.parametrize("limits", [5, (1, 2, 3), (3, 2), (np.nan, 3), ([0, 0], 5), ("low", "high")])
def test_bad_limits_are_refused(limits):
    with pytest.raises(DataError, match="limits"):
        case("rig").controller.runtime(limits=limits)


def test_a_refused_call_changes_nothing():
    controller = case("mimo").controller
    runtime, y = controller.runtime(), np.array([141.0, 139])
    runtime.step(y)[:] = 0
    twin = pickle.loads(pickle.dumps(runtime))
    for call in (
        lambda: runtime.step(1.0),
        lambda: runtime.step(y, [1, 2, 3]),
        lambda: runtime.step(y, applied=[1]),
        lambda: runtime.step(["a", "b"]),
        lambda: runtime.reset(y=[np.nan, 1]),
        lambda: runtime.reset(u=[np.inf, 1]),
    ):
        with pytest.raises(DataError):
            call()
    assert_array_equal(runtime.step(y), twin.step(y))
    assert y.tolist() == [141, 139]


def test_spare_inputs_leave_no_tone_in_the_error():
    plant, _, controller = case("partial")
    runtime, samples = controller.runtime(limits=(-50, 50)), 3000
    error = run_loop(plant, lambda k, y: runtime.step(y, Y_LEVEL), waves(controller, 2, samples))[0][1] - Y_LEVEL
    assert np.abs(error[-200:]).max() < 1e-6 * np.abs(error).max()


def test_an_untrusted_controller_runs_only_by_force():
    controller = designs.untrusted(case("rig").controller)
    with pytest.raises(DataError, match=r"Record for longer.*force=True"):
        controller.runtime()
    with pytest.warns(UntrustedWarning, match="Record for longer") as caught:
        runtime = controller.runtime(force=True)
    assert caught[0].filename == __file__
    assert runtime.step(141.0, 142) == case("rig").controller.runtime().step(141.0, 142)
