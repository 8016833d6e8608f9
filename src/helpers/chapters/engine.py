"""The page on the exact engine: its checks, and the benchmarks' stored results."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from coarse_defaults.engine import log_likelihood
from coarse_defaults.style import LOOK, panels
from coarse_defaults.words import number
from helpers.analysis.routes import Fits
from helpers.phrases import benchmark

_BINS = 10
_SYMBOLS = {"mu": r"$\mu$", "phi": r"$\phi$", "sigma_eta": r"$\sigma_\eta$", "rho": r"$\rho$", "q": "$q$"}


def grid_errors(fits: Fits) -> pd.DataFrame:
    """How far each fit's log-likelihood moves, over five draws, when its grids are twice as fine."""
    rows = []
    for (model, scale), each in fits.items():
        fitted = each.thinned(5)
        thetas = np.column_stack(fitted.theta)
        plain = log_likelihood(fitted.by_block, model, thetas)
        fine = log_likelihood(fitted.by_block, model, thetas, fineness=2)
        rows.append({"scale": scale, "model": model, "change": np.abs(plain - fine).max()})
    return pd.DataFrame(rows)


def rank_counts(name: str) -> pd.DataFrame:
    """Each model's and parameter's rank histogram, with a 99% band and a chi-square test of uniformity."""
    ranks = benchmark(name)
    frames = []
    for model, rows in ranks.groupby("model", sort=False):
        lower, upper = stats.binom.interval(0.99, len(rows), 1 / _BINS)
        for parameter in rows.drop(columns="model").dropna(axis=1):
            counts = np.histogram(rows[parameter], _BINS, (0, 100))[0]
            about = {"lower": lower, "upper": upper, "p_value": stats.chisquare(counts).pvalue}
            frames.append(
                pd.DataFrame(
                    {"model": model, "parameter": parameter, "bin": range(_BINS), "count": counts, **about}
                )
            )
    return pd.concat(frames, ignore_index=True)


def plot_ranks(counts: pd.DataFrame) -> Figure:
    """Rank histograms from simulation-based calibration: a row for each model."""
    figure, grid = panels(12, columns=4, height=1.3, sharey=True)
    for row, (model, table) in enumerate(counts.groupby("model", sort=False)):
        places = grid[4 * row : 4 * row + 4]
        places[0].set_ylabel(LOOK[model]["label"])
        for axes, (name, bins) in zip(places, table.groupby("parameter", sort=False), strict=False):
            axes.axhspan(bins["lower"].iloc[0], bins["upper"].iloc[0], color="#dddddd")
            axes.bar(bins["bin"], bins["count"], color=LOOK[model]["color"])
            axes.set(xticks=[])
            axes.set_title(_SYMBOLS.get(name, name), parse_math=True)
    for spare in (axes for axes in grid if not axes.has_data()):
        spare.remove()
    return figure


def ranks(counts: pd.DataFrame) -> str:
    """Whether simulation-based calibration passed."""
    tests = counts.groupby(["model", "parameter"]).agg(series=("count", "sum"), p_value=("p_value", "first"))
    outcome = "none rejects" if tests["p_value"].min() > 0.05 / len(tests) else "at least one rejects"
    return (
        f"With {tests['series'].min()} series for each model, the smallest p-value of {len(tests)} tests of "
        f"uniformity is {number(tests['p_value'].min())}. Allowing for their number, {outcome} at the 5% "
        "level."
    )


def speed(table: pd.DataFrame) -> str:
    """The benchmark's ratio."""
    seconds = table.set_index("engine")["seconds"]
    ratio = seconds["nuts"] / seconds["exact"]
    return f"Compiling apart, the exact engine is {ratio:.0f} times as fast as NUTS."


def growth(table: pd.DataFrame) -> str:
    """The scaling benchmark's ratios, each for the model that does worst."""
    cases = table.set_index("case")
    small, long, large = (
        cases.filter(like=f", {months} months, {obligors} obligors", axis=0).to_numpy()
        for months, obligors in [(480, 2500), (4800, 2500), (480, 2_500_000)]
    )
    time, memory = (long / small).max(axis=0)
    return (
        f"Ten times the months take at most {time:.1f} times the time and {memory:.1f} times the memory. "
        f"A thousand times the obligors take at most {(large / small)[:, 0].max():.1f} times the time."
    )
