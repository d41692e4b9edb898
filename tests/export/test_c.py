import ctypes
import re
import shutil
import subprocess

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose

from ddreg import DataError, Exosystem, InfeasibleError, IOExperiment, RegulatorDesigner, UntrustedWarning, examples
from ddreg._export import ctext
from ddreg._lti.law import Law
from tests import designs
from tests.designs import BARE, U_LEVEL, Y_LEVEL, case, run_loop, waves
from tests.runtime.ways import STRICT

pytestmark = pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")

ENDURANCE = """
#include <math.h>
#include <stdio.h>
#include "reg.h"
enum { N = %d, M = REG_INPUTS, P = REG_OUTPUTS, TONES = %d };
static const double A[N][N] = %s, B[N][M] = %s, C[P][N] = %s, angles[TONES] = %s, size = %r;
int main(void) {
    static reg_state state;
    double x[N] = {0}, next[N], y[P], worst = 0;
    reg_real measured[P], reference[P], u[M];
    for (long k = 0; k < 1000000; ++k) {
        for (int i = 0; i < P; ++i) {
            y[i] = 0;
            for (int j = 0; j < TONES; ++j) y[i] += size / TONES * cos(angles[j] * k + i);
            for (int j = 0; j < N; ++j) y[i] += C[i][j] * x[j];
            measured[i] = %r + y[i];
            reference[i] = %r;
            if (k > 990000 && !(fabs(y[i]) <= worst)) worst = fabs(y[i]);
        }
        reg_step(&state, measured, reference, NULL, u);
        for (int i = 0; i < N; ++i) {
            next[i] = 0;
            for (int j = 0; j < N; ++j) next[i] += A[i][j] * x[j];
            for (int j = 0; j < M; ++j) next[i] += B[i][j] * (u[j] - (double)(reg_real)%r);
        }
        for (int i = 0; i < N; ++i) x[i] = next[i];
    }
    printf("%%g", worst / size);
    return 0;
}
"""


