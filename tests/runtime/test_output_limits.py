"""Limits on the outputs, on true plants."""

import subprocess
from functools import cache

import control
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.rigs import limits as benchmark
from ddreg import DataError, Exosystem, InfeasibleError, IOExperiment, RegulatorDesigner, excite
from ddreg._cli import main
from tests.runtime.ways import STRICT, WAYS, Machine, s, z
from tests.schedule import rigs

STEPS = Exosystem.polynomial(0, dt=1.0)
UNIT = (-1, 1)
each_way = pytest.mark.parametrize("way", WAYS)


def sampled(rows, delay=0):
    """The last entry is delayed."""
    entries = [control.c2d(one, 1) for row in rows for one in row]
    entries[-1] /= z**delay
    p, m = len(rows), len(rows[0])
    return np.kron(np.eye(p), np.ones(m)) * control.append(*map(control.ss, entries)) * np.tile(np.eye(m), (p, 1))


@cache
def machine(name, structure="full"):
    """The outputs are called a, b and c. Each rests at zero."""
    old, regulated = None, 0
    if name == "drive":  # position, speed and current
        A = [[0, 0.01, 0], [0, -1e-4, 0.03], [0, -0.06, -0.25]]
        plant = control.c2d(control.ss(A, [[0], [0], [0.25]], np.eye(3), 0), 1)
        old = [[-0.3, 0, 0]]
    elif name == "two loops":  # both inputs warm the third output
        lag, regulated = 1 / (20 * s + 1), [0, 1]
        plant = sampled([[lag, 0.2 * lag], [-0.3 * lag, lag], [1 / (5 * s + 1), 0.7 / (8 * s + 1)]])
    elif name == "spare":  # only the first input warms the second output
        plant = sampled([[1 / (30 * s + 1), 1 / (40 * s + 1)], [1 / (5 * s + 1), 0.01 / (s + 1)]])
    else:
        second, delay = {
            "kiln": (1 / (6 * s + 1), 0),
            "delayed": (1 / (6 * s + 1), 9),
            "inverse": ((1 - 5 * s) / ((6 * s + 1) * (3 * s + 1)), 0),
            "ringing": (0.09 / (s**2 + 0.12 * s + 0.09), 0),
            "unmoved": (1e-5 / (6 * s + 1), 0),
        }[name]
        plant = sampled([[1 / ((80 * s + 1) * (6 * s + 1))], [second]], delay)
    log = IOExperiment.simulate(plant, 3000, controller=old, noise=1e-3, seed=0)
    log = IOExperiment(log.u, log.y, 1.0, outputs=list("abc")[: len(log.y)])
    return Machine(
        plant, RegulatorDesigner(log, STEPS, regulated=regulated, solver="riccati").design(structure=structure)
    )


def started(rig, way, folder, **options):
    runtime = WAYS[way](rig.controller, folder, **options)
    runtime.reset(0, 0, 0)
    return runtime


@each_way
@pytest.mark.parametrize("name", ["kiln", "delayed", "inverse", "ringing"])
def test_a_move_keeps_the_limit_and_arrives(name, way, tmp_path):
    rig = machine(name)
    runtime = started(rig, way, tmp_path, limits=UNIT, safe=0, output_limits={"b": (None, 0.6)})
    y, _ = rig.run(lambda k, y: runtime.step(y, [0.5, 0]), 700)
    assert 0.57 < y[:, 1].max() < 0.62
    assert y[:, 0].max() < 0.51
    assert y[350, 0] == pytest.approx(0.5, abs=0.01)
    assert runtime.fault is None


@pytest.mark.parametrize("structure", ["full", "pi"])
@pytest.mark.parametrize("name", ["kiln", "delayed", "inverse", "ringing"])
def test_the_set_point_gives_way_to_a_load_and_returns_without_windup(name, structure):
    rig = machine(name, structure)
    runtime, ruling = rig.controller.runtime(limits=UNIT, safe=0, output_limits={"b": (None, 0.6)}), []
    runtime.reset(u=0, y=[0, 0], reference=0)
    load = 0.5 * np.interp(np.arange(2400), [500, 600, 1400, 1800], [0, 1, 1, 0])

    def law(k, y):
        ruling.append(runtime.limited)
        return runtime.step(y - [load[k], 0], 0.4)

    y, _ = rig.run(law, 2400)
    assert y[:, 1].max() < 0.63
    assert y[1390, 1] == pytest.approx(0.6, abs=0.01)
    assert (y[:, 0] - load)[1400:].max() < 0.43
    assert y[-1, 0] == pytest.approx(0.4, abs=2e-3)
    assert np.any(ruling, axis=0).tolist() == [False, True]
    assert not runtime.limited.any()
    assert runtime.fault is None


