"""Findings of the chapter on the data, and what the paper's chapters say of a calendar."""

import numpy as np
import pandas as pd

from helpers.analysis import YES_ABOVE, Verdict
from helpers.book._format import named, number
from helpers.book.findings._words import listed, moves, odds
from helpers.data import observed

_OBSTACLES = {
    "yearly": "The data cannot tell. A yearly series has no months or quarters to compare.",
    "too short": "The data cannot tell. In under two years, a month's effect looks like a passing shock.",
    "turned off": "That was not asked: the calendar is off. Any that there is may pass for dependence.",
}


def counts(series: pd.DataFrame) -> str:
    """The series in a sentence or two."""
    series = observed(series)
    obligors = series["obligors"]
    defaults = series["defaults"]
    mean = defaults.mean()
    empty = (defaults == 0).sum()
    quiet = f"{empty:,} of the {len(series):,} had none" if empty else "every one had some"
    return (
        f"The portfolio starts with {obligors.iloc[0]:,} obligors and ends with {obligors.iloc[-1]:,}. A "
        f"period had {number(mean, ',.0f' if mean >= 10 else '.2g')} defaults on average, and {quiet}. "
        f"The most were {defaults.max():,}, in {defaults.idxmax()}."
    )


def calendar(answer: Verdict) -> str:
    """Whether there is a calendar, from the verdict."""
    if answer["calendar_obstacle"]:
        return _OBSTACLES[answer["calendar_obstacle"]]
    given = odds(answer["calendar_log_bayes_factor"] or 0)
    ratios = pd.Series(answer["calendar_ratios"])
    if answer["calendar"] == "yes":
        return (
            f"Yes, by {given}. The default rate is lowest in {ratios.idxmin()}, at {ratios.min():.0%} of "
            f"the usual, and highest in {ratios.idxmax()}, at {ratios.max():.0%}. The verdict allows "
            "for the time of year, and for the number of each weekday."
        )
    if answer["calendar"] == "no":
        return (
            f"No. The odds of month and weekday effects are {given}, and any that remain possible are faint."
        )
    return f"The data cannot tell. The odds of month and weekday effects are {given}."


def ignored_calendar(answer: Verdict) -> list[str]:
    """The warning for a chapter that keeps the paper's model, if the data call for one."""
    if answer["calendar"] != "yes":
        return []
    return [
        "This series has a calendar, and the paper's model has none. So the paper's fits read part "
        "of it as a jumpy path or as same-period dependence. The chapter on the data shows how much."
    ]


def days(effects: pd.DataFrame) -> str:
    """Which kinds of day move the rate."""
    rows = effects[effects["kind"] == "day"]
    clear = rows[(rows["lower"] > 1) | (rows["upper"] < 1)]
    if clear.empty:
        return "No kind of day has an effect whose 95% interval leaves out zero."
    names = ["an Easter holiday" if name == "Easter" else f"a {name}" for name in clear["name"]]
    changes = [f"{ratio - 1:+.1%} for {name}" for name, ratio in zip(names, clear["median"], strict=True)]
    return f"One more such day in a period changes its rate by {listed(changes)}."


def calendar_evidence(table: pd.DataFrame) -> str:
    """What becomes of the case for dependence once the calendar is in."""
    off, on = (rows.set_index("model") for _, rows in table.groupby("calendar"))
    lead = off["log_odds"].drop("binomial").idxmax()
    before, after = (
        rows["log_odds"].drop("binomial").max() - rows["log_odds"]["binomial"] for rows in (off, on)
    )
    opening = (
        f"Without the calendar, {named(lead)} beats the binomial by {odds(before)} under its best prior"
        if before > np.log(YES_ABOVE)
        else f"Without the calendar, the best odds of dependence are {odds(before)}"
    )
    return (
        f"{opening}. With it, the best odds of dependence are {odds(after)}, and Vasicek's asset correlation "
        f"{moves(off['residual']['vasicek'], on['residual']['vasicek'], '.2g')}."
    )


def false_alarm(is_demo: bool, found: bool) -> str:
    """What to add where a page has found a sign of dependence."""
    return " The demo has no dependence, so each of those is a false alarm." if is_demo and found else ""
