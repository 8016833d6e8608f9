"""Figures of what is to come, and of how past predictions fared."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from helpers.figures._dependence import TOO_SHORT
from helpers.figures._style import (
    BLUE,
    GOLD,
    GREY,
    RED,
    notice,
    panels,
    plain_ticks,
    with_legend,
)

_TODAY, _CYCLE = "From today's state", "Through the cycle"


def _bands(axes: Axes, rows: pd.DataFrame) -> None:
    for low, high, colour in [(0.005, 0.995, "#dcebf4"), (0.05, 0.95, "#acd0e6"), (0.25, 0.75, "#6fb0d4")]:
        ends = rows[f"quantile_{low}"], rows[f"quantile_{high}"]
        axes.fill_between(rows["month"], *ends, color=colour, linewidth=0, label=f"Central {high - low:.0%}")
    axes.plot(rows["month"], rows["quantile_0.5"], color=BLUE, label="Median")


def plot_fan(term: pd.DataFrame) -> Figure:
    """The cohort's defaults so far, month by month: today's fan, and the through-the-cycle 90% range."""
    figure, (axes,) = panels(1, height=3.8)
    today, cycle = (term[term["forecast"] == name] for name in (_TODAY, _CYCLE))
    _bands(axes, today)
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
    """Each year's 90% interval from the forecast, and what happened."""
    if not (predictions["scale"] == 12).any():
        return notice(TOO_SHORT)
    figure, (axes,) = panels(1)
    rows = predictions[(predictions["method"] == "coarse-grained") & (predictions["scale"] == 12)]
    years, inside = rows["date"].str[:4].astype(int), rows["defaults"].between(rows["lower"], rows["upper"])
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
    """A histogram of randomized PIT values for each horizon and method. A calibrated one is flat."""
    if predictions.empty:
        return notice(TOO_SHORT)
    cases = predictions.groupby(["scale", "method"], sort=False)
    figure, grid = panels(len(cases), height=1.9, sharex=True)
    for axes, ((scale, method), rows) in zip(grid, sorted(cases, key=lambda case: case[0][0]), strict=True):
        own, bins = method == "coarse-grained", 10 if len(rows) >= 100 else 5
        axes.hist(rows["pit"], bins=bins, range=(0, 1), color=BLUE if own else GREY, edgecolor="white")
        axes.axhline(len(rows) / bins, color="black", linestyle="--", linewidth=1)
        axes.set_title(f"{'The forecast' if own else method[0].upper() + method[1:]}, k = {scale}")
    figure.supxlabel("Predicted probability of a lower count", size=11)
    figure.supylabel("Blocks", size=11)
    return figure


def plot_scenarios(fans: pd.DataFrame) -> Figure:
    """The cohort's defaults so far under each scenario, on common axes."""
    if fans.empty:
        return notice("No scenario was given.")
    scenarios = fans.groupby("scenario", sort=False)
    figure, grid = panels(len(scenarios), height=3.2, sharey=True)
    for axes, (name, rows) in zip(grid, scenarios, strict=True):
        _bands(axes, rows)
        axes.plot(rows["month"], rows["mean"], "--", color="black", linewidth=1, label="Mean")
        axes.set(
            title=f"{name:.30}", xlabel="Months ahead", ylim=(0, 1.05 * max(fans["quantile_0.995"].max(), 1))
        )
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 3, 6, 10], integer=True))
    grid[0].set_ylabel("Defaults so far")
    return with_legend(figure)


def plot_correlation_parts(parts: pd.DataFrame) -> Figure:
    """Each part's share of the yearly variance, with its 95% interval."""
    figure, (axes,) = panels(1, height=2.4)
    axes.barh(parts["part"], parts["median"], color=[GOLD, BLUE, RED, "#bbbbbb"], height=0.6)
    axes.hlines(parts["part"], parts["lower"], parts["upper"], color="black")
    axes.set(xlabel="Share of the variance", ylim=(len(parts) - 0.5, -0.5))
    plain_ticks(axes.xaxis, percent=True)
    return figure
