"""A backtest in words."""

import pandas as pd

from coarse_defaults.words import listed, plural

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
    standing = "cannot be told from"
    if abs(lead.mean()) > 2 * lead.sem():
        standing = "beats" if lead.mean() > 0 else "trails"
    horizon = plural(own["scale"], "month")
    return f"Looking {horizon} ahead, the forecast {standing} its best rival, and {outcome}."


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
    return " and ".join(found) or "the counts bunched in parts of its range"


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


def yearly_record(skill: pd.DataFrame, predictions: pd.DataFrame) -> str:
    """How many years the intervals held, the worst that they missed, and which were tried."""
    if 12 not in skill["scale"].to_numpy():
        return "The history is too short to test a yearly forecast."
    years = own_years(predictions)
    said = f"Past forecasts' 90% intervals held {years['held'].sum()} of {len(years)} years."
    sides = {"above": years["defaults"] > years["upper"], "below": years["defaults"] < years["lower"]}
    for side, missed in sides.items():
        for year in years[missed].nsmallest(1, "log_score").itertuples():
            said += (
                f" {plural(missed.sum(), 'year')} fell {side}, at worst that from {year.date}, with "
                f"{plural(year.defaults, 'default')} against {year.lower:,.0f} to {year.upper:,.0f}."
            )
    first = pd.Period(years["date"].min()).asfreq("M", "start")
    last = pd.Period(years["date"].max()).asfreq("M", "start") + 11
    missing = (last.ordinal + 1 - first.ordinal) // 12 - len(years)  # as those with a skipped period are
    less = f", less {plural(missing, 'year')} that could not be scored" if missing else ""
    said += f" The backtest covers {first} to {last}{less}"
    return f"{said}, and tests neither earlier years nor the 99% quantile."
