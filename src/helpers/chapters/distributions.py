"""Appendix B's formulas against brute force."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats
from scipy.special import ndtri

from coarse_defaults.model.distributions import log_pmf
from coarse_defaults.style import LOOK, panels, plain_ticks, with_legend
from coarse_defaults.words import listed, named
from helpers.phrases import ends


def simulated_obligors(n: int, p: float, rho: float, q: float, trials: int, seed: int = 0) -> pd.DataFrame:
    """Each count distribution beside portfolios simulated obligor by obligor, with a chi-square test."""
    rng = np.random.default_rng(seed)
    counts = np.arange(n + 1)
    factor = rng.standard_normal((trials, 1))
    own = rng.standard_normal((trials, n))
    assets = np.sqrt(rho) * factor + np.sqrt(1 - rho) * own
    first = rng.random((trials, n)) < p
    trial, _ = np.nonzero(first)
    infected = np.zeros_like(first)
    # Each first default tries every obligor.
    np.logical_or.at(infected, trial, rng.random((len(trial), n)) < q)
    stories = {
        "binomial": (0, first),
        "vasicek": (rho, assets <= ndtri(p)),
        "davis-lo": (q, first | infected),
    }
    frames = []
    for model, (residual, defaulted) in stories.items():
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
