"""What each release stored must open, and step as that release stepped it."""

import hashlib
import json
import pickle
from pathlib import Path

import numpy as np
import pytest

from ddreg import DataError, OutputFeedbackController, UntrustedWarning
from tests.designs import BARE

DATA = Path(__file__).parent / "data"
STEPS = {
    name: steps for file in sorted(DATA.glob("*-steps.json")) for name, steps in json.loads(file.read_text()).items()
}


def opened(name):
    path = DATA / name
    return pickle.loads(path.read_bytes()) if path.suffix == ".pickle" else OutputFeedbackController.load(path)


@pytest.mark.parametrize("name", STEPS)
@pytest.mark.parametrize("limited", [False, True])
@pytest.mark.parametrize("saved_again", [False, True])
def test_it_steps_as_it_did(name, limited, saved_again, tmp_path):
    controller, steps = opened(name), STEPS[name]
    if saved_again:
        controller.save(tmp_path / "again.json")
        controller = OutputFeedbackController.load(tmp_path / "again.json")
    with pytest.warns(UntrustedWarning, match="judged by ddreg 0.[13].0"):
        runtime = controller.runtime(limits=steps["limits"] if limited else None)
    level = np.broadcast_to(steps["reference"][0], len(controller.outputs))
    runtime.reset(u=controller.input_offset, y=level, reference=level)
    u = [runtime.step(*pair, **steps.get("arguments", {})) for pair in zip(steps["y"], steps["reference"], strict=True)]
    expected = np.array(steps["u_limited" if limited else "u"])
    if limited and "v1" in name:  # its anti-windup gain was chosen by another rule, so it agrees until it saturates
        free = (np.abs(expected - steps["u"]) < 1e-9).all(axis=1).cumprod().sum() + 1
        u, expected = u[:free], expected[:free]
    np.testing.assert_allclose(u, expected, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("name", STEPS)
def test_it_says_who_judged_it_and_is_exported_only_by_force(name, tmp_path):
    opened(name).save(tmp_path / "again.json")
    release = "0.3.0" if "v3" in name else "0.1.0"
    for controller in (opened(name), OutputFeedbackController.load(tmp_path / "again.json")):
        assert controller.report.trusted
        assert controller.report.judged_by == release
        assert f"ddreg {release}" in str(controller.report)
        with pytest.raises(DataError, match="ddreg validate"):
            controller.export_c(tmp_path, **BARE)
    controller.save_report(tmp_path / "report.html")
    assert "<h1>Trusted by an earlier release" in (tmp_path / "report.html").read_text("utf-8")
    with pytest.warns(UntrustedWarning):
        assert "OUTDATED" in controller.export_c(tmp_path, **BARE, force=True)[0].read_text()


@pytest.mark.parametrize(("name", "then"), json.loads((DATA / "controller-v3-loops.json").read_text()).items())
def test_every_kind_of_part_opens_from_an_old_pickle(name, then, tmp_path):
    opened(name).save(tmp_path / "again.json")
    for controller in (opened(name), OutputFeedbackController.load(tmp_path / "again.json")):
        assert [one.code for one in controller.report.findings] == then["findings"]
        assert (controller.report.feedforward is not None) == ("feedforward" in name)
        fixed = controller.at(omega=0.02 / controller.dt) if "learner" in name else controller
        response = np.ravel(fixed.closed_loop()(np.exp(0.05j)))
        np.testing.assert_allclose([response.real, response.imag], [then["real"], then["imag"]], atol=1e-10)


@pytest.mark.parametrize(
    "name", ["controller-v2-measured.pickle", "controller-v3-feedforward.pickle", "record-v3.pickle"]
)
def test_a_new_pickle_names_only_public_modules(name):
    assert b"ddreg._" not in pickle.dumps(opened(name))


def test_a_record_that_was_pickled_opens_and_gives_a_stored_controller_a_fresh_verdict(tmp_path):
    record = pickle.loads((DATA / "record-v3.pickle").read_bytes())
    fresh = opened("controller-v3.json").revalidated(record)
    assert fresh.report.trusted
    assert not fresh.report.outdated
    assert "OUTDATED" not in fresh.export_c(tmp_path, **BARE)[0].read_text()


def test_it_is_saved_in_a_version_that_the_earlier_releases_refuse(tmp_path):
    opened("controller-v1.json").save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text())["version"] == 4


@pytest.mark.parametrize(
    ("code", "recorded", "assume"),
    [("drift", True, None), ("model_on_trust", False, None), ("assumed_free", True, "free")],
)
def test_what_only_the_findings_of_version_3_said_is_kept(code, recorded, assume, tmp_path):
    document = json.loads((DATA / "controller-v3.json").read_text(), parse_int=float)
    report = document["controller"]["report"]
    report["notes"].append("A note.")
    report["findings"].append({"code": code, "severity": "note", "sentence": "A note."})
    body = json.dumps(document["controller"], sort_keys=True, separators=(",", ":"))
    (tmp_path / "old.json").write_text(json.dumps(document | {"sha256": hashlib.sha256(body.encode()).hexdigest()}))
    OutputFeedbackController.load(tmp_path / "old.json").save(tmp_path / "new.json")
    saved = json.loads((tmp_path / "new.json").read_text())["controller"]
    assert (saved["recorded"], saved["assume"]) == (recorded, assume)
