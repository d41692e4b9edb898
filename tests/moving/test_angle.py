"""Ripple that is tied to an angle. Time counts in samples."""

import ctypes
import json
import pickle
import shutil
from functools import cache

import control
import numpy as np
import pytest

from benchmarks.rigs import angle as drives
from ddreg import DataError, Exosystem, InfeasibleError, IOExperiment, OutputFeedbackController, RegulatorDesigner
from ddreg._cli import exits, main
from ddreg._identify.orders import RippleFit
from ddreg.controller import blueprint_of
from tests.export.test_c import gcc, self_test
from tests.moving.rigs import NOTCHED, cut, run
from tests.truth import PLANT, peak, radius, random_plant, record

RESONANT = control.ss(PLANT + control.tf([0.2, 0], [1, -2 * 0.995 * np.cos(0.7), 0.995**2], True))
LINEAR = {
    "zero": (NOTCHED, {}),
    "resonance": (RESONANT, {}),
    "feedthrough": (control.ss(PLANT.A, PLANT.B, PLANT.C, 0.7, True), {}),
    "spare input and output": (random_plant(1, 4, 2, 2, 0.7), {"regulated": 0}),
}


@cache
def motor(name="speed"):
    rng = np.random.default_rng(3)
    drive = drives.DRIVES[name](rng)._replace(counts=2**18)
    log = drives.recorded(drive, rng, sweep=name == "position")
    shaft = Exosystem.moving(omega=(-drive.top, drive.top), orders=[0, *drive.orders], measured=True)
    designer = RegulatorDesigner(log, shaft)
    return drive, log, designer.design(), designer


@cache
def linear(name):
    """From a record with no angle: a band that holds zero is enough."""
    plant, options = LINEAR[name]
    shaft = Exosystem.moving(omega=(-0.5, 1), orders=[1, 4.5], measured=True)
    return plant, RegulatorDesigner(record(plant, None, 4000, noise=0.02), shaft, **options).design()


def started(controller, **options):
    runtime = controller.runtime()
    runtime.reset(u=0 * controller.input_offset, y=0 * controller.output_offset, reference=0, **options)
    return runtime


def error(name, speeds, runtime, read=lambda angle: angle):
    """The true output, less that of the same feedback on a motor with no ripple. `read` is the angle's sensor."""
    drive, _, controller, _ = motor(name)
    plain, speeds = started(controller.at(omega=0)), drive.top * speeds
    smooth = drives.simulate(drive, lambda y, r, _: plain.step(y, r), speeds, size=0)[3]
    if runtime is None:
        plain = started(controller.at(omega=0))
        return (drives.simulate(drive, lambda y, r, _: plain.step(y, r), speeds)[3] - smooth)[0]
    return (drives.simulate(drive, lambda y, r, angle: runtime.step(y, r, angle=read(angle)), speeds)[3] - smooth)[0]


@pytest.mark.parametrize("name", ["speed", "position"])
def test_the_ripple_stays_cancelled_through_reversal_and_standstill(name):
    controller = motor(name)[2]
    assert controller.report.trusted
    speeds = np.interp(np.arange(9500), [0, 300, 3500, 5500, 6500, 7500, 9500], [0, 0.6, 0.6, -0.5, 0, 0, 0.5])
    before, after = error(name, speeds, None), error(name, speeds, started(controller))
    for phase in (np.s_[3000:3500], np.s_[3500:6500], np.s_[7500:]):
        assert cut(before[phase], after[phase]) > 15


