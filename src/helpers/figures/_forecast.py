"""Figures of what is to come, and of how past predictions fared."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from helpers.figures._dependence import TOO_SHORT
from helpers.figures._style import (
    BLUE,
    GOLD,
    GREY,
    PURPLE,
    RED,
    notice,
    panels,
    plain_ticks,
    with_legend,
)

_TODAY, _CYCLE = "From today's state", "Through the cycle"


def plot_fan(term: pd.DataFrame) -> Figure:
    """The cohort's defaults so far, month by month: today's fan, and the through-the-cycle 90% range."""
    figure, (axes,) = panels(1, height=3.8)
    today, cycle = (term[term["forecast"] == name] for name in (_TODAY, _CYCLE))
    for low, high, colour in [(0.005, 0.995, "#dcebf4"), (0.05, 0.95, "#acd0e6"), (0.25, 0.75, "#6fb0d4")]:
        ends = today[f"quantile_{low}"], today[f"quantile_{high}"]
        axes.fill_between(today["month"], *ends, color=colour, linewidth=0, label=f"Central {high - low:.0%}")
    axes.plot(today["month"], today["quantile_0.5"], color=BLUE, label="Median")
    for level in (0.05, 0.95):
        axes.plot(
            cycle["month"],
            cycle[f"quantile_{level}"],
            "--",
            color="black",
            linewidth=1,
            label=f"{_CYCLE}, 90%",
        )
    axes.set(xlabel="Months ahead", ylabel="Defaults so far", xticks=range(0, 61, 12), ylim=(0, None))
    return with_legend(figure)


def plot_term_structure(term: pd.DataFrame) -> Figure:
    """The expected default probability in each coming period, and its long-run level."""
    figure, (axes,) = panels(1, height=3.0)
    for name, line, colour in [(_TODAY, "-", BLUE), (_CYCLE, "--", "black")]:
        rows = term[term["forecast"] == name]
        axes.plot(rows["month"], rows["probability"], line, color=colour, label=name)
    axes.set(xlabel="Months ahead", ylabel="Probability per period", xticks=range(0, 61, 12))
    axes.set_ylim(0, 1.15 * term["probability"].max())
    plain_ticks(axes.yaxis, percent=True)
    return with_legend(figure)


def plot_tails(table: pd.DataFrame) -> Figure:
    """Next year's count under each forecast, from its 5% quantile out to the far tail."""
    figure, (axes,) = panels(1, height=3.0)
    names = table["forecast"]
    axes.hlines(
        names,
        table["quantile_0.05"],
        table["quantile_0.95"],
        color="#acd0e6",
        linewidth=10,
        label="Central 90%",
    )
    for column, marker, label in [
        ("quantile_0.5", "|", "Median"),
        ("quantile_0.99", "o", "99%"),
        ("quantile_0.999", "D", "99.9%"),
        ("shortfall_0.999", "x", "Shortfall at 99.9%"),
    ]:
        axes.plot(
            table[column], names, marker, color="black", markersize=10 if marker == "|" else 5, label=label
        )
    axes.set(xlabel="Defaults in the next 12 months", xlim=(0, None), ylim=(len(table) - 0.5, -0.5))
    return with_legend(figure, 5)


def plot_backtest(predictions: pd.DataFrame) -> Figure:
    """Each year's 90% interval from the coarse-grained baseline, and what happened."""
    if predictions.empty:
        return notice(TOO_SHORT)
    figure, (axes,) = panels(1)
    rows = predictions[predictions["method"] == "coarse-grained"]
    years, inside = rows["date"].str[:4].astype(int), rows["defaults"].between(rows["lower"], rows["upper"])
    axes.vlines(
        years,
        rows["lower"],
        rows["upper"],
        color=PURPLE,
        alpha=0.5,
        linewidth=6,
        label="Predicted, central 90%",
    )
    axes.plot(years[inside], rows["defaults"][inside], "o", color="black", label="Happened")
    axes.plot(
        years[~inside],
        rows["defaults"][~inside],
        "X",
        color="black",
        markersize=8,
        label="Happened, outside it",
    )
    axes.set(xlabel="Year in which the 12 months start", ylabel="Defaults")
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    return with_legend(figure)


def plot_pit(predictions: pd.DataFrame) -> Figure:
    """A histogram of randomized PIT values for each method. A calibrated one is flat."""
    if predictions.empty:
        return notice(TOO_SHORT)
    methods = predictions.groupby("method", sort=False)
    figure, grid = panels(len(methods), height=1.9, sharey=True, sharex=True)
    for axes, colour, (method, rows) in zip(grid, [PURPLE, GREY, GOLD, RED], methods, strict=True):
        axes.hist(rows["pit"], bins=5, range=(0, 1), color=colour, edgecolor="white")
        axes.axhline(len(rows) / 5, color="black", linestyle="--", linewidth=1)
        axes.set_title(method[0].upper() + method[1:])
    figure.supxlabel("Predicted probability of a lower count", size=11)
    figure.supylabel("Years", size=11)
    return figure
