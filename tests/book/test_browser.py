"""Open every page from disk in Chromium.

The book is rendered afresh from the committed notebooks, which the other tests show to be current.
With BUILT_BOOK set to the --out folder of a build, that book is opened instead.
"""

import json
import os
import re
import shutil
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import unquote, urlsplit
from urllib.request import url2pathname

import pytest
from minibook import AWKWARD, ROOT, build_book, cell, write_series, write_sources
from playwright.sync_api import expect, sync_playwright

from coarse_defaults.build.book import render

CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="there is no chromium on PATH")

WIDTHS = (1280, 360)
TYPESET = "async () => { await window.MathJax?.startup?.promise; await document.fonts.ready; }"
SURVEY = r"""() => {
  const all = (selector, root = document) => [...root.querySelectorAll(selector)];
  const prose = document.querySelector("article")?.cloneNode(true) ?? document.createElement("p");
  all("pre, code, script, .math, .cell_output, .pasted-text", prose).forEach(node => node.remove());
  return {
    ids: all("[id]").map(node => node.id),
    links: all("a[href]").map(node => node.href),
    faults: [
      ...all("img").filter(node => !node.naturalWidth).map(node => `broken image ${node.src}`),
      ...all("article img").filter(node => !node.alt || node.alt.includes("_images/"))
        .map(node => `no alt text for ${node.src}`),
      ...all(".math").filter(node => !node.querySelector("mjx-container")
        || node.querySelector("mjx-merror, mjx-mtext[style*='red']"))
        .map(node => `unrendered maths ${node.textContent}`),
      ...(prose.textContent.match(/\$[^$\n]*[\\_^][^$\n]*\$|\$\$|\\[a-z]{2,}/g) ?? [])
        .map(text => `unrendered maths ${text}`),
      ...(prose.textContent.match(/\{(glue|numref|ref|doc|eq|cite)[:\w]*\}/g) ?? [])
        .map(text => `unrendered role ${text}`),
      ...all(".pasted-text, .finding, .result-table, .admonition.warning").flatMap(node => node.innerText
        .match(/\w\(s\)|\de-\d|\bswing|sigma_eta|\bnan\b|(?<![\w-])-0(\.0+)?(?![\d.])/g) ?? [])
        .map(text => `raw text ${text}`),
      ...all(".pasted-text").filter(node => /^(nan|None)$/.test(node.textContent))
        .map(node => `glued ${node.textContent}`),
      ...all(".problematic, .output.stderr, .output.traceback").map(node => `error ${node.textContent}`),
    ],
  };
}"""
OVERFLOW = """() => [document.documentElement, ...document.querySelectorAll(".bd-article-container, article")]
  .some(node => node.scrollWidth > node.clientWidth + 1)"""
NOTE_WHAT_IS_DRAWN = """addEventListener("DOMContentLoaded", () => {
  window.drawnEarly = document.querySelector(".explorer svg")?.childElementCount;
})"""
DEPTHS_OF_SLIDERS = """(slider) => Array.from({ length: Number(slider.max) + 1 }, (_, value) => {
  slider.value = value;
  slider.dispatchEvent(new Event("input"));
  const box = slider.closest(".explorer");
  const depth = (node) => Math.round(node.getBoundingClientRect().top - box.getBoundingClientRect().top);
  return [...box.querySelectorAll("input")].map(depth).join();
})"""


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=["--disable-gpu"])


@contextmanager
def open_tab(browser):
    """A tab, and the list of what goes wrong in it. Requests to the network are noted and never sent."""
    with browser.new_page() as tab:
        faults = []

        def refuse(route):
            faults.append(f"network request {route.request.url}")
            route.abort()

        tab.route(lambda url: urlsplit(url).scheme != "file", refuse)
        tab.on("console", lambda line: line.type == "error" and faults.append(f"console error {line.text}"))
        tab.on("pageerror", lambda error: faults.append(f"console error {error}"))
        yield tab, faults


