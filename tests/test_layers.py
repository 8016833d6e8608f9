"""Imports run one way."""

import ast

import pytest
from minibook import ROOT

LAYERS = ["_base", "__init__", "data", "models", "fitting", "analysis", "figures", "book", "cli", "__main__"]
PACKAGE = ROOT / "src" / "helpers"


def layers_imported(path):
    """Inside functions too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import | ast.ImportFrom) else []
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path.name} has a relative import"
            names = [f"{node.module}.{name}" for name in names]
        yield from (name.split(".")[1] for name in names if name.startswith("helpers."))


@pytest.mark.parametrize(
    "module", sorted(path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py")), ids=str
)
def test_a_module_imports_nothing_from_a_later_layer(module):
    allowed = LAYERS[: LAYERS.index(module.parts[0].removesuffix(".py")) + 1]
    assert set(layers_imported(PACKAGE / module)) <= set(allowed)
