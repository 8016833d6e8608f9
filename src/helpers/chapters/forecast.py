"""The chapter on forecasts."""

import pandas as pd

from coarse_defaults.forecasting.forecaster import Forecaster
from coarse_defaults.forecasting.outlook import CALM, CYCLE, TODAY, pd_table
from coarse_defaults.forecasting.result import assumptions
from coarse_defaults.forecasting.tails import PD_COLUMNS, rounded
from coarse_defaults.forecasting.wording import against_best_rival, failed_backtest, yearly_record
from coarse_defaults.words import named, number, simulated_count
from helpers.book.page import Page
from helpers.phrases import TOO_SHORT

TAIL_COLUMNS = {
    "mean": ("Mean", "count"),
    "quantile_0.99": ("99%", "count"),
    "quantile_0.999": ("99.9%", "count"),
    "shortfall_0.99": ("Shortfall 99%", "count"),
}


def say_assumptions(page: Page, fitted: Forecaster, tails: pd.DataFrame) -> None:
    page.say("forecast_assumptions", assumptions(fitted, tails["drift"][0]))
    if page.foreseen:
        page.say(
            "forecast_covariates",
            "The covariates' lags give their values for next year, so this forecast uses them. Once those "
            "end, they keep their last. Through the cycle, they replay the history.",
        )
    elif page.covariates:
        page.say("forecast_covariates", "This forecast has no covariates. Their own chapter adds them.")


def show_pds(page: Page, scenarios: pd.DataFrame, caption: str) -> None:
    """`scenario_pds`, which a book writes once, and a joint fit writes with the same columns."""
    pds = scenarios.assign(segment=page.segment or "all", conditional=scenarios["probability"])
    page.table(
        "scenario_pds",
        pds[["segment", "scenario", *PD_COLUMNS]],
        caption=caption,
    )


def show_term_structure(page: Page, term: pd.DataFrame) -> None:
    pds = pd_table(term)
    today, cycle = 100 * pds.set_index("month").filter(like="cumulative").loc[12]
    page.table("term_structure", term)
    said = (
        f"The 12-month PD is {number(today)}% at this point in time, and {number(cycle)}% through the cycle."
    )
    page.say("term_structure", "" if pd.isna(today) else said)
    page.table("pd_term_structure", pds, caption="Each period's marginal and cumulative PD.")
    if not page.covariates:  # or the chapter on covariates writes this table
        show_pds(
            page, term[term["forecast"] == TODAY].assign(scenario="none"), "The point-in-time PDs alone."
        )


def show_tails(page: Page, tails: pd.DataFrame) -> None:
    """The table, and what today's state and rough years change."""
    last = page.series.index[-1].asfreq("M", "end")
    dated = tails.assign(
        name=tails["forecast"].map(named), first_month=str(last + 1), last_month=str(last + 12)
    )
    columns = {"name": ("Forecast", ""), **TAIL_COLUMNS, "shortfall_0.999": ("Shortfall 99.9%", "count")}
    caption = f"Defaults among {tails['obligors'][0]:,} obligors, rounded to what the simulation supports."
    page.table("tails", dated, columns, caption)
    shown = rounded(tails).set_index("forecast")
    history, mean, error = tails.loc[1, ["history_mean", "mean", "error"]]
    agreement = "well above" if mean > history else "well below"
    if abs(mean - history) <= 0.15 * history:
        agreement = "close to"
    page.say(
        "outlook",
        f"The model expects {shown['mean'][TODAY]} defaults from today, and {shown['mean'][CYCLE]} through "
        f"the cycle. That is {agreement} the {simulated_count(history, error)} that the history's mean rate "
        "would give.",
    )
    far = shown["quantile_0.999"]
    page.say("rough_years", f"Rough years take the 99.9% quantile from {far[CALM]} defaults to {far[TODAY]}.")


def say_backtest(page: Page, skill: pd.DataFrame, past: pd.DataFrame) -> None:
    """How the forecast fared at each horizon."""
    sentences = [against_best_rival(rows, past) for _, rows in skill.groupby("scale")]
    page.say("backtest", " ".join([*sentences, yearly_record(skill, past)]) if sentences else TOO_SHORT)
    page.warn(*failed_backtest(skill))
