"""The chapter on forecasts."""

import pandas as pd

from coarse_defaults.blocks import twelve_month_totals
from coarse_defaults.fitting.sampling import mix_of
from coarse_defaults.forecasting.forecaster import Forecaster
from coarse_defaults.forecasting.outlook import CALM, CYCLE, TODAY, pd_table
from coarse_defaults.forecasting.result import assumptions
from coarse_defaults.forecasting.tails import PD_COLUMNS, rounded
from coarse_defaults.forecasting.wording import against_best_rival, failed_backtest, yearly_record
from coarse_defaults.words import month_and_year, number, simulated_count
from helpers.book.page import Page
from helpers.book.tables import Columns
from helpers.phrases import TOO_SHORT

_LEAST_DEFAULTS = 20  # in the year before a rise, or the ratio is mostly chance
WHOLE_YEARS = "month % 12 == 0 or month == month.max()"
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
        page.say("forecast_covariates", "This forecast has no covariates. The scenarios add them.")


def show_pds(page: Page, scenarios: pd.DataFrame, caption: str, columns: Columns | None = None) -> None:
    """`scenario_pds`, which a book writes once, and a joint fit writes with the same columns."""
    pds = scenarios.assign(segment=page.segment or "all", conditional=scenarios["probability"])
    page.table("scenario_pds", pds[["segment", "scenario", *PD_COLUMNS]], columns, caption, rows=WHOLE_YEARS)


def show_term_structure(page: Page, term: pd.DataFrame) -> None:
    page.table("term_structure", term, caption="The counts behind the fan.")
    columns = {
        "month": ("Months ahead", "d"),
        "point_in_time_cumulative": (TODAY, "percent"),
        "through_the_cycle_cumulative": (CYCLE, "percent"),
    }
    caption = "Cumulative PDs. The download has each period's, and marginal ones."
    page.table("pd_term_structure", pd_table(term), columns, caption, rows=WHOLE_YEARS)
    if not page.covariates:  # or the chapter on covariates writes this table
        show_pds(
            page, term[term["forecast"] == TODAY].assign(scenario="none"), "The point-in-time PDs alone."
        )


def dated(page: Page, tails: pd.DataFrame) -> pd.DataFrame:
    """The table `tails`, as it is exported."""
    last = page.series.index[-1].asfreq("M", "end")
    return tails.assign(first_month=str(last + 1), last_month=str(last + 12))


def worst_rise(page: Page, tails: pd.DataFrame) -> tuple[str, bool]:
    """The history's steepest rise from one year to the next, and whether it would pass the 99% quantile."""
    mix = mix_of(page.counts)
    totals = twelve_month_totals(mix.weighed if mix else page.series)
    year = 12 // page.counts.period_months
    rates = totals["defaults"] / totals["obligors"]
    changes = (rates / rates.where(totals["defaults"] >= _LEAST_DEFAULTS).shift(year)).dropna() - 1
    if not (changes.max() > 0 and rates.iloc[-1] > 0 and tails["obligors"].iloc[0]):
        return "", False
    risk = mix.coming_risk() if mix else 1
    again = year * rates.iloc[-1] * (1 + changes.max()) * risk * tails["obligors"].iloc[0]
    is_above = again > tails["quantile_0.99"].iloc[0]
    return (
        f"In the year to {month_and_year(changes.idxmax())}, the default rate rose by {changes.max():,.0%}"
        f"{', allowing for age and vintage' if mix else ''}. The same rise now would bring "
        f"{simulated_count(again, 0.005)} defaults, {'above' if is_above else 'within'} the 99% quantile."
    ), is_above


def show_tails(page: Page, tails: pd.DataFrame) -> None:
    """The table, and what today's state, rough years and the history say of it."""
    columns = {"forecast": ("Forecast", ""), **TAIL_COLUMNS, "shortfall_0.999": ("Shortfall 99.9%", "count")}
    caption = f"Defaults among {tails['obligors'][0]:,} obligors, rounded to what the simulation supports."
    page.table("tails", dated(page, tails), columns, caption)
    if not tails["obligors"][0]:  # a book that has run off
        return
    shown = rounded(tails).set_index("forecast")
    changes = [
        f"the {name} from {shown[column][CALM]} to {shown[column][TODAY]}"
        for name, column in {"mean": "mean", "99% quantile": "quantile_0.99"}.items()
    ]
    said = f"They take {' defaults, and '.join(changes)}."
    is_slight = shown["quantile_0.99"][CALM] == shown["quantile_0.99"][TODAY]
    page.say("rough_years", "They hardly move the 99% quantile." if is_slight else said, "Rough years.")
    history, mean, error = tails.loc[1, ["history_mean", "mean", "error"]]
    if abs(mean - history) > 0.15 * history:
        page.say(
            "outlook",
            f"Its mean is well {'above' if mean > history else 'below'} the "
            f"{simulated_count(history, error)} defaults that the history's periods would give on average.",
            f"{CYCLE}.",
        )
    page.say("worst_rise", worst_rise(page, tails)[0], "The steepest rise on record.")
    implied = tails.set_index("forecast")["asset_correlation"]
    page.say(
        "implied_correlation",
        f"A one-year Vasicek model would need a correlation of {number(implied[TODAY])} to match this "
        f"forecast's spread, or {number(implied[CALM])} without rough years. That figure leaves out what "
        "today's state already tells, so it does not replace the yearly asset correlation.",
        "For comparison.",
    )


def show_backtest(page: Page, skill: pd.DataFrame, past: pd.DataFrame) -> None:
    """How the forecast and its serious rivals fared at each horizon."""
    columns = {
        "scale": ("Months ahead", "d"),
        "name": ("Method", ""),
        "blocks": ("Predictions", "d"),
        "coverage": ("In 90% interval", ".0%"),
        "calibration": ("Calibration, p", "p"),
        "quantile_loss": ("Quantile loss", "significant"),
    }
    table = skill.assign(name=skill["method"].replace("coarse-grained", "the forecast"))
    page.table("backtest", table, columns, rows="not method.str.contains('average|rate')")
    sentences = [against_best_rival(rows, past) for _, rows in skill.groupby("scale")]
    page.say("backtest", " ".join([*sentences, yearly_record(skill, past)]) if sentences else TOO_SHORT)
    page.warn(*failed_backtest(skill))
