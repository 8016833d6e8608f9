"""Segments together: their correlations, whose risk it is, and the whole portfolio's tail."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from coarse_defaults.base import Floats, Ints
from coarse_defaults.forecasting.tails import weighted_quantiles
from coarse_defaults.style import (
    BLUE,
    GOLD,
    GREEN,
    GREY,
    LOOK,
    PURPLE,
    RED,
    notice,
    panels,
    plain_ticks,
    scale_axis,
    short_name,
    styled,
    with_legend,
)
from coarse_defaults.words import plural


@styled
def plot_estimates(estimates: pd.DataFrame) -> Figure:
    """Each segment's yearly PD and asset correlation, with 95% intervals, and Basel's corporate one."""
    rows = range(len(estimates))
    figure, (left, right) = panels(2, height=1.4 + 0.25 * len(rows), sharey=True)
    for axes, name in [(left, "yearly_pd"), (right, "yearly_correlation")]:
        axes.hlines(rows, estimates[f"{name}_lower"], estimates[f"{name}_upper"], color=BLUE)
        axes.plot(estimates[name], rows, "o", color=BLUE, label="Estimate")
    right.plot(estimates["basel_correlation"], rows, "kx", label="Basel's corporate correlation, at that PD")
    left.set(xscale="log", xlabel="Yearly PD", ylim=(len(rows) - 0.5, -0.5))
    left.set_yticks(rows, estimates["segment"].map(short_name))
    low, high = left.get_xlim()
    left.set_xlim(max(low, estimates["yearly_pd"].min() / 10), min(high, 1))  # an empty grade has no floor
    plain_ticks(left.xaxis, percent=True, most=3)
    right.set(xlabel="Asset correlation", xlim=(0, None))
    return with_legend(figure)


def plot_correlation_matrices(pairs: pd.DataFrame) -> Figure:
    """At the shortest and the longest scale: medians below the diagonal, and half their intervals above."""
    import seaborn as sns  # slow to import

    names = list(dict.fromkeys([*pairs["first"], *pairs["second"]]))
    scales = sorted({pairs["scale"].min(), pairs["scale"].max()})
    size = len(names)
    figure, grid = panels(len(scales), columns=1, height=min(1.6 + 0.3 * size, 5))
    for axes, scale in zip(grid, scales, strict=True):
        rows = pairs[pairs["scale"] == scale]
        medians = np.full((size, size), np.nan)
        texts = {}
        for row in rows.dropna(subset="correlation").itertuples():
            i = names.index(row.first)
            j = names.index(row.second)
            medians[j, i] = row.correlation
            texts[j, i] = f"{row.correlation:.2f}"
            texts[i, j] = f"\N{PLUS-MINUS SIGN}{(row.correlation_upper - row.correlation_lower) / 2:.2f}"
        labels = list(map(short_name, names)) if size <= 20 else False
        sns.heatmap(medians, vmin=-1, vmax=1, cmap="RdBu", xticklabels=labels, yticklabels=labels, ax=axes)
        if size <= 10:
            for (i, j), text in texts.items():
                colour = "white" if abs(medians[i, j]) > 0.6 else "black"
                axes.text(j + 0.5, i + 0.5, text, ha="center", va="center", size=10 - size / 3, color=colour)
        axes.set_title(f"k = {scale}")
        axes.tick_params(length=0, labelrotation=0)
        axes.set_xticklabels(axes.get_xticklabels(), rotation=35, ha="right", rotation_mode="anchor")
        axes.grid(False)
    return figure


def plot_leading_eigenvalue(leading: pd.DataFrame) -> Figure:
    """The correlation matrix's leading eigenvalue against the block length, in order and shuffled."""
    if leading["scale"].nunique() == 1:
        return notice("These counts have only one block length.")
    figure, (axes,) = panels(1)
    for order, rows in leading.groupby("paths"):
        axes.fill_between(
            rows["scale"],
            rows["share_lower"],
            rows["share_upper"],
            color=LOOK[order]["color"],
            alpha=0.2,
            linewidth=0,
        )
        axes.plot(rows["scale"], rows["share"], **LOOK[order])
    scale_axis(axes, leading["scale"])
    axes.set(ylabel="Share of the variance", ylim=(0, 1))
    plain_ticks(axes.yaxis, percent=True)
    return with_legend(figure)


