import ctypes
import re
import shutil
import subprocess

import numpy as np
import pytest

from ddreg import Exosystem, RegulatorDesigner
from ddreg._export import ctext
from tests.export.test_c import STRICT, gcc, self_test
from tests.moving.rigs import ALL, BAND, case, run, speeds_of, tones

pytestmark = pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")

ENDURANCE = """
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include "reg.h"
enum { N = %(states)d, ORDERS = %(count)d };
static const double A[N][N] = %(A)s, B[N] = %(B)s, C[N] = %(C)s, orders[ORDERS] = %(orders)s, middle[] = %(middle)s;
int main(void) {
    static reg_state state;
    double x[N] = {0}, next[N], phase[REG_SPEEDS] = {0}, before = 0, after = 0;
    reg_real y, u, zero = 0, hz[REG_SPEEDS];
    reg_reset(&state, &zero, &zero, &zero);
    for (long k = 0; k < 1000000; ++k) {
        double tone = 0.02 * (rand() / (double)RAND_MAX - 0.5), error;
        for (int s = 0; s < REG_SPEEDS; ++s) {
            double speed = middle[s] * (1 + 0.05 * sin(4e-4 * k + s));
            phase[s] += speed;
            hz[s] = speed / 6.283185307179586;
            for (int j = 0; j < ORDERS; ++j) tone += cos(orders[j] * phase[s]);
        }
        error = tone;
        for (int j = 0; j < N; ++j) error += C[j] * x[j];
        if (k > 980000) before += tone * tone, after += error * error;
        y = error;
        reg_step(&state, &y, &zero, NULL, %(hz)s&u);
        for (int i = 0; i < N; ++i) {
            next[i] = B[i] * u;
            for (int j = 0; j < N; ++j) next[i] += A[i][j] * x[j];
        }
        for (int i = 0; i < N; ++i) x[i] = next[i];
    }
    printf("%%g %%zu", 10 * log10(before / after), sizeof state);
    return 0;
}
"""


@pytest.mark.parametrize("precision", ["double", "float"])
@pytest.mark.parametrize("name", ALL)
def test_it_compiles_cleanly_and_passes_its_self_test(name, precision, tmp_path):
    case(name).controller.export_c(tmp_path, name="reg", precision=precision, limits=(-4, 4), safe=None)
    assert self_test(tmp_path).returncode == 0
    gcc(tmp_path, *STRICT, "-c", "reg.c")
    assert not subprocess.run(["nm", "-u", "reg.o"], cwd=tmp_path, capture_output=True, text=True, check=True).stdout


@pytest.mark.parametrize("name", ALL)
def test_double_matches_python_through_an_onset_saturation_and_lost_readings(name, tmp_path):
    rig, speeds, times = case(name), speeds_of(name, 3000), np.arange(3000)
    rig.controller.export_c(tmp_path, name="reg", limits=(-2, 2), safe=None)
    gcc(tmp_path, "-shared", "-fPIC", "-O1", "reg.c", "-o", "reg.so")
    library, state = ctypes.CDLL(str(tmp_path / "reg.so")), ctypes.create_string_buffer(2**16)
    library.reg_reset(state, None, None, None)
    runtime, hz = rig.controller.runtime(limits=(-2, 2)), np.where(times[:, None] % 90 > 85, np.nan, speeds / 2 / np.pi)

    def step(k, y):
        y, u = y * (np.nan if 1500 < k < 1505 else 1), np.zeros(rig.plant.ninputs)
        pointers = [one.ctypes.data_as(ctypes.c_void_p) for one in (y, hz[k], u)]
        library.reg_step(state, pointers[0], None, None, *pointers[1 : 1 + rig.measured], pointers[2])
        np.testing.assert_allclose(u, runtime.step(y, hz=hz[k] if rig.measured else None), atol=1e-7)
        return u

    sizes = np.select([times < 200, times < 2000, times < 2300], [0, 1, 1 if name == "unstable" else 30], 0.5)
    noise = 0.01 * np.random.default_rng(0).normal(size=3000)
    assert np.abs(run(rig.plant, step, sizes * tones(speeds, rig.orders) + noise)[1]).max() > 0.1


@pytest.mark.parametrize("name", ["two measured", "orders", "three unknown", "unknown orders"])
def test_float_holds_after_a_million_steps_in_the_memory_that_the_header_states(name, tmp_path):
    rig = case(name)
    header = rig.controller.export_c(tmp_path, name="reg", precision="float", limits=None, safe=None)[0].read_text()
    vectors = {"B": rig.plant.B[:, 0], "C": rig.plant.C[0], "orders": rig.orders, "middle": speeds_of(name, 3)[1]}
    fields = {key: "{" + ", ".join(map(repr, map(float, values))) + "}" for key, values in vectors.items()}
    fields |= {"A": ctext.nested(rig.plant.A, "double"), "states": rig.plant.nstates, "count": len(rig.orders)}
    (tmp_path / "run.c").write_text(ENDURANCE % {**fields, "hz": "hz, " * rig.measured})
    gcc(tmp_path, "-O2", "reg.c", "run.c", "-lm", "-o", "run")
    cut, size = subprocess.run([tmp_path / "run"], capture_output=True, text=True, check=True).stdout.split()
    assert float(cut) > 28
    assert int(size) <= int(re.search(r"at most (\d+) bytes of RAM", header)[1]) < 1.2 * int(size) + 40


def test_the_cost_of_a_step_grows_in_proportion_to_the_tones(tmp_path):
    designer, costs = RegulatorDesigner(case("measured").experiment, Exosystem.polynomial(0)), []
    for count in (1, 3, 5):
        controller = designer.retarget(Exosystem.moving(omega=BAND, tones=count, measured=True)).design()
        costs.append(
            int(
                re.search(
                    r"(\d+) multiplications", controller.export_c(tmp_path, limits=None, safe=None)[0].read_text()
                )[1]
            )
        )
    assert costs[2] - costs[1] == pytest.approx(costs[1] - costs[0], rel=0.25)
