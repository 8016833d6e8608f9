"""A book of a few short notebooks under the real configuration, for the tests of the machinery."""

import shutil
from pathlib import Path

import yaml

from coarse_defaults.build.book import build
from coarse_defaults.settings import DEFAULTS, Settings
from helpers.book.page import Page

ROOT = Path(__file__).parents[1]
AWKWARD = """é's "book" $HOME $(x) {a} [b] =1 <script> {ref}`x` 100%"""

FRONT_MATTER = """---
jupytext:
  text_representation: {extension: .md, format_name: myst}
kernelspec: {display_name: Python 3, language: python, name: python3}
---
"""


def cell(code, metadata=""):
    header = f"---\n{metadata}\n---\n" if metadata else ""
    return f"\n```{{code-cell}} ipython3\n{header}{code}\n```\n\n"


def notebook(name, body=""):
    defaults = "\n".join(f"{key} = {value!r}" for key, value in DEFAULTS.items())
    set_up = f'from helpers import book\n\npage = book.open_page("{name}", globals())'
    head = cell(defaults, "tags: [parameters, remove-cell]") + cell(set_up, "tags: [remove-input]")
    return f"{FRONT_MATTER}\n# Page {name}\n{head}{body}"


def write_sources(folder, front="", **bodies):
    shutil.copytree(ROOT / "book" / "_static", folder / "book" / "_static", dirs_exist_ok=True)
    shutil.copy(ROOT / "_config.yml", folder)
    (folder / "book" / "index.md").write_text(f"# Front\n\n{front}\n", encoding="utf-8")
    (folder / "book" / "references.bib").write_text("")
    (folder / "notebooks").mkdir(exist_ok=True)
    for name, body in bodies.items():
        (folder / "notebooks" / f"{name}.md").write_text(notebook(name, body), encoding="utf-8")
    chapters = [{"file": f"notebooks/{name}"} for name in bodies]
    toc = {"format": "jb-book", "root": "book/index", "parts": [{"chapters": chapters}]}
    (folder / "_toc.yml").write_text(yaml.safe_dump(toc))
    return folder


def write_series(path, periods=72, defaults=(3, 0, 5, 2, 9), months=1):
    """Counts of 1,000 obligors from January 2000, in periods of `months`."""
    rows = [
        f"{2000 + i * months // 12}-{i * months % 12 + 1:02},1000,{defaults[i % len(defaults)]}"
        for i in range(periods)
    ]
    path.write_text("\n".join(["date,obligors,defaults", *rows, ""]))
    return path


def page_of(given, name="one"):
    return Page(name, Settings.of(given))


def build_book(given, out, sources=ROOT):
    return build(Settings.of(given | {"output_dir": out}), sources)
