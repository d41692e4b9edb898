"""The path for the reference, on the true plant."""

from functools import cache

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose

from ddreg import Exosystem, IOExperiment, RegulatorDesigner, examples
from tests import designs
from tests.designs import U_LEVEL, Y_LEVEL, case, decay_samples, run_loop

s = control.tf("s")
PLANTS = {
    "lag": (2 / ((30 * s + 1) * (4 * s + 1)), None),
    "inverse response": ((1 - 6 * s) / ((12 * s + 1) * (5 * s + 1)), None),
    "resonance": (0.09 / (s**2 + 0.03 * s + 0.09), None),
    "servo": (0.002 / (s * (s + 0.002)), control.tf([-44, 40], [1, 0], 1)),
    "pendulum": (0.02 / (s**2 - 0.02), control.tf([-16, 13], [1, 0], 1)),
}
"""Each with the controller under which it is recorded."""


@cache
def designed(name):
    continuous, old = PLANTS[name]
    plant = control.ss(control.c2d(continuous, 1))
    record = IOExperiment.simulate(plant, 2000, controller=old, noise=1e-4, seed=0)
    log = IOExperiment(record.u + U_LEVEL, record.y + Y_LEVEL, 1)
    return plant, RegulatorDesigner(log, Exosystem.polynomial(0), solver="riccati").design()


def stepped(plant, controller, reference, limits=None):
    """y and u as deviations, from rest, for a reference given as signals × time."""
    runtime, rest = controller.runtime(limits=limits), [Y_LEVEL] * plant.noutputs
    runtime.reset(u=[U_LEVEL] * plant.ninputs, y=rest, reference=rest)
    du = np.zeros((plant.ninputs, reference.shape[1]))
    y, u = run_loop(plant, lambda k, y: runtime.step(y, Y_LEVEL + reference[:, k]), du)
    return y - Y_LEVEL, u - U_LEVEL


@pytest.mark.parametrize("name", PLANTS)
def test_a_step_does_not_overshoot_and_the_report_says_what_it_does(name):
    plant, controller = designed(name)
    ((y,), (u,)), report = stepped(plant, controller, np.ones((1, 1500))), controller.report
    assert y.max() < 1.05
    assert y[-1] == pytest.approx(1, abs=1e-3)
    assert report.overshoot == pytest.approx(y.max() - 1, abs=0.01)
    assert report.peak_input == pytest.approx(np.abs(u).max(), rel=0.05)
    assert report.step_settling_time == pytest.approx(np.flatnonzero(np.abs(y - 1) > 0.05).max() + 1, rel=0.1)
    assert "overshoot" in str(report)


@pytest.mark.parametrize(
    ("name", "size"), [("lag", 1.6), ("inverse response", 0.9), ("resonance", 0.9), ("servo", 50), ("pendulum", 0.7)]
)
def test_a_large_step_keeps_its_shape_within_the_limits(name, size):
    plant, controller = designed(name)
    (y,), (u,) = stepped(plant, controller, np.full((1, 1500), size), (U_LEVEL - 1, U_LEVEL + 1))
    assert np.abs(u).max() <= 1
    assert y.max() < 1.05 * size
    assert y[-1] == pytest.approx(size, rel=1e-2)


def test_an_unstable_plant_is_not_led_to_where_the_input_cannot_hold_it():
    plant, controller = designed("pendulum")
    (y,), _ = stepped(plant, controller, np.repeat([[3.0, 0]], 500, axis=1), (U_LEVEL - 1, U_LEVEL + 1))
    assert 0.7 < y[499] <= y.max() < 1
    assert abs(y[-1]) < 1e-3


@pytest.mark.parametrize("name", ["rig", "ramp", "mimo", "partial", "direct"])
def test_the_runtime_and_simulate_agree(name):
    plant, _, controller = case(name)
    reference = np.random.default_rng(0).standard_normal((plant.noutputs, 4)).repeat(30, axis=1)
    reference[[output not in controller.regulated for output in controller.outputs]] = 0
    linear = controller.simulate(plant, reference=reference).outputs
    y, u = stepped(plant, controller, reference)
    assert_allclose(y, linear[: plant.noutputs], atol=1e-8)
    assert_allclose(u, linear[-plant.ninputs :], atol=1e-8 * np.abs(u).max())


@pytest.mark.parametrize("name", ["rig", "ramp", "mimo", "partial"])
@pytest.mark.parametrize("limits", [None, (-50, 50)])
def test_what_the_exosystem_generates_is_tracked_on_a_plant_that_differs_from_the_model(name, limits):
    plant, _, controller = case(name)
    plant = 1.1 * plant
    samples = 7 * decay_samples(plant, controller, 1e4)  # the path may take a tone up that much more slowly
    reference = designs.waves(controller, plant.noutputs, samples) + (name == "ramp") * np.linspace(0, 3, samples)
    error = (stepped(plant, controller, reference, limits)[0] - reference)[-len(controller.regulated) :]
    assert np.abs(error[:, -50:]).max() < 1e-3


@pytest.mark.parametrize("level", [0.0, 1.5, 40.0])
def test_a_start_without_a_reset_reaches_the_set_point(level):
    plant, controller = designed("lag")
    runtime, du = controller.runtime(), np.zeros((1, 1500))
    (y,), _ = run_loop(plant, lambda k, y: runtime.step(y, Y_LEVEL + level + 1), du, du + level)
    assert y[-1] - Y_LEVEL == pytest.approx(level + 1, abs=1e-3)
    assert runtime.target == pytest.approx([y[-1]], abs=1e-3)


def test_a_reference_that_is_no_number_does_not_spoil_the_path():
    plant, controller = designed("lag")
    reference = np.ones((1, 1000))
    reference[0, 5:8] = np.nan, np.inf, 1e300
    (y,), u = stepped(plant, controller, reference, (0, 5))
    assert np.isfinite(u).all()
    assert y[-1] == pytest.approx(1, abs=1e-3)


def test_a_demanded_decay_holds_for_the_path_too():
    tank = examples.quadruple_tank()
    log, rate = IOExperiment.simulate(tank, 400, seed=0), 0.08 / tank.dt
    swell = Exosystem.from_frequencies(hz=[0, 0.002], dt=tank.dt)
    loop = RegulatorDesigner(log, swell, solver="riccati").design(decay_rate=rate).closed_loop(tank)
    assert "path[0]" in loop.state_labels
    assert np.abs(loop.poles()).max() < np.exp(-0.08) + 1e-6


def test_without_0_hz_there_are_no_figures_for_a_step():
    report = case("tones").controller.report
    assert report.overshoot is report.peak_input is None
    assert "overshoot" not in str(report)
