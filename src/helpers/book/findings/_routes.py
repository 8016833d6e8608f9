"""Findings of the chapters on direct and renormalized fits, and of Appendices D and E."""

import numpy as np
import pandas as pd

from helpers import Floats
from helpers.analysis import half_lives
from helpers.book._format import named
from helpers.book.findings._words import by_model, ends, listed, months, some, trend
from helpers.fitting import Fit, as_posterior
from helpers.models import EXTENSIONS

SMALL_SHARE = 0.05  # the paper's monthly fits have about 4%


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


def like_for_like(table: pd.DataFrame, direct: pd.DataFrame) -> tuple[pd.DataFrame, Floats, Floats]:
    """The renormalized rows, and by how much the same model's direct share at the same scale is higher."""
    rows = coarse_rows(table)
    return rows, *share_gap(rows[["model", "scale"]].merge(direct), rows)


def direct_shares(table: pd.DataFrame) -> str:
    """Fig. 5(a)."""
    first, last = ends(table)
    vasicek, davis_lo = (trend(table, "covariance_share", ".1%", model=model) for model in EXTENSIONS)
    return (
        f"From k = {first['scale']} to k = {last['scale']}, Vasicek's covariance share {vasicek}. "
        f"Davis-Lo's {davis_lo}."
    )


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
    life = np.median(half_lives(as_posterior(baseline)))
    if life > row["scale"]:
        sentences.append(
            f"The baseline's half-life, {months(life)} months, is longer than the longest block, so the "
            "path can still follow those blocks."
        )
    if (first["covariance_share"] > SMALL_SHARE).any():
        sentences.append(
            "A share is large in the shortest blocks already. A calendar, true dependence or a short "
            "history can each do that."
        )
    return " ".join(sentences)


def direct_gains(table: pd.DataFrame) -> str:
    """Fig. 5(b)."""
    rows = table[table["model"] != "binomial"]
    gain = rows["delta_elpd_per_block"]
    margin = 2 * rows["delta_elpd_se"]
    wins = by_model(rows[gain > margin])
    return (
        "By WAIC, the extension trails the binomial by more than two standard errors in "
        f"{some(gain < -margin, 'fits')}."
        + (f" Unlike in the paper, it is clearly ahead for {wins}." if wins else "")
    )


def coarse_rows(table: pd.DataFrame) -> pd.DataFrame:
    """The extensions' rows at the scales that are really coarse-grained."""
    return table[(table["model"] != "binomial") & (table["scale"] > table["scale"].min())]


def renormalized_shares(table: pd.DataFrame, direct: pd.DataFrame) -> str:
    """Fig. 6(a), beside the same model's direct fit at the same scale."""
    rows, _, upper = like_for_like(table, direct)
    changes = [
        f"{named(model)}'s share from {ends(direct, model=model)[1]['covariance_share']:.1%} to "
        f"{ends(table, model=model)[1]['covariance_share']:.1%}"
        for model in EXTENSIONS
    ]
    raised = by_model(rows[upper < 0])
    return f"At k = {rows['scale'].max()}, renormalizing takes {listed(changes)}." + (
        f" Unlike in the paper, the share is clearly above the direct fit's for {raised}." if raised else ""
    )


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
    """Fig. 6(b), under both ways of scoring the binomial."""
    wins = {way: lead > 0 for way, (lead, _) in renormalized_leads(table).items()}
    sentences = [
        f"The extension beats the direct binomial in {some(wins['direct'], 'renormalized fits')}"
        f"{'' if wins['direct'].all() else ', where in the paper it always does'}. Against the renormalized "
        f"binomial it wins {wins['by_path'].sum() or 'none'} under the author's scoring, and "
        f"{wins['averaged'].sum() or 'none'} when all models are scored alike."
    ]
    if not wins["averaged"].any():
        sentences.append(
            "Scored alike, the binomial wins because its paths copy the scored counts most closely."
        )
    return " ".join(sentences)


def residuals(table: pd.DataFrame) -> str:
    """Fig. 12."""
    first, last = ends(table)
    rho, q = (trend(table, "residual_median", ".2g", model=model) for model in EXTENSIONS)
    return (
        f"From k = {first['scale']} to k = {last['scale']}, the median asset correlation {rho}. The median "
        f"contagion probability {q}."
    )


def convergence(table: pd.DataFrame) -> str:
    """Whether the fits can be trusted."""
    return (
        f"Every check is passed by {some(table['warnings'] == 0, 'direct fits')}. The smallest "
        f"effective sample size is {table['ess'].min():,.0f}."
    )


def route_columns() -> dict[str, tuple[str, str]]:
    """How Tables III and IV are headed and rounded."""
    return {
        "model": ("Model", "name"),
        "scale": ("k", "d"),
        "residual_median": ("\N{GREEK SMALL LETTER RHO} or q", ".2g"),
        "covariance_share": ("Covariance share", ".1%"),
        "delta_waic": ("Change in WAIC", "+.0f"),
        "delta_elpd_per_block": ("Gain per block", "+.3f"),
        "delta_elpd_se": ("Standard error", ".3f"),
        "model_over_data": ("Variance, model over data", ".2f"),
    }
