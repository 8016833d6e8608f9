"""A notebook's first step: its parameters become a `Page`."""

import ast
import hashlib
import re
import warnings
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from matplotlib import pyplot

from coarse_defaults.base import InputError
from coarse_defaults.blocks import PERIODS
from coarse_defaults.build.run import IN_CHECKOUT, REPORT, SEGMENTED, SOURCES
from coarse_defaults.engine import forgive_every_cache
from coarse_defaults.fitting.sampling import RAW_TOTALS
from coarse_defaults.model.latent import TABLE_II, half_life
from coarse_defaults.read.counts import Counts
from coarse_defaults.read.published import file_and_parts
from coarse_defaults.read.skips import named_stretches
from coarse_defaults.settings import DEFAULTS, Settings, refuse_unknown
from coarse_defaults.style import STYLE
from coarse_defaults.words import plural

from .page import Page
from .show import show_source

_ON_ANY_PERIOD = (*REPORT, "data", "introduction", "engine")  # whose months are real ones, or none
_OF_THE_PAPER = ["model", "coarse-graining", "baseline", "direct", "renormalized", "conclusion"]
_OF_THE_PAPER += ["diagnostics", "direct-details", "renormalized-details", "robustness"]


def open_page(name: str, namespace: Mapping[str, Any]) -> Page:
    """Start a notebook from the parameters in its `globals()`, and say which data it runs on.

    A parameter counts in whichever cell it was set. One that the notebook lacks has its default.
    """
    if "data_path" not in namespace:  # its default is the demo, which must never be a fallback
        raise InputError("Run the parameters cell first. Nothing has set data_path.")
    # papermill's cell is known by the comment that it starts with, and may have been edited and run again.
    injected = [cell for cell in namespace.get("In", []) if cell.startswith("# Parameters\n")]
    if injected:
        _check_injected(injected[-1], namespace)
    _check_spelling(namespace)
    settings = Settings.of({key: namespace[key] for key in DEFAULTS if key in namespace})
    if settings.files and not injected and IN_CHECKOUT and Path.cwd() == (SOURCES / "notebooks").resolve():
        raise InputError(
            "Git tracks the notebooks in this folder, so saving one would put your results in a commit. Copy "
            "it into _build/, which git ignores, and open it there. Or open the notebooks of a book that you "
            "built."
        )
    paths = dict.fromkeys(file_and_parts(file)[0] for file in settings.files)
    if missing := [str(path) for path in paths if not path.is_absolute() and not path.exists()]:
        # A book's notebooks know their files only by name.
        raise InputError(f"This notebook needs its data. Copy or link {', '.join(missing)} into {Path.cwd()}")
    page = Page(name, settings)
    forgive_every_cache()
    pyplot.style.use(STYLE)
    warnings.filterwarnings("ignore", "Glyph .* missing from")  # `Page.figure` says it, once
    show_source(_source(page), name in (*REPORT, "data", *SEGMENTED), _inputs(page))
    if remarks := _remarks(page):
        show_source(" ".join(remarks), in_book=True)
    return page


def _check_injected(cell: str, namespace: Mapping[str, Any]) -> None:
    """papermill only warns of an unknown parameter or a lost tag, and then runs on the defaults."""
    for name, written in re.findall(r"^(\w+) = (.*)", cell, re.M):
        refuse_unknown([name], DEFAULTS)
        try:
            value = ast.literal_eval(written)
        except (SyntaxError, ValueError):  # several lines, or edited into an expression
            continue
        if namespace.get(name) != value:
            raise InputError(
                f"papermill set {name}, but a later cell changed it. Tag the cell of defaults `parameters`, "
                "and run the injected cell after it. If you removed that cell, restart the kernel."
            )


def _check_spelling(namespace: Mapping[str, Any]) -> None:
    """Before a chapter has variables of its own, one that is nearly an unset parameter's name is a slip."""
    if any(isinstance(value, Page) for value in namespace.values()):
        return
    unset = [name for name, usual in DEFAULTS.items() if repr(namespace.get(name, usual)) == repr(usual)]
    for name in namespace.keys() - DEFAULTS.keys():
        is_plain = isinstance(namespace[name], str | int | list | dict | Path)
        if is_plain and (meant := get_close_matches(name, unset, 1, 0.8)):
            raise InputError(
                f"Unknown parameter {name}. Did you mean {meant[0]}? If it is your own, set it after "
                "open_page."
            )


def _source(page: Page) -> str:
    """The line at the head of a page. The demo states its truth, so that a reader can spot false alarms."""
    if page.name in SEGMENTED:
        if not page.is_demo:
            return f"Built from {page.source}: {plural(len(page.segments), 'segment')}."
        return (
            f"Built from a synthetic file of sectors: {plural(len(page.segments), 'segment')}. All share a "
            "path. Only Energy, by a common factor, and Finance, by contagion, have dependence."
        )
    dates = page.series.index
    span = f"{plural(len(dates), PERIODS[page.scales[0]])} from {dates[0]} to {dates[-1]}"
    if not page.is_demo:
        return f"Built from {page.source}: {span}, with {plural(page.series['defaults'].sum(), 'default')}."
    return (
        f"Built from a synthetic series: {span}. Its truth is known: a half-life of "
        f"{half_life(TABLE_II['phi']):.1f} months, no calendar, and no dependence between obligors."
    )


def _inputs(page: Page) -> str:
    """What nbval must see change, even where no rounded result does."""
    read = page.segments.values() if page.name in SEGMENTED else [page.counts]
    texts = [each.summary() if isinstance(each, Counts) else str(each) for each in read]
    digest = hashlib.sha256("".join(texts).encode()).hexdigest()
    lines = [f"{name} = {value!r}" for name, value in page.settings.choices.items()]
    return "\n".join([f"Hash of the counts: {digest[:12]}", *lines])


def _remarks(page: Page) -> list[str]:
    """What a reader of any page must know."""
    if page.name in ("real-series", "known-truth"):  # which are the same in every book
        return []
    remarks = []
    if stretches := named_stretches(page.description["settings"]["skip"]):
        remarks.append(f"Skipped: {', '.join(stretches).replace(':', ' to ')}.")
    if page.name not in (*_ON_ANY_PERIOD, *SEGMENTED) and page.scales[0] == 3:
        remarks.append(
            "This series' shortest period is a quarter, where the text says month. k is still in months."
        )
    if page.name in _OF_THE_PAPER and page.counts.vintages is not None:
        remarks.append(RAW_TOTALS)
    return remarks
