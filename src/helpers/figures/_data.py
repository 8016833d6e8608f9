"""The counts as they were read, and their calendar."""

import pandas as pd
from matplotlib.figure import Figure

from helpers.data import decimal_years, is_observed
from helpers.figures._style import BLUE, GREY, panels, plain_ticks, shade_skipped, with_legend


def plot_counts(series: pd.DataFrame) -> Figure:
    """Obligors and defaults in every period."""
    figure, grid = panels(2, columns=1, height=1.9, sharex=True)
    years = decimal_years(series.index)
    for axes, column in zip(grid, ["obligors", "defaults"], strict=True):
        shade_skipped(axes, years, ~is_observed(series))
        axes.step(
            years, series[column].where(is_observed(series)), where="post", color="black", linewidth=0.8
        )
        axes.set(ylabel=column.title(), ylim=(0, 1.05 * series[column].max()))
        axes.yaxis.set_major_formatter("{x:,.10g}")
    grid[1].set_xlabel("Year")
    grid[1].locator_params("x", integer=True)
    return figure if is_observed(series).all() else with_legend(figure)


def plot_calendar(effects: pd.DataFrame) -> Figure:
    """How each month, and one more of each day, changes the default rate."""
    figure, grid = panels(2, columns=1, height=2.1)
    titles = {"season": "By time of year", "day": "For one more such day in the period"}
    for axes, (kind, title) in zip(grid, titles.items(), strict=True):
        rows = effects[effects["kind"] == kind]
        names = rows["name"].where(rows["name"] == "Easter", rows["name"].str[:3])
        axes.axhline(0, color=GREY, linewidth=1)
        axes.vlines(names, rows["lower"] - 1, rows["upper"] - 1, color=BLUE)
        axes.plot(names, rows["median"] - 1, "o", color=BLUE)
        axes.set_title(title)
        plain_ticks(axes.yaxis, percent=True)
    figure.supylabel("Change in the default rate")
    return figure
