"""The paper's twelve figures. A DataFrame in, a matplotlib Figure out: they compute nothing."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from coarse_defaults.style import (
    BLUE,
    GOLD,
    GREY,
    LOOK,
    PURPLE,
    panels,
    plain_ticks,
    scale_axis,
    shade,
    shade_skipped,
    with_legend,
    year_axis,
)

__all__ = [
    "plot_autocorrelations",
    "plot_effective_correlation",
    "plot_mixing",
    "plot_mixing_shape",
    "plot_predictive_variance",
    "plot_rates",
    "plot_residuals",
    "plot_route",
    "plot_variance_parts",
    "plot_variance_scaling",
]


def by_scale(axes: Axes, table: pd.DataFrame, y: str, error: str | None = None, group: str = "model") -> None:
    """A line for each group against the scale. Bars, of `error` or of y's interval, are nudged apart."""
    groups = table.groupby(group, sort=False)
    interval = f"{y}_lower" in table
    for nudge, (name, rows) in zip(np.arange(len(groups)) - (len(groups) - 1) / 2, groups, strict=True):
        x = rows["scale"] * (1.04**nudge if error or interval else 1)
        axes.errorbar(x, rows[y], rows[error] if error else None, **LOOK[name])
        if interval:
            axes.vlines(x, rows[f"{y}_lower"], rows[f"{y}_upper"], color=LOOK[name]["color"], linewidth=1)
    if error:
        axes.axhline(0, color=GREY, linewidth=1)
    scale_axis(axes, table["scale"])


def _variance_axis(axes: Axes, largest: float) -> None:
    """In units of a power of ten, since the variance of a rate is tiny."""
    power = int(np.floor(np.log10(largest))) if largest > 0 else 0
    plain_ticks(axes.yaxis)
    axes.yaxis.set_major_formatter(lambda value, _: f"{value / 10.0**power:g}")
    axes.set_ylabel(f"Variance of the rate, in $10^{{{power}}}$", parse_math=True)


def plot_rates(rates: pd.DataFrame) -> Figure:
    """The default rate through time, at the shortest and the longest scale."""
    figure, (axes,) = panels(1)
    for scale, colour, width in [(rates["scale"].min(), GREY, 0.6), (rates["scale"].max(), "black", 2)]:
        rows = rates[rates["scale"] == scale]
        edges = [*rows["year"], rows["year"].iloc[-1] + scale / 12]
        axes.stairs(
            rows["rate"], edges, baseline=None, color=colour, linewidth=width, label=f"{scale}-month blocks"
        )
    shortest = rates[rates["scale"] == rates["scale"].min()]
    shade_skipped(axes, shortest["year"], shortest["rate"].isna())
    axes.set(xlabel="Year", ylabel="Default rate per month")
    year_axis(axes)
    plain_ticks(axes.yaxis, percent=True)
    return with_legend(figure)


def plot_variance_scaling(scaling: pd.DataFrame, benchmarks: pd.DataFrame) -> Figure:
    """Fig. 1."""
    figure, (axes,) = panels(1)
    axes.plot(scaling["scale"], scaling["variance"], **LOOK["data"])
    axes.plot(scaling["scale"], scaling["independent"], "--", color=GREY, label="If independent: 1/k")
    for row, marker, colour in zip(
        benchmarks.itertuples(), cycle("DPX"), cycle([PURPLE, GOLD]), strict=False
    ):
        # The space keeps matplotlib from hiding a name that starts with an underscore.
        axes.plot(
            12,
            row.variance,
            marker,
            color=colour,
            markersize=10,
            fillstyle="none",
            label=f" {row.benchmark:.30}",
        )
    scale_axis(axes, [*scaling["scale"], *[12] * len(benchmarks)])
    axes.set(yscale="log" if (scaling["variance"] > 0).all() else "linear")
    _variance_axis(axes, scaling["variance"].max())
    return with_legend(figure)


def plot_predictive_variance(table: pd.DataFrame) -> Figure:
    """Fig. 2."""
    figure, (axes,) = panels(1)
    shade(axes, table, "scale", BLUE, "Coarse-grained baseline, with 95% band")
    axes.plot(table["scale"], table["observed"], linestyle="", **LOOK["data"])
    scale_axis(axes, table["scale"])
    axes.set_ylim(0, None)
    _variance_axis(axes, table["observed"].max())
    return with_legend(figure)


def plot_variance_parts(table: pd.DataFrame) -> Figure:
    """Fig. 7."""
    figure, (axes,) = panels(1)
    scales = table["scale"].astype(str)
    axes.bar(scales, table["path_share"], color=BLUE, label="Moving PD")
    axes.bar(
        scales, table["noise_share"], bottom=table["path_share"], color="#bbbbbb", label="Binomial noise"
    )
    axes.plot(scales, table["total_share"], "o-", color="black", label="Model total")
    axes.axhline(1, color="black", linestyle="--", linewidth=1, label="Data")
    axes.set(xlabel="Block length k (months)", ylabel="Share of the data's variance")
    axes.use_sticky_edges = False
    axes.set_ylim(bottom=0)
    plain_ticks(axes.yaxis, percent=True)
    return with_legend(figure)


