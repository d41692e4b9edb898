import pickle

import control
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.rigs import reliability
from benchmarks.rigs.ranges import MACHINES
from ddreg import (
    DataError,
    Exosystem,
    InfeasibleError,
    IOExperiment,
    OutputFeedbackController,
    RegulatorDesigner,
    UntrustedWarning,
    blocks,
    examples,
    excite,
)
from ddreg._cli import main
from ddreg._identify import levels
from tests.schedule.rigs import LIMITS, STEPS, Heater, designed, draughty, logged, run, stairs, true_peak


def codes(report):
    return [one.code for one in report.findings if one.serious]


def test_the_points_are_the_stairs_with_the_input_that_each_needs():
    table = designed().schedule
    assert_allclose(table.levels, np.square([1.5, 3, 5, 8]), rtol=0.03)
    assert_allclose(np.ravel(table.inputs), np.sqrt(table.levels), rtol=0.01)


@pytest.mark.parametrize("structure", ["full", "pi"])
def test_the_reported_peak_holds_on_the_true_plant_at_and_between_the_points(structure):
    controller = designed(structure=structure)
    peaks = [true_peak(Heater.linear(volts), controller.at(schedule=volts**2)) for volts in np.linspace(1.5, 8, 14)]
    assert max(peaks) < 1.08 * controller.report.sensitivity_peak


def test_between_two_points_the_loops_gain_is_the_weighted_mean_and_outside_them_the_end_holds():
    volts, z = np.array([1.0, 7.0]), np.exp(1j * np.array([0.01, 0.1, 1.0]))
    plants = [Heater.linear(one) for one in volts]
    designer = RegulatorDesigner.for_operating_points(plants, STEPS, schedule="flow", levels=volts, solver="riccati")
    controller = designer.design()
    at = {level: controller.at(schedule=level).to_statespace()(z) for level in (1, 7, 2.5, -50)}
    assert_allclose(2.5 * at[2.5], 0.75 * 1 * at[1] + 0.25 * 7 * at[7], rtol=1e-6)
    assert_allclose(at[-50], at[1])


def test_the_input_at_rest_curves_between_the_points_as_the_plant_does():
    controller = designed()
    assert controller.at(schedule=2.2**2).input_offset == pytest.approx(2.2, rel=0.01)  # a line gives 2.08


def test_a_record_that_never_dwells_serves_too():
    dither = excite(STEPS, amplitude=0.15, samples=3000, band=(0, 0.1), kind="prbs")[0]
    log = logged(np.interp(np.arange(3000), [0, 1500, 3000], [2, 8, 2]) + dither)
    controller = RegulatorDesigner(log, STEPS, schedule="heat", solver="riccati").design()
    assert controller.report.trusted
    peaks = [true_peak(Heater.linear(volts), controller.at(schedule=volts**2)) for volts in np.linspace(2.5, 7.5, 8)]
    assert max(peaks) < 1.1 * controller.report.sensitivity_peak


def test_stairs_up_and_down_give_one_point_for_each_level():
    designer = RegulatorDesigner(stairs(levels=(2, 5, 8, 5, 2)), STEPS, schedule="heat", solver="riccati")
    assert_allclose(designer.design().schedule.levels, [4, 25, 64], rtol=0.03)


def test_the_table_of_a_pi_follows_the_plants_gain():
    table = designed(structure="pi").schedule
    loop_gains = [pid.kp * 2 * np.sqrt(level) for pid, level in zip(table.pids, table.levels, strict=True)]
    assert max(loop_gains) < 1.5 * min(loop_gains)
    assert "kp" in str(table).splitlines()[1]


def test_models_serve_with_their_levels():
    volts = np.array([8, 2, 4.5])
    plants = [Heater.linear(one) for one in volts]
    controller = RegulatorDesigner.for_operating_points(plants, STEPS, schedule="y[0]", levels=volts**2).design()
    runtime = controller.runtime(limits=LIMITS)
    runtime.reset(u=2, y=4)
    heat, _ = run(lambda k, y: runtime.step(y, 60.0), Heater(2), 300)
    assert heat[-1] == pytest.approx(60, abs=0.01)
    assert heat.max() < 66


def test_a_gain_that_changes_its_sign_between_two_points_is_refused():
    plants = [Heater.linear(volts) for volts in (-2, 3)]
    designer = RegulatorDesigner.for_operating_points(plants, STEPS, schedule="flow", levels=[0, 1], solver="riccati")
    with pytest.warns(UntrustedWarning, match="between two operating points"):
        assert "between_points" in codes(designer.design().report)


