"""Findings of the chapter on forecasts."""

import pandas as pd

from helpers import plural
from helpers.analysis import CALM, TODAY, choice_of, half_lives, interval, yearly_changes
from helpers.book._format import count, named, number
from helpers.book.findings._words import TOO_SHORT, leaning, listed_months, months
from helpers.data import is_observed, period_months
from helpers.fitting import Fit, as_posterior

_RAN = {1: "it ran high", -1: "it ran low"}


def known_in_advance(table: pd.DataFrame) -> str:
    """How much of a yearly correlation today's state gives away."""
    whole, left, share = (table.set_index("quantity").loc[name] for name in ("whole", "left", "share"))
    return (
        "In the long run, the forecast's path gives a yearly asset correlation of "
        f"{number(whole['median'])}. Knowing the state at the start of the year would settle "
        f"{share['median']:.0%} of the variance behind it (95% interval {share['lower']:.0%} to "
        f"{share['upper']:.0%}), and leave a correlation of {number(left['median'])}."
    )


def outlook(tails: pd.DataFrame) -> dict[str, str]:
    """Next year, and what conditioning on today changes."""
    today, cycle, independent, basel = (row for _, row in rounded(tails).head(4).iterrows())
    history = tails["history_mean"].iloc[1]
    mean = tails["mean"].iloc[1]
    agreement = "well above" if mean > history else "well below"
    if abs(mean - history) <= 0.15 * history:
        agreement = "close to"
    return {
        "outlook": (
            f"Among {today['obligors']:,} obligors, the model expects {today['mean']} defaults over the "
            f"next 12 months (90% interval {today['quantile_0.05']} to {today['quantile_0.95']}). Through "
            f"the cycle it expects {cycle['mean']}, {agreement} the {count(history, cycle['error'])} that "
            "the mean of the history's rates would give."
        ),
        "tail": (
            f"The 99.9% quantile is {today['quantile_0.999']} defaults at this point in time, "
            f"{cycle['quantile_0.999']} through the cycle, {independent['quantile_0.999']} if "
            f"defaults were independent and {basel['quantile_0.999']} under the Basel correlation."
        ),
    }


def rounded(tails: pd.DataFrame) -> pd.DataFrame:
    """The table with its counts as text, with no more digits than each row's error allows."""
    counts = tails.filter(regex="^(mean|quantile_|shortfall_)")
    return tails.assign(**{name: list(map(count, values, tails["error"])) for name, values in counts.items()})


def forecast_model(fitted: Fit) -> str:
    """Which model a forecast uses."""
    fitted = as_posterior(fitted)
    weight = choice_of(fitted).calendar_weight
    if 0 < weight < 1:
        return f"{named(fitted.model)}, with the calendar in {weight:.0%} of the futures"
    return f"{named(fitted.model)}, {'with' if fitted.calendar == 'on' else 'without'} the calendar"


def tail_by_prior(table: pd.DataFrame) -> str:
    """How far the tail moves with the prior."""
    ends = []
    for _, rows in table.groupby("forecast", sort=False):
        low, high = (count(end, rows["error"].max()) for end in rows["quantile_0.999"].agg(["min", "max"]))
        ends.append(f"stays at {low}" if low == high else f"runs from {low} to {high}")
    today, cycle = ends
    return f"At this point in time, the 99.9% quantile {today}. Through the cycle it {cycle}."


def term_structure(table: pd.DataFrame, fitted: Fit) -> str:
    """Where today lies against the cycle, and how fast that fades."""
    today, cycle = (
        rows.set_index("month")["cumulative"] for _, rows in table.groupby("forecast", sort=False)
    )
    pds = " ".join(
        f"The {month}-month PD is {number(100 * today[month])}% at this point in time, and "
        f"{number(100 * cycle[month])}% through the cycle."
        for month in sorted({min(12, today.index[-1]), today.index[-1]})
    )
    life = interval(half_lives(as_posterior(fitted)))
    return f"{pds} This fit's half-life is {months(life.median)} months."


