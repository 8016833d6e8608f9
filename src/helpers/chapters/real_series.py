"""The page on real series, from the stored results of benchmarks/real_series.py and real_years.py."""

import pandas as pd
from matplotlib.figure import Figure

from coarse_defaults.style import BLUE, RED, panels, plain_ticks, with_legend
from helpers.book.page import Page
from helpers.phrases import benchmark

from .direct import SMALL_SHARE

_PROVINCES = {
    "AB": "Alberta",
    "BC": "British Columbia",
    "MB": "Manitoba",
    "NB": "New Brunswick",
    "NL": "Newfoundland",
    "NS": "Nova Scotia",
    "ON": "Ontario",
    "PE": "Prince Edward Island",
    "QC": "Quebec",
    "SK": "Saskatchewan",
}
_SHORT_NAMES = {
    **{f"canada_provinces {code}": name for code, name in _PROVINCES.items()},
    "flanders_sectors ": "Flanders, ",
    r"\w+_countries ": "",
    "us_banks": "US banks",
    "petitions|.from.2003|.support|.restaurants": "",
    "south.a": "S. A",
    "hong.k": "Hong K",
    "wales": "Wales",
    "ict$": "ICT",
    "_": " ",
}
# Each panel's title, scale and ticks
_PANELS: dict[str, tuple[str, str, list[float]]] = {
    "yearly_correlation": ("Yearly correlation\n(log scale)", "log", [0.001, 0.01, 0.1]),
    "half_life": ("Half-life in months\n(log scale)", "log", [1, 10, 100, 1000]),
    "known_in_advance": ("Known in\nadvance", "linear", [0, 0.5, 1]),
    "quantile_99_rise": ("Dependence adds\nto 99% quantile", "linear", [0, 0.01, 0.02]),
}
_CLAIMS = {
    "scaling": "Variance falls more\nslowly than 1/k",
    "order": "The months' order\nwidens the years",
    "correlation": "Default correlation\ngrows with k",
    "index": "Probit index\ngrows with k",
    "shares": "Direct shares\ngrow with k",
    "small": "Renormalized\nshares are small",
    "gain": "Renormalized fits\npredict better",
    "memory": "Our test: new paths have\nthe data's memory",
}
_ANSWERS = {"holds": BLUE, "cannot tell": "#cccccc", "fails": RED}


def results() -> pd.DataFrame:
    """A row for each series."""
    real = benchmark("real_series")
    names = real["series"]
    for long, short in _SHORT_NAMES.items():
        names = names.str.replace(long, short, regex=True)
    return real.assign(series=names.str[0].str.upper() + names.str[1:].str.strip())


def plot_verdicts(real: pd.DataFrame) -> Figure:
    rows = real.sort_values("half_life").reset_index()
    figure, grid = panels(len(_PANELS), height=5.8, sharey=True)
    for axes, (name, (title, scale, ticks)) in zip(grid, _PANELS.items(), strict=True):
        if f"{name}_lower" in rows:
            axes.hlines(rows.index, rows[f"{name}_lower"], rows[f"{name}_upper"], linewidth=1)
        axes.plot(rows[name], rows.index, "o", markersize=4)
        axes.set(title=title, xscale=scale)
        plain_ticks(axes.xaxis, percent=scale == "linear")
        axes.set_xticks(ticks)
        axes.minorticks_off()
        axes.tick_params(labelsize=10)
    unproved = rows[rows["same_month_dependence"] != "yes"]
    axes.plot(unproved["quantile_99_rise"], unproved.index, "o", color="white", markersize=2)
    grid[0].set(
        xlim=(1e-4, None), yticks=rows.index, yticklabels=rows["series"], ylim=(-0.7, len(rows) - 0.3)
    )
    return figure


def show_verdicts(page: Page, real: pd.DataFrame) -> None:
    yes = (real[["persistence", "calendar", "trend"]] == "yes").sum()
    proved = real[real["same_month_dependence"] == "yes"]
    page.say(
        "real_verdicts",
        f"Of {len(real)} series, persistence shows in {yes['persistence']}, seasonality in "
        f"{yes['calendar']} and a trend in {yes['trend']}. The median half-life is "
        f"{real['half_life'].median():.0f} months, and the median share of the yearly correlation that is "
        f"known in advance is {real['known_in_advance'].median():.0%}. Dependence within a month shows in "
        f"{len(proved)}, where it adds at most {proved['quantile_99_rise'].max():.1%} to next year's 99% "
        f"quantile. The model fails a check in {(real['failed_checks'] > 0).sum()}.",
    )
    page.table("real_series", real, caption="Every series.")


