"""What was done to a log before the fit is done on the machine too."""

from functools import cache

import control
import numpy as np
import pytest

from ddreg import DataError, Exosystem, IOExperiment, OutputFeedbackController, RegulatorDesigner
from tests.export.test_c import self_test
from tests.runtime.ways import InC, InPython, Machine

STEPS = Exosystem.polynomial(0, dt=1.0)
SHAFT = control.ss(control.c2d(control.tf(2, [10, 1, 0]), 1.0))
LAG = control.ss(0.8, 0.4, 1, 0, 1.0)


def stored(controller, folder):
    controller.save(folder / "c.json")
    return OutputFeedbackController.load(folder / "c.json")


@cache
def shaft():
    drive = 3 * np.repeat(np.random.default_rng(0).choice([-1.0, 1.0], 400), 5)
    record = IOExperiment.simulate(SHAFT, drive, noise=0.02, seed=0)
    log = IOExperiment(record.u, record.y % 360, 1.0, outputs="angle").unwrap("angle", 360).crop(10)
    return RegulatorDesigner(log, STEPS).design()


@cache
def clamped():
    command = np.random.default_rng(0).normal(size=3000)
    record = IOExperiment.simulate(LAG, command.clip(-1, 0.8), noise=0.01, seed=0)
    return RegulatorDesigner(IOExperiment(command, record.y, 1.0), STEPS).design()


@pytest.mark.parametrize("way", [InPython, InC])
@pytest.mark.parametrize("period", [360, np.inf], ids=["wrapped", "unwrapped already"])
def test_a_shaft_goes_through_its_wrap_in_both_directions(way, period, tmp_path):
    runtime = way(stored(shaft(), tmp_path), tmp_path, limits=(-5, 5))

    def law(k, y):
        reading = 350 + y if period == np.inf else (350 + y) % period
        return runtime.step(reading, 1100 if k < 500 else -30)

    y = 350 + Machine(SHAFT, shaft()).run(law, 1200)[0][:, 0]
    assert y[[499, -1]] == pytest.approx([1100, -30], abs=0.01)
    assert y.max() < 1110


@pytest.mark.parametrize("way", [InPython, InC])
@pytest.mark.parametrize("limits", [None, (-0.5, 4)])
def test_the_input_keeps_to_the_clamp_and_does_not_wind_up_behind_it(way, limits, tmp_path):
    runtime = way(stored(clamped(), tmp_path), tmp_path, limits=limits)
    rig = Machine(LAG, clamped())
    y, u = rig.run(lambda k, y: runtime.step(y, 3 if k < 300 else 1), 400, lambda k, u: u.clip(-1, 0.8))
    assert u.max() == pytest.approx(0.8, abs=0.02)
    assert y[360:] == pytest.approx(1, abs=0.02)


def test_limits_outside_the_clamp_are_refused():
    with pytest.raises(DataError, match="outside the clamp"):
        clamped().runtime(limits=(2, 3))


@pytest.mark.parametrize("make", [shaft, clamped])
def test_the_header_carries_the_notes(make, tmp_path):
    header = make().export_c(tmp_path, limits=None, safe=None)[0].read_text()
    words = " ".join(header.replace("\n *", " ").split())
    assert make().report.notes
    assert [note for note in make().report.notes if note not in words] == []


@pytest.mark.parametrize("way", [InPython, InC])
@pytest.mark.parametrize("with_reset", [False, True])
def test_a_shaft_at_home_stays_there_and_an_error_code_costs_no_turn(way, with_reset, tmp_path):
    runtime = way(shaft(), tmp_path, limits=(-5, 5))
    runtime.reset(0, 359.99 if with_reset else None, 0)

    def law(k, y):
        return runtime.step(y * 0 + 65535 if 100 <= k < 104 else (y - 0.01 * np.cos(k)) % 360, 0)

    assert np.abs(Machine(SHAFT, shaft()).run(law, 400)[0]).max() < 0.5


@pytest.mark.parametrize("precision", ["float", "double"])
def test_the_self_test_passes_with_the_range_of_the_wrapping_sensor(precision, tmp_path):
    options = {"limits": (-5, 5), "safe": 0, "sensor_range": (0, 360), "precision": precision}
    shaft().export_c(tmp_path, name="reg", **options)
    assert self_test(tmp_path).returncode == 0
