import control
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ddreg import DataError, IOExperiment
from ddreg._plots.lag import plot_lag
from tests import designs
from tests.designs import case

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_record_is_in_the_users_units():
    experiment = case("mimo").experiment
    plot = experiment.plot(c="k")
    assert isinstance(plot, control.ControlPlot)
    assert [axes.get_ylabel() for axes in plot.axes[:, 0]] == ["level1 [µm]", "level2 [µm]", "pump1 [V]", "pump2 [V]"]
    assert plot.axes[-1, 0].get_xlabel() == "Time [s]"
    (line,) = plot.lines[3, 0]
    assert_array_equal(line.get_xydata().T, [10 * np.arange(experiment.samples), experiment.u[1]])
    assert line.get_color() == "k"


def test_a_long_record_is_thinned_but_keeps_its_spikes():
    y = np.zeros(300_001)
    y[[123_457, 299_999]] = 5, -7
    plot = IOExperiment(y, y).plot()
    points = plot.lines[0, 0][0].get_xydata().tolist()
    assert len(points) < 5000
    assert [123_457, 5] in points
    assert [299_999, -7] in points
    assert plot.axes[-1, 0].get_xlabel() == "Time [samples]"


def test_sensitivity_is_the_true_loops_in_hertz_and_decibels():
    plant, _, controller = case("rig")
    plot = controller.plot_sensitivity()
    hz, decibels = plot.lines[0, 0][0].get_xydata().T
    truth = np.abs(controller.closed_loop(plant)["y", "dy_y"](np.exp(2j * np.pi * hz * plant.dt)))
    assert_allclose(10 ** (decibels / 20), truth, atol=0.05)
    assert len(plot.axes[0, 0].collections) == 1
    assert plot.axes[0, 0].get_xlim()[1] == pytest.approx(400)


def test_poles_on_the_users_plant_and_axes():
    plant, _, controller = case("rig")
    axes = plt.subplots()[1]
    plot = controller.plot_poles(-plant, ax=axes)
    assert plot.axes[0, 0] is axes
    stable, unstable = (np.hypot(*line.get_xydata().T) for line in plot.lines[0, 0])
    truth = np.abs(control.feedback(-plant, controller.to_statespace(), sign=1).poles())
    assert_allclose(np.sort([*stable, *unstable]), np.sort(truth), atol=1e-4)
    assert stable.max() < 1 < unstable.min()


def test_response_settles_at_the_operating_point():
    plant, _, controller = case("partial")
    plot = controller.plot_response(plant, samples=designs.decay_samples(plant, controller, 1e6))
    assert plot.lines[1, 0][0].get_ydata()[-1] == pytest.approx(controller.output_offset[1], abs=1e-3)


def test_a_response_that_overflows_is_still_drawn():
    plant, _, controller = case("rig")
    plot = controller.plot_response(-100 * plant, samples=20_000)
    plot.figure.canvas.draw()
    assert np.isfinite(plot.lines[0, 0][0].get_ydata()).all()


@pytest.mark.parametrize("scores", [[9.0, 2.0, -1.0, -0.5], [np.inf, 3.0, 3.0, np.nan], [1.0]])
def test_lag(scores):
    plot = plot_lag(scores, 3)
    plot.figure.canvas.draw()
    lags, excess = plot.lines[0, 0][0].get_xydata().T
    assert lags[np.nanargmin(excess)] == 1 + np.nanargmin(scores)
    assert plot.axes[0, 0].get_legend().get_texts()[0].get_text() == "lag in use: 3"


def test_the_wrong_number_of_axes_is_named():
    with pytest.raises(DataError, match="needs 2 matplotlib axes"):
        case("rig").experiment.plot(ax=plt.gca())
