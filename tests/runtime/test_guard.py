"""The guard, on true plants that fail while it runs."""

import dataclasses

import numpy as np
import pytest

from ddreg import PID, DataError, Exosystem, IOExperiment, OutputFeedbackController, RegulatorDesigner
from tests import designs, oven
from tests.moving import rigs as moving
from tests.runtime.ways import TONE, Machine, machine
from tests.test_released import opened

START, SAMPLES = 400, 2500
NOISE = np.random.default_rng(0).normal(size=(SAMPLES, 1))
MACHINES = {
    "oven": (1.5, 2e-3),
    "boiler": (0.8, 2e-3),
    "servo": (20.0, 1e-4),
    "mount": (0.0, 2e-3),
    "heaters": (2.0, 2e-3),
}
"""For each, a change of the set point that drives the input to its limit, and the sensor's noise."""


def run(name, *, rig=None, gain=1.0, delay=0, load=lambda k: 0.3, sensor=None, reference=lambda k: 0.0, **options):
    """From `START` on the plant has this gain and delay, and the sensor this fault."""
    rig, past = rig or machine(name), []
    runtime, shape = rig.controller.runtime(limits=(-1, 1), safe=0.0, **options), np.cos(TONE * np.arange(SAMPLES))
    runtime.reset(u=np.zeros(rig.plant.ninputs), y=0, reference=0)

    def law(k, y):
        y = y + MACHINES[name][1] * NOISE[k]
        past.append(runtime.step(sensor(k, y) if sensor and k >= START else y, reference(k)))
        return past[-1]

    def acting(k, u):
        return (gain * past[k - delay] if k >= START else u) + load(k) * (shape[k] if name == "mount" else 1)

    return runtime, rig.run(law, SAMPLES, acting)[1]


def tripped(name, codes, **event):
    runtime, u = run(name, **event)
    fault, wait = runtime.fault, event.get("rig", machine(name)).controller.report.runtime.guard_time
    assert fault.code in codes.split()
    assert fault.step >= START
    assert not u[fault.step :].any()
    assert u[fault.step - 1].any()
    assert (np.abs(u[START:]) == 1).all(axis=1).sum() < 4 * wait
    return fault


@pytest.mark.parametrize("name", MACHINES)
def test_a_wrong_sign_and_a_dead_actuator_are_caught(name):
    for gain in (-1, 0):
        tripped(name, "oscillation" if name == "mount" else "no_response", gain=gain)


@pytest.mark.parametrize("name", ["oven", "boiler", "servo", "mount"])
def test_a_loop_that_gain_or_delay_makes_unstable_is_caught(name):
    report = machine(name).controller.report
    tripped(name, "oscillation no_response", gain=1.5 * max(report.gain_margin, 12 * (name == "servo")))
    delay = round(1.6 * report.delay_margin) + 1
    tripped(name, "oscillation no_response", delay=delay, load=lambda k: 0.3 + 0.1 * (k >= START))


@pytest.mark.parametrize("name", ["oven", "boiler", "servo", "heaters"])
def test_a_sensor_that_freezes_or_comes_off_is_caught_and_named(name):
    step = MACHINES[name][0]
    tripped(name, "sensor_frozen", sensor=lambda k, y: 0 * y, reference=lambda k: 0.3 * step * (k > START + 50))
    tripped(name, "no_response", sensor=lambda k, y: 1e-3 * NOISE[k] - 0.5 * step)


@pytest.mark.parametrize("name", ["oven", "mount"])
def test_a_sensor_that_stays_missing_or_out_of_range_is_caught_in_the_time_that_the_report_gives(name):
    (sentence,) = (one for one in machine(name).controller.report.runtime.guard_sees if "missing" in one)
    fault = tripped(name, "sensor_missing", sensor=lambda k, y: y - 127, sensor_range=(-10, 10))
    assert fault.step - START == pytest.approx(float(sentence.split()[-2]), rel=0.3)
    assert "sensor" in str(fault)


