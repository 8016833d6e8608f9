"""A fit's path."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from coarse_defaults.style import (
    BLUE,
    GREY,
    panels,
    plain_ticks,
    shade,
    shade_skipped,
    styled,
    with_legend,
    year_axis,
)


def draw_path(axes: Axes, path: pd.DataFrame) -> None:
    """The fitted PD over the observed rates."""
    axes.plot(path["year"], path["rate"], ".", color=GREY, markersize=3, label="Observed rate")
    shade(axes, path, "year", BLUE, "PD, with 95% band")
    shade_skipped(axes, path["year"], path["rate"].isna())
    axes.set(xlabel="Year", ylabel="Per month")
    year_axis(axes)
    plain_ticks(axes.yaxis, percent=True)


@styled
def plot_latent_path(path: pd.DataFrame) -> Figure:
    """`Fit.latent_path`, alone."""
    figure, (axes,) = panels(1)
    draw_path(axes, path)
    return with_legend(figure)