def gcc(folder, *arguments):
    result = subprocess.run(["gcc", *arguments], cwd=folder, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def self_test(folder, name="reg"):
    gcc(folder, *STRICT, f"{name}.c", f"{name}_test.c", "-o", "test")
    return subprocess.run([folder / "test"], capture_output=True, text=True)


class Compiled:
    """The exported code, with the interface of a Runtime."""

    def __init__(self, controller, folder, precision="double", **options):
        controller.export_c(folder, name="reg", precision=precision, **(BARE | options))
        gcc(folder, *STRICT, "-O1", "-shared", "-fPIC", "reg.c", "-o", "reg.so")
        self.library, self.state = ctypes.CDLL(str(folder / "reg.so")), (ctypes.c_ulong * 10_000)()
        self.real, self.inputs = getattr(ctypes, f"c_{precision}"), len(controller.inputs)

    def array(self, values):
        return None if values is None else (self.real * len(values))(*values)

    def reset(self, u=None, y=None, reference=None):
        return self.library.reg_reset(self.state, *map(self.array, (u, y, reference)))

    def step(self, y, reference=None, applied=None):
        u = (self.real * self.inputs)()
        self.library.reg_step(self.state, *map(self.array, (y, reference, applied)), u)
        return np.array(u, float)

    @property
    def missing(self):
        return self.state[0]


@pytest.mark.parametrize("name", designs.ALL)
def test_double_matches_python_in_closed_loop(name, tmp_path):
    plant, _, controller = case(name)
    m, p, stable = plant.ninputs, plant.noutputs, name in designs.STABLE
    limits = (U_LEVEL - 1, [U_LEVEL + 2, None][:m]) if stable else None
    du = waves(controller, m, 600) * np.repeat([0.3, 4, 0.3], 200)

    def scenario(runtime):
        runtime.reset(u=[U_LEVEL + 0.1] * m, y=[Y_LEVEL] * p, reference=[Y_LEVEL + 0.2] * p)
        applied, counts = [None], []

        def step(k, y):
            y[0] = np.nan if k == 50 or (stable and 450 <= k < 500) else y[0]
            u = runtime.step(y, [Y_LEVEL + 0.2] * p if k < 550 else None, applied=applied[0])
            applied[0] = u + 0.1 if 100 <= k < 110 else [np.nan] * m if k == 120 else None
            counts.append(runtime.missing)
            return u + 0.1 * (100 <= k < 110)

        return *run_loop(plant, step, du), counts

    expected = scenario(controller.runtime(limits=limits))
    assert not stable or (expected[1] == U_LEVEL - 1).any()
    for got, wanted in zip(scenario(Compiled(controller, tmp_path, limits=limits)), expected, strict=True):
        assert_allclose(got, wanted, rtol=0, atol=1e-9 * max(1, np.ptp(wanted)))
    assert self_test(tmp_path).returncode == 0


@pytest.mark.parametrize("name", ["rig", "mimo", "partial"])
@pytest.mark.parametrize("precision", ["double", "float"])
def test_set_points_within_and_beyond_the_limits_match_python(name, precision, tmp_path):
    plant, _, controller = case(name)
    limits, reach = (U_LEVEL - 1, U_LEVEL + 1), np.abs(plant.dcgain()).min()
    levels = Y_LEVEL + reach * np.outer(np.repeat([0.5, 9, np.nan, -0.6], [200, 200, 3, 200]), [1, 0.7])

    def scenario(runtime):
        du = np.zeros((plant.ninputs, len(levels)))
        return run_loop(plant, lambda k, y: runtime.step(y, levels[k, : plant.noutputs]), du)

    expected = scenario(controller.runtime(limits=limits))
    for got, wanted in zip(scenario(Compiled(controller, tmp_path, precision, limits=limits)), expected, strict=True):
        assert_allclose(got, wanted, rtol=0, atol=(1e-8 if precision == "double" else 1e-2) * np.ptp(wanted))


@pytest.mark.parametrize("precision", ["double", "float"])
def test_a_compiler_whose_double_is_a_float_is_refused_unless_float_was_checked(precision, tmp_path):
    designs.on_paper().export_c(tmp_path, name="reg", precision=precision, limits=None, safe=None)
    as_on_avr = ["-U__DBL_MANT_DIG__", "-D__DBL_MANT_DIG__=24"]
    result = subprocess.run(["gcc", "-c", *as_on_avr, "reg.c"], cwd=tmp_path, capture_output=True, text=True)
    assert bool(result.returncode) == ("53 bits of mantissa" in result.stderr) == (precision == "double")


@pytest.mark.parametrize("name", ["rig", "ramp", "mimo", "companion"])
def test_float_rejects_by_60_db_after_a_million_steps(name, tmp_path):
    plant, experiment, controller = case(name)
    controller.export_c(tmp_path, name="reg", precision="float", limits=(-100, 100), safe=None)
    assert self_test(tmp_path).returncode == 0
    angles = controller.exosystem.omega * controller.exosystem.dt
    tables = [str(a.tolist()).replace("[", "{").replace("]", "}") for a in (plant.A, plant.B, plant.C, angles)]
    sizes = (float(experiment.y.std(axis=1).min()), Y_LEVEL, Y_LEVEL, float(controller.input_offset[0]))
    (tmp_path / "loop.c").write_text(ENDURANCE % (plant.nstates, len(angles), *tables, *sizes))
    gcc(tmp_path, "-O2", "loop.c", "reg.c", "-lm", "-o", "loop")
    left = float(subprocess.check_output([tmp_path / "loop"]))
    predicted = int(re.search(r"rejection is (\d+) dB", (tmp_path / "reg.h").read_text())[1])
    assert left < 1e-3
    assert -20 * np.log10(left) > predicted - 10


def test_a_law_with_no_filter_and_a_state_never_reset(tmp_path):
    compiled = Compiled(designs.on_paper(), tmp_path)
    assert [compiled.step([y])[0] for y in (10, 12, 10)] == pytest.approx([1, 0.8, 0])
    assert compiled.reset(y=[np.nan]) == compiled.reset(u=[np.inf]) == 1
    assert compiled.step([10]) == pytest.approx([0])
    assert compiled.reset() == 0
    assert compiled.step([10]) == pytest.approx([1])
    assert self_test(tmp_path).returncode == 0


def test_float_never_passes_a_limit(tmp_path):
    compiled = Compiled(designs.on_paper(), tmp_path, "float", limits=(0.7, 1.1))  # both round outwards
    compiled.reset([1], [10], [10])
    assert 0.7 <= compiled.step([10], [-1e3])[0] < 0.70001
    assert 1.09999 < compiled.step([10], [1e6])[0] <= 1.1


EVERYTHING = {"limits": (0, 5), "max_input_rate": 1e4, "max_reference_rate": 1e3, "sensor_range": (0, 900), "safe": 2}


def long_memory():
    """A direct design with a shift register of 64 states, and an internal model that needs loops too."""
    plant = examples.sample_plant()
    return designs.design(plant, Exosystem.periodic(60, dt=plant.dt), method="direct", lag=32).controller


@pytest.mark.parametrize("name", ["rig", "partial", "long"])
def test_the_object_file_calls_no_library(name, tmp_path):
    controller = long_memory() if name == "long" else case(name).controller
    options = {"limits": (0, 5)} if name == "long" else {**EVERYTHING, "trajectory": True}
    source = controller.export_c(
        tmp_path, name="reg", precision="float" if name == "rig" else "double", **(BARE | options)
    )[1]
    for level in ("-O2", "-O3", "-Os")[: 3 if name == "rig" else 1]:
        gcc(tmp_path, *STRICT, level, "-fno-stack-protector", "-c", "reg.c")
        assert subprocess.check_output(["nm", "-u", "reg.o"], cwd=tmp_path) == b""
    assert self_test(tmp_path).returncode == 0
    assert ("x_newest" in source.read_text()) == (name == "long")
    assert len(source.read_text().splitlines()) < 1200


def test_the_header_states_the_memory_and_the_products_of_a_law_on_paper(tmp_path):
    header = designs.on_paper().export_c(tmp_path, name="reg", limits=None, safe=None)[0].read_text()
    (tmp_path / "size.c").write_text('#include "reg.h"\nint main(void) { return sizeof(reg_state); }\n')
    gcc(tmp_path, "size.c")
    size = subprocess.run([tmp_path / "a.out"]).returncode
    assert size <= int(re.search(r"at most (\d+) bytes of RAM", header)[1]) <= size + 32
    # The law has two gains and its anti-windup one, which a corrected step applies again; the rest is fixed.
    assert 3 <= int(re.search(r"(\d+) multiplications", header)[1]) <= 14


def test_self_test_catches_a_wrong_coefficient_and_fast_math_is_refused(tmp_path):
    designs.on_paper().export_c(tmp_path, name="reg", precision="float", limits=None, safe=None)
    assert subprocess.run(["gcc", "-c", "-ffast-math", "reg.c"], cwd=tmp_path, capture_output=True).returncode
    source = tmp_path / "reg.c"
    source.write_text(source.read_text().replace("-0.5f", "-0.51f"))
    result = self_test(tmp_path)
    assert (result.returncode, "FAILED" in result.stdout) == (1, True)


def test_untrusted_needs_force_and_names_stay_in_comments(tmp_path):
    controller, _ = designs.hostile()
    with pytest.raises(DataError, match=r"(?s)not trusted.*force"):
        controller.export_c(tmp_path / "out", limits=None, safe=None)
    assert not list(tmp_path.iterdir())
    with pytest.warns(UntrustedWarning):
        header, *_ = controller.export_c(tmp_path, name="reg", force=True, limits=None, safe=None)
    top, _ = header.read_text("ascii").split("*/\n#ifndef")
    assert "NOT TRUSTED" in top
    assert "=1+1" in top
    assert "*/" not in top
    assert self_test(tmp_path).returncode == 0


@pytest.mark.parametrize("text", ["*//*/", "???/", "a\\", "*\\\n/", "x" * 106 + "*/", "\ud800"])
def test_no_text_leaves_a_comment(text):
    assert not re.search(r"\*/|/\*|\?\?|\\|[^ -~\n]", ctext.comment(text))


def slow_tone(angle):
    """A companion model of one tone on the plant y⁺ = u. Float moves its coefficient 2 cos(angle) the most."""
    Phi, none = np.array([[0, 1], [-1, 2 * np.cos(angle)]]), np.zeros((0, 1))
    gain = np.array([[angle, -angle - angle**2 / 10]])
    law = Law(np.zeros((0, 0)), none, none, Phi, np.array([[0.0], [1]]), none.T, gain, np.zeros((1, 1)))
    return designs.on_paper(law=law, exosystem=Exosystem.from_frequencies(omega=angle))


@pytest.mark.parametrize(
    "build", [lambda: slow_tone(1e-3), lambda: designs.on_paper(output_offset=np.array([1e6]))], ids=["mode", "offset"]
)
def test_rounding_is_checked_again(build, tmp_path):
    controller = build()
    with pytest.raises(InfeasibleError, match=r"only -?[0-9]+ dB.*double"):
        controller.export_c(tmp_path, precision="float", limits=None, safe=None)
    assert not list(tmp_path.iterdir())
    with pytest.warns(UntrustedWarning):
        header, *_ = controller.export_c(tmp_path, precision="float", force=True, limits=None, safe=None)
    assert "FAILS ONCE ROUNDED" in header.read_text()
    assert "WARNING" not in controller.export_c(tmp_path, limits=None, safe=None)[0].read_text()


def test_every_operating_point_is_checked(tmp_path):
    (model,) = designs.on_paper()._blueprint.models
    with pytest.raises(InfeasibleError, match="unstable"):
        designs.on_paper(models=(model, model._replace(B=-model.B))).export_c(tmp_path, limits=None, safe=None)


@pytest.mark.parametrize("name", ["", "1st", "a-b", "../up", "_x", "é", "a\n", "x" * 41, "math", "Float", None])
def test_bad_names_are_refused(name, tmp_path):
    with pytest.raises(DataError, match="name"):
        designs.on_paper().export_c(tmp_path, name=name, limits=None, safe=None)


def test_two_controllers_share_a_program(tmp_path):
    designs.on_paper().export_c(tmp_path, name="add", limits=None, safe=None)
    designs.on_paper().export_c(tmp_path, name="int", precision="float", limits=None, safe=None)
    (tmp_path / "main.c").write_text(
        '#include "add.h"\n#include "int.h"\nint main(void) { add_state a; int_state b;\n'
        "return add_reset(&a, NULL, NULL, NULL) + int_reset(&b, NULL, NULL, NULL); }\n"
    )
    gcc(tmp_path, *STRICT, "main.c", "add.c", "int.c", "-o", "both")
    assert subprocess.run([tmp_path / "both"]).returncode == 0


def test_a_failed_export_leaves_the_old_files(tmp_path):
    (tmp_path / "reg.h").write_text("old")
    (tmp_path / "reg_test.c").mkdir()
    with pytest.raises(DataError, match="Cannot write"):
        designs.on_paper().export_c(tmp_path, name="reg", limits=None, safe=None, overwrite=True)
    assert (tmp_path / "reg.h").read_text() == "old"
    assert len(list(tmp_path.iterdir())) == 2
    with pytest.raises(DataError, match="Cannot make the folder"):
        designs.on_paper().export_c(tmp_path / "reg.h", limits=None, safe=None)


@pytest.mark.parametrize("missing", ["limits", "safe"])
def test_an_export_asks_for_limits_and_a_guard(missing, tmp_path):
    stated = {name: value for name, value in {"limits": (0, 5), "safe": 2.5}.items() if name != missing}
    with pytest.raises(DataError, match=f"{missing}="):
        case("rig").controller.export_c(tmp_path, **stated)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("radius", [0.8, 1.1], ids=["stable", "unstable"])
def test_three_inputs_and_outputs_compile_without_a_warning(radius, tmp_path):
    mixing = np.eye(3) + 0.2 * np.random.default_rng(0).normal(size=(3, 3))
    plant = control.ss(np.diag([radius, 0.7, 0.6]), np.eye(3), mixing, 0, 1.0)
    log = IOExperiment.simulate(plant, 600, controller=-0.4 * np.linalg.inv(mixing), seed=0)
    controller = RegulatorDesigner(log, Exosystem.polynomial(0), solver="riccati").design()
    controller.export_c(tmp_path, name="reg", limits=(-5, 5), safe=0)
    assert self_test(tmp_path).returncode == 0


def test_a_name_does_not_collide_with_the_codes_own_words(tmp_path):
    options = {"limits": (0, 5), "safe": 2.5, "max_reference_rate": 9.0, "trajectory": True}
    source = case("rig").controller.export_c(tmp_path, name="reg", **options)[1].read_text()
    names = {"clear", "stored", "number", *re.findall(r"\b([a-z]\w*?)_(?:state|real|reset|step|fault)\b", source)}
    for name in names:
        case("rig").controller.export_c(tmp_path, name=name, **options)
        gcc(tmp_path, "-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-fsyntax-only", f"{name}.c")
    assert len(names) > 5
