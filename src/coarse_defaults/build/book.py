"""The one way to build: copy the sources to a work folder, run the notebooks, render, move into place."""

import errno
import json
import os
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from html import escape
from pathlib import Path
from typing import Any

import nbformat
import yaml

import coarse_defaults as cd
from coarse_defaults.base import InputError
from coarse_defaults.fitting.store import drop_unfinished
from coarse_defaults.read.matrix import is_matrix
from coarse_defaults.read.panel import make_panel
from coarse_defaults.read.paths import as_path
from coarse_defaults.read.published import file_and_parts
from coarse_defaults.settings import Settings

from .execute import BuildError, execute, newest_source, read_notebook, say
from .folder import SAVED_FITS, dropping_other_fits, git_ignore, naming_the_folder, publish, work_folder
from .kernel import SELDOM_COLLECT
from .run import REPORT, SEGMENTED, SOURCES, Run, versions

SUMMARY = "notebooks/summary"  # the front page of a report
SEGMENTS = "notebooks/segments"  # a book of its own, and a chapter of the demo book
JOINT = "notebooks/joint"  # a second page of either
# Where the summary's links lead in a report
_STAND_INS = {
    "data.ipynb": "report-history.ipynb",
    "verdict.ipynb": "report-history.ipynb#what-moves-the-rate",
    "forecast.ipynb": "report-forecast.ipynb",
    "../book/limits.md": "report-basis.ipynb",
}
_PYTEST_SETTINGS = (
    "[pytest]\n# Show whole rows when nbval finds that one has moved.\nverbosity_assertions = 2\n"
)


Toc = dict[str, Any]  # as in _toc.yml


def build(settings: Settings, sources: Path = SOURCES) -> Path:
    """Build the book into its `output_dir`, and return its front page."""
    run = Run(settings)
    toc = yaml.safe_load((sources / "_toc.yml").read_bytes())
    for_the_demo = [SEGMENTS, JOINT, *(f"notebooks/{name}" for name in REPORT[1:]), "book/maintaining"]
    wanted = dict.fromkeys(for_the_demo, run.is_demo)
    wanted["notebooks/covariates"] = run.covariates is not None
    wanted["notebooks/ageing"] = (
        run.is_demo or run.counts.vintages is not None or bool(run.counts.unknown_mix)
    )
    for part in toc["parts"]:
        part["chapters"] = [chapter for chapter in part["chapters"] if wanted.get(chapter["file"], True)]
    toc["parts"] = [part for part in toc["parts"] if part["chapters"]]
    return _build(run, toc, sources)


def build_report(settings: Settings) -> Path:
    """Build the book's summary, and the pages that give its grounds."""
    first, *rest = (f"notebooks/{name}" for name in REPORT)
    chapters = [{"file": each} for each in rest]
    toc: Toc = {"format": "jb-book", "root": first, "parts": [{"chapters": chapters}]}
    return _build(Run(settings, brief=True), toc, SOURCES)


def build_segments(settings: Settings) -> Path:
    """Judge every segment, then build a book of the page on them, and with `joint` of a second."""
    run = Run(settings, segmented=True)
    toc: Toc = {"format": "jb-book", "root": SEGMENTS}
    if settings.joint:
        make_panel(run.segments, run.grades)  # a refusal comes before any fitting
        toc["parts"] = [{"chapters": [{"file": JOINT}]}]
    return _build(run, toc, SOURCES)


def _judge_segments(run: Run, cache: Path) -> None:
    """Here, not in the notebook, so that progress shows. The notebook then finds every result saved."""
    settings = run.settings
    cd.segment_verdicts(
        run.segments,
        calendar=settings.calendar,
        draws=settings.draws,
        seed=settings.seed,
        cache=cache,
        jobs=settings.jobs or -1,
        scheduler=settings.scheduler,
        progress=say,
    )


