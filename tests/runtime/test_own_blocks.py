"""A block of the user's own is run, judged, rehearsed, stored and exported."""

import pickle
import subprocess

import control
import numpy as np
import pytest

import ddreg
from ddreg import Block, DataError, Exosystem, IOExperiment, RegulatorDesigner
from ddreg.blocks import clip, select

PLANT = control.ss(control.c2d(control.tf(2, [30, 11, 1]), 0.5))
LOG = IOExperiment.simulate(PLANT, 1500, noise=0.003, seed=0)
LOG = IOExperiment(LOG.u + 5, LOG.y + 10, LOG.dt)
DESIGNER = RegulatorDesigner(LOG, Exosystem.polynomial(0))
Z = np.exp(1j * np.array([0.01, 0.3, 2.0]))


@pytest.fixture(scope="module")
def plain():
    return DESIGNER.design()


class LowPass(Block):
    def __init__(self, pole):
        self.pole = pole

    def start(self, command):
        return command

    def step(self, command, state):
        smooth = self.pole * state + (1 - self.pole) * command
        return smooth, smooth


class Map(Block):
    def __init__(self, function):
        self.function = function

    def step(self, command, state):
        return [self.function(command[0])], state


def response(runtime, samples=400, reference=10.2):
    runtime.reset(u=5, y=10)
    x, signals = np.zeros(2), []
    for _ in range(samples):
        y = 10 + PLANT.C @ x
        signals.append([*y, *runtime.step(y, reference)])
        x = PLANT.A @ x + PLANT.B[:, 0] * (signals[-1][1] - 5)
    return np.transpose(signals)


def test_a_linear_block_is_in_the_feedback_the_figures_and_the_runtime(plain):
    smooth = DESIGNER.attach(plain, LowPass(0.5))
    assert smooth.report.trusted
    np.testing.assert_allclose(smooth.to_statespace()(Z), plain.to_statespace()(Z) * 0.5 * Z / (Z - 0.5), rtol=1e-7)
    sweep = np.exp(1j * np.geomspace(1e-3, 3.14, 2000))
    true_peak = np.abs(1 / (1 - PLANT(sweep) * smooth.to_statespace()(sweep))).max()
    assert smooth.report.sensitivity_peak == pytest.approx(true_peak, rel=0.03)
    assert smooth.report.sensitivity_peak > 1.03 * plain.report.sensitivity_peak
    assert "overload" in smooth.report.runtime.rehearsed
    linear = smooth.simulate(PLANT, samples=400, reference=0.2).outputs
    np.testing.assert_allclose(response(smooth.runtime()) - [[10], [5]], linear[[0, 2]], atol=1e-6)


def test_blocks_that_are_attached_one_after_the_other_act_in_series(plain):
    first, second = LowPass(0.3), Map(lambda u: 0.5 * u + 2.5)
    together, apart = DESIGNER.attach(plain, first, second), DESIGNER.attach(DESIGNER.attach(plain, first), second)
    np.testing.assert_allclose(apart.to_statespace()(Z), plain.to_statespace()(Z) * 0.35 * Z / (Z - 0.3), rtol=1e-7)
    np.testing.assert_array_equal(response(together.runtime()), response(apart.runtime()))


@pytest.mark.parametrize(
    "block",
    [
        LowPass(0.995),
        Map(lambda u: 10 - u),
        Map(lambda u: 5 + 60 * (u - 5)),
        Map(lambda u: select(u > 6.5, 60 * u - 383.5, u)),
        Map(lambda u: select(abs(u - 5) < 0.2, 5.0, u)),
    ],
    ids=["slow filter", "wrong sign", "high gain", "high gain elsewhere", "dead band"],
)
def test_a_block_that_breaks_the_loop_is_not_trusted(plain, block):
    with pytest.warns(ddreg.UntrustedWarning):
        broken = DESIGNER.attach(plain, block)
    assert not broken.report.trusted
    assert not broken.validate(LOG).trusted


def test_the_rehearsal_sees_what_no_linear_model_does(plain):
    class Latch(Block):
        """Once the command has been low, it stays there."""

        def start(self, command):
            return [0.0]

        def step(self, command, state):
            stuck = (state[0] > 0.5) | (command[0] < 2.85)
            return [select(stuck, 3.0, command[0])], [select(stuck, 1.0, 0.0)]

    with pytest.warns(ddreg.UntrustedWarning):
        report = DESIGNER.attach(plain, Latch()).report
    assert [one.code for one in report.findings if one.serious] == ["runtime_overload"]


def test_it_is_rehearsed_again_with_the_real_limits(plain):
    reversed_far_out = DESIGNER.attach(plain, Map(lambda u: select(u < -15, -u, u)))
    assert reversed_far_out.report.trusted
    reversed_far_out.runtime(limits=(3, 7))
    with pytest.raises(ddreg.InfeasibleError, match="force=True"):
        reversed_far_out.runtime(limits=(-50, 60))


@pytest.mark.parametrize(
    "block", [Map(lambda u: 1.2 * u - 1), Map(lambda u: 3 * u - 10), Map(lambda u: u / 2 + 2.5), LowPass(0.6)]
)
def test_it_reaches_the_limit_and_recovers_from_an_overload(plain, block):
    runtime, x, inputs = DESIGNER.attach(plain, block).runtime(limits=(4, 6)), np.zeros(2), []
    for k in range(2500):
        inputs += [*runtime.step(10 + PLANT.C @ x, 10)]
        x = PLANT.A @ x + PLANT.B[:, 0] * (inputs[-1] - 5 + 5 * (50 < k < 1000))
    assert inputs[300:1000] == [4] * 700
    assert np.abs(PLANT.C @ x) < 1e-4