@each_way
def test_a_drive_keeps_its_speed_and_its_current_through_a_jam(way, tmp_path):
    rig = machine("drive")
    runtime = started(rig, way, tmp_path, limits=(-3, 3), safe=0, output_limits={"c": (-0.5, 0.5), "b": (-2, 2)})
    x, rows = np.zeros(3), []
    for k in range(1500):
        rows.append(x)
        x = rig.plant.A @ x + rig.plant.B @ runtime.step(x, [12, 0, 0])
        if 300 <= k < 600:
            x[:2] = rows[-1][0], 0
    position, speed, current = np.delete(rows, range(300, 315), axis=0).T
    assert 1.8 < np.abs(speed).max() < 2.06
    assert 0.48 < np.abs(current).max() < 0.525
    assert position.max() < 12.1
    assert position[-1] == pytest.approx(12, abs=0.02)
    assert runtime.fault is None


def test_an_inverter_keeps_its_current_under_an_overload():
    lc = control.ss([[-200, 2e4], [-500, -50]], [[0, -2e4], [500, 0]], np.eye(2), 0).sample(1e-4)
    mains = Exosystem.from_frequencies(hz=50, dt=1e-4)
    log = IOExperiment.simulate(lc[:, 0], excite(mains, amplitude=30, time_constant=0.003), noise=0.1, seed=0)
    controller = RegulatorDesigner(log, mains, regulated=0, solver="riccati").design()
    runtime = controller.runtime(limits=(-400, 400), output_limits={1: (-15, 15)}, safe=0)
    x, rows = np.zeros(2), []
    for k, wanted in enumerate(325 * np.sin(2 * np.pi * np.arange(3000) / 200)):
        rows.append([x[0] - wanted, x[1]])
        x = lc.A @ x + lc.B @ [runtime.step(x, wanted, feedforward=wanted)[0], x[0] / 10 * (600 < k < 2000)]
    error, current = np.abs(rows).T
    assert 14.5 < current[650:].max() < 15.75
    assert error[-200:].max() < 1
    assert runtime.fault is None


def test_a_limit_on_a_position_does_not_spoil_the_rejection_of_a_load():
    plant = control.ss(control.c2d(20 / (s * (s + 5)), 0.005))
    steps = Exosystem.polynomial(0, dt=0.005)
    log = IOExperiment.simulate(plant, excite(steps, time_constant=0.4), noise=1e-3, seed=0)
    rig = Machine(plant, RegulatorDesigner(log, steps, solver="riccati").design())
    runtimes = [rig.controller.runtime(limits=(-5, 5), output_limits=one) for one in (None, {0: (-2, 2)})]
    runs = [rig.run(lambda k, y, one=one: one.step(y, 0), 900, lambda k, u: u + 2 * (k < 450)) for one in runtimes]
    assert_allclose(runs[1][0], runs[0][0], atol=1e-9)


def test_the_guard_trips_on_an_output_that_keeps_swinging_past_its_limit():
    rig = machine("kiln")
    runtime = rig.controller.runtime(limits=UNIT, safe=0, output_limits={"b": (-0.1, 0.1)})
    rig.run(lambda k, y: runtime.step(y, 0), 400, lambda k, u: u + 2 * np.sin(0.7 * k))
    assert runtime.fault.code == "output_limit"


def test_away_from_the_limits_the_controller_is_what_it_was():
    rig = machine("kiln")
    runtimes = [rig.controller.runtime(limits=UNIT, output_limits=one) for one in (None, {"b": (-5, 5), 0: (-5, 5)})]
    runs = [rig.run(lambda k, y, one=one: one.step(y, 0.2), 300, lambda k, u: u + 0.1 * (k > 150)) for one in runtimes]
    assert_array_equal(runs[0][1], runs[1][1])


def test_a_regulated_output_stops_at_its_limit():
    rig = machine("kiln")
    runtime = rig.controller.runtime(limits=UNIT, safe=0, output_limits={"a": (-0.2, 0.3)})
    y, _ = rig.run(lambda k, y: runtime.step(y, 0.8 if k < 500 else -0.8), 1000)
    assert_allclose([y[:, 0].max(), y[499, 0], y[:, 0].min(), y[-1, 0]], [0.3, 0.3, -0.2, -0.2], atol=0.006)
    assert runtime.fault is None


@each_way
def test_two_inputs_share_a_limit(way, tmp_path):
    rig = machine("two loops")
    runtime = started(rig, way, tmp_path, limits=UNIT, safe=0, output_limits={"c": (None, 0.5)})
    y, _ = rig.run(lambda k, y: runtime.step(y, [0.6, 0.5, 0] if k < 400 else [0.1, 0.2, 0]), 700)
    assert 0.48 < y[399, 2] <= y[:, 2].max() < 0.52
    assert_allclose(y[-1, :2], [0.1, 0.2], atol=2e-3)
    assert runtime.fault is None


