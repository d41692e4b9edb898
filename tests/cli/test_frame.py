import subprocess
import sys

import pytest

import ddreg
from ddreg._cli import excite, main


def test_version(capsys):
    assert main(["--version"]) == 0
    assert capsys.readouterr().out == f"ddreg {ddreg.__version__}\n"


def test_help_lists_the_commands_and_loads_no_library():
    script = "import sys, ddreg._cli as c; c.main(['--help']); print({'numpy', 'picos', 'pandas'} & set(sys.modules))"
    text = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert all(command in text for command in ("excite", "inspect", "design", "export"))
    assert text.endswith("set()\n")


@pytest.mark.parametrize("argv", [[], ["nonsense"], ["inspect"], ["inspect", "log", "--crop", "5"]])
def test_bad_usage(argv, capsys):
    assert main(argv) == 2
    assert "usage" in "".join(capsys.readouterr())


@pytest.mark.parametrize(
    ("error", "code"),
    [
        (ddreg.DataError("why"), 2),
        (ddreg.InfeasibleError("why"), 4),
        (ddreg.SolverError("why"), 5),
        (MemoryError(), 2),
        (KeyboardInterrupt(), 130),
    ],
)
def test_errors_become_one_line_and_an_exit_code(error, code, monkeypatch, capsys):
    def fail(args):
        raise error

    monkeypatch.setattr(excite, "run", fail)
    assert main(["excite", "-o", "unused"]) == code
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("ddreg: ")