@pytest.mark.parametrize("name", MACHINES)
def test_ordinary_events_do_not_trip_it(name):
    step, noise = MACHINES[name]
    steps = {"reference": lambda k: step * [0, 1, -1, 0.05, 0][k // 500], "load": lambda k: 0.05}
    events = {
        "heavy load": {"load": lambda k: 0.7 * (START < k < 1500)},
        "brief overload": {"load": lambda k: 0.3 + 1.2 * (START < k < START + 6)},
        "unlisted tone": {"load": lambda k: 0.3 + 0.1 * np.sin(0.09 * k)},
        "noise": {"sensor": lambda k, y: y + 3 * noise * NOISE[-k]},
        "spikes": {"sensor": lambda k, y: y + 100 * noise * (k % 211 == 0)},
        "dropouts": {"sensor": lambda k, y: y * (np.nan if k % 97 < 4 else 1)},
        **{f"steps at {gain}": {**steps, "gain": gain} for gain in (0.75, 1.0, 1.3)},
    }
    assert [what for what, event in events.items() if run(name, **event)[0].fault] == []


def test_a_set_point_out_of_reach_is_no_fault_but_a_sensor_that_comes_off_there_is():
    runtime, u = run("oven", reference=lambda k: 5.0, gain=0.8)
    assert runtime.fault is None
    assert u[-1] > 0.99
    assert run("oven", reference=lambda k: 5.0, sensor=lambda k, y: y * (k < 1000))[0].fault.step < 1150


@pytest.mark.parametrize("share", [0.3, 0.6, 0.9])
def test_a_sensor_that_freezes_on_the_way_up_is_caught(share):
    """A set point of 1.9 takes nearly all of the oven's power."""
    rising = {"reference": lambda k: 1.9 * (k > START), "load": lambda k: 0}
    assert run("oven", **rising, sensor=lambda k, y: np.minimum(y, 1.9 * share))[0].fault.code == "sensor_frozen"
    assert run("oven", **rising, sensor=lambda k, y: np.round(y, 2))[0].fault is None


def test_a_sensor_that_freezes_just_off_the_set_point_is_caught_long_before_the_limit():
    runtime, u = run("oven", load=lambda k: 0, sensor=lambda k, y: 0 * y - 0.01)
    assert runtime.fault.code == "sensor_frozen"
    assert u.max() < 0.35


def test_a_wrong_sign_is_caught_at_a_limit_that_is_the_safe_input():
    rig = machine("oven")
    runtime = rig.controller.runtime(limits=(-1, 1), safe=-1)
    runtime.reset(u=0, y=0, reference=0)
    assert rig.run(lambda k, y: runtime.step(y + 0.05, 0), 600, lambda k, u: -u)[1].max() <= 0
    assert runtime.fault.code == "no_response"


def test_a_sensor_that_has_come_loose_and_reads_a_third_is_caught():
    assert run("oven", reference=lambda k: 1.5 * (k > START), load=lambda k: 0, sensor=lambda k, y: y / 3)[0].fault


def test_a_heater_that_is_off_in_a_warm_room_is_no_fault():
    rig = machine("oven")
    with pytest.warns(UserWarning, match="exclude its mean") if rig.controller.input_offset < 0 else np.errstate():
        runtime = rig.controller.runtime(limits=(0, 1), safe=0)
    assert not rig.run(lambda k, y: runtime.step(y, 0.2), 1500, lambda k, u: u + 0.4)[1][-500:].any()
    assert runtime.fault is None


def test_a_supply_that_sags_is_no_fault():
    rig = machine("mount")
    runtime = rig.controller.runtime(limits=(-1, 1), safe=0)
    rig.run(
        lambda k, y: runtime.step(y, 0, limits=(-0.1, 0.1) if k > 400 else None),
        1500,
        lambda k, u: u + 0.4 * np.sin(TONE * k),
    )
    assert runtime.fault is None


@pytest.mark.parametrize("told_by", ["applied", "limits"])
def test_an_interlock_that_the_runtime_is_told_of_is_no_fault(told_by):
    rig, last = machine("oven"), [None]
    runtime = rig.controller.runtime(limits=(-1, 1), safe=-1)

    def law(k, y):
        top = 0.0 if 300 < k < 600 else 1.0
        told = {"applied": last[0]} if told_by == "applied" else {"limits": (-1.0, top)}
        last[0] = np.minimum(runtime.step(y + 2e-3 * NOISE[k], 1.9, **told), top)
        return last[0]

    assert rig.run(law, 1200)[0][-1] == pytest.approx(1.9, abs=0.01)
    assert runtime.fault is None


def test_patience_scales_the_wait():
    def at_limit(factor):
        return (np.abs(run("oven", gain=0, guard_patience=factor)[1]) == 1).sum()

    assert at_limit(3) == pytest.approx(3 * at_limit(1), abs=3)
    assert at_limit(0.5) == pytest.approx(at_limit(1) / 2, abs=2)


def test_until_it_trips_the_guard_changes_nothing():
    rig = machine("oven")
    plain, guarded = (rig.controller.runtime(limits=(-1, 1), **options) for options in ({}, {"safe": 0}))
    inputs = [rig.run(lambda k, y, one=one: one.step(y + 0.01 * NOISE[k], 1.5), 400)[1] for one in (plain, guarded)]
    np.testing.assert_array_equal(*inputs)
    assert plain.fault is None


def test_it_guards_a_pid():
    plant = machine("oven").plant
    designer = RegulatorDesigner(IOExperiment.simulate(plant, 1500, noise=2e-3, seed=0), Exosystem.polynomial(0))
    rig = Machine(plant, designer.assess(PID(1.2, 0.04, 0, 0)))
    tripped("oven", "no_response", rig=rig, gain=0)
    assert run("oven", rig=rig, gain=0.75, reference=lambda k: 1.7 * (k > START), load=lambda k: 0)[0].fault is None


def test_a_cold_start_without_a_reset_is_no_fault():
    plant = machine("oven").plant
    log = IOExperiment.simulate(plant, 1500, noise=2e-3, seed=0)
    controller = RegulatorDesigner(IOExperiment(log.u + 5, log.y + 10, 1), Exosystem.polynomial(0)).assess(
        PID(1.2, 0.04)
    )
    runtime = controller.runtime(limits=(0, 6), safe=0)
    assert Machine(plant, controller).run(lambda k, y: runtime.step(y, 10), 800)[0][-1] == pytest.approx(10, abs=0.01)
    assert runtime.fault is None


def test_it_guards_one_of_several_inputs_and_outputs():
    plant, _, controller = designs.case("mimo")
    for gains, code in (([1, 1], None), ([1, 0], "no_response")):
        runtime = controller.runtime(limits=(1.5, 3.5), safe=[2, 3])
        runtime.reset(u=[2.5, 2.5], y=[140, 140], reference=140)
        rig = Machine(plant, controller)
        u = rig.run(lambda k, y, one=runtime: one.step(140 + y, 140), 4000, lambda k, u, g=gains: g * (u - 2.5) + 0.3)[
            1
        ]
        assert (runtime.fault and runtime.fault.code) in (code, code and "oscillation")
    assert u[-1].tolist() == [2, 3]


@pytest.mark.parametrize("name", ["measured", "unknown"])
def test_it_guards_tones_that_move(name):
    rig, speeds = moving.case(name), moving.speeds_of(name, 4000)
    for sign in (1, -1):
        runtime, step = moving.stepping(rig, speeds, limits=(-2, 2), safe=0.0)
        u = moving.run(sign * rig.plant, step, 0.5 * moving.tones(speeds))[1]
        assert bool(runtime.fault) == (sign < 0) or np.abs(u[:, -1000:]).max() < 2


def test_a_stored_controller_is_guarded_or_says_what_it_lacks():
    controller = opened("controller-v1.json")
    runtime = controller.runtime(
        limits=(controller.input_offset - 1, controller.input_offset + 1), safe=controller.input_offset
    )
    for _ in range(3000):
        runtime.step(controller.output_offset * np.nan)
    assert runtime.fault.code == "sensor_missing"
    lost = designs.altered(controller, report=dataclasses.replace(controller.report, settling_time=np.inf))
    with pytest.raises(DataError, match="loop that settles"):
        OutputFeedbackController(lost).runtime(safe=0)


def test_the_report_says_what_it_cannot_see():
    blind = {
        name: " ".join(machine(name).controller.report.runtime.guard_blind)
        for name in ("oven", "mount", "heaters", "ship")
    }
    assert [name for name, text in blind.items() if "detached" in text] == ["mount"]
    assert [name for name, text in blind.items() if "others can" in text] == ["heaters"]
    assert [name for name, text in blind.items() if "doubles in 13." in text or "doubles in 14" in text] == ["ship"]


@pytest.mark.parametrize("unit", [1.0, 1e3, 1e-3])
@pytest.mark.parametrize("upper", [None, 100.0])
def test_a_design_from_a_model_does_not_trip_on_a_healthy_oven_in_any_unit(unit, upper):
    """The model is the same in every unit, since that scales the input and the output alike."""
    runtime = oven.controller("model").runtime(limits=(0, upper and upper * unit), safe=0)
    runtime.reset(u=0, y=20 * unit, reference=20 * unit)

    def law(k, y):
        return runtime.step(unit * y.round(1), unit * (20 if k < 1200 else 200)) / unit

    y = oven.run(law, 0, 3000, lambda k, u: u - 25 * (k > 100))[0]
    assert runtime.fault is None
    assert y[[1199, -1]] == pytest.approx([20, 200], abs=0.2)


@pytest.mark.parametrize("upper", [None, 100.0])
def test_a_design_from_a_model_still_trips_on_a_sensor_that_has_come_off(upper):
    runtime = oven.controller("model").runtime(limits=(0, upper), safe=0)
    runtime.reset(u=50, y=170, reference=170)
    u = oven.run(lambda k, y: runtime.step(y if k < 100 else oven.ROOM + 0.05 * NOISE[k]), 50, SAMPLES)[1]
    assert runtime.fault.code in ("no_response", "oscillation")
    assert u[-1] == 0


def test_an_open_side_leaves_room_for_a_set_point_far_from_the_log():
    log = oven.log()
    gentle = IOExperiment(60 + (log.u - 60) / 20, 200 + (log.y - 200) / 20, 1.0)
    runtime = RegulatorDesigner(gentle, oven.STEPS).design().runtime(limits=(0, None), safe=0)
    runtime.reset(u=60, y=200, reference=200)
    assert oven.run(lambda k, y: runtime.step(y, 290), 60)[0][-1] == pytest.approx(290, abs=0.01)
    assert runtime.fault is None


@pytest.mark.parametrize(("name", "seen"), [("oven", True), ("servo", False)])
def test_a_frozen_sensor_is_claimed_only_where_it_is_caught_in_time(name, seen):
    rig, runtime = machine(name), machine(name).controller.runtime(limits=(-1, 1), safe=0)
    runtime.reset(u=0, y=0, reference=0)
    y = rig.run(lambda k, y: runtime.step(0 * y - 0.003), 8000)[0]
    report = rig.controller.report.runtime
    assert runtime.fault.code == "sensor_frozen"
    assert (np.abs(y).max() < 1) == seen
    assert any("just off the set point" in claim for claim in report.guard_sees) == seen
    assert any("just off the set point" in claim for claim in report.guard_blind) != seen


@pytest.mark.parametrize("structure", ["full", "pi"])
def test_a_new_set_point_after_a_long_rest_under_a_quiet_coarse_sensor_is_no_fault(structure):
    runtime = oven.controller("log", structure).runtime(limits=(0, 100), safe=0)
    runtime.reset(u=50, y=170, reference=170)
    y = oven.run(lambda k, y: runtime.step(y.round(), 170 if k < 800 else 220), 50)[0]
    assert runtime.fault is None
    assert y[-1] == pytest.approx(220, abs=1)