def plot_autocorrelations(table: pd.DataFrame) -> Figure:
    """Figs. 3 and 8: a panel for each scale in the table."""
    scales = table.groupby("scale")
    figure, grid = panels(len(scales), height=2.9 if len(scales) < 3 else 1.9, sharey=True)
    for axes, (scale, rows) in zip(grid, scales, strict=True):
        axes.axhline(0, color=GREY, linewidth=1)
        band = rows["new_lower"], rows["new_upper"]
        axes.fill_between(rows["lag"], *band, color="#e4e4e4", linewidth=0, label="New paths, 95%")
        shade(axes, rows, "lag", BLUE, "Posterior paths, 95%")
        axes.plot(
            rows["lag"], rows["latent"], "--", color=GOLD, linewidth=1.2, zorder=4, label="Without noise"
        )
        size = 2 if len(rows) > 18 else 3.5  # or the dots would bury the lines
        axes.plot(rows["lag"], rows["observed"], linestyle="", markersize=size, zorder=1.9, **LOOK["data"])
        axes.set(title=f"k = {scale}", xticks=[0, 12, 24, 36])
    figure.supxlabel("Lag (months)")
    figure.supylabel("Autocorrelation of the rate")
    return with_legend(figure)


def plot_mixing(densities: pd.DataFrame) -> Figure:
    """Figs. 4 and 9: a panel for each scale in the table."""
    scales = densities.groupby("scale")
    figure, grid = panels(len(scales), height=2.9 if len(scales) < 3 else 1.7)
    # The same span on every axis, so that widths can be compared. Only the centre moves.
    ends = scales["probit"].agg(["min", "max"])
    reach = 0.53 * (ends["max"] - ends["min"]).max()
    for axes, (scale, both) in zip(grid, scales, strict=True):
        ordered, shuffled = (each for _, each in both.groupby("paths"))
        axes.fill_between(
            ordered["probit"], ordered["density"], color="#80b8d8", label=LOOK["ordered"]["label"]
        )
        axes.plot(
            shuffled["probit"], shuffled["density"], color=GOLD, linewidth=2, label=LOOK["shuffled"]["label"]
        )
        axes.plot(
            shuffled["probit"],
            shuffled["gaussian"],
            "--",
            color="black",
            linewidth=1,
            label="Gaussian fit, shuffled",
        )
        centre = ends.loc[scale].mean()
        axes.set(title=f"k = {scale}", xlim=(centre - reach, centre + reach), ylim=(0, None))
    figure.supxlabel("Probit z of the block's PD")
    figure.supylabel("Density")
    return with_legend(figure)


def _two_moments(moments: pd.DataFrame, titles: dict[str, str]) -> Figure:
    figure, grid = panels(2)
    for axes, (column, title) in zip(grid, titles.items(), strict=True):
        axes.axhline(0, color=GREY, linewidth=1)
        by_scale(axes, moments, column, group="paths")
        axes.set_title(title)
        plain_ticks(axes.yaxis)
    return with_legend(figure)


def plot_mixing_shape(moments: pd.DataFrame) -> Figure:
    """Fig. 10."""
    return _two_moments(moments, {"skewness": "Skewness of z", "excess_kurtosis": "Excess kurtosis of z"})


def plot_effective_correlation(moments: pd.DataFrame) -> Figure:
    """Fig. 11."""
    return _two_moments(
        moments, {"default_correlation": "Default correlation", "probit_index": "Probit index"}
    )


def plot_route(table: pd.DataFrame) -> Figure:
    """Figs. 5 and 6: covariance share, and WAIC gain on the direct binomial fit."""
    figure, (share, score) = panels(2, columns=1, height=2.3, sharex=True)
    extensions = table[table["model"] != "binomial"]
    by_scale(share, extensions, "covariance_share")
    share.set(title="(a) Covariance share", xlabel="", ylim=(0, None))
    plain_ticks(share.yaxis, percent=True)
    score.set_title("(b) Gain per block (nats)")
    if "delta_elpd_per_block_by_path" not in table:  # a direct binomial fit is the zero line itself
        by_scale(score, extensions, "delta_elpd_per_block", "delta_elpd_se")
        return with_legend(figure)
    by_scale(score, table, "delta_elpd_per_block", "delta_elpd_se")
    rows = table[table["model"] == "binomial"]
    look = LOOK["binomial"].copy()
    look["label"] = "Binomial, author's scoring"
    gains = rows["delta_elpd_per_block_by_path"]
    errors = rows["delta_elpd_se_by_path"]
    score.errorbar(rows["scale"], gains, errors, linestyle="--", markerfacecolor="white", **look)
    return with_legend(figure)


def plot_residuals(table: pd.DataFrame) -> Figure:
    """Fig. 12."""
    figure, grid = panels(2, height=2.8)
    for axes, (model, name) in zip(
        grid,
        {"davis-lo": "contagion q", "vasicek": "correlation \N{GREEK SMALL LETTER RHO}"}.items(),
        strict=True,
    ):
        rows = table[table["model"] == model]
        look = LOOK[model]
        axes.vlines(rows["scale"], rows["residual_lower"], rows["residual_upper"], color=look["color"])
        axes.plot(rows["scale"], rows["residual_median"], **look)
        scale_axis(axes, rows["scale"])
        axes.set(title=f"{look['label']}: {name}", yscale="log")
        plain_ticks(axes.yaxis)
    return figure
