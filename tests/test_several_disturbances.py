"""Feedforward from two measured disturbances never leaves more error than the feedback alone."""

from functools import cache

import numpy as np
import pytest
from scipy.signal import lfilter

from ddreg import Exosystem, IOExperiment, OutputFeedbackController, RegulatorDesigner
from tests.export.test_c import self_test


def steps(seed, samples):
    return np.repeat(np.random.default_rng(seed).normal(size=samples // 100), 100)


def effect(d, second):
    return lfilter([0, 0, 0.08], [1, -0.95], d[0]) + second * lfilter([0, 0, 0, 0.15], [1, -0.85], d[1])


SECOND = {
    "tied": lambda first, own: 0.8 * first + 0.01 * own,
    "lagging": lambda first, own: lfilter([0.05], [1, -0.95], first),
    "delayed": lambda first, own: np.roll(first, 7),
    "free": lambda first, own: own,
}


@cache
def designed(relation, second, noise):
    rng, first = np.random.default_rng(0), steps(1, 3000)
    u, d = np.repeat(rng.choice([-1.0, 1.0], 600), 5), np.array([first, SECOND[relation](first, steps(2, 3000))])
    y = lfilter([0, 0.1], [1, -0.9], u) + effect(d, second) + 0.01 * rng.normal(size=3000)
    log = IOExperiment(u, y, 0.5, d=d + noise * rng.normal(size=d.shape))
    return RegulatorDesigner(log, Exosystem.polynomial(0), solver="riccati").design()


def gain(controller, d, second):
    """In dB, of the RMS error with d withheld over that with d."""
    errors = np.zeros((2, d.shape[1]))
    for told, error in enumerate(errors):
        runtime, x = controller.runtime(), 0.0
        runtime.reset(u=0, y=0, reference=0, d=[0, 0])
        for k, load in enumerate(effect(d, second)):
            error[k] = x + load
            x = 0.9 * x + 0.1 * runtime.step(error[k], d=told * d[:, k])[0]
    return 20 * np.log10((errors[0].std() + 1e-3) / (errors[1].std() + 1e-3))


@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize("second", [0.5, -1, 0])
@pytest.mark.parametrize("relation", SECOND)
def test_it_does_no_harm_when_they_part(relation, second, noise):
    a, b, slow = steps(3, 1500), steps(4, 1500), np.sin(np.arange(1500) / 200)
    for d in ([a, b], [a, -a], [a, 0 * a], [0 * a, b], [slow, 0 * a]):
        assert gain(designed(relation, second, noise), np.array(d), second) > -1


@pytest.mark.parametrize(("relation", "code"), [("tied", "disturbances_tied"), ("free", "disturbance_independent")])
def test_it_still_helps_while_they_move_as_they_did(relation, code, tmp_path):
    designed(relation, 0.5, 0.02).save(tmp_path / "c.json")
    controller, first = OutputFeedbackController.load(tmp_path / "c.json"), steps(3, 1500)
    assert gain(controller, np.array([first, SECOND[relation](first, steps(4, 1500))]), 0.5) > 20
    assert code in [one.code for one in controller.report.findings]
    controller.export_c(tmp_path, name="reg", limits=(-9, 9), safe=0)
    assert self_test(tmp_path).returncode == 0


@pytest.mark.parametrize(("factor", "trusted"), [(1, True), (-1, False), (10, False)])
def test_a_fresh_log_on_which_the_feedforward_does_harm_is_not_trusted(factor, trusted):
    rng, d = np.random.default_rng(5), np.array([steps(6, 3000), steps(7, 3000)])
    u = np.repeat(rng.choice([-1.0, 1.0], 600), 5)
    y = lfilter([0, 0.1], [1, -0.9], u) + effect(d, 0.5) + 0.01 * rng.normal(size=3000)
    report = designed("free", 0.5, 0).validate(IOExperiment(u, y, 0.5, d=factor * d))
    assert [one.code for one in report.findings if one.serious] == ([] if trusted else ["feedforward_harms"])
