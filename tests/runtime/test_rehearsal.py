"""The verdict on the whole runtime, and the warnings about a machine's limits."""

import dataclasses
import itertools
import warnings

import control
import numpy as np
import pytest

from ddreg import (
    DataError,
    Exosystem,
    InfeasibleError,
    IOExperiment,
    OutputFeedbackController,
    RegulatorDesigner,
    Runtime,
    UntrustedWarning,
)
from ddreg._commissioning import antiwindup
from ddreg._commissioning.rehearsal import rehearsed
from tests import designs
from tests.designs import BARE
from tests.moving import rigs as moving
from tests.runtime.ways import TONE, machine


def codes(design):
    return [finding.code for finding in rehearsed(design, []).report.findings if finding.serious]


@pytest.mark.parametrize(
    ("name", "trials"),
    [("oven", ("set point", "load", "overload")), ("mount", ("load", "overload")), ("ship", ("set point", "load"))],
)
def test_a_trusted_design_has_passed_its_trials(name, trials):
    report = machine(name).controller.report
    assert report.runtime.rehearsed == trials
    assert "simulated with limits" in str(report)


def test_a_reference_path_that_fights_the_plant_is_not_trusted():
    design = machine("ship").controller._blueprint
    assert codes(design.with_part(design.path._replace(Cu=-30 * design.path.Cu))) == ["runtime_set_point"]


def test_a_loop_is_rehearsed_although_one_of_its_times_is_too_long_to_work_out():
    design = machine("oven").controller._blueprint
    report = dataclasses.replace(design.report, load_recovery_time=np.inf, runtime=None)
    assert rehearsed(dataclasses.replace(design, report=report), []).report.runtime.rehearsed == (
        "set point",
        "load",
        "overload",
    )


def test_a_runtime_that_does_not_regulate_is_not_trusted():
    design = machine("mount").controller._blueprint
    assert "runtime_load" in codes(dataclasses.replace(design, law=design.law._replace(G=0 * design.law.G)))


def test_an_anti_windup_that_locks_up_is_not_trusted(monkeypatch):
    design = dataclasses.replace(machine("oven").controller._blueprint)
    gain = antiwindup.gain_of(design, False)
    monkeypatch.setattr(antiwindup, "gain_of", lambda *given: -gain)
    assert "runtime_overload" in codes(design)


@pytest.mark.parametrize(("locking", "trusted"), [({0}, True), ({0, 1}, False)])
def test_a_design_that_fails_its_rehearsal_gives_way_to_the_runner_up(locking, trusted, monkeypatch):
    plant = control.ss(0.9, 0.1, 1, 0, 1)
    designer = RegulatorDesigner(IOExperiment.simulate(plant, 500, seed=0), Exosystem.polynomial(0))
    offers = [control.tf([-gain, 0.9 * gain], [1, -1], 1) for gain in (1.5, 0.1)]

    def chosen():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UntrustedWarning)
            controller = designer.design(method=lambda *given: offers)
        return -controller.to_statespace().D.item(), controller.report.trusted

    assert chosen() == (pytest.approx(1.5), True)
    gain_of, rehearsals = antiwindup.gain_of, itertools.count()
    monkeypatch.setattr(antiwindup, "gain_of", lambda *given: (-1) ** (next(rehearsals) in locking) * gain_of(*given))
    assert chosen() == (pytest.approx(0.1 if trusted else 1.5), trusted)


@pytest.mark.parametrize("closed", [False, True])
def test_the_input_that_the_logged_tones_need_is_reported_and_warned_of(closed, tmp_path):
    rig = machine("mount")
    dither = np.random.default_rng(0).choice([-1.0, 1.0], (3000, 1))
    y, u = rig.run(
        lambda k, y: dither[k] + 0.03 * closed * y, 3000, lambda k, u: u + 3 * np.sin(TONE * k) + 2 * np.cos(0.6 * k)
    )
    log = IOExperiment(u.T, y.T + 0.01 * np.random.default_rng(1).normal(size=3000), 1)
    controller = RegulatorDesigner(
        log, Exosystem.from_frequencies(omega=[TONE, 0.6, 0.8], dt=1), solver="riccati"
    ).design()
    assert controller.report.runtime.tone_input == pytest.approx([3 + 2], rel=0.03)
    for call in (
        controller.runtime,
        lambda **o: controller.export_c(tmp_path, **(BARE | o)),
        lambda **o: controller.export_mat(tmp_path / "c.mat", **o),
    ):
        with pytest.warns(UserWarning, match=r"swing by (5|4\.9|5\.0).* -2 to 2") as caught:
            call(limits=(-2, 2))
        assert caught[0].filename == __file__
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        controller.runtime(limits=(-6, 6))