def faults_in(html, browser):
    """Everything that is wrong with the pages in a folder, as `page: fault`."""
    pages = [page for page in sorted(html.rglob("*.html")) if "_static" not in page.relative_to(html).parts]
    pages.remove(html / "index.html")  # only a redirect, which is followed below
    found, ids, links = [], {}, {}
    with open_tab(browser) as (tab, faults):
        for page in pages:
            tab.goto(page.as_uri())
            tab.evaluate(TYPESET)
            survey = tab.evaluate(SURVEY)
            ids[page], links[page] = {"", *survey["ids"]}, survey["links"]
            for width in sorted(WIDTHS, key=lambda width: width != tab.viewport_size["width"]):  # one resize
                tab.set_viewport_size({"width": width, "height": 800})
                if tab.evaluate(OVERFLOW):
                    faults.append(f"sideways scrolling at {width} px")
            if not tab.locator(".bd-header-announcement").count():
                faults.append("no banner that names the data")
            found += [f"{page.name}: {fault}" for fault in [*faults, *survey["faults"]]]
            faults.clear()
        tab.goto((html / "index.html").as_uri(), wait_until="commit")
        tab.wait_for_selector("article h1")
    for page in pages:
        for link in (urlsplit(link) for link in set(links[page]) if link.startswith("file:")):
            target = Path(url2pathname(link.path))
            if not target.is_file():
                found.append(f"{page.name}: broken link to {target.name}")
            elif target in ids and unquote(link.fragment) not in ids[target]:
                found.append(f"{page.name}: broken anchor {target.name}#{link.fragment}")
    return found


@pytest.fixture(scope="module")
def html(tmp_path_factory):
    built = os.environ.get("BUILT_BOOK")
    return Path(built).resolve() / "html" if built else render(ROOT, tmp_path_factory.mktemp("book"))


def test_every_page_of_the_book(html, browser):
    assert (html / "notebooks" / "summary.html").is_file()
    assert faults_in(html, browser) == []

    with open_tab(browser) as (tab, faults):
        tab.set_viewport_size({"width": 1280, "height": 900})
        tab.goto((html / "notebooks" / "summary.html").as_uri())
        box = tab.locator("article figure").bounding_box()
        assert box["y"] + box["height"] < 900, "the summary's chart is on its first screen"

        tab.goto((html / "book" / "index.html").as_uri())
        views = []
        for memory, length in [("7", "5"), ("0", "5"), ("0", "0")]:
            tab.locator("#explorer-memory").fill(memory)
            tab.locator("#explorer-length").fill(length)
            spread = float(re.search(r"([\d.]+) times", tab.inner_text("#explorer-reading"))[1])
            views.append((spread, tab.get_attribute("#explorer .mixed", "d")))
        assert views[0][0] > 2 * views[1][0] and len({shape for _, shape in views}) == 3 and faults == []


@pytest.mark.parametrize("page", ["book/index.html", "notebooks/renormalized.html"])
def test_a_figure_is_drawn_before_the_images_and_its_sliders_stay_put(html, browser, page):
    with open_tab(browser) as (tab, _):
        tab.add_init_script(NOTE_WHAT_IS_DRAWN)
        tab.goto((html / page).as_uri())
        assert tab.evaluate("drawnEarly") > 0
        slider, reading = tab.locator(".explorer input").first, tab.locator(".explorer p")
        for width in WIDTHS:
            tab.set_viewport_size({"width": width, "height": 800})
            assert len(set(slider.evaluate(DEPTHS_OF_SLIDERS))) == 1
        slider.fill("2")
        said = reading.inner_text()
        tab.goto((html / "genindex.html").as_uri())
        tab.go_back()
        expect(slider).to_have_value("2")
        expect(reading).to_have_text(said)


def test_each_route_is_shown_against_the_truth(html, browser):
    with open_tab(browser) as (tab, faults):
        tab.goto((html / "notebooks" / "renormalized.html").as_uri())
        widths = {}
        for truth in ("0", "4"):
            tab.locator("#routes-truth").fill(truth)
            widths[truth] = [float(bar.get_attribute("width")) for bar in tab.locator("#routes rect").all()]
        true, direct, _ = widths["0"]
        assert direct > 10 * true
        true, _, renormalized = widths["4"]
        assert renormalized < true / 10 and faults == []
        for truth, length, lesson in [
            ("0", "5", "as the paper intends"),
            ("2", "0", "Both routes recover"),
            ("2", "1", "understates what is left"),
            ("2", "5", "comes close to what is left"),
            ("4", "5", "misses it, as this book's verdict"),
        ]:
            tab.locator("#routes-truth").fill(truth)
            tab.locator("#routes-length").fill(length)
            assert lesson in tab.inner_text("#routes-reading")


