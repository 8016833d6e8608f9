"""The counts as they were read."""

import pandas as pd
from matplotlib.figure import Figure

from coarse_defaults.blocks import decimal_years, is_observed
from coarse_defaults.style import panels, shade_skipped, styled, with_legend, year_axis


@styled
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
    year_axis(grid[1])
    return figure if is_observed(series).all() else with_legend(figure)
