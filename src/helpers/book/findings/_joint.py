"""Findings of the chapter on segments together."""

import pandas as pd
from scipy import stats

from helpers import plural
from helpers.book._format import number
from helpers.book.findings._forecast import rounded
from helpers.book.findings._words import ends, listed, trend


def _correlations(pairs: pd.DataFrame, leading: pd.DataFrame) -> str:
    means = pairs.groupby("scale")["correlation"].mean().dropna()
    first, last = ends(leading, paths="ordered")
    if len(means) == 1:
        return (
            f"The mean correlation between two segments is {means.iloc[0]:.2f}, and the leading eigenvalue's "
            f"share {first['share']:.0%}. The data have only one block length, so neither can be followed."
        )
    shuffled = ends(leading, paths="shuffled")[1]
    return (
        f"From k = {first['scale']} to k = {means.index[-1]}, the mean correlation between two segments "
        f"{trend(means.reset_index(), 'correlation', '.2f')}. The leading eigenvalue's share "
        f"{trend(leading, 'share', '.0%', paths='ordered')} (95% interval {last['share_lower']:.0%} to "
        f"{last['share_upper']:.0%}). With the periods shuffled, it is {shuffled['share']:.0%} at k = "
        f"{last['scale']}."
    )


def _shares(shares: pd.DataFrame, checks: pd.DataFrame) -> str:
    shared = shares[shares["part"] == "shared path"].set_index("segment")["share"]
    chance = checks["shock_chance"].iloc[0]
    shock = (
        "A shock of one period hits the segments together. That much of their bunching cannot be contagion "
        "inside any one of them."
        if chance > 0.975 and checks["shock_memory_p_value"].iloc[0] >= 0.05
        else "The data do not establish a shock of one period that hits the segments together."
    )
    return (
        f'The shared path carries from {shared.min():z.0%} of the yearly variance, in "{shared.idxmin()}", '
        f'to {shared.max():.0%}, in "{shared.idxmax()}". {shock}'
    )


def _one_factor(checks: pd.DataFrame) -> str:
    if (lasting := checks["shock_memory_p_value"].iloc[0]) < 0.05:
        return (
            f"One factor is not enough (p = {number(lasting)}). The shared shock lasts longer than one "
            "period, so it stands in for a second path. The forecast lets it fade too fast."
        )
    worst = checks.loc[checks["p_value"].idxmin()]
    if worst["p_value"] >= 0.05:
        return (
            f"Nothing shows that one factor is too few (p = {worst['p_value']:.2f}), though thin counts "
            "could hide a second."
        )
    return (
        f"One factor is not enough (p = {number(worst['p_value'])}). At k = {worst['scale']} the own paths "
        f'still move together, most of all "{worst["first"]}" and "{worst["second"]}". The forecast leaves '
        "that link out."
    )


def joint(
    pairs: pd.DataFrame, leading: pd.DataFrame, shares: pd.DataFrame, checks: pd.DataFrame
) -> dict[str, str]:
    """What the joint fit says of this history, and how well it converged."""
    least = min(table["ess"].min() for table in (pairs, leading, shares))
    return {
        "joint_draws": f"The least well sampled figure has {least:,.0f} effective draws.",
        "joint_correlations": _correlations(pairs, leading),
        "joint_shares": _shares(shares, checks),
        "joint_factors": _one_factor(checks),
    }


def portfolio(summary: pd.DataFrame, parts: pd.DataFrame, record: pd.DataFrame) -> dict[str, str]:
    """Next year's total, and how such forecasts fared."""
    together, apart = rounded(summary).to_dict("records")
    largest = parts.loc[parts["share"].idxmax()]
    closed = [f'"{name}"' for name in parts["segment"][parts["obligors"] == 0]]
    past = "The segments share too few years for this test. It needs six."
    if not record.empty:
        methods = record.set_index("method")
        joint, independent, summed = methods["inside"]
        best = {"joint": "the joint fit", "independent": "independence"}.get(
            methods["quantile_loss"].idxmin(), "one fit to the summed series"
        )
        past = (
            f"The joint fit's 90% interval held {joint} of {plural(record['years'].iloc[0], 'year')}. "
            f"Independence held {independent}, and one fit to the summed series {summed}. The least "
            f"quantile loss is that of {best}. So few years can show a gross failure, but not a sound tail."
        )
        if stats.binom.cdf(joint, record["years"].iloc[0], 0.9) < 0.05:
            past += " The joint forecast fails: it missed more years than chance usually gives."
    return {
        "portfolio": (
            f"Among {together['obligors']:,} obligors, {together['mean']} defaults are expected. The 99% "
            f"quantile is {together['quantile_0.99']}, against {apart['quantile_0.99']} if the segments "
            "were independent. "
            f'The segment "{largest["segment"]}" brings {largest["share"]:.0%} of the expected shortfall.'
            + (f" The total leaves out {listed(closed)}, with no counts in the last year." if closed else "")
        ),
        "portfolio_backtest": past,
    }
