import inspect
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import ddreg
from ddreg._cli import exits, main

ROOT = Path(__file__).parent.parent
PAGES = [
    ROOT / "README.md",
    ROOT / "CHANGELOG.md",
    ROOT / "benchmarks" / "README.md",
    *sorted((ROOT / "docs").glob("*.md")),
]


def text(page):
    return page.read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text(page), re.M | re.S)


@pytest.mark.filterwarnings("error::ddreg.UntrustedWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), names)
    plt.close("all")
    assert len(names) > 2


def test_the_guides_commands_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("rig.csv").write_bytes(ddreg.examples.sample_log().read_bytes())
    Path("second.csv").write_bytes(ddreg.examples.sample_log().read_bytes())
    lines = [line for block in blocks(ROOT / "docs" / "guide.md", "sh") for line in block.splitlines()]
    assert [main(shlex.split(line)[1:]) for line in lines] == [exits.OK] * 5
    if shutil.which("gcc"):
        Path("firmware/main.c").write_text(blocks(ROOT / "docs" / "guide.md", "c")[0])
        subprocess.run(["gcc", "-std=c99", "-Wall", "-Werror", "-c", "firmware/main.c"], check=True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", re.sub(r"(?s)```.*?```", "", text(page))):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(path), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_api_page_names_everything_public():
    page = text(ROOT / "docs" / "api.md")
    kinds = [kind for kind in map(ddreg.__getattr__, ddreg._HOMES) if inspect.isclass(kind)]
    names = {*ddreg.__all__, *(name for kind in kinds for name in vars(kind) if not name.startswith("_"))}
    assert {name for name in names if not re.search(rf"\b{name}\b", page)} == set()


@pytest.mark.parametrize("command", ["excite", "inspect", "design", "assess", "validate", "export"])
def test_the_command_line_page_names_every_option(command, capsys):
    main([command, "--help"])
    options = set(re.findall(r"--[a-z][a-z-]*", capsys.readouterr().out))
    assert options - set(re.findall(r"--[a-z][a-z-]*", text(ROOT / "docs" / "cli.md"))) == set()