def test_laws_that_are_unstable_by_themselves_are_interpolated():
    """This plant has a real pole between two real zeros outside the circle, so no stable controller holds it."""
    plants = [control.tf(gain * np.array([1, -1.05]), np.poly([1.4, 0.3]), 1.0) for gain in (1, 1.1)]
    designer = RegulatorDesigner.for_operating_points(plants, STEPS, schedule="flow", levels=[0, 1], solver="riccati")
    controller = designer.design()
    middle = controller.at(schedule=0.5)
    assert np.abs(middle.to_statespace().poles()).max() > 1.01
    assert true_peak(1.05 * control.ss(plants[0]), middle) < 1.1 * controller.report.sensitivity_peak


def test_a_refusal_names_the_schedule_that_would_serve():
    with pytest.warns(UntrustedWarning, match="schedule='draught'"):
        RegulatorDesigner(draughty(), STEPS, solver="riccati").design()


def test_a_linear_plant_on_stairs_is_not_sent_to_a_schedule():
    volts = excite(STEPS, levels=(1, 3, 5, 7), amplitude=0.1, samples=300, band=(0, 0.15))
    designer = RegulatorDesigner(IOExperiment.simulate(Heater.linear(3), volts, noise=0.01, seed=0), STEPS)
    with pytest.raises(InfeasibleError) as refusal:
        designer.design(settling_time=1)
    assert "schedule" not in str(refusal.value)


def test_a_fresh_log_confirms_the_schedule_and_one_of_another_plant_does_not():
    controller = designed()
    assert controller.revalidated(stairs(seed=1)).report.runtime.rehearsed[-1] == "moves along the range"
    assert controller.validate(logged(excite(STEPS, offset=4, amplitude=0.1, band=(0, 0.15))[0])).trusted
    assert "other_plant" in codes(controller.validate(stairs(seed=1, gain=4.0, levels=(1.5, 2.5, 3.5))))


@pytest.mark.parametrize("signal", ["heat", "draught"])
def test_it_is_stored_whole(signal, tmp_path):
    controller = designed(signal)
    controller.save(tmp_path / "c.json")
    readings = np.random.default_rng(0).uniform(5, 30, 40)
    further = {"d": 2.7} if signal == "draught" else {}
    copies = controller, OutputFeedbackController.load(tmp_path / "c.json"), pickle.loads(pickle.dumps(controller))
    runtimes = [one.runtime(limits=LIMITS) for one in copies]
    inputs = np.array([[one.step(y, 20.0, **further) for y in readings] for one in runtimes])
    assert (inputs == inputs[0]).all()
    assert copies[1].schedule == controller.schedule


