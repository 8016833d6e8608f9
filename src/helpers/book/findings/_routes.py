"""Findings of the chapters on direct and renormalized fits, and of Appendices D and E."""

import numpy as np
import pandas as pd

from helpers.analysis import half_lives
from helpers.book._format import named
from helpers.book.findings._words import by_model, ends, how_many, listed, months, some, trend
from helpers.fitting import Fit, as_posterior
from helpers.models import EXTENSIONS

SMALL_SHARE = 0.05  # the paper's monthly fits have about 4%


def shares_grow(table: pd.DataFrame) -> pd.Series:
    """For each extension, whether its covariance share ends higher than it began."""
    shares = table[table["model"] != "binomial"].sort_values("scale").groupby("model")["covariance_share"]
    return shares.last() > shares.first()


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
    failing = shares_grow(table).loc[lambda grows: ~grows].index
    if failing.empty:
        return "Both end higher than they began, as in the paper."
    first, last = ends(table, model=failing[-1])
    life = np.median(half_lives(as_posterior(baseline)))
    sentences = [f"The paper's pattern, a share that grows with k, fails for {listed(failing.map(named))}."]
    if life > last["scale"]:
        sentences.append(
            f"The baseline's half-life, {months(life)} months, is longer than the longest block, so the "
            "path can still follow those blocks."
        )
    if first["covariance_share"] > SMALL_SHARE:
        sentences.append(
            "The share is large in the shortest blocks already, as a calendar or true same-period "
            "dependence would make it, and such shocks average out in longer ones."
        )
    sentences.append(
        f"At k = {last['scale']} it rests on {last['blocks']} blocks, and {named(failing[-1])}'s 95% "
        f"interval runs from {last['covariance_share_lower']:.1%} to {last['covariance_share_upper']:.1%}."
    )
    return " ".join(sentences)


def direct_gains(table: pd.DataFrame) -> str:
    """Fig. 5(b)."""
    rows = table[table["model"] != "binomial"]
    gain = rows["delta_elpd_per_block"]
    error = rows["delta_elpd_se"]
    wins = by_model(rows[gain > 0])
    return (
        f"By WAIC, the extension scores below the binomial in {some(gain < 0, 'fits')}. It trails by more "
        f"than two standard errors in {how_many(gain < -2 * error)}."
        + (
            f" Unlike in the paper, it is ahead for {wins}, and by two standard errors in "
            f"{(gain > 2 * error).sum() or 'none'} of those."
            if wins
            else " That is the paper's pattern."
        )
    )


def coarse_rows(table: pd.DataFrame) -> pd.DataFrame:
    """The extensions' rows at the scales that are really coarse-grained."""
    return table[(table["model"] != "binomial") & (table["scale"] > table["scale"].min())]


def renormalized_shares(table: pd.DataFrame, direct: pd.DataFrame) -> str:
    """Fig. 6(a)."""
    largest = coarse_rows(table).nlargest(1, "covariance_share").iloc[0]
    first = ends(table, model=largest["model"])[0]
    share = largest["covariance_share"]
    sentence = (
        f"Beyond k = {first['scale']}, the covariance share is at most {share:.1%} on the renormalized "
        f"route, against {coarse_rows(direct)['covariance_share'].max():.1%} in the direct fits."
    )
    if share < SMALL_SHARE:
        return sentence
    sentence += (
        f" The first, {named(largest['model'])}'s at k = {largest['scale']}, is far above the paper's."
    )
    if first["covariance_share"] > SMALL_SHARE:
        sentence += (
            f" That model puts {first['covariance_share']:.0%} down to dependence at k = {first['scale']} "
            "already, and its paths leave those shocks out, so longer blocks inherit some of them."
        )
    return sentence


def renormalized_wins(table: pd.DataFrame) -> dict[str, pd.Series]:
    """Where an extension beats the direct binomial, and the renormalized one by each way of scoring that."""
    rows = coarse_rows(table)
    binomial = table[table["model"] == "binomial"].set_index("scale")
    gain = rows["delta_elpd_per_block"]
    return {
        "direct": gain > 0,
        "by_path": gain > rows["scale"].map(binomial["delta_elpd_per_block_by_path"]),
        "averaged": gain > rows["scale"].map(binomial["delta_elpd_per_block"]),
    }


def renormalized_gains(table: pd.DataFrame) -> str:
    """Fig. 6(b), under both ways of scoring the binomial."""
    wins = renormalized_wins(table)
    sentences = [
        f"A renormalized extension beats the direct binomial in {some(wins['direct'], 'fits')} to longer "
        f"blocks{'' if wins['direct'].all() else ', where in the paper it always does'}. It beats the "
        f"renormalized binomial in {how_many(wins['by_path'])} if that is scored path by path, as in the "
        f"author's code, and in {how_many(wins['averaged'])} if all three models are averaged over paths."
    ]
    if wins["averaged"].sum() < wins["by_path"].sum():
        sentences.append("The difference is owed to the scoring alone.")
    if not wins["averaged"].any():
        sentences.append(
            "Scored alike, the binomial wins because its paths have absorbed the very shocks that an "
            "extension's paths leave to chance."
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
