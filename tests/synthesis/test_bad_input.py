import re

import control
import numpy as np
import pytest

from ddreg import DataError, Exosystem, InfeasibleError, InternalModel, IOExperiment, RegulatorDesigner
from tests.truth import MODES, PLANT, random_plant, record, regulates

TIMES = np.arange(600)
WHITE = np.random.default_rng(0).normal(size=600)
WIDE = random_plant(0, 3, 2, 1)


def test_too_few_samples_says_how_many_are_enough():
    with pytest.raises(DataError, match="Too few samples") as caught:
        RegulatorDesigner(record(excitation=8), MODES, lag=2)
    needed = int(re.search(r"at least (\d+)", str(caught.value))[1])
    assert regulates(PLANT, RegulatorDesigner(record(excitation=needed), MODES, lag=2).design(method="direct"))


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize(
    ("second", "message"),
    [
        (0 * TIMES + 3, "is constant"),
        (np.sin(0.5 * TIMES + 1), "exosystem's own frequencies"),
        (np.sin(0.21 * TIMES), "not exciting enough"),
        (2 * WHITE + 1, "combination"),
        (1.0 * (TIMES > 1), "never moves after sample 2"),
    ],
)
def test_the_poor_input_is_named(second, message, noise):
    with pytest.raises(DataError, match=rf"Input 'u\[1\]'.*{message}"):
        RegulatorDesigner(record(WIDE, excitation=[WHITE, second], noise=noise), MODES).design()


def test_an_input_with_the_exosystems_period():
    periodic = Exosystem.periodic(20)
    with pytest.raises(DataError, match="repeats with its period"):
        RegulatorDesigner(record(PLANT, periodic, np.tile(WHITE[:20], 30), noise=0.01), periodic)


@pytest.mark.parametrize("method", ["tuned", "direct"])
@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize(("zeros", "at"), [([1, -2 * np.cos(0.5), 1], "0.5"), ([1, -1], "0")])
def test_a_plant_zero_at_a_regulated_frequency(zeros, at, noise, method):
    plant = control.ss(control.tf(zeros, [1, -1.2, 0.5, 0], True))
    with pytest.raises(InfeasibleError, match=f"zero at {at} rad/sample"):
        RegulatorDesigner(record(plant, noise=noise), MODES).design(method=method)


def test_a_transmission_zero_that_no_single_channel_has():
    plant = control.ss(np.diag([0.5, 0.8]), [[0.5, 0], [0, 0.2]], np.eye(2), [[0, 1], [1, 0]], True)
    with pytest.raises(InfeasibleError, match="zero at 0 rad/sample"):
        RegulatorDesigner(record(plant), MODES).design()


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((record(random_plant(0, 2, 1, 2)), MODES), {}, r"more regulated outputs \(2\) than inputs \(1\)"),
        ((IOExperiment(WHITE, WHITE, 0.1), Exosystem(1, 0.2)), {}, "different sample times"),
        (([IOExperiment(WHITE, WHITE, 0.1), IOExperiment(WHITE, WHITE, 0.2)], MODES), {}, "different sample times"),
        (([record(), record(WIDE)], MODES), {}, "different channels"),
        ((IOExperiment(WHITE, 0 * WHITE), MODES), {}, r"Output 'y\[0\]' is constant"),
        ((record(), Exosystem([[0, 314], [-314, 0]])), {}, "continuous time"),
        (([], MODES), {}, "empty"),
        ((WHITE, MODES), {}, "must be an IOExperiment"),
        ((record(), [0.5]), {}, "must be an Exosystem"),
        ((record(), MODES), {"lag": 0}, "lag"),
        ((record(), MODES), {"lag": 10**6}, "limit"),
        ((record(), MODES), {"solver": "scs"}, "solver"),
        ((record(), MODES), {"regulated": "speed"}, "no output"),
        ((record(), MODES), {"feedthrough": "yes"}, "feedthrough"),
        ((record(), MODES), {"internal_model": InternalModel(Exosystem(1), 1)}, "lacks modes"),
        ((record(), MODES), {"internal_model": InternalModel(MODES, 2)}, "outputs=1"),
    ],
)
def test_arguments_that_do_not_fit(arguments, options, message):
    with pytest.raises(DataError, match=message):
        RegulatorDesigner(*arguments, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "best"},
        {"settling_time": -1},
        {"max_sensitivity": 0.9},
        {"decay_rate": np.nan},
        {"noise_bound": [1, 2]},
        {"mode_weights": [1, 0]},
        {"input_weights": 1e9},
    ],
)
def test_demands_that_make_no_sense(options):
    with pytest.raises(DataError, match=next(iter(options))):
        RegulatorDesigner(record(), MODES).design(**options)
