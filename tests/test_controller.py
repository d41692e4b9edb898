import copy
import pickle

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ddreg import DataError, IOExperiment, OutputFeedbackController
from tests import designs
from tests.designs import case


@pytest.mark.parametrize("name", designs.ALL)
def test_positive_feedback_regulates_the_true_plant(name):
    plant, _, controller = case(name)
    system = controller.to_statespace()
    assert (system.input_labels, system.output_labels) == (plant.output_labels, plant.input_labels)
    assert (system.dt, system.nstates) == (plant.dt, controller.report.order)
    identity = control.ss([], [], [], np.eye(plant.noutputs), plant.dt)
    sensitivity = control.feedback(identity, plant * system, sign=1)
    assert np.abs(sensitivity.poles()).max() < 1
    rows = [plant.output_labels.index(output) for output in controller.regulated]
    for angle in controller.exosystem.omega * controller.exosystem.dt:
        assert np.abs(sensitivity(np.exp(1j * angle), squeeze=False)[rows]).max() < 1e-7


@pytest.mark.parametrize("name", ["rig", "mimo", "direct"])
@pytest.mark.parametrize("feedthrough", [0.0, 0.05])
def test_closed_loop_obeys_the_loop_equations(name, feedthrough):
    plant, _, controller = case(name)
    plant = control.ss(plant.A, plant.B, plant.C, plant.D + feedthrough, plant.dt)
    z, identity = np.exp(0.7j), np.eye(plant.noutputs)
    P, C = plant(z, squeeze=False), controller.to_statespace()(z, squeeze=False)
    e = np.linalg.solve(identity - P @ C, np.hstack([-identity, P, identity]))
    y = e + np.hstack([identity, 0 * P, 0 * identity])
    wanted, p = np.vstack([y, e, C @ e]), plant.noutputs
    assert_allclose(designs.altered(controller, parts=()).closed_loop(plant)(z), wanted, atol=1e-9)
    loop = controller.closed_loop(plant)(z)
    assert_allclose(loop[:, p:], wanted[:, p:], atol=1e-9)
    y, e, u = np.split(loop[:, :p], [p, 2 * p])
    assert_allclose([y, e], [P @ u, y - identity], atol=1e-9)


def test_closed_loop_is_labelled_and_defaults_to_the_fitted_plant():
    plant, _, controller = case("companion")
    loop = controller.closed_loop()
    assert (loop.input_labels, loop.output_labels) == (["r_y", "du_u", "dy_y"], ["y", "e_y", "u"])
    assert_allclose(loop(np.exp(1j)), controller.closed_loop(plant)(np.exp(1j)), atol=1e-6)


def test_simulate_tracks_and_rejects():
    plant, _, controller = case("mimo")
    samples = designs.decay_samples(plant, controller, 1e8) + 2000
    wave = designs.waves(controller, 2, samples)
    response = controller.simulate(plant, reference=wave, input_disturbance=[1, -2], output_disturbance=wave[::-1])
    assert_allclose(response.outputs["level2"][-20:], wave[1, -20:], atol=1e-5)
    assert response.time[1] == plant.dt
    truth = control.forced_response(controller.closed_loop(plant), inputs=response.inputs)
    assert_allclose(response.outputs, truth.outputs, atol=1e-9)


def test_reference_may_cover_the_regulated_outputs_alone():
    plant, _, controller = case("partial")
    response = controller.simulate(plant, reference=3, samples=2000)
    assert response.outputs["level2"][-1] == pytest.approx(3, abs=1e-5)
    assert not response.inputs["r_level1"].any()


@pytest.mark.parametrize("name", ["rig", "ramp", "aircraft"])
def test_default_simulation_shows_the_error_dying_out(name):
    controller = case(name).controller
    error = np.abs(controller.simulate().outputs[f"e_{controller.regulated[0]}"])
    assert error[-10:].max() < 0.05 * error.max()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"plant": control.tf(1, [1, 1])}, "continuous time"),
        ({"plant": control.tf(1, [1, 0], 0.5)}, "different sample times"),
        ({"plant": control.ss(0, [[1, 1]], 1, 0, True)}, "2 input"),
        ({"plant": np.eye(2)}, "python-control system"),
        ({"reference": np.ones((50, 1))}, "signal.s. × time"),
        ({"reference": np.ones(50), "output_disturbance": np.ones(60)}, "same length"),
        ({"reference": np.nan}, "NaN"),
        ({"samples": 10**12}, "past the limit"),
    ],
)
def test_bad_simulations_are_named(arguments, message):
    with pytest.raises(DataError, match=message):
        case("rig").controller.simulate(**arguments)


def test_validate_judges_on_the_fresh_record():
    plant, _, controller = case("rig")
    assert controller.validate(IOExperiment.simulate(plant, 1200, noise=0.05, seed=5)).trusted
    reversed_plant = control.ss(plant.A, -plant.B, plant.C, plant.D, plant.dt, inputs="u", outputs="y")
    assert not controller.validate(IOExperiment.simulate(reversed_plant, 1200, noise=0.05, seed=5)).trusted


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda c: pickle.loads(pickle.dumps(c)), OutputFeedbackController])
def test_copies_are_equal_and_nothing_handed_out_changes_them(clone):
    original = case("rig").controller
    controller = clone(original)
    controller.to_statespace().A[:] = 0
    for array in (controller.K, controller.input_offset, controller.output_offset):
        assert not array.flags.writeable
    assert_array_equal(controller.to_statespace().A, original.to_statespace().A)
    assert controller.report == original.report


def test_a_controller_is_not_made_from_a_matrix():
    with pytest.raises(DataError, match="RegulatorDesigner"):
        OutputFeedbackController(np.eye(2))


def test_names_stay_text_in_a_notebook_and_in_python_control():
    controller, _ = designs.hostile()
    shown = controller._repr_html_()
    assert "<script>" not in shown
    assert "&lt;script&gt;" in shown
    assert "NOT TRUSTED" in repr(controller)
    dotted = designs.altered(controller, inputs=("a.b", "a_b"), outputs=("a.b", "e_a.b"))
    assert len(set(dotted.closed_loop().output_labels)) == 6
