"""The book's Sphinx extension. _config.yml loads it, so a plain `jupyter-book build .` has it too."""

import filecmp
import json
import posixpath
import re
from pathlib import Path
from typing import Any

from .run import SOURCES, versions

DEMO_NOTICE = "Demo book: built from synthetic data, not from the paper's S&P data."
_NO_DATA = "This page does not depend on the book's data."
# The chapters that the banner must not claim for the book's data, and what it says of them
_OWN_BANNERS = {
    "notebooks/real-series": "This page reports on real, public series.",
    "notebooks/known-truth": "This page reports on simulations.",
    "notebooks/introduction": _NO_DATA,
    "notebooks/paper-map": _NO_DATA,
}
# How a page marks its outputs
NOTICE = "coarse_defaults_notice"  # those that are lifted out of their cells
EXPORT = "coarse_defaults_export"  # those that are left off the page
DOWNLOAD = "coarse_defaults_download"  # a table's link, kept from nbval since it has every digit
COMPARED = "text/comparison"  # nbval reports the first form that differs, and this sorts before HTML
LINK_PLACE = "<!-- download -->"
_CITATION = re.compile(r"\[([^][]*)\]\((\.\./book/bibliography)\.md(#\w+)\)")
_CHAPTER_LINK = re.compile(r"\[([^][]*)\]\(([\w-]+)\.ipynb([\w#-]*)\)")
_COMMENT = re.compile(r"(?:^|\s)# .*")
_TERM = re.compile(r"[\w'-]+(?: [\w'-]+){0,4}")  # a few words, and no sentence


def setup(app: Any) -> dict[str, bool]:
    """Sphinx's entry point."""
    app.connect("config-inited", _label_pages)
    app.connect("html-page-context", _own_banner)
    app.connect("builder-inited", _improve_search)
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


def _own_banner(app: Any, docname: str, template: str, context: dict[str, Any], tree: Any) -> None:
    """A page that is the same in every book says so, before it names the data of the others."""
    if own := _OWN_BANNERS.get(docname, _NO_DATA if docname.startswith("book/") else ""):
        usual = context["theme_announcement"]
        others = re.sub("(Demo book: b|B)uilt from", "The results elsewhere come from", usual, count=1)
        context["theme_announcement"] = f"{own} {others}"


def _improve_search(app: Any) -> None:
    """The search ignores comments in code, and leads with the section that has a term in bold."""
    from docutils import nodes  # here, since every notebook's kernel imports this module
    from sphinx import addnodes

    if not hasattr(app.builder, "index_page"):  # not HTML
        return
    index_page = app.builder.index_page

    def index_edited_copy(docname: str, tree: Any, title: str) -> None:
        tree = tree.deepcopy()
        for code in list(tree.findall(nodes.literal_block)):
            code[:] = [nodes.Text(_COMMENT.sub("", code.astext()))]
        entries = [
            ("single", bold.astext().lower(), _section_of(bold), "main", None)
            for bold in tree.findall(nodes.strong)
            if _TERM.fullmatch(bold.astext())
        ]
        tree += addnodes.index(entries=entries)
        index_page(docname, tree, title)

    app.builder.index_page = index_edited_copy


def _section_of(node: Any) -> str:
    """The anchor of the nearest heading above."""
    while node.parent and node.tagname != "section":
        node = node.parent
    return next(iter(node["ids"]), "")


def _edit_notebook(app: Any, docname: str, source: list[str]) -> None:
    """Give tables their links and warning boxes a cell, and drop the notes of tables that are only exported.

    Which cell warns depends on the data. Left there, a box could be hidden with the cell, or be taken for a
    second figure under the same label.
    """
    if not str(app.env.doc2path(docname)).endswith(".ipynb"):
        return
    notebook = json.loads(source[0])
    chapters = _chapter_pages(app)
    cells = []
    for cell in notebook["cells"]:
        cells.append(cell)
        if cell["cell_type"] == "markdown":
            cell["source"] = _with_links_placed("".join(cell["source"]), docname, chapters)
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


def _chapter_pages(app: Any) -> dict[str, str | None]:
    """Each chapter's page, or None if this book lacks it. The front page may be a copy of one."""
    front = Path(app.env.doc2path("index"))
    pages: dict[str, str | None] = {}
    for source in (SOURCES / "notebooks").glob("*.md"):
        page = f"notebooks/{source.stem}"
        file = front.parent / f"{page}.ipynb"
        if page in app.env.found_docs:
            pages[source.stem] = page
        elif front.exists() and file.exists() and filecmp.cmp(front, file, shallow=False):
            pages[source.stem] = "index"
        else:
            pages[source.stem] = None
    return pages


def _with_links_placed(prose: str, docname: str, chapters: dict[str, str | None]) -> str:
    """A Markdown link to a chapter leads to its page, or becomes plain text if there is none."""

    def placed(link: re.Match[str]) -> str:
        text, name, anchor = link.groups()
        if name not in chapters:
            return link[0]
        if (page := chapters[name]) is None:
            return text
        path = posixpath.relpath(f"/{page}", posixpath.dirname(f"/{docname}"))
        return f"[{text}]({path}.ipynb{anchor})"

    return _CHAPTER_LINK.sub(placed, prose)