def test_what_is_learnt_is_the_true_ripple_and_can_be_given_back():
    drive, _, controller, _ = motor()
    runtime, speeds = started(controller), np.minimum(np.arange(9000) / 2000, 0.13)
    error("speed", speeds, runtime)
    np.testing.assert_allclose(runtime.ripple @ [1, -1j], drive.ripple, atol=0.015)
    assert runtime.hz[0] == pytest.approx(0.13 * drive.top / (2 * np.pi), rel=0.05)

    stored, crawl = json.loads(json.dumps(runtime.ripple.tolist())), np.full(1500, -0.01)
    assert started(controller, ripple=stored).ripple.tolist() == stored
    true = np.stack([drive.ripple.real, -drive.ripple.imag], axis=-1).reshape(runtime.ripple.shape)
    before, after = (error("speed", crawl, one)[300:] for one in (None, started(controller, ripple=true)))
    assert cut(before, after) > 30
    assert not started(controller).ripple.any()
    with pytest.raises(DataError):
        runtime.reset(ripple=np.full((1, 4, 2), np.nan))


def test_nothing_is_learnt_at_rest_whatever_the_load_and_the_noise_do():
    rng, stored = np.random.default_rng(0), np.full((1, 4, 2), 0.05)
    drive, log, controller, _ = motor()
    runtime = started(controller, ripple=stored)
    for k in range(3000):
        runtime.step(log.y.std() * (rng.normal() + (k > 1500)), 0, angle=1 + rng.integers(2) * 2 * np.pi / drive.counts)
    np.testing.assert_array_equal(runtime.ripple, stored)


@pytest.mark.parametrize("fault", ["missing", "jumps", "coarse"])
def test_a_poor_encoder_does_no_harm(fault):
    rng, speeds = np.random.default_rng(0), np.minimum(np.arange(4000) / 500, 0.5)
    read = {
        "missing": lambda angle: np.nan if rng.random() < 0.05 else angle,
        "jumps": lambda angle: angle + 3 * (rng.random() < 0.001),
        "coarse": lambda angle: np.round(angle * 300) / 300,
    }[fault]
    assert cut(error("speed", speeds, None)[3000:], error("speed", speeds, started(motor()[2]), read)[3000:]) > 15


def test_the_correction_fades_when_the_angle_is_lost():
    runtime = started(motor()[2], ripple=np.full((1, 4, 2), 0.05))
    u = [runtime.step(0, 0, angle=0.0 if k < 5 else np.nan)[0] for k in range(1500)]
    assert u[0] == pytest.approx(-0.2)
    assert abs(u[-1]) < 1e-3


def test_an_order_that_is_not_whole_takes_the_angle_wrapped_or_not():
    (plant, controller), angle = linear("feedthrough"), np.cumsum(np.linspace(0.4, -0.4, 3000)) - 0.4

    def used(readings):
        runtime = started(controller)
        return run(plant, lambda k, y: runtime.step(y, 0, angle=readings[k]), np.cos(4.5 * angle))[1]

    inputs = used(angle), used(angle % (2 * np.pi))
    np.testing.assert_allclose(*inputs, atol=1e-8)
    assert inputs[0].std() > 0.1


@pytest.mark.parametrize("name", LINEAR)
def test_the_verdict_holds_on_the_true_plant_at_every_speed(name):
    plant, controller = linear(name)
    assert controller.report.trusted
    for speed in np.linspace(-0.5, 1, 25):
        assert radius(plant, controller.at(omega=speed)) < 1
        if plant.noutputs == 1:
            assert peak(plant, controller.at(omega=speed)) < 1.1 * controller.report.sensitivity_peak


@pytest.mark.parametrize("name", ["feedthrough", "spare input and output"])
@pytest.mark.parametrize("speed", [0.3, -0.3])
def test_at_a_steady_speed_it_is_the_ordinary_controller_of_at(name, speed):
    plant, controller = linear(name)
    runtime, errors = started(controller), np.random.default_rng(0).normal(size=(plant.noutputs, 700))
    errors[:, :600] = 0
    steps = [runtime.step(y, 0 * y, angle=speed * k) for k, y in enumerate(errors.T)]
    frozen = control.forced_response(controller.at(omega=speed).to_statespace(), U=errors, squeeze=False).outputs
    np.testing.assert_allclose(np.transpose(steps), frozen, atol=1e-7)


