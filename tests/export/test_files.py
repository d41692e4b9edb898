"""No command and no method loses a file."""

import os
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from ddreg import DataError, OutputFeedbackController
from ddreg._cli import exits, main
from tests import designs, oven

MACHINE = {"limits": (0, 100), "safe": 0}
WRITERS = {
    "c.json": lambda controller, **options: controller.save("c.json", **options),
    "c.mat": lambda controller, **options: controller.export_mat("c.mat", **options),
    "c.html": lambda controller, **options: controller.save_report("c.html", **options),
    **dict.fromkeys(
        ["motor.h", "motor.c", "motor_test.c"],
        lambda controller, **options: controller.export_c(".", name="motor", **MACHINE, **options),
    ),
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize("name", WRITERS)
def test_only_a_file_of_the_same_kind_is_replaced_unless_told_to(name):
    write = WRITERS[name]
    Path(name).write_text("/* a driver that mentions ddreg */")
    before = contents()
    with pytest.raises(DataError, match="overwrite=True"):
        write(oven.controller())
    assert contents() == before
    write(oven.controller(), overwrite=True)
    first = contents()
    write(oven.controller("log", "pi"))
    assert contents().keys() == first.keys()
    assert all(contents()[path] != content for path, content in first.items())


def test_another_kind_of_ddregs_own_files_is_kept():
    controller = oven.controller()
    controller.save("a")
    controller.export_c(".", name="motor", **MACHINE)
    before = contents()
    for write in (
        lambda: controller.save_report("a"),
        lambda: controller.export_mat("a"),
        lambda: controller.save("motor.c"),
        lambda: controller.export_c(".", name="motor_test", **MACHINE),
    ):
        with pytest.raises(DataError, match="Nothing was written"):
            write()
    assert contents() == before


def test_a_mat_file_to_which_the_user_has_added_is_kept():
    oven.controller().export_mat("c.mat")
    with Path("c.mat").open("ab") as stream:
        scipy.io.savemat(stream, {"measured": np.arange(3.0)})
    with pytest.raises(DataError, match="MAT-file"):
        oven.controller().export_mat("c.mat")
    assert "measured" in scipy.io.loadmat("c.mat")


def test_an_untrusted_controller_does_not_replace_a_trusted_one():
    doubtful = designs.untrusted(oven.controller())
    doubtful.save("c.json")
    oven.controller().save("c.json")
    with pytest.raises(DataError, match="holds a trusted controller"):
        doubtful.save("c.json")
    assert OutputFeedbackController.load("c.json").report.trusted


@pytest.mark.parametrize("earlier", [False, True])
def test_an_export_that_fails_at_its_last_file_leaves_all_as_it_was(earlier, monkeypatch):
    if earlier:
        oven.controller("log", "pi").export_c("a/b", **MACHINE)
    before, replace = contents(), os.replace

    def failing(source, target):
        if str(target).endswith("_test.c"):
            raise PermissionError(13, "Permission denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", failing)
    with pytest.raises(DataError, match="Permission denied"):
        oven.controller().export_c("a/b", **MACHINE)
    assert contents() == before
    assert Path("a").exists() == earlier


@pytest.mark.parametrize(
    "command",
    [
        "design u.csv --outputs-from y.csv --inputs u --outputs y --hz 0 -o y.csv --overwrite",
        "design u.csv --outputs-from y.csv --inputs u --outputs y --hz 0 -o new.json --report other.csv",
        "assess u.csv --outputs-from y.csv --inputs u --outputs y --pid 1 0.01 -o other.csv",
        "validate c.json u.csv --outputs-from y.csv --inputs u --outputs y -o other.csv",
        "export c.json --c new --limits 0 100 --safe 0 --mat other.csv",
        "export c.json --c . --name a --limits 0 100 --safe 0 --report a.h",
        "excite --hz 50 --dt 0.001 -o u.csv",
    ],
)
def test_no_command_replaces_a_log(command):
    log = oven.log()
    oven.controller().save("c.json")
    for name, values in (("u", log.u[0]), ("y", log.y[0]), ("other", log.y[0])):
        Path(f"{name}.csv").write_text(f"time [s],{name}\n" + "".join(f"{k},{one}\n" for k, one in enumerate(values)))
    before = contents()
    assert main(command.split()) == exits.BAD_INPUT
    assert contents() == before


def test_an_excitation_can_be_written_again_and_replaced_when_told_to():
    command = ["excite", "--hz", "50", "--dt", "0.001", "-o", "u.csv"]
    assert [main(command), main(command)] == [exits.OK] * 2
    before = contents()
    assert main([*command, "--seed", "1", "--overwrite"]) == exits.OK
    assert contents() != before
