"""One look for every figure: the style sheet, each model's colour and marker, and shared strokes."""

from collections.abc import Callable, Sequence
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypedDict

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from numpy.typing import ArrayLike

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE = "#0072B2"
RED = "#D55E00"
GREEN = "#009E73"
PURPLE = "#CC79A7"
GOLD = "#E69F00"
GREY = "#777777"


class Look(TypedDict):
    color: str
    marker: str
    label: str


LOOK: dict[str, Look] = {
    "binomial": {"color": BLUE, "marker": "o", "label": "Binomial"},
    "vasicek": {"color": RED, "marker": "s", "label": "Vasicek"},
    "davis-lo": {"color": GREEN, "marker": "^", "label": "Davis-Lo"},
    "coarse-grained": {"color": BLUE, "marker": "D", "label": "Coarse-grained baseline"},
    "ordered": {"color": BLUE, "marker": "o", "label": "Posterior paths"},
    "shuffled": {"color": GOLD, "marker": "v", "label": "The same, shuffled"},
    "data": {"color": "black", "marker": "o", "label": "Data"},
}
Arguments = ParamSpec("Arguments")
STYLE: list[str | Path] = ["default", Path(__file__).with_name("book.mplstyle")]
TOO_SHORT_TO_CHART = "The history is too short for this chart."
WIDTH = 5.4  # inches: narrow enough that a phone still shows the labels at 9 pixels
_LEGEND_LETTERS = 74  # that fit in that width


def styled(plot: Callable[Arguments, Figure]) -> Callable[Arguments, Figure]:
    """For a result's chart: it has the book's style, and leaves the user's settings alone."""

    @wraps(plot)
    def in_style(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Figure:
        plt.draw_if_interactive()  # loads the backend, whose own settings the context would undo
        with plt.style.context(STYLE):
            return plot(*arguments, **keywords)

    return in_style


def panels(
    count: int, columns: int = 2, height: float = 3.0, sharex: bool = False, sharey: bool = False
) -> tuple[Figure, list[Axes]]:
    """A page-wide figure of `count` panels, each row `height` inches high."""
    columns = min(columns, count)
    rows = -(-count // columns)
    figure, grid = plt.subplots(
        rows, columns, figsize=(WIDTH, height * rows), squeeze=False, sharex=sharex, sharey=sharey
    )
    for spare in grid.flat[count:]:
        spare.remove()
    return figure, list(grid.flat[:count])


def with_legend(figure: Figure, place: Any = "outside upper center") -> Figure:
    """One legend outside all panels, where it covers no data."""
    entries: dict[str, Artist] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    widths = [len(label) + 7 for label in entries]  # with the mark and the gap
    columns = len(widths)
    while columns > 1 and sum(map(max, np.array_split(widths, columns))) > _LEGEND_LETTERS:
        columns -= 1
    figure.legend(list(entries.values()), list(entries), loc=place, ncols=columns)
    return figure


def scale_axis(axes: Axes, scales: Sequence[int]) -> None:
    """Block lengths along a logarithmic x axis."""
    ticks = sorted(set(scales))
    axes.set(xscale="log", xlabel="Block length k (months)")
    axes.set_xticks(ticks, [str(scale) for scale in ticks])
    axes.set_xticks([], minor=True)


def year_axis(axes: Axes, most: int = 8) -> None:
    """Whole years along the x axis, which is widened to hold two. Call it once the data is drawn."""
    low, high = axes.get_xlim()
    if np.floor(high) <= np.ceil(low):
        axes.set_xlim(np.floor(low), np.ceil(high))
    axes.xaxis.set_major_locator(MaxNLocator(most, integer=True, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter("{x:.0f}")


def _plain(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else np.format_float_positional(round(value, 12), trim="-")


def plain_ticks(axis: Any, percent: bool = False, most: int = 6) -> None:
    """Plain numbers or percentages, on a linear or a logarithmic axis. Call it once the data is drawn."""
    factor, unit = (100, "%") if percent else (1, "")
    axis.set_major_formatter(FuncFormatter(lambda value, _: _plain(factor * value) + unit))
    if axis.get_scale() == "log":
        low, high = sorted(axis.get_view_interval())
        steps = (
            (1,) if high > 10 ** (most / 3) * low else (1, 2, 5) if high > 4 * low else (1, 1.5, 2, 3, 5, 7)
        )
        axis.set_major_locator(LogLocator(subs=steps, numticks=most))
        axis.set_minor_formatter(NullFormatter())


def count_axis(axes: Axes, which: str, label: str, typical: float, largest: float) -> None:
    """An axis of defaults: from zero, or logarithmic if the far tail would squash the usual counts."""
    lowest = 0
    if largest > 8 * max(typical, 1):
        getattr(axes, f"set_{which}scale")("symlog", linthresh=1, linscale=0.3)
        axes.autoscale_view()
        label = f"{label} (log scale)"
        lowest = max(getattr(axes, f"get_{which}lim")()[0], 0)
    axes.set(**{f"{which}label": label, f"{which}lim": (lowest, None)})
    plain_ticks(getattr(axes, f"{which}axis"))


def shade(axes: Axes, table: pd.DataFrame, x: str, color: str, label: str) -> None:
    """The `median` column as a line, in a band from `lower` to `upper`."""
    axes.fill_between(table[x], table["lower"], table["upper"], color=color, alpha=0.2, linewidth=0)
    axes.plot(table[x], table["median"], color=color, label=label)


def shade_skipped(axes: Axes, starts: ArrayLike, skipped: ArrayLike) -> None:
    """A grey band over the periods that were skipped. `starts` are evenly spaced."""
    starts = np.asarray(starts)
    if np.any(skipped):
        edges = np.append(starts, 2 * starts[-1] - starts[-2])
        for first, after in np.flatnonzero(np.diff(np.pad(skipped, 1))).reshape(-1, 2):
            axes.axvspan(edges[first], edges[after], color=GREY, alpha=0.2, linewidth=0, label="Skipped")


def notice(text: str) -> Figure:
    """What stands in for a figure that the data cannot support."""
    figure = plt.figure(figsize=(WIDTH, 0.8), layout="none")  # it has no axes to lay out
    figure.text(0.5, 0.5, text, ha="center", va="center", color=GREY)
    return figure


def short_name(name: str) -> str:
    return name if len(name) <= 18 else f"{name[:17]}\N{HORIZONTAL ELLIPSIS}"