@pytest.mark.parametrize(("name", "cause"), [("zero", "a zero"), ("resonance", "sharp resonance")])
def test_an_order_is_faded_out_where_it_cannot_be_cancelled_and_the_report_says_where(name, cause):
    plant, controller = linear(name)
    faded = [one for one in controller.report.findings if one.code == "order_faded"]
    for order, speed, words in [(1, 0.7, cause), (4.5, 0.7 / 4.5, cause), (4.5, 0.9, "Nyquist")]:
        (found,) = [
            one for one in faded if one.figures["order"] == order and one.figures["low"] < speed < one.figures["high"]
        ]
        assert words in found.sentence
    assert not controller.at(omega=0.7).report.trusted
    speeds, runtime = np.interp(np.arange(7000), [2000, 6000], [0.3, 0.7]), started(controller)
    angle = speeds.cumsum()
    y, u = run(plant, lambda k, y: runtime.step(y, 0, angle=angle[k]), np.cos(angle))
    assert np.abs(y[:, 1500:2000]).max() < 0.01
    assert np.abs(u[:, -200:]).max() < 1e-9


def test_validation_finds_a_plant_that_is_unstable_between_the_speeds_of_the_usual_checks():
    plant, controller = linear("feedthrough")
    changed = plant - control.ss(control.tf([0.06, 0], [1, -2 * 0.995 * np.cos(0.5), 0.995**2], True))
    assert max(radius(changed, controller.at(omega=speed)) for speed in np.linspace(0.48, 0.52, 9)) > 1
    assert controller.validate(record(plant, None, 4000, noise=0.02, seed=1)).trusted
    report = controller.validate(record(changed, None, 8000, noise=0.002))
    assert not report.trusted
    assert report.band.loop_gain > 1


def test_the_verdict_finds_a_row_of_the_table_that_unlearns():
    plant, controller = linear("feedthrough")
    design = blueprint_of(controller)
    table = design.learner.table.copy()
    table[3, 3:5] *= -0.2
    spoiled = OutputFeedbackController(design.with_part(design.learner._replace(table=table)))
    assert radius(plant, spoiled.at(omega=design.learner.speeds[3])) > 1
    report = spoiled.validate(record(plant, None, 4000, noise=0.02, seed=1))
    assert [one.code for one in report.findings if one.serious] == ["learner_unstable"]


def test_demands_are_met_or_refused():
    usual, designer = motor()[2].report, motor()[3]
    assert designer.design(settling_time=0.7 * usual.settling_time).report.settling_time <= 0.7 * usual.settling_time
    assert designer.design(max_sensitivity=1.3).report.sensitivity_peak <= 1.3
    with pytest.raises(InfeasibleError, match="What was reached"):
        designer.design(settling_time=usual.settling_time / 6)


def test_it_is_stored_whole_and_a_damaged_file_is_refused(tmp_path):
    controller, path = motor()[2], tmp_path / "c.json"
    controller.save(path)
    copies = [controller, OutputFeedbackController.load(path), pickle.loads(pickle.dumps(controller))]
    first, *others = (
        [one.step(1e-3 * np.sin(k / 9), 0, angle=k / 50) for k in range(900)] for one in map(started, copies)
    )
    np.testing.assert_allclose(others, [first] * 2, atol=1e-12)
    assert str(copies[1].report) == str(controller.report)
    path.write_text(path.read_text().replace('"warm_up": ', '"warm_up": -').replace('"warm_up":1', '"warm_up":-1'))
    with pytest.raises(DataError):
        OutputFeedbackController.load(path)


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
def test_the_c_in_float_learns_what_python_does(tmp_path):
    drive, _, controller, _ = motor()
    controller.export_c(tmp_path, name="reg", precision="float", limits=None, safe=None)
    assert self_test(tmp_path).returncode == 0
    gcc(tmp_path, "-shared", "-fPIC", "-O1", "reg.c", "-o", "reg.so")
    library, state, runtime = (
        ctypes.CDLL(str(tmp_path / "reg.so")),
        ctypes.create_string_buffer(2**16),
        started(controller),
    )

    def array(*values):
        return (ctypes.c_float * len(values))(*values)

    def law(y, reference, angle):
        library.reg_step(state, array(y[0]), array(reference), None, array(angle), u := array(0))
        assert u[0] == pytest.approx(runtime.step(y, reference, angle=angle)[0], abs=2e-3)
        return np.array([u[0]])

    library.reg_reset(state, array(0), array(0), array(0))
    drives.simulate(drive, law, drive.top * np.interp(np.arange(3000), [0, 300, 3000], [0, 0.6, -0.4]))
    library.reg_get_ripple(state, stored := array(*[0] * 8))
    np.testing.assert_allclose(stored, runtime.ripple.ravel(), atol=1e-3)
    library.reg_reset(state, None, None, None)
    assert library.reg_set_ripple(state, stored) == 0
    library.reg_get_ripple(state, again := array(*[0] * 8))
    assert list(again) == list(stored)


