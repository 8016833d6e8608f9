"""The chapter on the verdict: its answers, its checks, and how often it errs."""

import pandas as pd

from coarse_defaults.verdicts.result import Verdict
from coarse_defaults.verdicts.wording import answers
from coarse_defaults.words import listed
from helpers.book.page import Page
from helpers.phrases import some
from helpers.study import verdict_rates

_SUGGESTS = [
    "Intervals of the wrong width or shape",
    "A path with more than one speed",
    "A calendar that is missed, or drifts",
    "A batch, a change of law, or an error",
    "A portfolio that changed between the halves",
    "A shock that is drawn once a year, as in the textbook",
]


def say_answers(page: Page, answer: Verdict, *names: str, suffix: str = "") -> None:
    """Each after its question, as the command prints it."""
    said = answers(answer, page.is_demo)
    for name in names:
        page.say(name + suffix, said[name].in_full, said[name].question)


def keep(page: Page, name: str, answer: Verdict) -> None:
    """Put it in results.json, and show its warnings."""
    page.record(name, answer.to_dict())
    page.warn(*answer.warnings)


def show_checks(page: Page, answer: Verdict) -> None:
    columns = {
        "check": ("Check", ""),
        "result": ("Result", ""),
        "p_value": ("p", "p"),
        "detail": ("What it saw", ""),
    }
    if answer.failed_checks:
        columns["suggests"] = ("That suggests", "")
    checks = pd.DataFrame(answer.checks)
    checks["suggests"] = pd.Series(_SUGGESTS).where(checks["result"] == "fail", "")
    page.table("model_checks", checks, columns)
    if answer.suggested_skip and "outliers" in answer.failed_checks:
        page.say(
            "outliers_and_stretch",
            "An outlier in or next to the stretch named above is part of the same event.",
        )


def show_outside(page: Page) -> None:
    """On series from outside the model."""
    rates = verdict_rates(pd.read_csv(page.data_dir / "outside_truth.csv"))
    above = rates[rates["yes"] > 0.05]
    cases = [f'"{row.truth}" with {row.obligors:,} obligors ({row.yes:.0%})' for row in above.itertuples()]
    page.say(
        "outside_truth",
        f"With {rates['series'].min()} series for each, false alarms are at most 5% in "
        f"{some(rates['yes'] <= 0.05, 'cases')}."
        + (f" They are higher for {listed(cases)}." if cases else "")
        + f" With no calendar, Vasicek's Bayes factor would give up to {rates['plain_yes'].max():.0%}.",
    )
    trend = rates.groupby(rates["truth"] == "trend")["trend"].max()
    page.say(
        "outside_trend",
        f"The trend there is small beside the cycle, and was found in at most {trend[True]:.0%} of its "
        f"series. The other cases drew a yes for a trend in at most {trend[False]:.0%}.",
    )
    page.table("outside_truth_verdicts", rates, caption="Every case.")