def plot_risk_shares(shares: pd.DataFrame) -> Figure:
    """Each segment's yearly variance in its parts, with 95% intervals."""
    parts = shares.groupby("part", sort=False)
    names = shares["segment"].unique()
    figure, grid = panels(len(parts), columns=len(parts), height=1.2 + 0.25 * len(names), sharey=True)
    for axes, colour, (part, rows) in zip(grid, [BLUE, RED, GREY, GOLD], parts, strict=False):
        axes.hlines(range(len(rows)), rows["share_lower"], rows["share_upper"], color=colour)
        axes.plot(rows["share"], range(len(rows)), "o", color=colour, clip_on=False)
        axes.set(title=part.capitalize(), xlim=(0, 1), xticks=[0, 0.5, 1], ylim=(len(rows) - 0.5, -0.5))
        plain_ticks(axes.xaxis, percent=True)
    grid[0].set_yticks(range(len(names)), [short_name(name) for name in names])
    return figure


def plot_cohorts(cohorts: pd.DataFrame, pds: pd.DataFrame) -> Figure:
    """For each segment: the cumulative default rates of its past cohorts, and its PDs under each scenario."""
    if cohorts.empty:
        return notice("Without moves in the counts, no cohort can be followed.")
    names = pds["segment"].unique()[:24]
    figure, grid = panels(len(names), columns=3, height=1.7 if len(names) > 3 else 2.4)
    for axes, name in zip(grid, names, strict=True):
        for _, rows in cohorts[cohorts["segment"] == name].groupby("start"):
            axes.plot(*_from_today(rows, "cumulative"), color=GREY, alpha=0.6, lw=0.6, label="Past cohorts")
        looks = cycle([(BLUE, "-"), (RED, "--"), (GREEN, "-."), (PURPLE, ":"), (GOLD, "-")])
        for scenario, rows in pds[pds["segment"] == name].groupby("scenario", sort=False):
            colour, line = next(looks)
            label = "Forecast" if scenario == "none" else short_name(scenario)
            axes.plot(*_from_today(rows, "cumulative"), line, color=colour, label=label)
            months, lower, upper = _from_today(rows, "cumulative_lower", "cumulative_upper")
            axes.fill_between(months, lower, upper, color=colour, alpha=0.12, linewidth=0)
        axes.set(title=short_name(name), xticks=[0, 12, 36, 60], xlim=(0, 60), ylim=(0, None))
        plain_ticks(axes.yaxis, percent=True)
    figure.supxlabel("Months from the start", size="medium")
    figure.supylabel("In default by then", size="medium")
    return with_legend(figure)


def _from_today(rows: pd.DataFrame, *columns: str) -> list[Floats]:
    return [np.append(0, rows[name]) for name in ("month", *columns)]


@styled
def plot_portfolio_tail(totals: Mapping[str, tuple[Ints, Floats]], horizon: int) -> Figure:
    """The chance that the total passes each count."""
    figure, (axes,) = panels(1)
    chances = np.geomspace(0.995, 0.0005, 80)
    together, apart = (weighted_quantiles(*each, tuple(1 - chances)) for each in totals.values())
    axes.plot(together, chances, color=BLUE, label="Segments together")
    axes.plot(apart, chances, "--", color="black", label="If independent")
    axes.set(xlabel=f"Defaults in the next {plural(horizon, 'month')}", ylabel="Chance of more", yscale="log")
    plain_ticks(axes.xaxis)
    plain_ticks(axes.yaxis, percent=True)
    return with_legend(figure)
