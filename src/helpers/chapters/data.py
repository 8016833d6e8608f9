"""The chapter on the data and its calendar."""

from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from coarse_defaults.blocks import observed, period_months, twelve_month_totals
from coarse_defaults.fitting.parallel import in_threads
from coarse_defaults.fitting.result import Fit
from coarse_defaults.fitting.sampling import mix_of, sample_posterior
from coarse_defaults.model.priors import MODELS
from coarse_defaults.read.counts import Counts
from coarse_defaults.results import interval
from coarse_defaults.style import BLUE, GREY, panels, plain_ticks
from coarse_defaults.verdicts import seasons
from coarse_defaults.verdicts.evidence import OPEN_OPTIONS, best_evidence
from coarse_defaults.words import as_odds, number
from helpers.book.page import Page


def _in_brief(series: pd.DataFrame) -> str:
    """The series in a sentence or two."""
    totals = twelve_month_totals(series)["defaults"].dropna()
    extremes = ""
    if len(totals) > 1 and period_months(series) < 12:
        extremes = (
            f" The worst twelve months, to {totals.idxmax()}, had {totals.max():,.0f}. The quietest, to "
            f"{totals.idxmin()}, had {totals.min():,.0f}."
        )
    defaults = observed(series)["defaults"]
    mean = defaults.mean()
    empty = (defaults == 0).sum()
    quiet = f"{empty:,} of the {len(defaults):,} had none" if empty else "every one had some"
    return (
        f"A period had {number(mean, ',.0f' if mean >= 10 else '.2g')} defaults on average, and {quiet}. "
        f"The most were {defaults.max():,}, in {defaults.idxmax()}.{extremes}"
    )


def show_counts(page: Page) -> None:
    """What was read."""
    page.say("counts", _in_brief(page.series))
    page.say("account", page.counts.account)
    counts = page.series.where(page.series["obligors"] > 0, axis=0).astype("Int64")
    page.table("counts", counts, caption="Every period's counts.")


def show_notes(page: Page) -> None:
    """What the reader noticed."""
    page.table(
        "data_remarks", pd.DataFrame({"remark": page.notes}, dtype=str), {"remark": ("Notes on the data", "")}
    )
    page.warn(*page.counts.misread)


def _fit(page: Page, counts: Counts, model: str, calendar: str, draws: int) -> Fit:
    options = replace(
        OPEN_OPTIONS, calendar=calendar, draws=draws, seed=page.seed, cache=page.cache, mix=mix_of(counts)
    )
    return sample_posterior(counts, model, options)


def calendar_effects(page: Page) -> pd.DataFrame:
    """Those of the model that the verdict favours, under its priors."""
    return seasons.calendar_effects(_fit(page, page.counts, page.verdict().favoured_model, "on", page.draws))


def calendar_evidence(page: Page, counts: Counts, draws: int) -> pd.DataFrame:
    """Each model without the calendar and with it. `log_odds` is its log Bayes factor against the first."""
    fits = in_threads(
        _fit, [(page, counts, model, each, draws) for each in ("off", "on") for model in MODELS]
    )
    page.warn(*(text for each in fits for text in each.warnings))
    return pd.DataFrame(
        {
            "model": each.model,
            "calendar": each.options.calendar,
            "log_odds": best_evidence(each) - best_evidence(fits[0]),
            "residual": np.median(each.theta.residual) or np.nan,
            **interval(each.half_lives).columns("half_life"),
        }
        for each in fits
    )


def case_for_dependence(table: pd.DataFrame) -> str:
    """What becomes of the case for dependence once the calendar is in."""
    off, on = (rows.set_index("model") for _, rows in table.groupby("calendar"))
    before, after = (
        rows["log_odds"].drop("binomial").max() - rows["log_odds"]["binomial"] for rows in (off, on)
    )
    return (
        f"The better extension's Bayes factor is {as_odds(before)} without the calendar, and "
        f"{as_odds(after)} with it. The asset correlation goes from "
        f"{number(off['residual']['vasicek'])} to {number(on['residual']['vasicek'])}."
    )


def plot_calendar(effects: pd.DataFrame) -> Figure:
    """How each month, and one more of each day, changes the default rate."""
    figure, grid = panels(2, columns=1, height=2.1)
    titles = {"season": "By time of year", "day": "For one more such day in the period"}
    for axes, (kind, title) in zip(grid, titles.items(), strict=True):
        rows = effects[effects["kind"] == kind]
        names = rows["name"].where(rows["name"] == "Easter", rows["name"].str[:3])
        axes.axhline(0, color=GREY, linewidth=1)
        axes.vlines(names, rows["lower"] - 1, rows["upper"] - 1, color=BLUE)
        axes.plot(names, rows["median"] - 1, "o", color=BLUE)
        axes.set_title(title)
        plain_ticks(axes.yaxis, percent=True)
    figure.supylabel("Change in the default rate")
    return figure