def test_the_guard_sees_a_frozen_sensor_through_a_block(plain):
    runtime = DESIGNER.attach(plain, LowPass(0.6)).runtime(limits=(4, 6), safe=4.5)
    assert [runtime.step(10.0, 11) for _ in range(2000)][-1] == [4.5]


def test_a_block_that_changes_with_time_is_refused(plain):
    class FadeIn(Block):
        def start(self, command):
            return [1.0]

        def step(self, command, state):
            return command * state, state + 1e-5 * (30 - state)

    class Counting(Block):
        steps = 0

        def step(self, command, state):
            self.steps += 1
            return command, state

    for block, message in ((FadeIn(), "does not rest"), (Counting(), "own attributes")):
        with pytest.raises(DataError, match=message):
            DESIGNER.attach(plain, block)


def test_a_slope_that_depends_on_the_difference_of_two_inputs_is_found():
    class Crossed(Block):
        def step(self, u, state):
            return [u[0] + 30 * ddreg.blocks.maximum(u[0] - u[1] - 0.3, 0), u[1]], state

    log = IOExperiment.simulate(control.append(PLANT, PLANT), 1500, noise=0.003, seed=0)
    designer = RegulatorDesigner(log, Exosystem.polynomial(0), solver="riccati")
    with pytest.warns(ddreg.UntrustedWarning, match="Where the command is"):
        designer.attach(designer.design(), Crossed())


@pytest.mark.filterwarnings("ignore::ddreg.UntrustedWarning")
@pytest.mark.parametrize("block", [Block(), LowPass(0.3)])
def test_the_finding_of_another_designers_check_stands(block):
    class Strict(RegulatorDesigner):
        def checks(self, controller):
            yield ddreg.Finding("house_rule", "serious", "No.")

    assert DESIGNER.attach(Strict(LOG, Exosystem.polynomial(0)).design(), block).report.reasons == ("No.",)


def test_it_is_judged_at_every_operating_point():
    higher = IOExperiment(LOG.u + 30, LOG.y + 60, LOG.dt)
    designer = RegulatorDesigner.for_operating_points([LOG, higher], Exosystem.polynomial(0), solver="riccati")
    with pytest.warns(ddreg.UntrustedWarning, match="Where the command is 3"):
        designer.attach(designer.design(), Map(lambda u: select(u > 20, 60 * u - 1180, u)))


def test_a_block_that_passes_small_changes_keeps_the_figures(plain):
    lifted = DESIGNER.attach(plain, Map(lambda u: clip(u + select(u > 0, 0.25, -0.25), -20, 20)))
    assert lifted.report.trusted
    assert lifted.report.sensitivity_peak == plain.report.sensitivity_peak
    y, u = response(lifted.runtime(), reference=10)
    assert (u[0], y[-1]) == pytest.approx((5.25, 10))


def test_beside_tones_that_move_only_a_block_that_keeps_the_loop_is_taken():
    designer = RegulatorDesigner(LOG, Exosystem.moving(omega=(0.2, 0.3), measured=True, dt=0.5))
    moving = designer.design()
    frozen = [one.at(omega=0.25).runtime() for one in (moving, designer.attach(moving, Map(lambda u: u + 0.125)))]
    for y in 10 + 0.01 * np.sin(0.125 * np.arange(50)):
        assert frozen[1].step(y) == pytest.approx(frozen[0].step(y) + 0.125)
    with pytest.raises(DataError, match="moving tones"):
        designer.attach(moving, LowPass(0.5))


def test_it_is_stored_without_its_class(plain, tmp_path):
    attached = DESIGNER.attach(plain, LowPass(0.5), Map(lambda u: u + select((u > 0) & ~(u > 50), 0.25, -0.25) / 2))
    attached.save(tmp_path / "c.json")
    for again in (ddreg.OutputFeedbackController.load(tmp_path / "c.json"), pickle.loads(pickle.dumps(attached))):
        np.testing.assert_allclose(response(again.runtime(limits=(0, 9))), response(attached.runtime(limits=(0, 9))))
    with pytest.raises(DataError, match="cannot hold"):
        attached.export_mat(tmp_path / "c.mat")


@pytest.mark.parametrize("precision", ["float", "double"])
def test_its_c_passes_the_self_test(plain, precision, tmp_path):
    attached = DESIGNER.attach(plain, LowPass(0.5), Map(lambda u: clip(u + select(u > 0, 0.25, -0.25), -20, 20)))
    header, *sources = attached.export_c(tmp_path, limits=(0, 9), safe=0, precision=precision)
    assert "LowPass, Map" in header.read_text()
    subprocess.run(["gcc", "-std=c99", "-Wall", "-Wextra", "-Werror", *sources, "-o", tmp_path / "test"], check=True)
    subprocess.run([tmp_path / "test"], check=True)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda u: u if u > 0 else 0.0, "select takes the place of if"),
        (np.sin, "cannot be traced"),
        (lambda u: 1 / u, "divides"),
        (lambda u: select(u == 0, 1.0, u), "=="),
        (lambda u: u[1], "cannot be traced"),
        (lambda u: u + np.nan, "not finite"),
        (lambda u: u > 0, "comparison where a number"),
        (lambda u: [u, u], "1 value"),
        (lambda u: None, "NoneType"),
    ],
)
def test_what_cannot_be_recorded_is_named(plain, function, message):
    with pytest.raises(DataError, match=message):
        DESIGNER.attach(plain, Map(function))
