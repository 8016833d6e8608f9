"""The page on segments together."""

import pandas as pd

from coarse_defaults.joint.portfolio import JointForecast, portfolio_forecast
from coarse_defaults.joint.result import JointFit
from helpers.book.page import Page

from .forecast import TAIL_COLUMNS

_SHOWN = (12, 36, 60)  # months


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


def show_matrix(page: Page, fit: JointFit) -> None:
    page.say("joint_migration", fit.findings["joint_migration"])
    if fit.migration:
        matrix = fit.migration_matrix
        columns = {f"to_{name}": (name, ".2%") for name in matrix["segment"]}
        columns = {"segment": ("From", ""), **columns, "default": ("Default", ".3%")}
        caption = "Where obligors are a year later, at this history's mean moves and fitted PDs."
        page.table("migration_matrix", matrix, columns, caption, digits=2)


def show_pds(page: Page, pds: pd.DataFrame) -> None:
    """After one, three and five years, or where a scenario ends, or as far as they are known."""
    known = pds.dropna()
    is_last = known["month"] == known.groupby("scenario")["month"].transform("max")
    columns = {
        "segment": ("Segment", "group"),
        **({"scenario": ("Scenario", "")} if page.scenarios else {}),
        "month": ("Months", "d"),
        "cumulative": ("Cumulative PD", ".3%"),
        "cumulative_lower": ("2.5%", ".3%"),
        "cumulative_upper": ("97.5%", ".3%"),
    }
    page.table("lifetime_pds", known[known["month"].isin(_SHOWN) | is_last], columns)
    name = "sector_pds" if page.is_demo else "scenario_pds"  # which the demo's chapter on covariates writes
    page.table(name, pds, caption="Every segment, scenario and date, for a spreadsheet.", digits=2)


def show_cohorts(page: Page, fit: JointFit) -> None:
    """Each segment's cohorts together."""
    if fit.cohorts.empty:
        return
    rows = fit.cohorts[fit.cohorts["month"].isin(_SHOWN)].eval("defaults = obligors * cumulative")
    table = rows.groupby(["segment", "month"], sort=False).agg(
        cohorts=("start", "size"),
        obligors=("obligors", "sum"),
        defaults=("defaults", "sum"),
        lowest=("cumulative", "min"),
        highest=("cumulative", "max"),
    )
    table = table.eval("rate = defaults / obligors").reindex(fit.estimates["segment"], level="segment")
    columns = {
        "segment": ("Segment", "group"),
        "month": ("Months", "d"),
        "cohorts": ("Cohorts", "d"),
        "rate": ("In default", ".3%"),
        "lowest": ("Lowest", ".3%"),
        "highest": ("Highest", ".3%"),
    }
    page.table("cohort_rates", table, columns, "The past cohorts, weighted by their obligors.")
    page.table("cohorts", fit.cohorts.query("month % 12 == 0"), caption="Every cohort, after each year.")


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
        del under  # or its futures would stay in memory beside the next scenario's
    if totals:
        columns = {"scenario": ("Scenario", ""), "month": ("Months", "d"), **columns}
        caption = "The portfolio's defaults under each scenario."
        page.table("portfolio_scenarios", pd.concat(totals, names=["scenario"]), columns, caption)