def test_the_fit_finds_the_orders_and_the_friction_in_closed_loop():
    drive, log, controller, _ = motor("position")
    ripple = RippleFit(log).find()
    assert ripple.orders == drive.orders
    np.testing.assert_allclose(ripple.sizes[:2, 1], np.abs(drive.ripple[0, :2]), rtol=0.1)
    (friction,) = [one for one in controller.report.findings if one.code == "friction_taken_out"]
    assert friction.figures["size"] == pytest.approx(drive.friction, rel=0.15)


def test_the_fit_finds_a_ripple_at_the_output_and_invents_none():
    log, angle = record(NOTCHED, None, 3000, noise=0.02), np.cumsum(np.linspace(0.2, 0.35, 3000))
    assert RippleFit(IOExperiment(log.u, log.y, angle=angle)).find([1, 2]) is None
    shaken = IOExperiment(log.u, log.y + np.cos(2.6 * angle), angle=angle)
    assert RippleFit(shaken).find().orders == pytest.approx([2.6], abs=3e-3)
    assert np.std(RippleFit(shaken).find([2.6]).removed_from(shaken).y - log.y) < 0.02


def test_from_encoder_counts_to_a_design_on_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    drive, log, _, _ = motor()
    columns = [np.arange(log.samples) / 1000, *log.u, *log.y, np.round(log.angle / (2 * np.pi) * 2**18) % 2**18]
    np.savetxt("log.csv", np.transpose(columns), delimiter=",", header="t,u,y,counts", comments="")
    given = ["log.csv", "--inputs", "u", "--outputs", "y", "--angle", "counts", "--angle-unit", str(2**18)]
    assert main(["inspect", *given, "--plot", "ripple.png"]) == exits.OK
    options = capsys.readouterr().out.split("To cancel them: ")[1].splitlines()[0].split()
    assert options[3:] == ["--orders", *map(str, drive.orders), "--measured"]
    assert (tmp_path / "ripple.png").read_bytes().startswith(b"\x89PNG")
    assert main(["design", *given, "--hz", "0", *options[:-2], "--measured"]) == exits.OK
    assert f"Order {drive.orders[-1]} of that ripple is not in the exosystem" in capsys.readouterr().out


def test_bad_input_is_named():
    controller = motor()[2]
    for call, message in [
        (lambda: Exosystem.moving(omega=(-1, 1)), "angle is measured"),
        (lambda: Exosystem.moving(omega=(-3, 3), measured=True), "of a turn"),
        (lambda: controller.runtime().step(0), "angle="),
        (lambda: controller.runtime().step(0, omega=0.01, angle=0), "angle="),
        (controller.to_statespace, r"controller\.at"),
        (record(PLANT, None, 100).plot_ripple, "no angle"),
    ]:
        with pytest.raises(DataError, match=message):
            call()
    beyond = Exosystem.moving(omega=(0.4, 0.8), orders=[1, 5], measured=True)
    with pytest.raises(DataError, match="Nyquist"):
        RegulatorDesigner(record(PLANT, None, 500, noise=0.02), beyond).design()