def _one_horizon(table: pd.DataFrame, predictions: pd.DataFrame) -> str:
    methods = table.set_index("method")
    scale = table["scale"].iloc[0]
    own = methods.loc["coarse-grained"]
    rows = predictions[predictions["scale"] == scale]
    rows = rows[rows["method"] == "coarse-grained"]
    above = (rows["defaults"] > rows["upper"]).sum()
    below = (rows["defaults"] < rows["lower"]).sum()
    outcome = "fails" if own["calibration"] < 0.05 else "passes"
    weak = ", though so few blocks could hardly fail it" if outcome == "passes" and own["blocks"] < 20 else ""
    lean = leaning(methods)["coarse-grained"]
    bias = f" On average {_RAN[lean]}, with a mean PIT of {own['mean_pit']:.2f}." if lean else ""
    best = methods.drop("coarse-grained")["quantile_loss"].idxmin()
    loss = (
        f"{own['quantile_loss'] / methods.loc[best, 'quantile_loss']:.2f} times"
        if methods.loc[best, "quantile_loss"]
        else "no less than"
    )
    misses = rows[~rows["defaults"].between(rows["lower"], rows["upper"])]
    worst = ""
    if not misses.empty:
        row = misses.nsmallest(1, "log_score").iloc[0]
        worst = (
            f" Its worst miss was {'in' if scale < 12 else 'the year from'} {row.date}, with "
            f"{row.defaults:,} defaults against an interval of {row.lower:,.0f} to {row.upper:,.0f}."
        )
    return (
        f"Looking {plural(scale, 'month')} ahead, the forecast {outcome} the test of calibration{weak} "
        f"(p = {number(own['calibration'])}). Of {len(rows)} counts, {above or 'none'} fell above its 90% "
        f"interval and {below or 'none'} below.{bias} Its quantile loss is {loss} that of the best "
        f"rival, {best}.{worst}"
    )


def years_covered(predictions: pd.DataFrame) -> str:
    """Which years a backtest predicted. Any that hold a skipped period are missing between them."""
    starts = predictions[predictions["scale"] == 12]["date"].drop_duplicates()
    if starts.empty:
        return ""
    first = pd.Period(starts.min()).asfreq("M", "start")
    last = pd.Period(starts.max()).asfreq("M", "start") + 11
    missing = (last.ordinal + 1 - first.ordinal) // 12 - len(starts)
    less = f", less {plural(missing, 'year')} that could not be scored" if missing else ""
    return f"The backtest covers {first} to {last}{less}, and no other year."


def backtest(table: pd.DataFrame, predictions: pd.DataFrame) -> str:
    """How the forecast fared at each horizon."""
    if table.empty:
        return TOO_SHORT
    horizons = [_one_horizon(rows, predictions) for _, rows in table.groupby("scale")]
    return " ".join([years_covered(predictions), *horizons]).strip()


def rough_years(series: pd.DataFrame, tails: pd.DataFrame) -> str:
    """The far tail with rough years and without, beside the history's own worst rise."""
    shown = rounded(tails).set_index("forecast")
    sentences = [
        f"The {name} quantile is {shown[column][TODAY]} defaults with rough years, and {shown[column][CALM]} "
        "without."
        for name, column in {"99%": "quantile_0.99", "99.9%": "quantile_0.999"}.items()
        if CALM in shown.index
    ]
    changes = yearly_changes(series)
    if changes.empty or changes.max() <= 1:
        return " ".join(
            [*sentences, "The history has no rise from one year to the next that is large enough to measure."]
        )
    sentences.append(
        f"The history's own worst rise came in the twelve months to {changes.idxmax()}, whose default rate "
        f"was {changes.max():.2f} times that of the twelve before."
    )
    last = series.tail(12 // period_months(series))
    if is_observed(last).all() and last["defaults"].sum():
        total = last["defaults"].sum()
        sentences.append(
            f"The same rise on the last twelve months' {total:,} defaults would bring "
            f"{count(total * changes.max(), 0.002)}."
        )
    return " ".join(sentences)


def _fault(lean: int, coverage: float, blocks: int) -> str:
    """What went wrong. The width is blamed only if the 90% interval's coverage is off by more than chance."""
    faults = [_RAN[lean]] if lean else []
    chance = 1.64 * (0.9 * 0.1 / blocks) ** 0.5
    if coverage < 0.9 - chance:
        faults.append("its intervals were too narrow")
    elif coverage > 0.9 + chance and not lean:  # a last resort, since small counts always over-cover
        faults.append("its intervals were too wide")
    return " and ".join(faults) or "the counts bunched in parts of its range"


def failed_backtest(table: pd.DataFrame) -> list[str]:
    """The warning for a forecast that is not calibrated, if it is not."""
    failed = table[(table["method"] == "coarse-grained") & (table["calibration"] < 0.05)]
    if failed.empty:
        return []
    horizons: dict[str, list[int]] = {}
    for row, lean in zip(failed.itertuples(), leaning(failed), strict=True):
        horizons.setdefault(_fault(lean, row.coverage, row.blocks), []).append(row.scale)
    cases = [f"{listed_months(scales)} ahead, where {fault}" for fault, scales in horizons.items()]
    return [f"The forecast fails its backtest {', and '.join(cases)}. Do not rely on its quantiles there."]
