"""Regressors, past the paper: y_t = mu + c_t + beta . z_t + x_t, with a calendar c and covariates z.

Both are a *design* times coefficients: a DataFrame with a row for each block, and columns labelled (group,
name). Each of the calendar's two groups shares one normal prior, whose scale is learnt too. So a series
without a calendar shrinks it to nearly nothing, and pays little for the question.
"""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd
from dateutil.easter import easter

from coarse_defaults.base import Floats, InputError
from coarse_defaults.blocks import decimal_years

from .priors import NO_BELOW, YES_ABOVE

CALENDARS = ("auto", "on", "off")
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
# Each group's scale is log-normal, with this median in probits and a log standard deviation of 1. A month
# with half the usual defaults is about 0.2 lower, and one working day in 21 is worth about 0.015.
MEDIAN_SCALES = {"months": 0.04, "days": 0.015}
# A priori, one standard deviation of a covariate may well double the rate, and will hardly quintuple it.
COVARIATE_SCALE = 0.25
LIKE_COVARIATES = ["covariates", "trend"]  # a trend is time as one more covariate
_MEAN_WEEKDAYS = 365.2425 / 12 / 7


def check_calendar(choice: str) -> str:
    """The choice, if it is one."""
    if choice not in CALENDARS:
        raise InputError(f"calendar must be auto, on or off, not {choice!r}.")
    return choice


def auto_calendar(use: Literal["fit", "verdict", "forecast", "joint"], log_odds: float = 0.0) -> float:
    """The calendar's weight, from 0 to 1, under `calendar="auto"` and these odds of there being one.

    Whole years have no calendar, and never ask.
    """
    weights = {
        "fit": log_odds > 0,  # the better of the two fits
        "verdict": log_odds >= np.log(NO_BELOW),  # since a missed one passes for dependence
        # Phased in up to the odds of a "yes". At one threshold, a forecast would jump on a coin's toss.
        "forecast": np.clip(log_odds / np.log(YES_ABOVE), 0, 1),
        "joint": True,  # it has no odds to ask, and its prior shrinks an idle calendar
    }
    return float(weights[use])


def month_contrasts() -> Floats:
    """(month, contrast): eleven orthonormal ways for twelve effects to sum to zero."""
    angles = np.outer(np.arange(12) + 0.5, np.arange(1, 12)) * np.pi / 12
    return np.cos(angles) / np.sqrt(6)


def extra_weekdays(months: pd.PeriodIndex) -> Floats:
    """(month, weekday): how many more Mondays, Tuesdays and so on each has than the average month."""
    first = months.asi8.astype("datetime64[M]")
    start = first.astype("datetime64[D]")
    stop = (first + np.timedelta64(1, "M")).astype("datetime64[D]")
    counts = [np.busday_count(start, stop, weekmask=day[:3]) for day in WEEKDAYS]
    return np.column_stack(counts) - _MEAN_WEEKDAYS


def _easter_shift(months: pd.PeriodIndex) -> Floats:
    """Of Good Friday and Easter Monday, how many more than usual fall in each month."""
    sundays = [easter(year) for year in months.year]
    day = np.array([sunday.day + 31 * (sunday.month - 3) for sunday in sundays])  # counted from 1 March
    in_march = (day - 2 <= 31).astype(float) + (day + 1 <= 31) - 0.5  # on average, half a day is
    return np.select([months.month == 3, months.month == 4], [in_march, -in_march])


def calendar_design(starts: pd.PeriodIndex, scale: int) -> pd.DataFrame:
    """The calendar's columns for consecutive blocks of `scale` months: their means over each block."""
    if scale % 12 == 0:
        raise InputError("Whole years have no calendar to fit. Use months or quarters, or --calendar off.")
    months = pd.period_range(starts[0].asfreq("M", "start"), periods=len(starts) * scale)
    values = np.column_stack(
        [month_contrasts()[months.month - 1], extra_weekdays(months), _easter_shift(months)]
    )
    labels = [("months", str(i)) for i in range(1, 12)] + [("days", day) for day in (*WEEKDAYS, "Easter")]
    by_block = values.reshape(len(starts), scale, -1).mean(axis=1)
    return pd.DataFrame(by_block, starts, pd.MultiIndex.from_tuples(labels, names=["group", "name"]))


def time_column(starts: pd.PeriodIndex) -> pd.DataFrame:
    """A trend's regressor."""
    return pd.DataFrame({"year": decimal_years(starts)}, starts)


def make_design(
    starts: pd.PeriodIndex, scale: int, calendar: bool, **groups: pd.DataFrame | None
) -> pd.DataFrame | None:
    """The calendar's columns if wanted, and then any other groups', which have a row for each block."""
    parts = [calendar_design(starts, scale)] if calendar else []
    for group, values in groups.items():
        if values is not None and not values.empty:
            parts.append(pd.concat({group: values.set_axis(starts)}, axis=1, names=["group", "name"]))
    return pd.concat(parts, axis=1) if parts else None


def centres(design: pd.DataFrame) -> pd.Series:
    """What is taken off each column before fitting: a covariate's mean, so that mu stays the usual level."""
    return design.mean().where(design.columns.isin(LIKE_COVARIATES, level="group"), 0.0)


def prior_sds(design: pd.DataFrame, scales: Mapping[str, Any]) -> Any:
    """Each coefficient's prior standard deviation, given the scales of the groups that learn theirs.

    A scale is a number, a column of them, or a PyMC variable.
    """
    groups = np.array([group for group, _ in design.columns])
    spreads = design.to_numpy().std(axis=0).clip(1e-300)
    fixed = np.where(np.isin(groups, LIKE_COVARIATES), COVARIATE_SCALE / spreads, 0)
    fixed = fixed + (groups == "mix")  # each column is one standard deviation of a doubt
    return sum((scale * (groups == group) for group, scale in scales.items()), fixed)


def learnt_groups(design: pd.DataFrame | None) -> list[str]:
    """The design's groups whose scale is learnt."""
    return [] if design is None else [group for group in MEDIAN_SCALES if group in design]


def by_month(term: Floats, starts: pd.PeriodIndex, scale: int) -> Floats:
    """A (draw, block) term's mean in each of January to December, centred on zero, as (draw, month).

    A month that the series lacks is NaN.
    """
    month = (starts[0].asfreq("M", "start").month - 1 + np.arange(len(starts) * scale)) % 12
    means = pd.DataFrame(np.repeat(term, scale, axis=1).T).groupby(month).mean().reindex(range(12))
    return (means - means.mean()).to_numpy().T
