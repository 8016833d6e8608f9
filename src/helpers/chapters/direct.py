"""The chapter on direct fitting, and Appendix D."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from coarse_defaults.base import Floats
from coarse_defaults.blocks import PERIODS, block_rates
from coarse_defaults.fitting.result import Fit, log_bayes_factor
from coarse_defaults.fitting.sampling import fit
from coarse_defaults.model.latent import simulate
from coarse_defaults.model.priors import EXTENSIONS, RESIDUAL
from coarse_defaults.style import BLUE, RED, panels, plain_ticks, with_legend
from coarse_defaults.words import in_months, listed, named, number
from helpers.analysis.routes import describe_fit
from helpers.book.page import Page
from helpers.phrases import FAR_APART, some, warn_of_calendar

SMALL_SHARE = 0.05  # the paper's monthly fits have about 4%
_OBJECTS_ABOVE = 3  # a Bayes factor: the customary least that is worth a mention


def plot_why(page: Page) -> Figure:
    """Vasicek's model on independent obligors, fitted to their months and to their years."""
    independent = simulate(300, 1_000_000, mu=-3.1, phi=0.9, sigma_eta=0.08, seed=2)
    figure, grid = panels(2, columns=1, height=2, sharex=True)
    for axes, months in zip(grid, (1, 12), strict=True):
        fitted = fit(independent, "vasicek", months, draws=500, scores=False, cache=page.cache)
        years = (np.arange(fitted.blocks) + 0.5) * months / 12
        rate = block_rates(fitted.by_block, months)["rate"]
        path = fitted.pds.mean(axis=0) / months
        size = 1 if months == 1 else 2.5
        axes.vlines(years, path, rate, color=RED, linewidth=size, label="Called dependence")
        axes.plot(years, path, color=BLUE, label="Fitted path")
        axes.plot(years, rate, "o", color="black", markersize=1.6 * size, label="Default rate")
        share = describe_fit(fitted)["covariance_share"]
        axes.set(title=f"Fitted to {PERIODS[months]}s: {share:.0%} called dependence", ylabel="Per month")
        plain_ticks(axes.yaxis, percent=True)
    axes.set(xlabel="Year", xticks=range(0, 26, 5))
    return with_legend(figure)


def share_gap(higher: pd.DataFrame, lower: pd.DataFrame) -> tuple[Floats, Floats]:
    """Row by row, the 95% interval of one covariance share less another, taken as independent."""
    columns = ["covariance_share_lower", "covariance_share", "covariance_share_upper"]
    below, over = np.diff(higher[columns]).T
    other_below, other_over = np.diff(lower[columns]).T
    gap = higher["covariance_share"].to_numpy() - lower["covariance_share"].to_numpy()
    return gap - np.hypot(below, other_over), gap + np.hypot(over, other_below)


def at_the_ends(table: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The extensions' rows at the shortest scale, and at the longest."""
    rows = table[table["model"] != "binomial"].sort_values("scale", kind="stable")
    return rows.head(len(EXTENSIONS)), rows.tail(len(EXTENSIONS))


def share_pattern(table: pd.DataFrame, baseline: Fit) -> str:
    """Whether Fig. 5(a) has the paper's shape, and if not, what in the data works against it."""
    first, last = at_the_ends(table)
    lower, upper = share_gap(last, first)
    if (lower > 0).all():
        return "Both end clearly higher than they began, as in the paper."
    row = last.iloc[lower.argmin()]
    sentences = [
        "The paper's pattern, a share that grows with k, fails for "
        f"{listed(last['model'][upper < 0].map(named))}."
        if (upper < 0).any()
        else f"The data cannot tell whether both grow with k, as the paper's do: at k = {row['scale']}, "
        f"{named(row['model'])}'s 95% interval runs from {row['covariance_share_lower']:.1%} to "
        f"{row['covariance_share_upper']:.1%}."
    ]
    life = np.median(baseline.half_lives)
    if life > row["scale"]:
        sentences.append(
            f"The baseline's half-life, {in_months(life)} months, is longer than the longest block, so the "
            "path can still follow those blocks."
        )
    if (first["covariance_share"] > SMALL_SHARE).any():
        sentences.append(
            "A share is large in the shortest blocks already. A calendar, true dependence or a short "
            "history can each do that."
        )
    return " ".join(sentences)


def under_other_priors(fits: Mapping[str, Fit]) -> str:
    """The exercise's answer: each fit's rho and evidence, and what the last fit says of the first."""
    rhos = [np.median(each.draws("rho")) for each in fits.values()]
    lines = [
        f"{name}: rho {number(rho)}, log evidence {each.log_evidence:.1f}"
        for (name, each), rho in zip(fits.items(), rhos, strict=True)
    ]
    first, *_, last = fits.values()
    if 1 / FAR_APART < rhos[-1] / rhos[0] < FAR_APART:
        meaning = "These priors move rho little, so the counts set it."
    elif log_bayes_factor(first, last) > np.log(_OBJECTS_ABOVE):
        meaning = "Rho moves far, but the evidence falls, so the counts object."
    else:
        meaning = "Rho moves far and the counts do not object, so the priors set it."
    return "\n".join([*lines, meaning])


def convergence(table: pd.DataFrame) -> str:
    """Whether the fits can be trusted."""
    return (
        f"Every check is passed by {some(table['warnings'] == 0, 'direct fits')}. The smallest "
        f"effective sample size is {table['ess'].min():,.0f}."
    )


def show_route(page: Page, name: str, table: pd.DataFrame, caption: str) -> None:
    """Table III or IV."""
    residuals = {
        each: table["residual_median"].where(table["model"] == model)
        for model, each in reversed(RESIDUAL.items())
    }
    columns = {
        "scale": ("k", "d"),
        "model": ("Model", "name"),
        "q": ("q", ".2g"),
        "rho": ("\N{GREEK SMALL LETTER RHO}", ".2g"),
        "covariance_share": ("Cov. share", ".1%"),
        "delta_waic": ("ΔWAIC", "+.1f"),
        "delta_elpd_per_block": ("Δelpd per block", "+.3f"),
        "model_over_data": ("Model/data var.", ".2f"),
    }
    page.table(name, table.assign(**residuals), columns, caption, latex=True)


def say_pattern(page: Page, table: pd.DataFrame) -> None:
    page.say("share_pattern", share_pattern(table, page.fit("binomial", priors=page.monthly_priors)))
    warn_of_calendar(page)
