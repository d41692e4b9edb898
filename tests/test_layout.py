import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parent.parent / "ddreg"
LAYERS = [
    "errors _version _limits _progress _numerics",
    "_checks _files _control _reading",
    "exosystem internal_model excitation examples report _simulation",
    "experiment _inspection _blueprint",
    "_analysis auxiliary",
    "_assessment _lmi",
    "_design",
    "_codec _storage _loop _safeguards _stepper runtime _plots _export controller",
    "designer",
    "_cli __main__ __init__",
]
LAYER = {name: index for index, names in enumerate(LAYERS) for name in names.split()}
MODULES = sorted(path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py"))


def imports(module, *, nested):
    """The first component of each import, relative to the package where it is ours."""
    tree = ast.parse((PACKAGE / module).read_text(encoding="utf-8"))
    for node in ast.walk(tree) if nested else tree.body:
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level in (0, len(module.parts)):
            yield from [node.module.split(".")[0]] if node.module else (alias.name for alias in node.names)


@pytest.mark.parametrize("module", MODULES, ids=str)
def test_imports_point_back(module):
    """A method may load a later layer on first use, as `plot` does; a module may not."""
    own = LAYER[module.parts[0].removesuffix(".py")]
    assert [name for name in imports(module, nested=False) if LAYER.get(name, 0) > own] == []


def test_picos_is_imported_in_one_place():
    assert {module.parts[0] for module in MODULES if "picos" in imports(module, nested=True)} == {"_lmi"}