def show_loan_books(page: Page) -> None:
    books = benchmark("loan_books").fillna("")
    columns = {
        "Segment": ("Book", ""),
        "defaults": ("Defaults", ",d"),
        "Yearly correlation": ("Yearly correlation", ""),
        "Note": ("Note", ""),
        "left_out": ("Unfinished, and left out", ""),
    }
    page.table("loan_books", books.assign(Segment=books["Segment"].str.title()), columns)


def _tally(real: pd.DataFrame) -> pd.DataFrame:
    """(claim, answer): the number of series."""
    rows = {claim: real[f"claim:{claim}"].value_counts().reindex(_ANSWERS, fill_value=0) for claim in _CLAIMS}
    return pd.DataFrame(rows).T


def plot_claims(real: pd.DataFrame) -> Figure:
    figure, (axes,) = panels(1, height=4.1)
    _tally(real).rename(_CLAIMS).plot.barh(stacked=True, color=_ANSWERS, width=0.7, legend=False, ax=axes)
    axes.invert_yaxis()
    axes.set_xlabel("Series")
    return with_legend(figure)


def say_claims(page: Page, real: pd.DataFrame) -> None:
    fails = _tally(real)["fails"]
    share = real["monthly_share"]
    falling = real["claim:index"] == "fails"
    page.say(
        "real_mechanism",
        f"The default correlation grows with the PD anyway, so the probit index is the harder test. It falls "
        f"in {fails['index']} series, whose monthly noise averages out in a year. Their median "
        f"monthly covariance share is {share[falling].median():.0%}, against {share[~falling].median():.0%} "
        "elsewhere.",
        "The mechanism.",
    )
    page.say(
        "real_baseline",
        f"Its new paths miss the data's memory in {fails['memory']} series. Seasonality may be why, but too "
        "few series lack it to tell.",
        "The baseline.",
    )
    flat = real[real["claim:shares"] != "holds"]
    page.say(
        "real_shares",
        f"The share seldom grows. In {(flat['monthly_share'] > SMALL_SHARE).sum()} series it is over "
        f"{SMALL_SHARE:.0%} in single months already, and in {(flat['half_life'] > 12).sum()} the half-life "
        "is over a year, so that a path can follow yearly counts.",
        "Direct fits.",
    )
    page.say("real_remedy", why_the_gain_is_rare(real), "Renormalized fits.")


def why_the_gain_is_rare(real: pd.DataFrame) -> str:
    """What sets apart the series in which the renormalized extensions beat the direct binomial."""
    monthly = real["defaults"] / real["months"]
    gains = real["claim:gain"] == "holds"
    most = monthly[gains].max()
    largest = real["monthly_share"][gains].max()
    alike = (monthly <= most) & (real["monthly_share"] <= largest) & ~gains
    return (
        f"The gain shows in only {gains.sum()} series, and {alike.sum() or 'no'} others have both so few "
        f"defaults (up to {most:.0f} a month) and so small a monthly share (up to {largest:.0%}). Elsewhere, "
        "an extension probably calls so much of each month's change dependence that its paths no longer copy "
        "the counts, and gain little from using them twice."
    )


def show_record(page: Page) -> None:
    """The forecast's, beside its rivals'."""
    years = benchmark("real_years")
    shown = years.query("truth == 'real' and month == 1 and horizon == 12")
    shown = shown[~shown["forecast"].str.startswith("release")]
    own = shown.query("forecast == 'the forecast'").iloc[0]
    columns = {
        "forecast": ("Forecast", ""),
        "loss": ("Quantile loss, over ours", ".2f"),
        "above_99": ("Years above 99%", "d"),
        "inside_90": ("In 90% interval", ".0%"),
    }
    caption = (
        f"Twelve months from each January: {own['years']:.0f} years of {own['series']:.0f} series. AutoETS "
        "is statsforecast's, and Chronos-2 is Amazon's pretrained model. Their losses are quoted from a run "
        "that summed their monthly quantiles, and narrowed the range by a factor chosen in their favour."
    )
    page.table("real_years_chosen", shown.sort_values("loss"), columns, caption)
    far = shown.set_index("forecast")["above_999"]
    page.say(
        "real_roughness",
        f"Rough years are for the far tail: {far['no rough years']:.0f} years passed the 99.9% quantile "
        f"without them, and {far['the forecast']:.0f} with them, where {own['years'] / 1000:.1f} are "
        "expected.",
    )
    change = 1 / years.query("forecast == 'no momentum' and horizon == 12").set_index("truth")["loss"] - 1
    real = change["real"]
    simulated = change.drop("real")
    page.say(
        "real_years",
        f"Momentum changes the loss by {real.min():+.0%} to {real.max():+.0%}, by the month in which the "
        "year starts. On series simulated from the paper's models, which have none, it changes the loss by "
        f"{simulated.min():+.0%} to {simulated.max():+.0%}.",
    )
    page.table("real_years", years, caption="Every case, and three years ahead.")
