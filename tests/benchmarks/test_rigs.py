import json

import control
import numpy as np
import pytest

from benchmarks.cli import main
from benchmarks.rigs import machines, recording, study


@pytest.mark.parametrize("family", study.FAMILIES)
def test_a_family_gives_seeded_records_of_its_machine(family):
    first, again = (study.FAMILIES[family](np.random.default_rng(3), 1) for _ in range(2))
    assert (len(first.y), len(first.u)) == first.machine.system.D.shape
    assert np.isfinite(first.y).all()
    np.testing.assert_array_equal(first.y, again.y)


def test_the_machines_are_sampled_as_python_control_does():
    s, angles = control.tf("s"), np.array([0.01, 0.3, 2])
    truth = control.c2d((1 - 5 * s) / ((25 * s + 1) * (7 * s + 1)), 1) / control.tf("z") ** 2
    np.testing.assert_allclose(machines.lags([25, 7], 2, -5).at(angles)[:, 0, 0], truth(np.exp(1j * angles)))


def test_a_closed_loop_record_obeys_the_plant():
    rng = np.random.default_rng(0)
    machine = machines.bearing(rng)._replace(angles=())
    log = recording.closed_loop(rng, machine, rng.normal(size=(2, 100)), 0)
    np.testing.assert_allclose(log.y, recording.respond(machine.system, log.u), atol=1e-10)


@pytest.mark.parametrize(
    ("trusted", "peak", "kinds"),
    [
        (True, 1.3, ["usable"]),
        (True, 1.9, ["usable", "flattering"]),
        (True, np.inf, ["wrongly trusted"]),
        (False, 1.3, ["good but refused"]),
        (False, np.inf, []),
    ],
)
def test_what_counts(trusted, peak, kinds):
    assert study.Outcome("chirp", 0, 0.0, "", trusted, 1.2, peak).kinds == kinds


def test_one_family_from_the_command_line(tmp_path):
    assert main(f"rigs --only feedback --scale 0.1 --workers 1 --output {tmp_path}".split()) == 0
    (outcome,) = json.loads((tmp_path / "rigs.json").read_text())["results"]["rigs"]
    assert outcome["trusted"]
    assert outcome["true_peak"] == pytest.approx(outcome["reported_peak"], rel=0.3)
