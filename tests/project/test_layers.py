"""Imports run one way, rooms are entered by their doors, and notebooks use public names only."""

import ast
import re
import subprocess
import sys
from importlib import import_module

import jupytext
import pytest
from minibook import ROOT

LAYERS = [
    "data",
    "options",
    "models",
    "fitting",
    "analysis.paper",
    "analysis.risk",
    "analysis.validation",
    "analysis",
]
LAYERS += ["figures", "book", "cli", "__main__"]
PACKAGE = ROOT / "src" / "helpers"
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path for path in PACKAGE.rglob("*.py")
}
each_module = pytest.mark.parametrize("module", sorted(MODULES))


def imported(source):
    """The full dotted name of everything that the code imports, inside functions too."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def own_imports(module):
    return [name for name in imported(MODULES[module].read_text("utf-8")) if name.startswith("helpers.")]


def layer(name):
    """The package's root comes before every layer."""
    return next((i for i, room in enumerate(LAYERS) if f"{name}.".startswith(f"helpers.{room}.")), -1)


def trespasses(name, importer):
    """Whether the name passes through something private to a room that the importer is not in."""
    parts = name.split(".")
    rooms = [".".join(parts[:i]) for i, part in enumerate(parts) if part.startswith("_")]
    return any(not importer.startswith(f"{room}.") for room in rooms)


def private_names(source):
    """What a notebook takes from the package, by import or as `room.name`, that is not public."""
    names = [name for name in imported(source) if name.startswith("helpers.")]
    short = {name.rpartition(".")[2]: name for name in names}
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute):
            if node.attr.startswith("_") and not node.attr.endswith("__"):
                yield node.attr
            elif f"{short.get(getattr(node.value, 'id', None))}.__init__" in MODULES:
                names.append(f"{short[node.value.id]}.{node.attr}")
    for name in names:
        room, _, last = name.rpartition(".")
        if name.removeprefix("helpers.") not in LAYERS and last not in getattr(
            import_module(room), "__all__", []
        ):
            yield name


@each_module
def test_a_module_imports_nothing_from_a_later_layer(module):
    assert [name for name in own_imports(module) if layer(name) > layer(module)] == []


@each_module
def test_a_module_enters_other_rooms_by_their_doors(module):
    assert [name for name in own_imports(module) if trespasses(name, module)] == []


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.md")), ids=lambda path: path.stem)
def test_a_notebook_uses_public_names_only(path):
    cells = [cell.source for cell in jupytext.read(path).cells if cell.cell_type == "code"]
    assert list(private_names("\n".join(cells))) == []


def test_the_rules_can_be_broken():
    assert trespasses("helpers.models._counts.log_pmf", "helpers.fitting._fit")
    assert trespasses("helpers.fitting._engine._filter.integrate", "helpers.fitting._fit")
    assert not trespasses("helpers.fitting._weights.resample", "helpers.fitting._engine._exact")
    source = (
        "from helpers import fitting\nfrom helpers.book import _show\nfitting.fit, fitting.load, page._report"
    )
    assert sorted(private_names(source)) == ["_report", "helpers.book._show", "helpers.fitting.load"]


def test_findings_run_no_fit():
    """They may read a result, or sum one up. `book._results` is their only way to new ones."""
    allowed = {"annual_consistency", "as_forecaster", "as_posterior", "half_lives", "interval", "own_years"}
    allowed |= {"prediction_scores", "stretch_moves_half_life"}
    for module in filter(lambda module: ".findings." in module, MODULES):
        for name in own_imports(module):
            last = name.rpartition(".")[2]
            if name.startswith(("helpers.analysis", "helpers.fitting")) and last.islower():
                assert last in allowed, (module, name)
        assert not re.search(r"page\.(fit|fits|favoured_fit)\(", MODULES[module].read_text("utf-8")), module


def test_only_the_engine_compiles():
    compiling = [
        module
        for module, path in MODULES.items()
        if any(name.startswith(("numba", "llvmlite")) for name in imported(path.read_text("utf-8")))
    ]
    assert compiling and all(module.startswith("helpers.fitting._engine.") for module in compiling)
    code = "import sys; from helpers.models import log_pmf; log_pmf('vasicek', 1, 9, 0.1, 0.1)\n"
    code += "assert not {'numba', 'pymc'} & sys.modules.keys()"
    subprocess.run([sys.executable, "-c", code], check=True)
