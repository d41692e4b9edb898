from types import SimpleNamespace

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

from ddreg import DataError, UntrustedWarning
from tests import designs
from tests.designs import case


@pytest.mark.parametrize("name", ["rig", "mimo", "direct"])
def test_the_documented_equations_reproduce_the_runtime(name, tmp_path):
    controller = case(name).controller
    controller.export_mat(tmp_path / "c.mat", limits=(2, 3))
    f, runtime = scipy.io.loadmat(tmp_path / "c.mat"), designs.at_operating_point(controller, limits=(2, 3))
    z, clipped = np.zeros((len(f["A"]), 1)), 0
    growing = 20 * 1.3 ** np.minimum(np.arange(-40, 60), 0)  # so that no reading is a jump
    for e in growing[:, None, None] * np.random.default_rng(0).uniform(-1, 1, (100, len(controller.outputs), 1)):
        v = f["u_offset"] + f["C"] @ z + f["D"] @ e
        u = np.clip(v, f["u_min"], f["u_max"])
        z, clipped = f["A"] @ z + f["B"] @ e + f["Baw"] @ (u - v), clipped + (u != v).any()
        assert_allclose(runtime.step(f["y_offset"] + e), u[:, 0], atol=1e-8)
    assert clipped
    assert f["Ts"].item() == controller.dt
    assert tuple(f["y_names"][int(row) - 1, 0].item() for row in f["regulated"][:, 0]) == controller.regulated


@pytest.mark.parametrize("name", ["rig", "ramp", "mimo"])
@pytest.mark.parametrize("limits", [None, (2, 3)])
def test_the_documented_reference_path_reproduces_the_runtime(name, limits, tmp_path):
    plant, _, controller = case(name)
    controller.export_mat(tmp_path / "c.mat", limits=limits)
    stored = scipy.io.loadmat(tmp_path / "c.mat", struct_as_record=False)
    c = SimpleNamespace(**stored)
    path, law, rows = c.path.item(), c.law.item(), c.regulated[:, 0].astype(int) - 1
    g = c.governor.item() if limits else None
    runtime, jump = controller.runtime(limits=limits), g.largest_jump if limits else np.inf
    runtime.reset(u=c.u_offset, y=c.y_offset, reference=c.y_offset)
    s = SimpleNamespace(x=0 * law.Bu[:, :1], eta=0 * law.G[:, :1], z=0 * path.Br[:, :1], load=0 * c.u_offset)
    s.w = s.last_r = np.zeros((len(rows), 1))
    reach, held_back = 0.6 * np.atleast_2d(plant.dcgain())[rows].sum(axis=1, keepdims=True), []

    def fit(room, push):
        return np.minimum(1, np.maximum(room, 0) / np.maximum(np.abs(push), 1e-300))

    def governed(gap):
        resting, move, ahead = c.u_offset + s.load + path.U @ s.w, 0 * gap, g.Hz @ s.z
        blocks, firm, together = len(g.Hz) // len(resting) - 1, int(g.firm.item()), 0.0
        free = (g.highest - resting, resting - g.lowest)
        up, down = (np.vstack([room - g.reserve, *[g.headroom * room] * blocks]) for room in free)
        for chosen in np.vstack([np.ones(len(gap)), np.eye(len(gap))])[: 1 + len(gap) * (len(gap) > 1)]:
            wanted = chosen[:, None] * (gap - move)
            push = g.Hm @ wanted
            shares = fit(np.where(push > 0, up - ahead, down + ahead), push)
            back = np.maximum(np.where(push > 0, down, up), np.tile(g.least_room, (blocks + 1, 1)))
            cruising = np.sqrt(g.cruise.item() * fit(back, push)[:firm].min()) - together
            share = min(shares[:firm].min(), max(shares.min(), cruising))
            together = share if chosen.all() else together
            move, ahead = move + share * wanted, ahead + share * push
        held_back.append(not np.allclose(move, gap))
        return move

    def step(k, y):
        r = reach * ((k >= 5) - 1.5 * (k >= 150))
        s.z, s.last_r = s.z + path.Br @ np.clip(r - s.last_r, -jump, jump), r
        gap = r - path.Ct @ s.z - s.w
        move = governed(gap) if limits else gap
        e, f = y[:, None] - c.y_offset - path.Y @ s.w - path.Cy @ s.z, path.U @ s.w + path.Cu @ s.z
        v = c.u_offset + f + law.Kx @ s.x + law.Keta @ s.eta + law.D @ e
        u = np.clip(v, c.u_min, c.u_max)
        s.x = law.F @ s.x + law.Bu @ (u - c.u_offset - f) + law.By @ e
        s.eta = law.Phi @ s.eta + law.G @ e + law.L @ (u - v)
        s.z, s.w = path.A @ s.z + path.Bg @ gap + path.Bm @ move, s.w + move
        if limits:
            s.load = s.load + g.smoothing * (np.clip(v, g.lowest, g.highest) - c.u_offset - f - s.load)
        assert_allclose(runtime.step(y, c.y_offset[rows] + r), u[:, 0], atol=1e-7)
        return u[:, 0]

    designs.run_loop(plant, step, np.zeros((plant.ninputs, 300)))
    assert any(held_back) == bool(limits)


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
