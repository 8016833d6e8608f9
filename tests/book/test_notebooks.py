"""The committed notebooks: their twins, their common head, and that nbval really guards them."""

import ast
import json
import os
import re
import runpy
import shutil
import subprocess
import symtable
import sys

import jupytext
import pytest
import yaml
from minibook import ROOT

from coarse_defaults.build.book import notebook_names
from coarse_defaults.build.execute import cells_of
from coarse_defaults.build.run import REPORT
from coarse_defaults.settings import DEFAULTS

FOLDER = ROOT / "notebooks"
NAMES = notebook_names(yaml.safe_load((ROOT / "_toc.yml").read_bytes()))
PARAMETERS_CELL = runpy.run_path(ROOT / "book" / "write_parameters.py")["parameters_cell"]()
each_notebook = pytest.mark.parametrize("name", NAMES)


def code_cells(name):
    return [cell for cell in jupytext.read(FOLDER / f"{name}.md").cells if cell.cell_type == "code"]


def test_every_notebook_is_in_the_book():
    assert {path.stem for path in FOLDER.glob("*.md")} == set(NAMES)
    assert {path.stem for path in FOLDER.glob("*.ipynb")} == set(NAMES)


@each_notebook
def test_a_notebook_equals_its_twin(name):
    twin, executed = (cells_of(jupytext.read(FOLDER / f"{name}{suffix}")) for suffix in (".md", ".ipynb"))
    assert executed == twin, f"run: make references ONLY={name}"


@each_notebook
def test_a_notebook_starts_with_the_common_parameters_and_opens_its_page(name):
    parameters, set_up, *_ = code_cells(name)
    defaults = {
        line.targets[0].id: ast.literal_eval(line.value) for line in ast.parse(parameters.source).body
    }
    assert parameters.metadata.tags == ["parameters", "remove-cell"]
    assert parameters.source == PARAMETERS_CELL, "run: make parameters"
    assert defaults == DEFAULTS
    assert f'page = book.open_page("{name}", globals())' in set_up.source


@each_notebook
def test_no_later_cell_rebinds_a_parameter(name):
    """Or running `open_page` again would take the chapter's variable for it."""
    names = symtable.symtable("\n".join(cell.source for cell in code_cells(name)[1:]), name, "exec")
    assert {each.get_name() for each in names.get_symbols() if each.is_local()} & DEFAULTS.keys() == set()


@each_notebook
def test_a_notebook_is_executed_small_and_free_of_paths(name):
    text = (FOLDER / f"{name}.ipynb").read_text(encoding="utf-8")
    counts = [cell["execution_count"] for cell in json.loads(text)["cells"] if cell["cell_type"] == "code"]
    assert counts == list(range(1, len(counts) + 1))
    assert len(text) < 420_000
    assert not re.search(rf"site-packages|ipykernel_\d|{re.escape(str(ROOT))}/", text)


@each_notebook
def test_visible_cells_fit_the_page_and_use_no_name_from_a_hidden_one(name):
    hidden = {"remove-input", "remove-cell"}
    visible = [cell.source for cell in code_cells(name) if not hidden & set(cell.metadata.get("tags", []))]
    command = [sys.executable, "-m", "ruff", "check", "--isolated", "--select", "F821", "-"]
    done = subprocess.run(command, input="\n".join(visible), capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    assert [line for source in visible for line in source.splitlines() if len(line) > 80] == []


@each_notebook
def test_a_chapter_cites_its_figures_and_ends_with_a_folded_solution(name):
    text, cells = (FOLDER / f"{name}.md").read_text(encoding="utf-8"), code_cells(name)
    figures = [cell.metadata.get("mystnb", {}).get("figure", {}).get("name") for cell in cells]
    assert [each for each in figures if each and f"](#{each})" not in text] == []
    if name not in (*REPORT, "paper-map", "engine", "real-series"):  # pages to look things up in
        assert "## Exercise" in text and cells[-1].metadata.tags == ["hide-cell"]
        solution = json.loads((FOLDER / f"{name}.ipynb").read_bytes())["cells"][-1]["outputs"][-1]
        assert re.search(r"\w+ \w+ \w+\.$", "".join(solution["text"])), "say what the result means"


@pytest.mark.parametrize("name", ["model", "coarse-graining", "baseline", "direct", "renormalized"])
def test_the_steps_by_hand_are_checked_out_of_sight(name):
    checks = [cell for cell in code_cells(name) if re.search("^assert ", cell.source, re.M)]
    assert checks and all({"remove-input", "remove-cell"} & set(cell.metadata.tags) for cell in checks)


def test_a_changed_formula_makes_nbval_fail(tmp_path):
    for folder in ("src", "data/synthetic"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    for file in ("conftest.py", "notebooks/coarse-graining.ipynb"):
        shutil.copy(ROOT / file, tmp_path)

    # Adding up hazards in place of compounding survival is right only to first order.
    module = tmp_path / "src" / "coarse_defaults" / "model" / "coarse.py"
    source = module.read_text(encoding="utf-8")
    assert "-np.expm1(log_survival" in source
    module.write_text(source.replace("-np.expm1(log_survival", "-(log_survival"), encoding="utf-8")

    command = [
        sys.executable,
        "-m",
        "pytest",
        "-x",
        "--nbval",
        "--nbval-current-env",
        "coarse-graining.ipynb",
    ]
    env = os.environ | {"PYTHONPATH": str(tmp_path / "src")}
    done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert done.returncode == 1
    assert "Cell outputs differ" in done.stdout


@each_notebook
def test_the_demo_has_no_warning_and_its_prose_reads_in_jupyterlab(name):
    warnings = re.findall('"Warning: .*', (FOLDER / f"{name}.ipynb").read_text(encoding="utf-8"))
    assert all("has no defaults" in text for text in warnings)  # one of the demo's sectors, on purpose
    assert not re.search(r"\{[\w:]+\}`", (FOLDER / f"{name}.md").read_text(encoding="utf-8"))
