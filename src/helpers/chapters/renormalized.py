"""The chapter on renormalized fitting."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from coarse_defaults.blocks import SCALES
from coarse_defaults.style import panels, plain_ticks, with_legend
from coarse_defaults.words import number
from helpers.phrases import FAR_APART, some

# Vasicek's covariance share at each of `SCALES`, quoted from the paper's Tables III and IV
_QUOTED = {
    "Direct": [0.041, 0.036, 0.048, 0.042, 0.079, 0.359],
    "Renormalized": [0.04, 0.005, 0.005, 0.004, 0.005, 0.006],
}


def plot_both(direct: pd.DataFrame, renormalized: pd.DataFrame) -> Figure:
    """Vasicek's covariance share by each route, beside the paper's."""
    figure, (axes,) = panels(1, height=3.3)
    for route, table, look in zip(_QUOTED, [direct, renormalized], ["C1s", "C0o"], strict=True):
        rows = table[table["model"] == "vasicek"]
        interval = rows["covariance_share_lower"], rows["covariance_share_upper"]
        axes.fill_between(rows["scale"], *interval, color=look[:2], alpha=0.15, linewidth=0)
        axes.plot(rows["scale"], rows["covariance_share"], f"{look}-", label=f"{route}, here")
        axes.plot(SCALES, _QUOTED[route], f"{look}:", fillstyle="none", markersize=8, label=f"{route}, paper")
    axes.set(
        xlabel="Block length k (months)", ylabel="Covariance share", xticks=sorted({1, 12, *rows["scale"]})
    )
    plain_ticks(axes.yaxis, percent=True)
    return with_legend(figure)


def coarse_rows(table: pd.DataFrame) -> pd.DataFrame:
    """The extensions' rows at the scales that are really coarse-grained."""
    return table[(table["model"] != "binomial") & (table["scale"] > table["scale"].min())]


def renormalized_leads(table: pd.DataFrame) -> dict[str, tuple[pd.Series, pd.Series]]:
    """Each extension's lead, with its standard error: on the direct binomial, and on the renormalized one.

    Both errors are against the direct binomial, so combining them overstates that of their difference.
    """
    rows = coarse_rows(table)
    binomial = table[table["model"] == "binomial"].set_index("scale").loc[rows["scale"]].set_axis(rows.index)
    gain = rows["delta_elpd_per_block"]
    error = rows["delta_elpd_se"]
    leads = {"direct": (gain, error)}
    for way, suffix in {"by_path": "_by_path", "averaged": ""}.items():
        leads[way] = (
            gain - binomial[f"delta_elpd_per_block{suffix}"],
            np.hypot(error, binomial[f"delta_elpd_se{suffix}"]),
        )
    return leads


def renormalized_gains(table: pd.DataFrame) -> str:
    """Fig. 6(b), under both ways of scoring the binomial. A lead within its noise is no win."""
    wins = {way: lead > 2 * error for way, (lead, error) in renormalized_leads(table).items()}
    return (
        f"By two standard errors, the extension beats the direct binomial in {some(wins['direct'], 'fits')}. "
        f"It beats the renormalized binomial in {wins['by_path'].sum() or 'none'} under the author's "
        f"scoring, and in {wins['averaged'].sum() or 'none'} when all are scored alike."
    )


def under_other_priors(medians: Mapping[tuple[float, float], float]) -> str:
    """The exercise's answer, from rho's median under each Beta prior."""
    lines = [f"Beta({a:g}, {b:g}): {number(median)}" for (a, b), median in medians.items()]
    ratio = max(medians.values()) / min(medians.values())
    source = "the prior" if ratio > FAR_APART else "the counts"
    meaning = f"The highest is {ratio:,.1f} times the lowest, so much of the estimate comes from {source}."
    return "\n".join([*lines, meaning])
