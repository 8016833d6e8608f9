"""The summary: one printed page, for a reader who has seen no other."""

from typing import NamedTuple

import pandas as pd

from coarse_defaults.blocks import PERIODS, observed, twelve_month_totals
from coarse_defaults.forecasting.outlook import CALM, TODAY, UNSIGNED
from coarse_defaults.forecasting.scoring import own_years, prediction_scores
from coarse_defaults.forecasting.tails import rounded
from coarse_defaults.forecasting.wording import beyond_99, failed_backtest, miscalibrated
from coarse_defaults.verdicts.headline import is_textbook
from coarse_defaults.verdicts.result import Verdict
from coarse_defaults.verdicts.wording import answers
from coarse_defaults.words import in_months, listed, month_and_year, number, plural
from helpers.book.page import Page
from helpers.book.show import show_warning

from .covariates import deciding_stretch
from .forecast import dated, worst_rise

_ROOM = 230  # words of doubts and warnings that fit on the sheet
_SCENARIOS = 60  # the words that they may take from it
_CYCLE = 10  # years: fewer seldom hold both a boom and a bust


class Results(NamedTuple):
    """What the summary rests on."""

    answer: Verdict
    tails: pd.DataFrame
    past: pd.DataFrame  # the backtest's predictions
    years: pd.DataFrame  # the sums over each twelve months that end as the history does
    scenarios: pd.DataFrame | None  # their tails
    warnings: list[str]


class Doubt(NamedTuple):
    name: str
    lead: str
    text: str


def gather(page: Page) -> Results:
    """Only a warning that the counts are not what they seem comes before the figures."""
    page.warn(*page.counts.misread)
    with page.holding_warnings() as warnings:
        page.warn(*page.counts.cautions)  # the gravest first
        tails, past = page.forecast()
        answer = page.verdict()
        page.warn(*answer.warnings)
        scenarios = None
        if page.scenarios:
            page.warn(*page.verdict(page.covariates).warnings)
            _, scenarios = page.scenario_forecasts()
    page.record("verdict", answer.to_dict())
    year = 12 // page.counts.period_months
    totals = twelve_month_totals(page.series).iloc[year - 1 :]
    years = totals.iloc[(len(totals) - 1) % year :: year]
    return Results(answer, tails, past, years.assign(obligors=years["obligors"] / year), scenarios, warnings)


def _last_year(years: pd.DataFrame, today: int) -> str:
    if years.empty or years.iloc[-1].isna().any():
        return ""
    obligors, defaults = years.iloc[-1]
    among = f", among {obligors:,.0f} obligors on average" if abs(obligors - today) > 0.1 * today else ""
    return f" The last twelve months had {defaults:,.0f}{among}."


def _record(past: pd.DataFrame) -> str:
    """Whether such ranges have worked, which must not reassure where the backtest fails."""
    held = own_years(past)["held"]
    if len(held) < 3:
        return ""
    if 12 in miscalibrated(prediction_scores(past))["scale"].to_numpy():
        return " But such forecasts fail their backtest."
    return f" In the backtest, such 90% ranges held the count in {held.sum()} of {len(held)} years."


def say_outlook(page: Page, found: Results) -> None:
    today = rounded(found.tails).iloc[0]
    obligors = today["obligors"]
    if not obligors:
        page.say(
            "summary_outlook", "No loans are left at the history's end.", "There is nothing to forecast."
        )
        return
    mean, median = found.tails.loc[0, ["mean", "quantile_0.5"]]
    last = page.series.index[-1].asfreq("M", "end")
    leaving = "" if page.counts.vintages is None else ", and some loans will be repaid"
    skew = f" A few bad outcomes lift that mean, and the median is {today['quantile_0.5']}."
    page.say(
        "summary_outlook",
        f"That is {number(100 * mean / obligors)}% of the {obligors:,} obligors (borrowers) at its start."
        f"{skew if mean > 1.15 * median + 1 else ''} New lending is not counted{leaving}."
        f"{_last_year(found.years, obligors)} There is a 90% chance of {today['quantile_0.05']} to "
        f"{today['quantile_0.95']}, and a 1% chance of more than {today['quantile_0.99']} (the 99% quantile)."
        f"{_record(found.past)}",
        f"We expect {today['mean']} defaults in the year from {month_and_year(last + 1)}.",
    )
    if found.scenarios is None:
        return
    months = found.scenarios["month"].min()
    first = rounded(found.scenarios[found.scenarios["month"] == months])
    each = listed([f'{row.mean} under "{row.scenario}"' for row in first.itertuples()])
    sentences = [f"The forecast above uses no scenario. In {plural(months, 'month')}, we expect {each}."]
    if any(UNSIGNED in text for text in found.warnings):
        sentences.append("Do not rely on these: the data cannot tell which way a scenario moves defaults.")
    sentences.append(deciding_stretch(page.verdict(page.covariates)))
    page.say("summary_scenarios", " ".join(sentences).strip(), "Scenarios.")


def show_downloads(page: Page, found: Results) -> None:
    years = found.years.rename_axis("last_period")
    page.table("yearly_counts", years, caption="The past years in the chart.")
    page.table("tails", dated(page, found.tails), caption="Next year's quantiles, in the first row.")


