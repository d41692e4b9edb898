import os
import time

import control
import joblib
import numpy as np
import pytest

import ddreg
from benchmarks import DESIGNERS, Design, Plant, compare, isolation, losses, summary
from benchmarks.records import record
from benchmarks.rivals import printed_sdp
from benchmarks.runner import Case, Result
from benchmarks.scoring import score
from benchmarks.task import unpack

PLANT = Plant.from_statespace("lag", control.tf(0.5, [1, -0.5], 0.1), hz=[0])


@pytest.fixture(scope="module", autouse=True)
def _no_process_left():
    yield
    isolation.stop()


def test_every_kind_of_outcome_is_told_apart():
    def refuses(task):
        raise ddreg.InfeasibleError("no")

    designers = {
        "works": lambda task: (1, 1, -0.1, 0),
        "misleads": lambda task: (1, 1, 0.1, 0),
        "warns": lambda task: Design((1, 1, 0.1, 0), trusted=False),
        "refuses": refuses,
        "raises": lambda task: 1 / 0,
        "returns nothing": lambda task: None,
        "hangs": lambda task: time.sleep(60 * (task.truth.name == "lag")),
    }
    results = compare([PLANT], designers, samples=50, cap=1)
    assert [result.status for result in results] == [*["designed"] * 3, "refused", "crashed", "crashed", "timed out"]
    assert [result.score.regulated for result in results] == [True] + [False] * 6
    assert [result.case.designer for result in results if result.wrongly_trusted] == ["misleads"]
    assert len(summary(results).splitlines()) == 2 + len(designers)


def test_a_design_that_kills_its_process_is_a_crash():
    with pytest.raises(isolation.CallFailed, match="status 7"):
        isolation.call(lambda: os._exit(7), 30)


@pytest.mark.skipif(not os.path.exists("/proc/self/clear_refs"), reason="only Linux tells the peak")
def test_memory_is_the_peak_and_not_what_is_left():
    with isolation.measured() as cost:
        np.ones(10_000_000).sum()
    assert cost.megabytes == pytest.approx(80, abs=10)


def test_another_backend_gives_the_same_scores():
    designers = {name: DESIGNERS[name] for name in ("n4sid-lqg", "true-plant")}
    alone = compare([PLANT], designers, samples=300, snr=40)
    with joblib.parallel_config(backend="threading"):
        shared = compare([PLANT], designers, samples=300, snr=40, workers=2)
    assert all(result.score.good for result in alone)
    assert [result.score for result in shared] == [result.score for result in alone]


def test_the_printed_program_regulates_a_small_plant():
    assert score(PLANT, printed_sdp.printed_sdp(record(PLANT, 50), "cvxopt").controller).regulated


@pytest.mark.parametrize(
    ("gain", "expected"), [(0.1, ["wrong verdict"]), (-0.001, ["quality"]), (-0.01, ["settling"]), (-0.1, [])]
)
def test_losses_name_what_the_rival_does_better(gain, expected):
    def result(name, gain):
        outcome = score(PLANT, unpack((1, 1, gain, gain), PLANT)[0])
        return Result(Case(PLANT, name), "designed", True, outcome, 1.0)

    found = losses.find([result("tuned", gain), result("rival", -0.1)])
    assert [loss.reason for loss in found] == expected
