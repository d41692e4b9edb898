import dataclasses
import json
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from ddreg import DataError, DdregError, Exosystem, IOExperiment, OutputFeedbackController, examples
from ddreg._base.limits import MAX_CONTROLLER_BYTES
from ddreg._store import controller_file
from tests import designs
from tests.designs import case

VERSION_1 = Path(__file__).parent / "data" / "controller-v1.json"
"""Never write this file again: it stands for the files that users keep."""

load = OutputFeedbackController.load


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("storage") / "c.json"


def contents(value):
    """Every bit of a design, in a form that == compares."""
    if isinstance(value, np.ndarray):
        return value.shape, value.astype(float).tobytes()
    if isinstance(value, Exosystem):
        return contents((value.S, value._modes, value.dt))
    if dataclasses.is_dataclass(value):
        return contents(tuple(vars(value).values()))
    if isinstance(value, tuple):
        return [contents(item) for item in value]
    return value if isinstance(value, str | None) else (value is True, repr(float(value)))


def rewrite(path, change):
    """The stored file, changed, with a checksum that fits the change."""
    document = json.loads(VERSION_1.read_text())
    change(document)
    document["sha256"] = controller_file._checksum(controller_file._parse(json.dumps(document.get("controller"))))
    path.write_text(json.dumps(document))
    return path


@pytest.mark.parametrize("name", designs.ALL)
def test_nothing_is_lost(name, path):
    controller = case(name).controller
    controller.save(path)
    assert contents(load(path)._blueprint) == contents(controller._blueprint)
    json.loads(path.read_text("ascii"), parse_constant=pytest.fail)


@given(
    text=st.text(st.characters()),
    number=st.floats(allow_nan=False, allow_infinity=False),
    figure=st.floats(),
    dt=st.sampled_from([True, 1.0, 1 / 3]),
)
def test_any_text_and_any_number_survive(path, text, number, figure, dt):
    base = designs.on_paper()._blueprint
    report = dataclasses.replace(designs.saying(base.report, (), [f"{text}."]), gain_margin=figure, dt=dt)
    law = base.law._replace(D=np.array([[number]]))
    controller = designs.on_paper(law=law, report=report, dt=dt, inputs=(text,), output_units=(text,))
    controller.save(path)
    assert contents(load(path)._blueprint) == contents(controller._blueprint)


def test_a_version_1_file_still_opens_runs_and_with_a_fresh_verdict_exports(tmp_path):
    controller, plant = load(VERSION_1), examples.sample_plant()
    assert controller.report.trusted
    assert (controller.inputs, controller.outputs, controller.dt) == (("u",), ("y",), 0.00125)
    assert_allclose(controller.exosystem.hz, [0, 50, 120])
    runtime = controller.runtime(limits=(0, 5))
    y, _ = designs.run_loop(plant, lambda k, y: runtime.step(y, 141), designs.waves(controller, 1, 3000))
    assert_allclose(y[0, -50:], 141, atol=1e-4)
    log = IOExperiment.from_file(examples.sample_log(), inputs="u", outputs="y")
    assert len(controller.revalidated(log).export_c(tmp_path, limits=(0, 5), safe=2.5)) == 3


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_editor_may_lay_the_file_out_again(encoding, path):
    text = json.dumps(json.loads(VERSION_1.read_text(), parse_int=float), indent=4, sort_keys=True)
    path.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert contents(load(path)._blueprint) == contents(load(VERSION_1)._blueprint)


@given(where=st.floats(0, 1), byte=st.binary(max_size=2), cut=st.booleans())
def test_damage_is_refused_or_harmless(path, where, byte, cut):
    original = VERSION_1.read_bytes()
    index = int(where * (len(original) - 1))
    path.write_bytes(original[:index] + byte + (b"" if cut else original[index + 1 :]))
    try:
        controller = load(path)
    except DataError:
        return
    assert contents(controller._blueprint) == contents(load(VERSION_1)._blueprint)


def places(value, trail=()):
    """The keys that lead to each field, and to the first item of each list."""
    keys = value if isinstance(value, dict) else range(min(len(value), 1)) if isinstance(value, list) else ()
    for key in keys:
        yield (*trail, key)
        yield from places(value[key], (*trail, key))


@given(st.data())
def test_any_wrong_value_is_refused_or_usable(path, data):
    def change(document):
        *trail, last = data.draw(st.sampled_from(list(places(document))))
        for key in trail:
            document = document[key]
        document[last] = data.draw(st.sampled_from([None, True, -1, 0, 0.5, 1e30, "nan", "x", [], [[]], {}]))

    try:
        controller = load(rewrite(path, change))
        shown, u = str(controller.report), controller.runtime().step(140)
    except DdregError:
        return
    assert "verdict" in shown
    assert np.isfinite(u).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.update(version=5), "newer ddreg.*Upgrade"),
        (lambda d: d["controller"].update(schedule=[1]), "newer ddreg.*schedule"),
        (lambda d: d.update(format="other"), "not a ddreg controller"),
        (lambda d: d["controller"].pop("law"), "lacks law"),
        (lambda d: d["controller"].update(regulated=[1]), "outputs that it does not have"),
        (lambda d: d["controller"]["law"]["F"].update(shape=[10**9, 10**9]), "shape it states"),
        (lambda d: d["controller"]["law"]["D"].update(values=[float("nan")]), "NaN or infinity in D"),
        (lambda d: d["controller"]["report"].update(reasons=["No."]), "contradicts"),
    ],
)
def test_faults_are_named(change, message, path):
    with pytest.raises(DataError, match=message):
        load(rewrite(path, change))


@pytest.mark.parametrize("content", [b"", b"[1]", b"time,u,y\n0,1,2", b"\x80\x04K\x01.", b"[" * 100_000], ids=range(5))
def test_other_files_are_refused(content, path):
    path.write_bytes(content)
    with pytest.raises(DataError, match="not a ddreg controller file"):
        load(path)


def test_an_edited_verdict_is_refused(path):
    designs.untrusted(case("rig").controller).save(path, overwrite=True)
    path.write_text(path.read_text().replace('"trusted": false', '"trusted": true'))
    with pytest.raises(DataError, match="checksum"):
        load(path)


def test_paths_and_sizes(tmp_path):
    for wrong in (tmp_path, tmp_path / "none.json", "a\0b"):
        with pytest.raises(DataError, match="Cannot read"):
            load(wrong)
    with (tmp_path / "big.json").open("wb") as stream:
        stream.truncate(MAX_CONTROLLER_BYTES + 1)
    with pytest.raises(DataError, match="past the limit"):
        load(tmp_path / "big.json")


@pytest.mark.parametrize("failing", ["fsync", "replace"])
def test_a_failed_write_leaves_the_old_file_whole(failing, tmp_path, monkeypatch):
    def full(*arguments):
        raise OSError(28, "No space left on device")

    (tmp_path / "c.json").write_text("old")
    controller = case("rig").controller
    monkeypatch.setattr(os, failing, full)
    with pytest.raises(DataError, match="No space left"):
        controller.save(tmp_path / "c.json", overwrite=True)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_load_gives_the_subclass():
    class Mine(OutputFeedbackController):
        pass

    assert type(Mine.load(VERSION_1)) is Mine