def test_a_spare_input_takes_over_from_one_that_a_limit_holds_back():
    rig = machine("spare")
    runtime = rig.controller.runtime(limits=UNIT, safe=0, output_limits={"b": (None, 0.2)})
    y, _ = rig.run(lambda k, y: runtime.step(y, 0.9), 1200)
    assert y[:, 1].max() < 0.21
    assert y[-1, 0] == pytest.approx(0.9, abs=0.01)


@pytest.mark.parametrize(("first", "held"), [("a", 0.4), ("b", 0.2)])
def test_of_limits_that_conflict_the_first_holds_and_the_guard_trips_on_the_other(first, held):
    rig, limits = machine("kiln"), {"a": (0.4, None), "b": (None, 0.2)}
    ordered = {first: limits.pop(first), **limits}
    runtime = rig.controller.runtime(limits=UNIT, output_limits=ordered)
    assert_allclose(rig.run(lambda k, y: runtime.step(y, 0.3), 900)[0][-1], held, atol=0.01)
    guarded = rig.controller.runtime(limits=UNIT, output_limits=ordered, safe=0)
    rig.run(lambda k, y: guarded.step(y, 0.3), 900)
    assert guarded.fault.code == "output_limit"


@each_way
def test_the_guard_trips_when_an_output_stays_past_its_limit(way, tmp_path):
    rig = machine("kiln")
    runtime = started(rig, way, tmp_path, limits=(0, 1), safe=0, output_limits={"b": (None, 0.6)})
    rig.run(lambda k, y: runtime.step(y, [0.3, 0]), 600, lambda k, u: u + 0.9 * (k > 200))
    assert runtime.fault == "output_limit"


def test_a_limit_that_rules_holds_the_input_while_its_reading_is_lost():
    rig = machine("kiln", "pi")
    runtime = rig.controller.runtime(limits=UNIT, output_limits={"b": (None, 0.3)})
    y, u = rig.run(lambda k, y: runtime.step([y[0], np.nan if 100 < k < 150 else y[1]], 0.9), 300)
    assert y[:, 1].max() < 0.31
    assert np.ptp(u[100:150]) < 1e-9


@pytest.mark.parametrize("way", ["python", "c"])
def test_it_works_with_a_schedule(way, tmp_path):
    runtime = WAYS[way](rigs.designed(), tmp_path, limits=rigs.LIMITS, safe=0, output_limits={"heat": (None, 40)})
    runtime.reset(2, 4, 4)
    heat, _ = rigs.run(lambda k, y: runtime.step([y], 60 if k < 300 else 9), rigs.Heater(2), 600)
    assert heat.max() < 41.5
    assert_allclose(heat[[299, -1]], [40, 9], rtol=0.01)
    assert runtime.fault is None


@pytest.mark.parametrize(
    ("name", "limits", "error", "words"),
    [
        ("unmoved", {"b": (-1, 1)}, InfeasibleError, "'b' cannot be held"),
        ("kiln", {"b": (3, 4)}, InfeasibleError, "no input within its own limits"),
        ("kiln", {"c": (0, 1)}, DataError, "no output"),
        ("kiln", {"b": (1, 0)}, DataError, "lower < upper"),
        ("kiln", {"b": 1}, DataError, r"\(lower, upper\)"),
        ("kiln", {"b": (0, 1), 1: (0, 2)}, DataError, "twice"),
        ("kiln", (0, 1), DataError, "dict"),
    ],
)
def test_a_limit_that_cannot_be_held_is_refused(name, limits, error, words):
    with pytest.raises(error, match=words):
        machine(name).controller.runtime(limits=UNIT, output_limits=limits)


@pytest.mark.parametrize("precision", ["float", "double"])
def test_the_command_line_exports_the_limits_and_the_c_passes_its_self_test(precision, tmp_path):
    machine("kiln").controller.save(saved := str(tmp_path / "kiln.json"))
    options = f"--limits -1 1 --safe 0 --output-limit b none 0.05 --feedforward --precision {precision}".split()
    assert main(["export", saved, "--c", str(tmp_path), "--mat", str(tmp_path / "kiln.mat"), *options]) == 0
    assert "limits -inf to 0.05" in (tmp_path / "regulator.h").read_text()
    assert scipy.io.loadmat(tmp_path / "kiln.mat", simplify_cells=True)["output_limits"]["upper"] == 0.05
    subprocess.run(["gcc", *STRICT, "regulator.c", "regulator_test.c"], cwd=tmp_path, check=True)
    assert subprocess.run(["./a.out"], cwd=tmp_path, capture_output=True).returncode == 0


def test_it_arrives_about_as_soon_as_an_mpc_that_knows_the_plant():
    ours, theirs = (benchmark.measure(name, 0) for name in ("ddreg", "MPC"))
    assert ours.samples < 1.3 * theirs.samples
    assert max(ours.excess, theirs.excess) < 1
