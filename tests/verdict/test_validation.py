"""A fresh log must show the controller's own plant, and bear out its report."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest

from ddreg import PID, DataError, IOExperiment, OutputFeedbackController, RegulatorDesigner
from ddreg._cli import exits, main
from tests import designs, oven
from tests.truth import delayed

OTHER_MACHINES = {
    "a fiftieth of the gain": 0.02 * oven.PLANT,
    "half the gain": 0.5 * oven.PLANT,
    "Fahrenheit with no unit": 1.8 * oven.PLANT,
    "the wrong sign": -oven.PLANT,
    "a long delay": delayed(oven.PLANT, 25),
}


def codes(report):
    return [one.code for one in report.findings if one.serious]


@pytest.mark.parametrize("gain", [0.8, 1.0, 1.25])
@pytest.mark.parametrize(("source", "structure"), [("log", "full"), ("log", "pi"), ("model", "full")])
def test_the_same_machine_passes(gain, source, structure):
    assert codes(oven.controller(source, structure).validate(oven.log(1, plant=gain * oven.PLANT))) == []


@pytest.mark.parametrize("name", OTHER_MACHINES)
def test_another_machine_neither_passes_nor_goes_onto_the_page(name, tmp_path):
    log = oven.log(1, plant=OTHER_MACHINES[name], unit="")
    assert "other_plant" in codes(oven.controller().validate(log))
    with pytest.raises(DataError, match="does not show the plant"):
        oven.controller().save_report(tmp_path / "page.html", log)
    assert not list(tmp_path.iterdir())


def test_the_finding_gives_the_ratio_of_the_gains():
    (found,) = (one for one in oven.controller().validate(oven.log(1, plant=0.5 * oven.PLANT)).findings if one.serious)
    assert found.figures["ratio"] == pytest.approx(0.5, rel=0.05)


def test_other_units_are_refused_wherever_two_logs_meet_and_another_spelling_is_not():
    other = oven.log(1, unit="degF")
    for call in (
        lambda: oven.controller().validate(other),
        lambda: oven.controller().plot_fit(other),
        lambda: RegulatorDesigner([oven.log(), other], oven.STEPS),
        lambda: RegulatorDesigner.for_operating_points([oven.log(), other], oven.STEPS),
    ):
        with pytest.raises(DataError, match="different units, 'degC' and 'degF'"):
            call()
    assert oven.controller().validate(oven.log(1, unit="°C")).trusted


@pytest.mark.parametrize("figure", ["sensitivity_peak", "settling_time"])
def test_a_report_that_promised_too_much_fails(figure):
    report = oven.controller().report
    flattering = dataclasses.replace(report, **{figure: getattr(report, figure) / 3})
    judged = designs.altered(oven.controller(), report=flattering).revalidated(oven.log(1))
    assert codes(judged.report) == codes(judged.validate(oven.log(1))) == ["promise_broken"]


@pytest.mark.filterwarnings("ignore::ddreg.UntrustedWarning")
def test_a_log_of_one_operating_point_does_not_speak_for_the_others():
    logs = [oven.log(seed, plant=gain * oven.PLANT) for seed, gain in enumerate([0.3, 3])]
    designer = RegulatorDesigner.for_operating_points(logs, oven.STEPS)
    on_the_edge = designer.assess(PID.standard(2, 21))
    assert codes(on_the_edge.report) == codes(on_the_edge.revalidated(logs[0]).report) == ["thin_margin"]
    shared = designer.design()
    old = designs.altered(shared, report=dataclasses.replace(shared.report, judged_by="0.3.0"))
    assert old.revalidated(logs[1]).report.outdated
    assert old.revalidated(logs[1]).validate(logs[0]).trusted
    fresh = old.revalidated(*logs).report
    assert fresh.trusted
    assert not fresh.outdated
    assert fresh.sensitivity_peak == pytest.approx(shared.report.sensitivity_peak, rel=0.05)


def test_a_plant_between_the_operating_points_passes_and_one_far_outside_does_not():
    logs = [oven.log(seed, plant=gain * oven.PLANT) for seed, gain in enumerate([0.6, 1.8])]
    shared = RegulatorDesigner.for_operating_points(logs, oven.STEPS).design()
    assert shared.validate(oven.log(3)).trusted
    assert not shared.validate(oven.log(3, plant=0.05 * oven.PLANT)).trusted


@pytest.mark.parametrize("structure", ["full", "pi"])
@pytest.mark.parametrize("seed", range(3))
def test_a_log_of_the_loop_without_excitation_is_not_trusted_and_does_not_crash(structure, seed):
    controller, rng = oven.controller("log", structure), np.random.default_rng(seed)
    runtime, noise, load = controller.runtime(), 0.05 * rng.normal(size=3000), 0.05 * rng.normal(size=3000).cumsum()
    runtime.reset(u=60, y=200, reference=200)
    y, u = oven.run(lambda k, y: runtime.step(y + noise[k]), 60, 3000, lambda k, u: u + load[k])
    try:
        assert not controller.validate(IOExperiment(u, y + noise, 1.0)).trusted
    except DataError as error:
        assert "excit" in str(error)  # noqa: PT017


def test_a_design_from_a_model_learns_its_operating_point_from_the_log():
    fresh = oven.controller("model").revalidated(oven.log())
    assert (fresh.K == oven.controller("model").K).all()
    runtime = fresh.runtime(limits=(0, 100))
    assert np.ptp(oven.run(lambda k, y: runtime.step(y), 70)[0]) < 0.5


def test_the_command_gives_the_verdict_and_writes_a_fresh_one(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    designs.altered(oven.controller(), report=dataclasses.replace(oven.controller().report, judged_by="0.3.0")).save(
        "c.json"
    )
    for name, gain in (("same", 1), ("weak", 0.02)):
        log = oven.log(1, plant=gain * oven.PLANT)
        table = np.c_[np.arange(log.samples), log.u[0], log.y[0]]
        np.savetxt(f"{name}.csv", table, delimiter=",", header="time [s],power,heat", comments="")
    export, before = (
        ["export", "c.json", "--c", "out", "--limits", "0", "100", "--safe", "0"],
        Path("c.json").read_bytes(),
    )
    assert main(export) == exits.UNTRUSTED
    assert "judged by ddreg 0.3.0" in capsys.readouterr().err
    assert main(["validate", "c.json", "weak.csv"]) == exits.UNTRUSTED
    assert "times the gain" in " ".join(capsys.readouterr().out.split())
    assert main(["validate", "c.json", "same.csv"]) == exits.OK
    assert Path("c.json").read_bytes() == before
    assert main(["validate", "c.json", "same.csv", "-o", "c.json", "--report", "page.html"]) == exits.OK
    assert (OutputFeedbackController.load("c.json").K == oven.controller().K).all()
    assert main(export) == exits.OK
