"""Steps that are smaller than the last bit of a float still add up."""

import subprocess

import pytest

from tests import oven
from tests.export.test_c import gcc, pytestmark, self_test  # noqa: F401
from tests.runtime.ways import InC


@pytest.mark.parametrize("rate", [3e-6, 1.4e-5, 2.4e-5])
def test_a_slow_reference_ramp_keeps_its_rate(rate, tmp_path):
    """A float resolves 260 to 3e-5."""
    runtime = InC(oven.controller(), tmp_path, "float", limits=(0, 100), max_reference_rate=rate)
    runtime.reset(80, 260, 260)
    y = oven.run(lambda k, y: runtime.step(y, 300), 80, 12000)[0]
    assert (y[-1] - y[1999]) / 10000 == pytest.approx(rate, rel=0.02)


@pytest.mark.parametrize("rate", [1e-6, 5e-6])
def test_a_slow_input_keeps_its_rate(rate, tmp_path):
    """A float resolves 80 to 8e-6."""
    runtime = InC(oven.controller(), tmp_path, "float", limits=(0, 100), max_input_rate=rate)
    runtime.reset(80, 260, 260)
    u = oven.run(lambda k, y: runtime.step(y, None), 80, 3000, lambda k, u: u - 5)[1]
    assert (u[-1] - u[999]) / 2000 == pytest.approx(rate, rel=0.02)


@pytest.mark.parametrize("option", [{"max_reference_rate": 5e-6}, {"max_input_rate": 1e-6}], ids=str)
def test_the_self_test_passes_however_it_is_optimised_and_fails_on_a_ramp_that_stalls(option, tmp_path):
    source = oven.controller().export_c(tmp_path, name="reg", precision="float", limits=(0, 100), safe=0, **option)[1]
    assert self_test(tmp_path).returncode == 0
    gcc(tmp_path, "-O3", "-ffast-math", "-fno-finite-math-only", "reg.c", "reg_test.c", "-o", "fast")
    assert subprocess.run([tmp_path / "fast"], capture_output=True).returncode == 0
    lines = source.read_text().splitlines()
    source.write_text("\n".join(line.split("=")[0] + "= 0.0f;" if "_carry[0] = " in line else line for line in lines))
    assert "FAILED" in self_test(tmp_path).stdout