@pytest.mark.parametrize("rate", [0.01, 0.003, 1e-4, 1e-7])
def test_a_rate_limit_that_the_loop_cannot_bear_is_refused(rate, tmp_path):
    rig, options = machine("servo"), {"limits": (-1, 1), "max_input_rate": rate}
    with pytest.raises(InfeasibleError, match="max_input_rate"):
        rig.controller.runtime(**options)
    with pytest.raises(InfeasibleError, match="force=True"):
        rig.controller.export_c(tmp_path, safe=None, **options)
    assert not list(tmp_path.iterdir())
    with pytest.warns(UntrustedWarning, match="max_input_rate"):
        assert (
            "FAILS WITH THESE LIMITS"
            in rig.controller.export_c(tmp_path, safe=None, force=True, **options)[0].read_text()
        )
    with pytest.warns(UntrustedWarning, match="max_input_rate"):
        runtime = rig.controller.runtime(force=True, **options)
    runtime.reset(u=0, y=0, reference=0)
    assert np.abs(rig.run(lambda k, y: runtime.step(y, 0), 3000, lambda k, u: u + 0.5)[0][-1000:]).max() > 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "rate"), [("oven", 0.003), ("boiler", 0.01), ("mount", 0.05), ("heaters", 0.01), ("servo", 0.1)]
)
def test_a_rate_limit_that_is_let_through_is_one_that_the_true_loop_bears(name, rate):
    rig = machine(name)
    runtime = rig.controller.runtime(limits=(-1, 1), max_input_rate=rate)
    runtime.reset(u=np.zeros(rig.plant.ninputs), y=0, reference=0)
    angle, size = (TONE, 0.1) if name == "mount" else (0, 0.3)
    y = rig.run(lambda k, y: runtime.step(y), 4000, lambda k, u: u + size * np.cos(angle * k))[0]
    assert np.abs(y[-500:]).max() < 1e-3 * np.abs(y).max()


def test_several_inputs_are_rehearsed_with_the_limits_that_were_given(monkeypatch):
    controller = designs.altered(designs.case("mimo").controller)
    gain = antiwindup.gain_of(controller._blueprint, False)
    monkeypatch.setattr(antiwindup, "gain_of", lambda *given: -gain)
    with pytest.raises(InfeasibleError, match="does not recover after an overload"):
        controller.runtime(limits=(1.5, [3.5, 4.5]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_input_rate": 0}, "above 0"),
        ({"max_input_rate": [1, 2]}, "2 values"),
        ({"max_reference_rate": np.nan}, "above 0"),
        ({"sensor_range": (3, 1)}, "sensor_range"),
        ({"sensor_range": 3}, "sensor_range"),
        ({"trajectory": [0.0, 1.0]}, "True or False"),
        ({"trajectory": True}, "0 Hz"),
        ({"readback_tolerance": -1}, "0 or more"),
        ({"safe": True}, "not True or False"),
        ({"safe": 2, "limits": (-1, 1)}, "in its limits"),
        ({"safe": np.nan}, "finite"),
        ({"guard_patience": 2}, "safe="),
        ({"safe": 0, "guard_patience": 0}, "positive"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(DataError, match=message):
        machine("mount").controller.runtime(**options)


def test_bad_signals_are_refused():
    runtime = machine("mount").controller.runtime(sensor_range=(-5, 5))
    for call, message in (
        (lambda: runtime.step(0.0, limits=(1.0, -1.0)), "limits"),
        (lambda: runtime.step(0.0, d=1.0), "takes no d"),
        (lambda: runtime.step(0.0, angle=1.0), "takes no angle"),
        (lambda: runtime.reset(ripple=[1, 2]), "no ripple"),
        (lambda: runtime.reset(y=-127), "range"),
    ):
        with pytest.raises(DataError, match=message):
            call()


def test_an_override_that_keeps_the_law_changes_nothing():
    class Relabelled(OutputFeedbackController):
        def to_statespace(self):
            return control.similarity_transform(super().to_statespace(), 2 * np.eye(self.report.order))

    controller = machine("oven").controller
    assert Relabelled(controller).runtime().step(0.3) == controller.runtime().step(0.3)


def test_a_runtime_can_be_subclassed():
    class Logged(Runtime):
        def step(self, y, reference=None):
            self.last = super().step(y, reference)
            return self.last

    controller = machine("oven").controller
    ours, plain = Logged(controller, limits=(-1, 1)), controller.runtime(limits=(-1, 1))
    assert [ours.step(y, 1) for y in (0.0, 0.01, 0.02)] == [plain.step(y, 1) for y in (0.0, 0.01, 0.02)]
    assert ours.last.shape == (1,)
    with pytest.raises(DataError, match="not trusted"):
        Logged(designs.untrusted(controller))
    with pytest.raises(DataError, match="must be an OutputFeedbackController"):
        Logged("controller.json")


def test_a_rate_limit_works_beside_tones_that_move():
    runtime = moving.case("orders").controller.runtime(limits=(-1, 1), max_input_rate=1e-3)
    assert np.abs(np.diff([runtime.step(1.0, 0, omega=0.55)[0] for _ in range(50)])).max() == pytest.approx(1e-3)


@pytest.mark.parametrize("rate", [1e-5, 1e-4, 2e-3])
def test_a_rate_limit_that_loses_an_unstable_plant_is_refused_however_slow(rate):
    log = IOExperiment.simulate(control.ss(1.02, 0.1, 1, 0, 1.0), 1500, noise=0.002, seed=0, controller=[[-2.0]])
    controller = RegulatorDesigner(log, Exosystem.polynomial(0), solver="riccati").design()
    with pytest.raises(InfeasibleError):
        controller.runtime(max_input_rate=rate)
