"""On other people's plants and on a measured record, when DDREG_REFERENCE names their folder."""

import json

import control
import numpy as np
import pytest

from ddreg import Exosystem, InfeasibleError, IOExperiment, RegulatorDesigner
from tests.truth import peak, record, regulates, stabiliser


def published(reference, name):
    raw = json.loads((reference / "plants" / f"{name}.json").read_text())
    B, C = np.array(raw["B"]) * raw["input_scale"], np.array(raw["C"]) / np.array(raw["output_scale"])[:, None]
    return control.ss(raw["A"], B, C, 0, True), raw


def test_the_measured_suspension(reference):
    _, raw = published(reference, "landau_suspension_secondary")
    rig = control.ss(raw["A"], raw["B"], raw["C"], 0, 1 / 800)
    log = IOExperiment.from_file(reference / "records" / "landau_data_sec2.mat", inputs="u", outputs="y")
    designer = RegulatorDesigner(log, Exosystem.from_frequencies(hz=[55, 75, 95], dt=log.dt))
    controller = designer.design()
    assert controller.report.trusted
    assert regulates(rig, controller)
    assert 20 * np.log10(peak(rig, controller)) < 1.86
    assert controller.report.settling_time <= 0.85
    assert controller.report.order <= 16
    with pytest.raises(InfeasibleError, match="zero at 0 Hz"):
        designer.retarget(designer.exosystem + Exosystem.polynomial(0)).design()


@pytest.mark.parametrize(
    "names",
    [
        ["flexible_transmission_unloaded", "flexible_transmission_half_load"],
        ["ctdsx_2_3_missile1", "ctdsx_2_3_missile2", "ctdsx_2_3_missile6"],
    ],
)
def test_one_regulator_for_several_conditions(reference, names):
    plants, modes = [published(reference, name)[0] for name in names], Exosystem.from_frequencies(omega=[0, 0.3])
    logs = [record(plant, modes, 2000, noise=0.01 * control.norm(plant, 2)) for plant in plants]
    controller = RegulatorDesigner.for_operating_points(logs, modes).design()
    assert controller.report.trusted
    assert all(regulates(plant, controller) for plant in plants)


@pytest.mark.filterwarnings("ignore::ddreg.UntrustedWarning")
@pytest.mark.parametrize("name", ["compleib_NN9", "ctdsx_2_5_pendula4", "compleib_CM2"])
def test_modes_that_barely_show_are_handled_or_owned_up_to(reference, name):
    plant, raw = published(reference, name)
    modes = Exosystem.from_frequencies(omega=raw["angles"])
    log = record(plant, modes, 2000, noise=0.005, controller=stabiliser(plant))
    controller = RegulatorDesigner(log, modes).design()
    assert regulates(plant, controller) or not controller.report.trusted
