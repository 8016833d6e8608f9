"""Findings of the chapter on forecasts."""

import pandas as pd

from helpers.book.findings._words import TOO_SHORT, some


def known_in_advance(table: pd.DataFrame) -> str:
    """How much of a yearly correlation today's state gives away."""
    whole, left, share = (table.set_index("quantity").loc[name] for name in ("whole", "left", "share"))
    return (
        f"Through the cycle, the path gives a yearly asset correlation of {whole['median']:.3f}. Knowing "
        f"the state at the start of the year would settle {share['median']:.0%} of the variance behind it "
        f"(95% interval {share['lower']:.0%} to {share['upper']:.0%}), and leave a correlation of "
        f"{left['median']:.3f}."
    )


def outlook(tails: pd.DataFrame) -> dict[str, str]:
    """Next year, and what conditioning on today changes."""
    today, cycle, independent, basel = (row for _, row in tails.head(4).iterrows())
    return {
        "outlook": (
            f"Over the next 12 months the baseline expects {today['mean']:,.1f} defaults (90% interval "
            f"{today['quantile_0.05']:,.0f} to {today['quantile_0.95']:,.0f}), against {cycle['mean']:,.1f} "
            "through the cycle."
        ),
        "tail": (
            f"The 99.9% quantile is {today['quantile_0.999']:,.0f} defaults from today's state, "
            f"{cycle['quantile_0.999']:,.0f} through the cycle, {independent['quantile_0.999']:,.0f} if "
            f"defaults were independent and {basel['quantile_0.999']:,.0f} under the Basel correlation."
        ),
    }


def term_structure(table: pd.DataFrame) -> str:
    """Where today lies against the long run."""
    today, cycle = (rows["probability"].to_numpy() for _, rows in table.groupby("forecast", sort=False))
    return (
        f"The coming period's default probability is {today[0] / cycle[0]:.2f} times its long-run level. "
        f"After {table['month'].max()} months it should be {today[-1] / cycle[-1]:.2f} times that "
        "level."
    )


def backtest(table: pd.DataFrame, predictions: pd.DataFrame) -> str:
    """How the baseline's yearly predictions fared, with its worst year."""
    if table.empty:
        return TOO_SHORT
    own, rivals = table.set_index("method").loc["coarse-grained"], table[table["method"] != "coarse-grained"]
    worst = predictions[predictions["method"] == "coarse-grained"].nsmallest(1, "log_score").iloc[0]
    gain, error = rivals["gain"], rivals["gain_se"]
    return (
        f"Over {own['blocks']:.0f} years, the baseline's 90% interval held {own['coverage']:.0%} of the "
        f"time. Its mean log score beats {some(gain < 0, 'rivals')}, {(gain < -2 * error).sum() or 'none'} "
        "of them by more than two standard errors. Its worst score came in the 12 months from "
        f"{worst['date']}, with {worst['defaults']:,} defaults against an interval of "
        f"{worst['lower']:,.0f} to {worst['upper']:,.0f}."
    )
