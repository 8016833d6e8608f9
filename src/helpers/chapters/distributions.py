"""Appendix B's formulas against brute force."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from coarse_defaults.model.distributions import log_pmf
from coarse_defaults.style import LOOK, panels, plain_ticks, with_legend
from coarse_defaults.words import listed, named
from helpers.phrases import ends


def against_formulas(stories: Mapping[str, tuple[float, np.ndarray]], p: float) -> pd.DataFrame:
    """Each count distribution beside its simulated (portfolio, obligor) defaults, with a chi-square test."""
    frames = []
    for model, (residual, defaulted) in stories.items():
        trials, n = defaulted.shape
        counts = np.arange(n + 1)
        seen = np.bincount(defaulted.sum(axis=1), minlength=n + 1)
        formula = np.exp(log_pmf(model, counts, n, p, residual))
        cell = np.where(trials * formula >= 10, counts, -1)  # rare counts share one cell
        cells = pd.DataFrame({"seen": seen, "expected": trials * formula}).groupby(cell).sum()
        p_value = stats.chisquare(cells["seen"], cells["expected"], sum_check=False).pvalue
        columns = {"defaults": counts, "formula": formula, "simulated": seen / trials, "p_value": p_value}
        frames.append(pd.DataFrame({"model": model, **columns}))
    return pd.concat(frames, ignore_index=True)


def plot_count_distributions(table: pd.DataFrame) -> Figure:
    """Appendix B's three formulas over simulated portfolios."""
    figure, (axes,) = panels(1)
    for model, rows in table[table["simulated"] > 0].groupby("model", sort=False):
        axes.plot(rows["defaults"], rows["formula"], color=LOOK[model]["color"], linewidth=1)
        axes.plot(rows["defaults"], rows["simulated"], linestyle="", **LOOK[model])
    axes.set(yscale="log", xlabel="Defaults in the portfolio", ylabel="Probability")
    plain_ticks(axes.yaxis)
    return with_legend(figure)


def count_distributions(table: pd.DataFrame) -> str:
    """Appendix B's formulas against simulated obligors."""
    p_values = table.groupby("model", sort=False)["p_value"].first()
    outcome = (
        "None is rejected at the 0.1% level."
        if p_values.min() > 0.001
        else "That is a mismatch at the 0.1% level."
    )
    return (
        f"Chi-square tests give p = {listed([f'{p:.2f} ({named(m)})' for m, p in p_values.items()])}. "
        f"{outcome}"
    )


def delta_method(table: pd.DataFrame) -> str:
    """Appendix B's approximation against the exact mixing distribution."""
    fitted, small = (ends(table, swing=swing)[1] for swing in ("fitted", "a tenth"))
    return (
        f"At k = {fitted['scale']}, the approximation gives {fitted['ratio']:.0%} of the exact standard "
        f"deviation for the fitted path, and {small['ratio']:.1%} of it for one that moves a tenth as far."
    )