def test_search_leads_with_the_page_that_explains_a_term_and_a_cited_entry_is_marked(html, browser):
    with open_tab(browser) as (tab, faults):
        tab.goto((html / "search.html").as_uri() + "?q=half-life")
        first = tab.locator("ul.search a").first.get_attribute("href").partition("#")[0]
        assert "<strong>half-life</strong>" in (html / first).read_text("utf-8")

        tab.goto((html / "book" / "bibliography.html").as_uri() + "#Vasicek2002")
        marked = """nodes => nodes.filter(node => getComputedStyle(node).boxShadow != "none")
          .map(node => node.innerText)"""
        (entry,) = tab.locator(".citation").evaluate_all(marked)
        assert "Vasicek" in entry and faults == []


def test_the_banner_claims_only_the_pages_that_use_the_data(html):
    def banner(page):
        text = (html / f"{page}.html").read_text("utf-8")
        return re.search(r'announcement__content">(.*?)</div>', text)[1]

    assert banner("notebooks/real-series").startswith("This page reports on real, public series. The results")
    assert banner("book/own-data").startswith("This page does not depend on the book's data. The results")
    assert not banner("notebooks/verdict").startswith("This page")


def test_a_notebook_downloads_from_a_book_on_disk(html, browser):
    with open_tab(browser) as (tab, _):
        tab.goto((html / "notebooks" / "direct.html").as_uri())
        with tab.expect_download() as download:
            tab.locator(".btn-download-source-button").dispatch_event("click")
        assert download.value.suggested_filename == "direct.ipynb"
        saved = json.loads(Path(download.value.path()).read_bytes())
    assert saved == json.loads((html / "_sources" / "notebooks" / "direct.ipynb").read_bytes())


def test_the_dark_theme_prints_in_black(html, browser):
    with open_tab(browser) as (tab, _):
        tab.emulate_media(color_scheme="dark")
        tab.goto((html / "notebooks" / "verdict.html").as_uri())
        colours = "nodes => [...new Set(nodes.map(node => getComputedStyle(node).color))]"
        text = tab.locator("article :is(p, td, h2, pre)")
        assert "rgb(0, 0, 0)" not in text.evaluate_all(colours)
        tab.emulate_media(media="print")
        assert text.evaluate_all(colours) == ["rgb(0, 0, 0)"]


def test_text_stays_text_and_each_kind_of_fault_is_noticed(tmp_path, browser, warm_kernels):
    sound = (
        cell(f"page.warn({AWKWARD!r})", "tags: [remove-cell]")
        + cell(f"page.say('said', {AWKWARD!r}, {AWKWARD!r})", "tags: [remove-input]")
        + cell(f"page.table('wide', page.series.assign(a={AWKWARD!r}, b='x' * 200), "
               "{'a': ('A', ''), 'b': ('B', '')})")
        + cell("zebra = 1  # giraffe")
        + "$$" + "x + " * 80 + "1$$\n"
    )  # fmt: skip
    faulty = r"""
<a href="nowhere.html">a</a> <a href="#nowhere">b</a> <img src="nowhere.png" alt="c">
<script src="http://127.0.0.1:9/never-sent.js"></script><script>undefinedName</script>
<div style="width: 500px">wide</div>

$\notacommand$ and {glue:text} `name`
"""
    sources = write_sources(tmp_path / "sources", data=sound, faulty=faulty)
    data = write_series(tmp_path / f"{AWKWARD}.csv")
    html = build_book({"data_path": data}, tmp_path / AWKWARD, sources=sources).parent

    index = (html / "searchindex.js").read_text("utf-8")
    assert "zebra" in index and "giraff" not in index, "the search finds code, and not its comments"
    found = faults_in(html, browser)
    assert [fault for fault in found if not fault.startswith("faulty.html")] == []
    kinds = ["broken link", "broken anchor", "broken image", "network request", "console error undefinedName"]
    kinds += ["sideways scrolling at 360", "unrendered maths", "unrendered role"]
    assert [kind for kind in kinds if not any(kind in fault for fault in found)] == []

    with open_tab(browser) as (tab, _):
        tab.goto((html / "notebooks" / "data.html").as_uri())
        tab.evaluate(TYPESET)
        for selector in (
            ".finding",
            ".admonition.warning",
            "td",
            ".data-source",
            ".bd-header-announcement",
        ):
            assert AWKWARD in tab.locator(selector).first.inner_text()
        tab.wait_for_selector(".result-table > .scrolls")
        with tab.expect_download() as download:
            tab.get_by_text("Download wide.csv").click()
        assert Path(download.value.path()).read_bytes() == (html.parent / "tables" / "wide.csv").read_bytes()
