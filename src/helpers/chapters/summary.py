"""The summary's few lines, for a reader who has seen no other page."""

import numpy as np
import pandas as pd
from scipy import stats

from coarse_defaults.blocks import observed, twelve_month_totals
from coarse_defaults.fitting.sampling import mix_of
from coarse_defaults.forecasting.outlook import CALM, TODAY
from coarse_defaults.forecasting.scoring import prediction_scores
from coarse_defaults.forecasting.tails import rounded
from coarse_defaults.forecasting.wording import failed_backtest, yearly_record
from coarse_defaults.verdicts.wording import answers
from coarse_defaults.words import month_and_year, number, simulated_count
from helpers.book.page import Page

_LEAST_DEFAULTS = 20  # in the year before a rise, or the ratio is mostly chance


def _outlook(tails: pd.DataFrame, totals: pd.DataFrame) -> str:
    today, cycle = rounded(tails).head(2).to_dict("records")
    last = totals.index[-1].asfreq("M", "end")
    total = totals["defaults"].iloc[-1]
    before = "" if np.isnan(total) else f", after {total:,.0f} in the last twelve months"
    return (
        f"From {month_and_year(last + 1)} to {month_and_year(last + 12)}, the model expects {today['mean']} "
        f"defaults among {today['obligors']:,} obligors (90% interval {today['quantile_0.05']} to "
        f"{today['quantile_0.95']}){before}. From today's conditions, there is one chance in a hundred of "
        f"more than {today['quantile_0.99']} (the 99% quantile). Through the cycle, which starts from any "
        f"past month, that is {cycle['quantile_0.99']}."
    )


def _lately(years: pd.DataFrame) -> str:
    """The last twelve months' rate against the twelve before."""
    years = years.tail(2).dropna()
    if len(years) < 2 or not years["defaults"].any():
        return "The last two years cannot be compared."
    before, now = years["defaults"].astype(int)
    share = years["obligors"].iloc[1] / years["obligors"].sum()
    said = f"The last twelve months had {now:,} defaults, and the twelve before had {before:,}."
    if not before:
        return said
    if stats.binomtest(now, now + before, share).pvalue > 0.05:
        return f"{said} As a rate, that change is within chance."
    change = now / before * (1 - share) / share - 1
    return f"{said} The default rate is {'up' if change > 0 else 'down'} {abs(change):.0%}."


def _worst_changes(totals: pd.DataFrame, year: int, tails: pd.DataFrame, risk: float = 1) -> str:
    """The history's worst rise and fall from one year to the next, and that rise beside the model's tail."""
    rates = totals["defaults"] / totals["obligors"]
    changes = (rates / rates.where(totals["defaults"] >= _LEAST_DEFAULTS).shift(year)).dropna() - 1
    if changes.empty:
        return "The history is too short or too thin to measure a change from one year to the next."
    rise = (
        f"rose by up to {changes.max():,.0%} (in the year to {month_and_year(changes.idxmax())})"
        if changes.max() > 0
        else "never rose"
    )
    fall = (
        f"fell by up to {-changes.min():.0%} (in the year to {month_and_year(changes.idxmin())})"
        if changes.min() < 0
        else "never fell"
    )
    said = f"From one year to the next, the default rate {rise} and {fall}."
    if (totals["defaults"] < _LEAST_DEFAULTS).any():
        said += f" That leaves out changes from a year with under {_LEAST_DEFAULTS} defaults."
    if not rates.iloc[-1] > 0 or changes.max() <= 0:
        return said
    again = year * rates.iloc[-1] * (1 + changes.max()) * risk * tails["obligors"].iloc[0]
    place = "above" if again > tails["quantile_0.99"].iloc[0] else "within"
    said += f" The same rise now would bring {simulated_count(again, 0.005)} defaults"
    return f"{said}, {place} the model's 99% quantile."


def _implied(tails: pd.DataFrame) -> str:
    """The forecast's own correlation, so that the two cannot disagree."""
    implied = tails.set_index("forecast")["asset_correlation"]
    return (
        f"The forecast above implies {number(implied[TODAY])}, or {number(implied[CALM])} without the rough "
        "years that it assumes. It starts from what the counts can tell of today's PD, so use it only to "
        "compare that forecast with a one-year model of your own."
    )


def _guessed(series: pd.DataFrame) -> str:
    """Whether the obligors look like a round guess."""
    values = observed(series)["obligors"].unique()
    if len(values) > 1 and (values % 1000).any():
        return ""
    seen = (
        f"Every period has {values[0]:,} obligors"
        if len(values) == 1
        else "The obligors are all round thousands"
    )
    effect = "Rates and correlations depend on it; counts of defaults hardly do."
    return f"{seen}, which looks like a guess. {effect}"


def say_outlook(page: Page, tails: pd.DataFrame) -> None:
    """Next year, beside the past."""
    mix = mix_of(page.counts)
    weighed = ", allowing for age and vintage" if mix else ""
    totals = twelve_month_totals(mix.weighed if mix else page.series)
    year = 12 // page.counts.period_months
    years = totals.iloc[(len(totals) - 1) % year :: year]
    page.say("summary_outlook", _outlook(tails, totals), "Next year.")
    page.say("summary_lately", _lately(years), f"Lately{weighed}.")
    changes = _worst_changes(totals, year, tails, mix.coming_risk() if mix else 1)
    page.say("summary_history", changes, f"In the past{weighed}.")
    page.say("summary_obligors", _guessed(page.series), "The obligors.")


def say_answers(page: Page, tails: pd.DataFrame, past: pd.DataFrame) -> None:
    """The verdict without its evidence, and the backtest."""
    answer = page.verdict()
    said = answers(answer, page.is_demo)
    said["remaining_correlation"] = said["remaining_correlation"]._replace(answer=_implied(tails))
    names = {
        "mix": "mix",
        "correlation": "yearly_correlation",
        "episode": "stretch",
        "next_year": "remaining_correlation",
        "trend": "trend",
        "persistence": "persistence",
        "dependence": "same_month_dependence",
        "calendar": "calendar",
        "checks": "model_checks",
    }
    for name, key in names.items():
        page.say(f"summary_{name}", said[key].answer, said[key].question)
    skill = prediction_scores(past)
    page.say(
        "summary_backtest",
        " ".join([*failed_backtest(skill), yearly_record(skill, past)]),
        "Would the forecast have worked?",
    )
    page.warn(*answer.warnings)