def test_the_plot_and_the_page_show_the_gain_and_the_time_constant(tmp_path):
    controller = designed()
    gain, lag, _ = (row[0][0] for row in controller.plot_schedule().lines)
    at_points = slice(None, None, gain.get_markevery())
    assert_allclose(gain.get_ydata()[at_points], 2 * np.sqrt(gain.get_xdata()[at_points]), rtol=0.04)
    assert (np.diff(gain.get_ydata()) > 0).all()
    assert_allclose(lag.get_ydata(), 12.7, rtol=0.12)
    plt.close("all")
    controller.save_report(tmp_path / "page.html", stairs())
    assert "Along the range" in (tmp_path / "page.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: RegulatorDesigner(stairs(), STEPS, schedule="volts"), "Choose from 'heat'"),
        (lambda: RegulatorDesigner(logged(excite(STEPS, offset=4)[0]), STEPS, schedule="heat"), "stays at one"),
        (lambda: RegulatorDesigner.for_operating_points([Heater.linear(2)] * 2, STEPS, schedule="d"), "levels="),
        (lambda: RegulatorDesigner.for_operating_points([stairs()], STEPS, levels=[1]), "schedule="),
        (lambda: RegulatorDesigner(stairs(), STEPS, schedule="heat").design(method="direct"), "leave out method"),
        (lambda: RegulatorDesigner(stairs(), STEPS).attach(designed(), blocks.Block()), "without schedule="),
        (lambda: designed().to_statespace(), r"at\(schedule="),
        (lambda: designed().runtime(trajectory=True), "plans its own moves"),
        (lambda: designed().at(schedule=[1, 2]), "one value"),
        (lambda: designed().at(schedule=9).plot_schedule(), "no schedule"),
        (lambda: excite(STEPS, inputs=2, levels=[1, 2, 3]), "a row of them for each"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(DataError, match=words):
        call()


def test_the_command_line_plans_the_stairs_and_designs_from_their_log(tmp_path, capsys):
    plan, log, saved = (str(tmp_path / name) for name in ("plan.csv", "log.csv", "c.json"))
    common = ["--hz", "0", "--dt", "1"]
    steps = ["--levels", "2", "5", "8", "--amplitude", "0.15", "--samples", "600", "--band", "0", "0.15"]
    assert main(["excite", "-o", plan, *steps, *common]) == 0
    record = logged(np.loadtxt(plan, delimiter=",", skiprows=1)[:, 1])
    np.savetxt(log, np.vstack([record.u, record.y]).T, delimiter=",", header="volts,heat", comments="")
    assert (
        main(["design", log, "--inputs", "volts", "--outputs", "heat", "--schedule", "heat", "-o", saved, *common]) == 0
    )
    assert "along heat" in capsys.readouterr().out
    assert_allclose(OutputFeedbackController.load(saved).schedule.levels, [4, 25, 64], rtol=0.03)


@pytest.mark.parametrize("options", [{}, {"schedule": "level"}], ids=["one law", "schedule"])
def test_a_trusted_design_takes_an_unstable_reactor_across_its_range(options):
    reactor = MACHINES["reactor"]._replace(levels=(324, 335, 350, 370))
    runtime = reactor.designer(**options).design().runtime(limits=reactor.limits)
    errors = reactor.errors(runtime, [324, 370, 330])
    assert errors[0].max() < 3
    assert np.abs(errors[:, -1]).max() < 0.05


def test_two_inputs_settle_between_the_points():
    tank = MACHINES["mixing tank"]
    runtime = tank.designer(schedule="level", solver="riccati").design().runtime(limits=tank.limits)
    assert np.abs(tank.errors(runtime, [0.3, 1.1, 0.45])[:, -100:]).max() < 5 * tank.noise


def test_a_tone_stays_rejected_at_and_between_the_points():
    fan = MACHINES["fan with a hum"]
    runtime = fan.designer(schedule="level", solver="riccati").design().runtime(limits=fan.limits)
    late = fan.errors(runtime, [0.04, 0.6, 0.15, 0.09, 0.9])[:, -420:]
    assert np.abs(2 * (late * np.exp(0.15j * np.arange(420))).mean(axis=1)).max() < 0.02 * 0.005


def test_loads_that_sag_under_one_input_are_not_taken_for_set_points():
    stages = [examples.mass_spring_chain(1, load=load, damping=0.1) for load in (0, 0.5)]
    logs = [IOExperiment.simulate(stage, 2000, noise=0.005, seed=1) for stage in stages]
    sagging = [IOExperiment(log.u, log.y - sag, log.dt) for log, sag in zip(logs, (0, 10), strict=True)]
    shared = RegulatorDesigner.for_operating_points(sagging, Exosystem.polynomial(0), solver="riccati").design()
    assert shared.report.trusted
    assert shared.schedule is None


@pytest.mark.parametrize("number", [51, 210])
def test_a_sweep_on_a_linear_plant_is_not_sent_to_a_schedule(number):
    codes = reliability.trial(202, number, follow=False).codes
    assert "next_test" in codes
    assert "try_schedule" not in codes


def test_a_dwell_ends_before_the_input_leaves_it():
    volts = excite(STEPS, levels=(1, 5, 6, 7, 7.5), amplitude=0.1, samples=500, band=(0, 0.1))[0]
    log = logged(volts)
    for level in levels.cut([log], levels.Scheduling.of("heat", log)):
        assert all(np.ptp(run.u) < 0.21 for run in level.runs)


def test_the_turns_of_a_slow_sweep_are_not_taken_for_dwells():
    dither = excite(STEPS, amplitude=0.15, samples=3600, band=(0, 0.1))[0]
    log = logged(5 - 3 * np.cos(2 * np.pi * np.arange(3600) / 3600) + dither)
    assert len(levels.cut([log], levels.Scheduling.of("heat", log))) == 6


@pytest.mark.parametrize("seed", range(3))
def test_a_heavy_reel_whose_old_loop_swings_between_its_limits_gets_a_quick_loop(seed):
    """The dither is small beside that swing, and the fit's second pole may lie just outside the circle."""
    reel = control.ss(control.c2d(control.tf(1, np.polymul([0.002, 1], [0.12, 0.02, 0])), 1e-3))
    random = np.random.default_rng(seed)
    dither = np.repeat(random.choice([-1.0, 1.0], 350), 4)
    x, angle, rows = np.zeros(3), 0.0, []
    for k, extra in enumerate(dither):
        angle = (reel.C @ x)[0] + 2e-6 * random.normal()
        rows.append((np.clip(40 * (1 - angle) + 15 * np.sin(k / 60), -19, 19) + extra, angle))
        x = reel.A @ x + reel.B[:, 0] * rows[-1][0]
    log = IOExperiment(*np.transpose(rows), 1e-3)
    controller = RegulatorDesigner(log, Exosystem.polynomial(0), solver="riccati").design(max_sensitivity=1.4)
    assert controller.report.trusted
    assert true_peak(reel, controller) < 1.5
