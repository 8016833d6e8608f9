"""The book's Sphinx extension. _config.yml loads it, so a plain `jupyter-book build .` has it too."""

import json
import re
from pathlib import Path
from typing import Any

from .run import SOURCES, versions

DEMO_NOTICE = "Demo book: built from synthetic data, not from the paper's S&P data."
# How a page marks its outputs
NOTICE = "coarse_defaults_notice"  # those that are lifted out of their cells
EXPORT = "coarse_defaults_export"  # those that are left off the page
DOWNLOAD = "coarse_defaults_download"  # a table's link, kept from nbval since it has every digit
COMPARED = "text/comparison"  # nbval reports the first form that differs, and this sorts before HTML
LINK_PLACE = "<!-- download -->"
_CITATION = re.compile(r"\[([^][]*)\]\((\.\./book/bibliography)\.md(#\w+)\)")


def setup(app: Any) -> dict[str, bool]:
    """Sphinx's entry point."""
    app.connect("config-inited", _label_pages)
    app.connect("source-read", _edit_notebook)
    app.connect("doctree-resolved", _anchor_citations)
    app.connect("build-finished", _offer_sources)
    return {"parallel_read_safe": True}


def _label_pages(app: Any, config: Any) -> None:
    """Name the data at the head of every page, and the packages at its foot."""
    options = config.html_theme_options
    options["announcement"] = options["announcement"] or DEMO_NOTICE.replace("&", "&amp;")
    packages = ", ".join(f"{name} {number}" for name, number in versions().items())
    options["extra_footer"] = f"<p>Built with {packages}.</p>"


def _edit_notebook(app: Any, docname: str, source: list[str]) -> None:
    """Give tables their links and warning boxes a cell, and drop the notes of tables that are only exported.

    Which cell warns depends on the data. Left there, a box could be hidden with the cell, or be taken for a
    second figure under the same label.
    """
    if not str(app.env.doc2path(docname)).endswith(".ipynb"):
        return
    notebook = json.loads(source[0])
    cells = []
    for cell in notebook["cells"]:
        cells.append(cell)
        if cell["cell_type"] == "markdown":
            cell["source"] = _without_absent_chapters("".join(cell["source"]), app.env.found_docs)
            # MyST knows only the anchors of headings.
            cell["source"] = _CITATION.sub(r'<a href="\2.html\3">\1</a>', cell["source"])
        elif outputs := cell.get("outputs"):
            for output in outputs:
                _ready_for_the_page(output)
            notices = [output for output in outputs if NOTICE in output.get("metadata", {})]
            cell["outputs"] = [
                each for each in outputs if not {NOTICE, EXPORT} & set(each.get("metadata", {}))
            ]
            if notices:
                own = {
                    "id": f"notice-{len(cells)}",
                    "metadata": {"tags": ["remove-input"]},
                    "outputs": notices,
                }
                cells.append(cell | own)
    source[0] = json.dumps(notebook | {"cells": cells})


def _ready_for_the_page(output: dict[str, Any]) -> None:
    """Undo what `helpers.book` does for nbval."""
    forms = output.get("data", {})
    forms.pop(COMPARED, None)
    if link := output.get("metadata", {}).get(DOWNLOAD):
        forms["text/html"] = "".join(forms["text/html"]).replace(LINK_PLACE, link)


def _anchor_citations(app: Any, tree: Any, docname: str) -> None:
    """Give the bibliography's page an anchor for each key, beside that entry's own."""
    keys = {each.citation_id: each.key for each in app.env.get_domain("cite").citations}
    for node in tree.findall(lambda node: node.tagname == "citation"):
        node["ids"] += [keys[name] for name in node["ids"] if name in keys]


def _offer_sources(app: Any, error: Exception | None) -> None:
    """A page that is opened from disk cannot download a file, but book.js can load it as a script."""
    for file in Path(app.outdir).glob("_sources/**/*.ipynb"):
        text = json.dumps(file.read_text("utf-8"))
        file.with_suffix(".ipynb.js").write_text(f"saveNotebook({text});", "utf-8")


def _without_absent_chapters(prose: str, pages: set[str]) -> str:
    """Not every book has every chapter. A Markdown link to one that it lacks becomes plain text."""
    for twin in (SOURCES / "notebooks").glob("*.md"):
        if f"notebooks/{twin.stem}" not in pages:
            prose = re.sub(rf"\[([^][]*)\]\({twin.stem}\.ipynb[\w#-]*\)", r"\1", prose)
    return prose
