"""What each release stored must open, and step as that release stepped it."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

from ddreg import OutputFeedbackController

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
    runtime = controller.runtime(limits=steps["limits"] if limited else None)
    u = [runtime.step(*pair, **steps.get("arguments", {})) for pair in zip(steps["y"], steps["reference"], strict=True)]
    np.testing.assert_allclose(u, steps["u_limited" if limited else "u"], rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("name", STEPS)
def test_it_prints_and_exports(name, tmp_path):
    controller = opened(name)
    assert "trusted" in str(controller.report)
    controller.save_report(tmp_path / "report.html")
    assert len(controller.export_c(tmp_path)) == 3


def test_it_is_saved_in_a_version_that_the_earlier_releases_refuse(tmp_path):
    opened("controller-v1.json").save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text())["version"] == 3