def _build(run: Run, toc: Toc, sources: Path) -> Path:
    settings = replace(run.settings, output_dir=None, cache_dir=None)
    out = as_path(run.settings.output_dir)
    cache = as_path(out / "fits" if run.settings.cache_dir is None else run.settings.cache_dir).absolute()
    if cache.is_file():
        raise InputError(f"{cache} is a file. Name a folder for the saved fits with --cache.")
    notebooks = {name: _read(sources, name) for name in notebook_names(toc)}
    if toc["root"] == SUMMARY:
        _link_within_report(notebooks[REPORT[0]])
    with (
        naming_the_folder(out),
        work_folder(out) as work,
        dropping_other_fits(out, run.description),
        ExitStack() as cleanup,
    ):
        for note in run.notes:
            say(f"Note: {note}")
        cleanup.callback(drop_unfinished, git_ignore(cache, SAVED_FITS))
        alone = toc["root"] == SEGMENTS  # then that page is the front page itself
        if alone:
            toc["root"] = "index"
            _judge_segments(run, cache)
        staged = work / "staged"
        finished = work / "finished"
        _stage(sources, staged, toc, "" if run.is_demo else f"Built from {run.source}.")
        for folder in ("tables", "figures", "pages"):
            (finished / folder).mkdir(parents=True)
        given = _with_paths(settings, lambda path: str(path.absolute()))
        given |= {"output_dir": str(finished), "cache_dir": str(cache)}
        shown = _with_paths(settings, partial(_name_beside_notebooks, {}))
        for name, notebook in execute(notebooks, given, shown, 1 if alone else settings.jobs).items():
            nbformat.write(notebook, staged / "notebooks" / f"{name}.ipynb")
        if alone:
            shutil.copyfile(staged / f"{SEGMENTS}.ipynb", staged / "index.ipynb")
        results = _merged_results(run, finished / "pages", notebooks)
        text = json.dumps(results, indent=1, ensure_ascii=False, allow_nan=False)
        (finished / "results.json").write_text(text + "\n", encoding="utf-8")
        shutil.rmtree(finished / "pages")
        say("Rendering the pages")
        render(staged, work).replace(finished / "html")
        (staged / "notebooks" / "pytest.ini").write_text(_PYTEST_SETTINGS, encoding="utf-8")
        (staged / "notebooks").replace(finished / "notebooks")
        publish(finished, out)
    for warning in results["warnings"]:
        say(f"Warning: {warning}")
    return out / "html" / "index.html"


def _link_within_report(summary: nbformat.NotebookNode) -> None:
    for cell in summary.cells:
        for chapter, stand_in in _STAND_INS.items():
            cell.source = cell.source.replace(f"]({chapter})", f"]({stand_in})")


def _merged_results(run: Run, reports: Path, names: Iterable[str]) -> dict[str, Any]:
    """results.json. Each page must have run on what the build was given, and no two may disagree."""
    merged: dict[str, dict[str, object]] = {"findings": {}, "tables": {}, "figures": {}}
    warnings = []
    for name in names:
        if not (reports / f"{name}.json").exists():
            raise BuildError(f'The notebook {name} never called open_page("{name}", globals()).')
        report = json.loads((reports / f"{name}.json").read_bytes())
        has_own_data = name in SEGMENTED and run.is_demo
        if not has_own_data and any(report[key] != value for key, value in run.description.items()):
            raise BuildError(
                f"The notebook {name} ran on other data or settings. Did a file change meanwhile?"
            )
        for kind, items in merged.items():
            for key, value in report[kind].items():
                if items.setdefault(key, value) != value:
                    raise BuildError(
                        f"The notebook {name} and an earlier one give different {kind} as {key!r}."
                    )
        warnings += report["warnings"]
    del merged["figures"]
    about = {"versions": versions(), "notes": run.notes, "warnings": list(dict.fromkeys(warnings))}
    return {"format": 1, **run.description, **about, **merged}


