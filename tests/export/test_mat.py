import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

from ddreg import DataError, UntrustedWarning
from tests import designs
from tests.designs import case


@pytest.mark.parametrize("name", ["rig", "partial", "direct"])
def test_the_documented_equations_reproduce_the_runtime(name, tmp_path):
    controller = case(name).controller
    controller.export_mat(tmp_path / "c.mat", limits=(2, 3))
    f, runtime = scipy.io.loadmat(tmp_path / "c.mat"), controller.runtime(limits=(2, 3))
    z, clipped = np.zeros((len(f["A"]), 1)), 0
    for e in 20 * np.random.default_rng(0).standard_normal((60, len(controller.outputs), 1)):
        v = f["u_offset"] + f["C"] @ z + f["D"] @ e
        u = np.clip(v, f["u_min"], f["u_max"])
        z, clipped = f["A"] @ z + f["B"] @ e + f["Baw"] @ (u - v), clipped + (u != v).any()
        assert_allclose(runtime.step(f["y_offset"] + e), u[:, 0], atol=1e-8)
    assert clipped
    assert f["Ts"].item() == controller.dt
    assert tuple(f["y_names"][int(row) - 1, 0].item() for row in f["regulated"][:, 0]) == controller.regulated


def test_an_unknown_sample_time_is_matlabs_minus_one(tmp_path):
    designs.on_paper(dt=True).export_mat(tmp_path / "c.mat")
    assert scipy.io.loadmat(tmp_path / "c.mat")["Ts"].item() == -1


def test_untrusted_needs_force(tmp_path):
    controller, _ = designs.hostile()
    with pytest.raises(DataError, match="not trusted"):
        controller.export_mat(tmp_path / "c.mat")
    with pytest.warns(UntrustedWarning):
        controller.export_mat(tmp_path / "c.mat", force=True)
    saved = scipy.io.loadmat(tmp_path / "c.mat", simplify_cells=True)
    assert not saved["trusted"]
    assert tuple(saved["u_names"]) == controller.inputs
