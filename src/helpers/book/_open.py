"""A notebook's first step: its parameters become a `Page`."""

import ast
import inspect
import linecache
import re
from collections.abc import Mapping
from typing import Any, cast

from helpers import InputError, plural
from helpers.book import _show
from helpers.book._page import Page
from helpers.book._settings import SEGMENTED
from helpers.data import period_months
from helpers.figures import use_style
from helpers.models import TABLE_II, half_life
from helpers.options import DEFAULTS, refuse_unknown

# Those of the first release. A chapter from then may have its own use for any other name.
_FIRST_PARAMETERS = (
    "data_path annual_paths segment sheet date_column obligors_column defaults_column segment_column "
    "date_order thousands encoding start end scales seed draws engine priors output_dir cache_dir"
)

_ON_ANY_PERIOD = ("summary", "data", "introduction", "engine")  # whose months are real ones, or none


def open_page(name: str, namespace: Mapping[str, Any]) -> Page:
    """Start a notebook from the parameters in its `globals()`, and say which data it runs on.

    A parameter that the notebook lacks has its default, so a chapter outlives the arrival of new ones.
    """
    if "data_path" not in namespace:  # its default is the demo, which must never be a fallback
        raise InputError("Run the parameters cell first. Nothing has set data_path.")
    _check_injected(namespace)
    page = Page(name, {key: namespace[key] for key in DEFAULTS if _is_parameter(key, namespace)})
    use_style()
    _show.show_source(_source(page), in_book=name in ("summary", "data", *SEGMENTED))
    if remarks := _remarks(page):
        _show.show_source(" ".join(remarks), in_book=True)
    return page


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
    unit = "months" if period_months(page.series) == 1 else "quarters"
    span = f"{len(dates):,} {unit} from {dates[0]} to {dates[-1]}"
    if not page.is_demo:
        return f"Built from {page.source}: {span}, with {plural(page.series['defaults'].sum(), 'default')}."
    return (
        f"Built from a synthetic series: {span}. Its truth is known: a half-life of "
        f"{half_life(TABLE_II['phi']):.1f} months, no calendar, and no dependence between obligors."
    )


def _remarks(page: Page) -> list[str]:
    """What a reader of any page must know."""
    remarks = []
    if stretches := cast(list[str], page.description["settings"]["skip"]):
        remarks.append(f"Skipped: {', '.join(stretches).replace(':', ' to ')}.")
    if page.name not in (*_ON_ANY_PERIOD, *SEGMENTED) and period_months(page.series) == 3:
        remarks.append("Where the text calls the shortest period a month, read quarter.")
    return remarks


def _cells_run(namespace: Mapping[str, Any]) -> list[str]:
    """The code that IPython has run. nbval keeps no history, but cells are also kept for tracebacks."""
    if "In" not in namespace or any(namespace["In"]):
        return namespace.get("In", [])
    # An entry is (size, time, lines, name), and code that came from no file has no time.
    entries = list(linecache.cache.values())
    return ["".join(entry[2]) for entry in entries if len(entry) == 4 and entry[1] is None]


def _is_parameter(name: str, namespace: Mapping[str, Any]) -> bool:
    """An older chapter may have its own use for the name of a newer parameter, as in `import calendar`.

    A newer one counts only if it was set in the same cell as `data_path`, or by papermill.
    """
    if name not in namespace or name in _FIRST_PARAMETERS.split() or "In" not in namespace:
        return name in namespace and not inspect.ismodule(namespace[name])
    cells = [
        cell for cell in _cells_run(namespace) if re.search(r"^data_path\b|\A# Parameters\n", cell, re.M)
    ]
    return any(re.search(rf"^{name}\b", cell, re.M) for cell in cells)


def _check_injected(namespace: Mapping[str, Any]) -> None:
    """papermill only warns of an unknown parameter or a lost tag, and then runs on the defaults.

    Its cell is known by the comment that it always starts with.
    """
    injected = [source for source in _cells_run(namespace) if source.startswith("# Parameters\n")]
    if not injected:
        return
    for line in ast.parse(injected[-1]).body:
        if not (isinstance(line, ast.Assign) and isinstance(line.targets[0], ast.Name)):
            continue
        name = line.targets[0].id
        refuse_unknown([name], DEFAULTS)
        try:
            value = ast.literal_eval(line.value)
        except ValueError:  # edited by hand into an expression
            continue
        if namespace[name] != value:
            raise InputError(
                f"papermill set {name}, but a later cell changed it. Tag the cell of defaults `parameters`, "
                "and run the injected cell after it. If you removed that cell, restart the kernel."
            )
