import base64
import dataclasses
from html.parser import HTMLParser
from xml.etree import ElementTree

import control
import matplotlib.pyplot as plt
import pytest

from ddreg import PID, AuxiliarySystem, DataError, Exosystem, RegulatorDesigner, UntrustedWarning
from ddreg.report import Curves
from tests import designs
from tests.designs import case
from tests.truth import PLANT, random_plant

CONSTANT = Exosystem.from_frequencies(omega=[0])


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.links = [], [], []
        self.feed(path.read_text("utf-8").split("</head>")[1])

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts += [data] if data.strip() else []

    def pictures(self):
        """The text in each picture, which must be well-formed SVG inside the page."""
        sources = [
            base64.b64decode(link.removeprefix("data:image/svg+xml;base64,"), validate=True) for link in self.links
        ]
        return [" ".join("".join(ElementTree.fromstring(source).itertext()).split()) for source in sources]


def test_verdict_first_then_figures_and_plots(tmp_path):
    _, experiment, controller = case("rig")
    windows = plt.get_fignums()
    controller.save_report(tmp_path / "r.html", experiment)
    page = Page(tmp_path / "r.html")
    assert page.texts[0] == "Trusted"
    assert f"{controller.report.order} states" in page.texts
    labels = [
        "±2σ of the fit model measured",
        "misses",
        "Error spectrum",
        "Sensitivity [dB]",
        "Unit load step",
        "y [µm]",
        "Imaginary",
        "Lag [samples]",
        "u [V]",
    ]
    assert all(label in picture for label, picture in zip(labels, page.pictures(), strict=True))
    assert plt.get_fignums() == windows


@pytest.mark.filterwarnings("error")
def test_names_stay_text(tmp_path):
    controller, experiment = designs.hostile()
    controller = designs.altered(controller, report=dataclasses.replace(controller.report, curves=Curves()))
    controller.save_report(tmp_path / "r.html", [experiment])
    page = Page(tmp_path / "r.html")
    assert page.texts[0] == "Not trusted"
    assert page.texts[2:6] == [*designs.HOSTILE[:3], "why??/ \\ 温度  "]
    assert "script" not in page.tags
    assert "$\\bad{$" in page.pictures()[-1]


def test_the_record_must_be_an_experiment(tmp_path):
    with pytest.raises(DataError, match="IOExperiment"):
        case("rig").controller.save_report(tmp_path / "r.html", "log.csv")


def test_without_a_record_the_plant_is_drawn_alone(tmp_path):
    with pytest.raises(DataError, match="different channels"):
        case("rig").controller.save_report(tmp_path / "r.html", case("mimo").experiment)
    case("rig").controller.save_report(tmp_path / "r.html")
    page = Page(tmp_path / "r.html")
    assert "record" not in page.pictures()[0]
    assert "The plant" in page.texts
    assert "The model against the record" not in page.texts


@pytest.mark.filterwarnings("ignore::ddreg.UntrustedWarning")
def test_an_untrusted_design_prints_no_margins(tmp_path):
    def everything(controller):
        controller.save_report(tmp_path / "r.html")
        page, header = (
            Page(tmp_path / "r.html"),
            controller.export_c(tmp_path, force=True, limits=None, safe=None)[0].read_text(),
        )
        return str(controller.report), controller._repr_html_(), " ".join(page.texts + page.pictures()), header

    controller = case("rig").controller
    for trusted, untrusted in zip(everything(controller), everything(designs.untrusted(controller)), strict=True):
        for figure in ("gain margin", "phase margin", "disk margin", "peak", "settling time", "spectral radius"):
            assert figure in trusted
            assert figure not in untrusted
        assert "+/-" not in untrusted
        assert "does not show that the loop is stable" in untrusted


def test_two_controllers_side_by_side(tmp_path):
    designer = RegulatorDesigner(AuxiliarySystem.from_plant(PLANT, CONSTANT), CONSTANT)
    ours = designer.design()
    with pytest.warns(UntrustedWarning):
        theirs = designer.assess(control.tf([-3, 0], [1, -1], True))
    ours.save_report(tmp_path / "r.html", beside=theirs)
    page = Page(tmp_path / "r.html")
    row = page.texts.index("your controller")
    assert page.texts[row + 1 : row + 4] == ["verdict", "trusted", "NOT TRUSTED"]
    assert theirs.report.reasons[0] in page.texts
    assert "your controller" in page.pictures()[0]
    assert "No data from the machine" in page.texts[1]
    other = RegulatorDesigner(AuxiliarySystem.from_plant(random_plant(0, 2, 2, 2), CONSTANT), CONSTANT).design()
    with pytest.raises(DataError, match="different channels"):
        ours.save_report(tmp_path / "r.html", beside=other)


def test_the_gains_and_the_guard(tmp_path):
    controller = RegulatorDesigner(AuxiliarySystem.from_plant(PLANT, CONSTANT), CONSTANT).assess(PID(0.01, 0.02))
    controller.save_report(tmp_path / "r.html")
    texts = Page(tmp_path / "r.html").texts
    assert "0.02" in texts[texts.index("The gains") + 1]
    assert {*controller.report.runtime.guard_sees, *controller.report.runtime.guard_blind} < set(texts)