def _pages(toc: Toc) -> list[str]:
    return [toc["root"], *(chapter["file"] for part in toc.get("parts", []) for chapter in part["chapters"])]


def notebook_names(toc: Toc) -> list[str]:
    """The notebooks in a table of contents, in reading order."""
    return [file.removeprefix("notebooks/") for file in _pages(toc) if file.startswith("notebooks/")]


def render(sources: Path, work: Path) -> Path:
    """Render executed notebooks under `work`, with warnings as errors, and return the folder of pages."""
    script = f"{SELDOM_COLLECT}; from jupyter_book.cli.main import main; main()"
    command = [sys.executable, "-P", "-X", "utf8", "-c", script]
    command += ["build", str(sources), "--path-output", str(work), "-W", "--keep-going", "-q"]
    env = os.environ | {"NO_COLOR": "1"}
    done = subprocess.run(command, env=env, capture_output=True, encoding="utf-8", errors="replace")
    if done.returncode:
        for number in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            if f"[Errno {number}]" in done.stderr:
                raise OSError(number, os.strerror(number))
        # What follows Sphinx's own report is a traceback that only says there was one.
        report = done.stderr.rsplit("Traceback (most recent call last):", 1)[0].strip()
        raise BuildError(f"Rendering the pages failed.\n{report or done.stderr}")
    return work / "_build" / "html"


def _read(sources: Path, name: str) -> nbformat.NotebookNode:
    path = newest_source(sources / "notebooks" / f"{name}.md")
    if path.suffix == ".ipynb":
        say(f"Note: using {path.name}, which was edited after {name}.md.")
    return read_notebook(path)


def _stage(sources: Path, staged: Path, toc: Toc, banner: str) -> None:
    (staged / "notebooks").mkdir(parents=True)
    # File by file, since copytree would also copy the permissions of a read-only install.
    for file in (path for path in (sources / "book").rglob("*") if path.is_file()):
        copy = staged / file.relative_to(sources)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, copy)
    config = yaml.safe_load((sources / "_config.yml").read_bytes())
    # Jupyter Book would work this out with a glob, which a bracket in the folder's name defeats.
    pages = [path.relative_to(staged).as_posix() for path in staged.rglob("*.md")] + [f"{SEGMENTS}.ipynb"]
    config["exclude_patterns"] += [page for page in pages if page.rpartition(".")[0] not in _pages(toc)]
    if toc["root"] == SUMMARY:
        config["title"] = "Default risk report"
    if banner:
        config["html"]["announcement"] = f'<span class="mathjax_ignore">{escape(banner)}</span>'
    (staged / "_config.yml").write_text(yaml.safe_dump(config), encoding="utf-8")
    (staged / "_toc.yml").write_text(yaml.safe_dump(toc), encoding="utf-8")


def _name_beside_notebooks(seen: dict[str, list[Path]], path: Path) -> str:
    """A file's name without its folder. A second file of that name is 2/NAME."""
    namesakes = seen.setdefault(path.name, [])
    if path.resolve() not in namesakes:
        namesakes.append(path.resolve())
    number = namesakes.index(path.resolve()) + 1
    return path.name if number == 1 else f"{number}/{path.name}"


def _with_paths(settings: Settings, spell: Callable[[Path], str]) -> dict[str, object]:
    """The notebooks' parameters, with each file's path as `spell` gives it."""

    def spelt(name: str) -> str:
        path, parts = file_and_parts(name)
        return "#".join([spell(path), *parts])

    parameters = settings.parameters
    if settings.data_path is not None:
        parameters["data_path"] = spelt(settings.data_path)
    if is_matrix(settings.migration):
        parameters["migration"] = spelt(str(settings.migration))
    for name in ("annual_paths", "covariate_file", "scenario_paths"):
        if name in parameters:
            parameters[name] = list(map(spelt, getattr(settings, name)))
    return parameters
