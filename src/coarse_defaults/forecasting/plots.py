"""Figures of what is to come, and of how past predictions fared."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from coarse_defaults.blocks import decimal_years
from coarse_defaults.style import (
    BLUE,
    TOO_SHORT_TO_CHART,
    count_axis,
    notice,
    panels,
    plain_ticks,
    shade_skipped,
    styled,
    with_legend,
    year_axis,
)
from coarse_defaults.words import simulated_count

from .outlook import BASEL, CYCLE, TODAY
from .scoring import own_years

_PALE = "#acd0e6"


def _bands(axes: Axes, rows: pd.DataFrame) -> None:
    if len(rows) == 1:  # one period has no width, so its fan opens from today
        rows = pd.concat([0 * rows.select_dtypes("number"), rows])
    for low, high, colour in [(0.005, 0.995, "#dcebf4"), (0.05, 0.95, _PALE), (0.25, 0.75, "#6fb0d4")]:
        ends = rows[f"quantile_{low}"], rows[f"quantile_{high}"]
        axes.fill_between(rows["month"], *ends, color=colour, linewidth=0, label=f"Central {high - low:.0%}")
    axes.plot(rows["month"], rows["quantile_0.5"], color=BLUE, label="Median")
    axes.set_xlabel("Months ahead")
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 1.2, 3, 6, 10], integer=True))


@styled
def plot_fan(today: pd.DataFrame, cycle: pd.DataFrame | None = None) -> Figure:
    """The cohort's defaults so far, month by month: today's fan, and any through-the-cycle 90% range."""
    figure, (axes,) = panels(1, height=3.4)
    _bands(axes, today)
    if cycle is not None:
        ranges = cycle[["quantile_0.05", "quantile_0.95"]]
        axes.plot(cycle["month"], ranges, "--", color="black", linewidth=1, label=[f"{CYCLE}, 90%"] * 2)
    largest = pd.concat([today, cycle])["quantile_0.995"].max()
    count_axis(axes, "y", "Defaults so far", today["quantile_0.5"].max(), largest)
    return with_legend(figure)


def plot_term_structure(term: pd.DataFrame) -> Figure:
    """The expected default probability in each coming year. By months, the calendar would swamp its trend."""
    figure, (axes,) = panels(1, height=2.6)
    yearly = term.groupby(["forecast", (term["month"] + 11) // 12])["probability"].sum()
    for name, line, colour in [(TODAY, "o-", BLUE), (CYCLE, "s--", "black")]:
        axes.plot(yearly[name], line, color=colour, label=name)
    axes.set(
        xlabel="Year ahead", ylabel="Expected PD", xticks=yearly[TODAY].index, ylim=(0, 1.15 * yearly.max())
    )
    plain_ticks(axes.yaxis, percent=True)
    return with_legend(figure)


def plot_tails(table: pd.DataFrame) -> Figure:
    """Next year's count under each forecast, from its 5% quantile out to the far tail."""
    figure, (axes,) = panels(1, height=3.0)
    rows = np.arange(len(table))
    axes.hlines(
        rows, table["quantile_0.05"], table["quantile_0.95"], color=_PALE, linewidth=14, label="Central 90%"
    )
    # One above and one below, since they can be close.
    axes.plot(table["quantile_0.99"], rows - 0.14, "o", color=BLUE, label="99%")
    axes.plot(table["quantile_0.999"], rows + 0.14, "D", color="black", markersize=4, label="99.9%")
    axes.set_yticks(rows, table["forecast"])
    axes.set_ylim(len(table) - 0.5, -0.5)
    # Basel's tail can be many times the others', and would squeeze them.
    is_basel = table["forecast"] == BASEL
    largest = max(table["quantile_0.999"][~is_basel].max(), 1)
    edge = 1.4 * largest
    count_axis(axes, "x", "Defaults next year", table["quantile_0.5"][~is_basel].min(), largest)
    for row, far in table["quantile_0.999"][table["quantile_0.999"] > edge].items():
        axes.set_xlim(right=edge)
        label = f"99.9% at {simulated_count(far, 0.02)} \N{RIGHTWARDS ARROW}"
        axes.annotate(label, (edge, row), ha="right", va="center")
    return with_legend(figure)


def plot_outlook(years: pd.DataFrame, tails: pd.DataFrame, series: pd.DataFrame) -> Figure:
    """The defaults in each twelve months up to the series' end, if it has any, and the next's forecast."""
    figure, (axes,) = panels(1, height=2.5)
    coming = decimal_years(series.index[-1:] + 1)[0] + 0.5  # each bar stands over its own months
    middles = coming + np.arange(-len(years), 1)
    axes.bar(middles[:-1], years["defaults"], color="#bbbbbb", label="Happened")
    shade_skipped(axes, middles - 0.5, np.append(years["defaults"].isna(), False))
    low, high, mean, far = tails.iloc[0][["quantile_0.05", "quantile_0.95", "mean", "quantile_0.99"]]
    axes.bar(coming, high - low, bottom=low, color=_PALE, label="Next year, 90%")
    axes.plot(coming, mean, "o", color=BLUE, markersize=4, label="Expected")
    axes.plot(coming, far, "_", color=BLUE, markersize=8, markeredgewidth=2, label="99% quantile")
    axes.set(ylabel="Defaults in a year", ylim=(0, None))
    year_axis(axes)
    plain_ticks(axes.yaxis)
    return with_legend(figure)


def plot_backtest(predictions: pd.DataFrame) -> Figure:
    """Each year's 90% interval from the forecast, and what happened."""
    rows = own_years(predictions)
    if rows.empty:
        return notice(TOO_SHORT_TO_CHART)
    figure, (axes,) = panels(1)
    years = decimal_years(pd.PeriodIndex(rows["date"].map(pd.Period))) + 0.5  # the middle of its months
    inside = rows["held"].to_numpy()
    axes.vlines(
        years,
        rows["lower"],
        rows["upper"],
        color=BLUE,
        alpha=0.4,
        linewidth=6,
        label="Predicted, central 90%",
    )
    axes.plot(years[inside], rows["defaults"][inside], "o", color="black", label="Happened")
    if not inside.all():
        missed = years[~inside], rows["defaults"][~inside]
        axes.plot(*missed, "X", color="black", markersize=8, label="Happened, outside it")
    every = np.arange(years.min(), years.max() + 0.5)
    shade_skipped(axes, every - 0.5, ~np.isin(every.round(2), years.round(2)))
    axes.set(xlabel="Year", xlim=(years.min() - 1, years.max() + 1))  # room for whole years' ticks
    count_axis(axes, "y", "Defaults", rows["defaults"].median(), rows[["upper", "defaults"]].max(axis=None))
    year_axis(axes)
    return with_legend(figure)


def plot_scenarios(fans: pd.DataFrame) -> Figure:
    """The cohort's defaults so far under each scenario, on common axes."""
    scenarios = fans.groupby("scenario", sort=False)
    figure, grid = panels(len(scenarios), height=3.0, sharey=True)
    for axes, (name, rows) in zip(grid, scenarios, strict=True):
        _bands(axes, rows)
        axes.plot(rows["month"], rows["mean"], ":", color="black", linewidth=1, label="Mean")
        axes.set_title(f"{name:.28}")
    calmest = scenarios["quantile_0.5"].max().min()
    count_axis(grid[0], "y", "Defaults so far", calmest, fans["quantile_0.995"].max())
    return with_legend(figure)
