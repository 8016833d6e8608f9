"""A verdict, and many segments' side by side."""

from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator

from coarse_defaults.blocks import period_months
from coarse_defaults.fitting.plots import draw_path
from coarse_defaults.style import (
    BLUE,
    GOLD,
    GREY,
    WIDTH,
    notice,
    panels,
    plain_ticks,
    shade,
    shade_skipped,
    short_name,
    styled,
    with_legend,
    year_axis,
)

from .headline import figures
from .result import Verdict

MOST_NAMES = 40
MOST_PATHS = 12
_NONE_FITTED = "No segment could be fitted."


@styled
def plot_verdict(answer: Verdict) -> Figure:
    """The fitted PD, over the correlations that the verdict gives."""
    figure, (above, below) = panels(2, columns=1, height=2.2)
    draw_path(above, pd.DataFrame(answer.path))
    names = {"yearly_correlation": "The verdict", "static_correlation": "Static check"}
    shown = figures(answer)
    for name in names:
        if any(map(str.isdigit, shown[name] or "")):  # what is withheld is given in words
            lower, median, upper = answer.interval(name)
            below.plot([lower, upper], [names[name]] * 2, color=BLUE)
            below.plot(median, names[name], "o", color=BLUE)
    below.margins(y=0.25)
    below.invert_yaxis()
    below.set(xlabel="Yearly asset correlation, with 95% interval", xlim=(0, None))
    return with_legend(figure)


@styled
def plot_mix(tables: Mapping[str, Mapping[str, list[float]]]) -> Figure:
    """The age curve, the vintages, and what they leave for the economy."""
    ages, vintages, periods = map(pd.DataFrame, tables.values())
    figure, grid = plt.subplot_mosaic("av;pp", figsize=(WIDTH, 5.2))
    shade(grid["a"], ages, "age", GOLD, "")
    grid["a"].set(title="By age", xlabel="Months since the vintage began", ylabel="Relative risk")
    grid["v"].vlines(vintages["vintage"], vintages["lower"], vintages["upper"], color=GOLD)
    grid["v"].plot(vintages["vintage"], vintages["median"], "o", color=GOLD)
    grid["v"].set(title="By vintage", xlabel="Year")
    top = 1.3 * max(ages["median"].max(), vintages["median"].max(), 1.3)
    for axes in (grid["a"], grid["v"]):
        axes.axhline(1, color=GREY, linewidth=1)
        axes.set_ylim(0, top)
    grid["a"].locator_params("x", nbins=4, integer=True)
    year_axis(grid["v"], most=4)
    axes = grid["p"]
    axes.plot(periods["year"], periods["rate"], ".", color=GREY, markersize=3, label="Observed rate")
    axes.plot(
        periods["year"], periods["mix"] * periods["median"].mean(), color=GOLD, label="From the mix alone"
    )
    shade(axes, periods, "year", BLUE, "Left for the economy")
    shade_skipped(axes, periods["year"], periods["rate"].isna())
    axes.set(title="Through time", xlabel="Year", ylabel="Default rate per month", ylim=(0, None))
    year_axis(axes)
    plain_ticks(axes.yaxis, percent=True)
    return with_legend(figure, place="outside lower center")


def _fitted(table: pd.DataFrame) -> pd.DataFrame:
    """In the table's order. If they are too many to name, the most evidence of dependence comes first."""
    rows = table[table["problem"] == ""]
    if len(rows) <= MOST_NAMES:
        return rows
    return rows.sort_values("dependence_log_bayes_factor", ascending=False, kind="stable")


@styled
def plot_forest(table: pd.DataFrame) -> Figure:
    """Each segment's half-life, implied yearly correlation and same-period correlation, and its answers."""
    rows = _fitted(table)
    if rows.empty:
        return notice(_NONE_FITTED)
    named = len(rows) <= MOST_NAMES
    places = np.arange(len(rows))
    figure, grid = panels(3, columns=3, height=1.5 + 0.22 * min(len(rows), MOST_NAMES), sharey=True)
    titles = {
        "half_life": "Half-life\n(months)",
        "yearly_correlation": "Yearly\ncorrelation",
        "rho": "Same-period\ncorrelation",
    }
    for axes, (column, title) in zip(grid, titles.items(), strict=True):
        answers = rows["same_month_dependence" if column == "rho" else "persistence"]
        axes.hlines(
            places,
            rows[f"{column}_lower"],
            rows[f"{column}_upper"],
            [BLUE if answer == "yes" else GREY for answer in answers],
            linewidth=1,
        )
        for answer, marker, shown in [("yes", "o", BLUE), ("no", "x", "black"), ("cannot tell", ".", GREY)]:
            chosen = (answers == answer).to_numpy()
            axes.plot(
                rows[column][chosen],
                places[chosen],
                marker,
                color=shown,
                label=answer,
                markersize=6 if named else 3,
            )
        axes.set(
            title=title, xscale="log" if column == "half_life" else "linear", ylim=(len(rows) - 0.5, -0.5)
        )
        plain_ticks(axes.xaxis)
    grid[0].xaxis.set_major_locator(FixedLocator([0.1, 1, 3, 12, 60, 360, 3600]))  # few enough to fit
    names = [short_name(name) for name in rows["segment"]] if named else []
    grid[0].set_yticks(places[: len(names)], names)
    return with_legend(figure, place="outside lower center")


def plot_segment_paths(table: pd.DataFrame, paths: pd.DataFrame) -> Figure:
    """The baseline paths of the first segments of the forest plot, on common axes."""
    names = _fitted(table)["segment"][:MOST_PATHS]
    if names.empty:
        return notice(_NONE_FITTED)
    # The table's PDs are per month, whatever the period.
    first = pd.Period(str(_fitted(table)["first"].iloc[0]))
    months = period_months(pd.DataFrame(index=pd.PeriodIndex([first])))
    paths = paths.assign(**{end: months * paths[end] for end in ("lower", "median", "upper")})
    figure, grid = panels(len(names), height=1.7 if len(names) > 2 else 3, sharey=True)
    for axes, name in zip(grid, names, strict=True):
        rows = paths[paths["segment"] == name]
        shade(axes, rows, "year", BLUE, "")
        if "skipped" in rows:
            shade_skipped(axes, rows["year"], rows["skipped"].eq(True))
        axes.set(title=short_name(name), yscale="log", xlim=(paths["year"].min(), paths["year"].max()))
        year_axis(axes, most=4)
    plain_ticks(grid[0].yaxis, percent=True)
    figure.supylabel("PD per period")
    return figure