def say_correlation(page: Page, answer: Verdict) -> None:
    """The one figure, and in a sentence each what lies behind it."""
    said = answers(answer)["yearly_correlation"]
    page.say("summary_correlation", said.answer, said.question)
    if answer.yearly_correlation is None or is_textbook(answer):
        return
    period = PERIODS[answer.period_months]
    lower, median, upper = map(in_months, answer.interval("half_life"))
    rise = f"{max(answer.quantile_99_rise, 0.01):.0%}"
    persistence = {
        "yes": f"Good and bad times persist: half of a rise in risk fades in {median} months ({lower} to "
        f"{upper}).",
        "no": f"Risk does not persist from one {period} to the next.",
        "cannot tell": "The data cannot tell whether good and bad times persist.",
    }
    dependence = {
        "yes": f"Defaults also bunch within a {period}. That may be contagion or a passing shock, but "
        "booking in batches and linked borrowers would look the same.",
        "no": f"Within a {period}, defaults show no dependence on each other.",
        "cannot tell": f"Dependence between the defaults of one {period} is unproved. The forecast allows "
        f"for it, and it adds at most about {rise} to the 99% quantile.",
    }
    causes = f"{persistence[answer.persistence]} {dependence[answer.same_month_dependence]}"
    if answer.mix_share is not None:
        causes = (
            f"It is what is left once the loans' age and vintage have explained {answer.mix_share:.0%} of "
            f"the yearly rate's variance. {causes}"
        )
    page.say("summary_causes", causes, "Where does it come from?")


def _guessed(series: pd.DataFrame) -> str:
    """Whether the obligors look like a round guess."""
    values = observed(series)["obligors"].unique()
    if len(values) > 1 and (values % 1000).any():
        return ""
    seen = f"Every period has {values[0]:,}" if len(values) == 1 else "They are all round thousands"
    return f"{seen}. Rates and correlations depend on them, though counts of defaults hardly do."


def doubts(page: Page, found: Results) -> list[Doubt]:
    """Those that these counts give cause for, the gravest first."""
    answer, tails, past = found.answer, found.tails, found.past
    said = answers(answer, page.is_demo)
    skill = prediction_scores(past)
    far = rounded(tails).set_index("forecast")["quantile_0.99"]
    rough = (
        "We assume that one year in ten is rough, with far larger shocks than usual. Without that, the 99% "
        f"quantile would be {far[CALM]} in place of {far[TODAY]}."
    )
    rise, is_above = worst_rise(page, tails)
    years = len(observed(page.series)) * page.counts.period_months / 12
    short = (
        f"Its {number(years)} years may not hold a whole credit cycle, so the correlation and the tail may "
        "well be too low."
    )
    if len(own_years(past)) < 3:
        short += " They are too few to test a yearly forecast."
    drift = tails["drift"][0] - 1
    momentum = (
        f"It carries on the last year's surprise, which {'raises' if drift > 0 else 'lowers'} the expected "
        f"defaults by {abs(drift):.0%}. That will be wrong if the rate is about to turn."
    )
    trend = (
        f"Over the history it {'raises' if answer.trend_ratio > 1 else 'lowers'} the rate by "
        f"{abs(answer.trend_ratio - 1):,.0%}, and the forecast does not extend it. Taken for a cycle, it "
        f"would make the correlation {number(answer.yearly_correlation_without_trend or 0)}."
    )
    stretch = said["stretch"].answer.replace("Yes, ", "It is ", 1) if answer.stretch else ""
    checks = said["model_checks"].answer if answer.failed_checks else ""
    candidates = [
        Doubt("backtest", "Past forecasts went wrong.", " ".join(failed_backtest(skill))),
        Doubt("stretch", "One stretch of history weighs heavily.", stretch),
        Doubt("short", "The history is short.", short if years < _CYCLE else ""),
        Doubt("rough_years", "The tail rests on an assumption.", "" if far[CALM] == far[TODAY] else rough),
        Doubt("passed_99", "The 99% quantile has been passed.", beyond_99(past)),
        Doubt("checks", "The model behind the correlation misses something.", checks),
        Doubt("trend", "The rate has a trend.", trend if answer.trend == "yes" else ""),
        Doubt("history", "A past rise would break the 99% quantile.", rise if is_above else ""),
        Doubt(
            "momentum",
            "The forecast has momentum.",
            momentum if abs(drift) > 0.05 and tails["mean"][0] else "",
        ),
        Doubt("obligors", "The obligors look like a guess.", _guessed(page.series)),
    ]
    return [each for each in candidates if each.text]


def _words(*texts: str) -> int:
    return len(" ".join(texts).split())


def say_doubts(page: Page, found: Results) -> None:
    """The gravest doubts and warnings that the page has room for. Other pages have the rest."""
    room = _ROOM - _SCENARIOS * (found.scenarios is not None) - _words(*page.counts.misread)
    # The lines above and the doubts already tell of scenarios and of the stretch.
    warnings = [text for text in found.warnings if UNSIGNED not in text and "give --skip" not in text]
    shown = list(page.counts.unfinished)  # which no other page has
    for text in warnings:
        if text not in shown and _words(*shown, text) < room / 3:
            shown.append(text)
    room -= _words(*shown)
    nothing = Doubt("none", "Nothing in these counts stands out.", "The assumptions remain.")
    is_quiet = not (found.warnings or page.counts.misread)
    others = []
    for place, doubt in enumerate(doubts(page, found) or [nothing] * is_quiet):
        room -= _words(doubt.lead, doubt.text)
        if room > 0 or place < 2 or doubt.name == "rough_years":
            page.say(f"summary_{doubt.name}", doubt.text, doubt.lead)
        else:
            others.append(doubt.lead)
    if more := len(set(warnings) - set(shown)):
        others.append(f"There {'are' if more > 1 else 'is'} {plural(more, 'further warning')}.")
    page.say("summary_others", " ".join(others), "Also, on the other pages.")
    for text in shown:
        show_warning(text)
