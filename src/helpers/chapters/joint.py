"""The page on segments together."""

import pandas as pd
from scipy import stats

from coarse_defaults.joint.portfolio import JointForecast, portfolio_forecast
from coarse_defaults.joint.result import JointFit
from coarse_defaults.words import plural
from helpers.book.page import Page

from .forecast import TAIL_COLUMNS


def export_history(page: Page, fit: JointFit) -> None:
    page.warn(*fit.warnings)
    tables = {
        "segment_correlations": fit.correlations,
        "joint_eigenvalues": fit.eigenvalues,
        "joint_risk_shares": fit.risk_shares,
    }
    least = min(table["ess"].min() for table in tables.values())
    page.say("joint_draws", f"The least well sampled figure has {least:,.0f} effective draws.")
    for name, table in (tables | {"joint_checks": fit.checks}).items():
        page.table(
            name, table, digits=2
        )  # the draws keep fewer digits than most from one processor to another


def show_pds(page: Page, pds: pd.DataFrame) -> None:
    month = min(12, pds.groupby("scenario")["month"].max().min())
    first = pds[pds["month"] == month].set_index(["segment", "scenario"])["cumulative"].unstack(sort=False)
    columns = {f"under {name}": (name if page.scenarios else "No scenario", ".3%") for name in first}
    caption = f"The cumulative PD over the next {month} months."
    page.table("first_year_pds", first.add_prefix("under "), {"segment": ("Segment", ""), **columns}, caption)
    name = "sector_pds" if page.is_demo else "scenario_pds"  # which the demo's chapter on covariates writes
    page.table(name, pds, caption="Every segment, scenario and date, for a spreadsheet.", digits=2)


def show_portfolio(page: Page, fit: JointFit, ahead: JointForecast) -> None:
    """With no scenario, and then under each."""
    columns = TAIL_COLUMNS | {"error": ("Monte Carlo error", ".1%")}
    page.warn(*ahead.warnings)
    page.table("portfolio_forecast", ahead.total, {"forecast": ("Segments", ""), **columns})
    page.say("portfolio", ahead.outlook)
    totals = {}
    for name, scenario in page.scenarios.items():
        under = portfolio_forecast(fit, 12, scenario.frame)
        page.warn(*under.warnings)
        totals[name] = under.total.head(1)
    if totals:
        columns = {"scenario": ("Scenario", ""), "month": ("Months", "d"), **columns}
        caption = "The portfolio's defaults under each scenario."
        page.table("portfolio_scenarios", pd.concat(totals, names=["scenario"]), columns, caption)


def how_it_fared(record: pd.DataFrame) -> str:
    said = "The segments share too few years for this test. It needs six."
    if not record.empty:
        methods = record.set_index("method")
        joint, independent, summed = methods["inside"]
        best = {"joint": "the joint fit", "independent": "independence"}.get(
            methods["quantile_loss"].idxmin(), "one fit to the summed series"
        )
        said = (
            f"The joint fit's 90% interval held {joint} of {plural(record['years'].iloc[0], 'year')}. "
            f"Independence held {independent}, and one fit to the summed series {summed}. The least "
            f"quantile loss is that of {best}. So few years can show a gross failure, but not a sound tail."
        )
        if stats.binom.cdf(joint, record["years"].iloc[0], 0.9) < 0.05:
            said += " The joint forecast fails: it missed more years than chance usually gives."
    return said
