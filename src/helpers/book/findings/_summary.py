"""The summary's few lines, for a reader who has seen no other page."""

import numpy as np
import pandas as pd

from helpers import warnings_of
from helpers.analysis import YES_ABOVE, Verdict, prediction_scores
from helpers.book._format import number
from helpers.book.findings._forecast import failed_backtest, rounded, years_covered
from helpers.book.findings._verdict import doubtful_half_life, failed_by_chance, rise
from helpers.book.findings._words import listed, months

_FAILURES = {
    "calibration": "its intervals are of the wrong width or shape",
    "short-lag autocorrelation": "its errors run on from one period to the next",
    "yearly autocorrelation": "its errors repeat from year to year",
    "outliers": "it cannot explain some periods' counts",
    "halves": "it fits the two halves of the history differently",
}


def _persistence(answer: Verdict) -> str:
    if answer["persistence"] != "yes":
        return "No." if answer["persistence"] == "no" else "The data cannot tell."
    return (
        f"Yes. A rise or fall in default risk takes about {months(answer['half_life'])} months to halve. "
        f"That alone looks like a yearly asset correlation of {number(answer['yearly_correlation'])}."
    )


def _dependence(answer: Verdict) -> str:
    if answer["same_month_dependence"] != "yes":
        opening = "No" if answer["same_month_dependence"] == "no" else "The data cannot tell"
        return f"{opening}. At most, that would raise {rise(answer)}."
    caveat = ""
    if (answer["log_bayes_factor_without_heaviest"] or 0) <= np.log(YES_ABOVE):
        caveat = f", but the evidence rests on {listed(sorted(answer['heaviest_periods']))}"
    return f"Yes{caveat}. It raises {rise(answer)}."


def _calendar(answer: Verdict) -> str:
    if answer["calendar"] == "yes":
        ratios = pd.Series(answer["calendar_ratios"])
        low = ratios.idxmin()
        high = ratios.idxmax()
        return f"Yes, from {ratios[low]:.0%} of the usual rate in {low} to {ratios[high]:.0%} in {high}."
    if answer["calendar_obstacle"] == "turned off":
        return "That was not asked."
    return "No." if answer["calendar"] == "no" else "The data cannot tell."


def _model(answer: Verdict, is_demo: bool) -> str:
    results = pd.DataFrame(answer["checks"]).set_index("check")["result"]
    failed = results.index[results == "fail"]
    run = (results != "not run").sum()
    if len(failed):
        reasons = "; ".join(failed.map(_FAILURES))
        return f"The model fails {len(failed)} of {run} checks: {reasons}.{failed_by_chance(answer, is_demo)}"
    return f"The model passes all {run} checks." if run else "The series is too short to check the model."


def _backtest(past: pd.DataFrame) -> str:
    skill = prediction_scores(past)
    years = past[(past["method"] == "coarse-grained") & (past["scale"] == 12)]
    sentences = failed_backtest(skill)
    if 12 not in skill["scale"].to_numpy():
        return " ".join([*sentences, "The history is too short to test a yearly forecast."])
    held = years["defaults"].between(years["lower"], years["upper"]).sum()
    sentences = sentences or [
        f"The forecast passes its backtest, and its interval held {held} of {len(years)} years."
    ]
    sentences.append(years_covered(past))
    above = years[years["defaults"] > years["upper"]]
    if not above.empty:
        worst = above.sort_values("log_score").iloc[0]
        sentences.append(
            f"The year from {worst.date} brought {worst.defaults:,} defaults, where its interval ended at "
            f"{worst.upper:,.0f}."
        )
    if warnings_of(past):
        sentences.append("Some of the backtest's fits did not converge.")
    return " ".join(sentences)


def summary(answer: Verdict, tails: pd.DataFrame, past: pd.DataFrame, is_demo: bool) -> dict[str, str]:
    """The verdict, next year, and what failed its checks."""
    today, cycle = rounded(tails).head(2).to_dict("records")
    return {
        "summary_persistence": _persistence(answer) + doubtful_half_life(answer),
        "summary_dependence": _dependence(answer),
        "summary_calendar": _calendar(answer),
        "summary_outlook": (
            f"Among {today['obligors']:,} obligors, expect {today['mean']} defaults (90% interval "
            f"{today['quantile_0.05']} to {today['quantile_0.95']}), against {cycle['mean']} in an average "
            f"year. The model's chance of over {today['quantile_0.99']} is 1% or less."
        ),
        "summary_checks": f"{_model(answer, is_demo)} {_backtest(past)}",
    }
