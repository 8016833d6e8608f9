"""A backtest in words."""

import pandas as pd
from scipy import stats

from coarse_defaults.words import listed, month_and_year, plural

from .scoring import own_years

_BACKTEST_FAILS_BELOW = 0.05  # a p-value


def against_best_rival(table: pd.DataFrame, predictions: pd.DataFrame) -> str:
    """How the forecast fared at the one horizon of this table."""
    methods = table.set_index("method")
    own = methods.loc["coarse-grained"]
    fails = own["calibration"] < _BACKTEST_FAILS_BELOW
    outcome = f"{'fails' if fails else 'passes'} the test of calibration"
    if own["blocks"] < 30 and not fails:
        outcome += f", which is a weak one on {own['blocks']:.0f} predictions"
    rival = methods.drop("coarse-grained")["quantile_loss"].idxmin()
    losses = predictions[predictions["scale"] == own["scale"]].pivot_table("quantile_loss", "date", "method")
    lead = losses[rival] - losses["coarse-grained"]
    standing = f"scores {'better' if lead.mean() > 0 else 'worse'} than its best rival, though within chance"
    if abs(lead.mean()) > 2 * lead.sem():
        standing = f"{'beats' if lead.mean() > 0 else 'trails'} its best rival"
    return f"Looking {plural(own['scale'], 'month')} ahead, the forecast {standing}. It {outcome}."


def _fault(mean_pit: float, coverage: float, blocks: int) -> str:
    """What went wrong. The level and the width are blamed only if they are off by more than chance."""
    found = []
    if abs(mean_pit - 0.5) > 1.64 / (12 * blocks) ** 0.5:
        found.append(f"it predicted too {'many' if mean_pit < 0.5 else 'few'} defaults")
    chance = 1.64 * (0.9 * 0.1 / blocks) ** 0.5
    if coverage < 0.9 - chance:
        found.append("its intervals were too narrow")
    elif coverage > 0.9 + chance and not found:  # a last resort, since small counts always over-cover
        found.append("its intervals were too wide")
    return " and ".join(found) or "the counts fell too often in some parts of its range"


def miscalibrated(skill: pd.DataFrame) -> pd.DataFrame:
    """The horizons at which the coarse-grained predictions fail the test of calibration."""
    return skill[(skill["method"] == "coarse-grained") & (skill["calibration"] < _BACKTEST_FAILS_BELOW)]


def faults(failed: pd.DataFrame) -> str:
    """Those horizons, and what went wrong at each."""
    horizons: dict[str, list[int]] = {}
    for row in failed.itertuples():
        horizons.setdefault(_fault(row.mean_pit, row.coverage, row.blocks), []).append(row.scale)
    return ", and ".join(
        f"{listed(scales)} month{'s' * (max(scales) > 1)} ahead, where {fault}"
        for fault, scales in horizons.items()
    )


def failed_backtest(table: pd.DataFrame) -> list[str]:
    """The warning for a forecast that is not calibrated, if it is not."""
    failed = miscalibrated(table)
    if failed.empty:
        return []
    return [f"The forecast fails its backtest {faults(failed)}. Do not rely on its quantiles there."]


def _year(date: str) -> str:
    """2009, or the year from April 2009."""
    first = pd.Period(date).asfreq("M", "start")
    return str(first.year) if first.month == 1 else f"the year from {month_and_year(first)}"


def beyond_99(predictions: pd.DataFrame) -> str:
    """The years whose counts passed their 99% quantile, if any did."""
    years = own_years(predictions)
    passed = years[(years["pit"] > 0.99) & (years["defaults"] > years["upper"])]
    if passed.empty:
        return ""
    chance = 1 - stats.binom.cdf(len(passed) - 1, len(years), 0.01)
    return (
        f"The count passed its forecast's 99% quantile in {len(passed)} of {plural(len(years), 'year')} "
        f"({listed(passed['date'].map(_year))}). That is {'more than' if chance < 0.05 else 'within'} "
        "what chance would give."
    )


def yearly_record(skill: pd.DataFrame, predictions: pd.DataFrame) -> str:
    """Which years were tried, how many of them the intervals held, and the worst that they missed."""
    if 12 not in skill["scale"].to_numpy():
        return "The history is too short to test a yearly forecast."
    years = own_years(predictions)
    first = pd.Period(years["date"].min()).asfreq("M", "start")
    last = pd.Period(years["date"].max()).asfreq("M", "start") + 11
    missing = (last.ordinal + 1 - first.ordinal) // 12 - len(years)  # as those with a skipped period are
    less = f", less {plural(missing, 'year')} that could not be scored" if missing else ""
    sentences = [
        f"The backtest runs from {month_and_year(first)} to {month_and_year(last)}{less}.",
        f"Its 90% intervals held the count in {years['held'].sum()} of {len(years)} years.",
    ]
    sides = {"higher": years["defaults"] > years["upper"], "lower": years["defaults"] < years["lower"]}
    for side, missed in sides.items():
        for year in years[missed].nsmallest(1, "log_score").itertuples():
            when = f"{missed.sum()} years. The worst was" if missed.sum() > 1 else "one year,"
            sentences.append(
                f"The count was {side} in {when} {_year(year.date)}, with "
                f"{plural(year.defaults, 'default')} against {year.lower:,.0f} to {year.upper:,.0f}."
            )
    untested = "No year passed its 99% quantile, but so few years cannot confirm that quantile."
    return " ".join([*sentences, beyond_99(predictions) or untested])
