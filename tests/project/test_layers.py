"""Imports run one way, and what a reader sees is public."""

import ast
import re
import subprocess
import sys
from importlib import import_module
from importlib.util import resolve_name

import jupytext
from known import ROOT

import coarse_defaults as cd

LAYERS = ["base", "words", "results", "blocks", "style", "read", "model", "engine", "fitting", "forecasting"]
LAYERS += ["verdicts", "joint", "settings", "build", "cli", "__main__"]
SOURCES = {
    ".".join(path.relative_to(ROOT / "src").with_suffix("").parts): path.read_text("utf-8")
    for path in (ROOT / "src").rglob("*.py")
}


def imported(source, module=""):
    """The full dotted name of everything that the code imports, inside functions too."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parent = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            yield from (f"{parent}.{alias.name}" for alias in node.names)


IMPORTS = [(module, name) for module, source in SOURCES.items() for name in imported(source, module)]


def layer(name):
    """The helpers come after the whole library, and other libraries before it."""
    package, _, rest = name.partition(".")
    if package != "coarse_defaults" or rest in ("", "__init__"):
        return len(LAYERS) if package == "helpers" else -1
    return LAYERS.index(rest.partition(".")[0])


def private_names(source):
    """What a cell takes from the library, or from the helpers, that is not public."""
    yield from (name for name in imported(source) if name.startswith("coarse_defaults."))
    modules = {"cd": "coarse_defaults"} | {
        name: f"helpers.{name}" for name in ("analysis", "figures", "book")
    }
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute):
            module = modules.get(getattr(node.value, "id", None))
            if re.match("_[^_]", node.attr) or (module and node.attr not in import_module(module).__all__):
                yield node.attr


def test_no_module_imports_from_a_later_layer():
    assert ("coarse_defaults.read.counts", "coarse_defaults.read.plots.plot_counts") in IMPORTS
    assert [(module, name) for module, name in IMPORTS if layer(name) > layer(module)] == []


def test_no_module_imports_a_private_name_from_another_folder():
    ours = [(module, name) for module, name in IMPORTS if layer(name) >= 0 and "._" in name]
    assert ours and [pair for pair in ours if not pair[0].startswith(pair[1].partition("._")[0])] == []


def test_visible_cells_use_public_names_only():
    source = "from coarse_defaults.blocks import blocks\ncd.fit, cd.fitting, page._report"
    assert sorted(private_names(source)) == ["_report", "coarse_defaults.blocks.blocks", "fitting"]
    cells = [cell for path in (ROOT / "notebooks").glob("*.md") for cell in jupytext.read(path).cells]
    hidden = {"remove-input", "remove-cell"}
    visible = [
        cell for cell in cells if cell.cell_type == "code" and not hidden & set(cell.metadata.get("tags", []))
    ]
    assert list(private_names("\n".join(cell.source for cell in visible))) == []


def test_the_library_has_few_public_names_and_the_reference_lists_each():
    reference = (ROOT / "book" / "reference.md").read_text("utf-8")
    assert len(cd.__all__) <= 25
    assert [name for name in cd.__all__ if not (getattr(cd, name).__doc__ and f"`{name}`" in reference)] == []


def test_nothing_travels_in_a_frames_attrs():
    assert [module for module, source in SOURCES.items() if ".attrs" in source] == []


def test_only_the_engine_compiles():
    compiling = {module for module, name in IMPORTS if name.startswith(("numba", "llvmlite"))}
    assert compiling and all(module.startswith("coarse_defaults.engine.") for module in compiling)
    code = "import sys, coarse_defaults as cd; cd.log_pmf('vasicek', 1, 9, 0.1, 0.1); cd.read_series\n"
    code += "assert not {'numba', 'pymc', 'matplotlib'} & sys.modules.keys()"
    subprocess.run([sys.executable, "-c", code], check=True)
