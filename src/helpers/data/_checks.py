"""One segment's rows become a series: what is wrong is refused, and what looks wrong is noted."""

import numpy as np
import pandas as pd

from helpers import InputError
from helpers.data._columns import listing
from helpers.data._counts import COUNTS, count_fault
from helpers.data._dates import NO_DATE, period_index, period_name

MAX_PERIODS = 12_000
MAX_OBLIGORS = 1_000_000_000


def to_series(rows: pd.DataFrame, step: int, name: str) -> pd.DataFrame:
    """Check and sort rows that hold `month`, the counts, and the cells that each was read from."""
    if rows.empty:
        raise InputError(f"{name} has no rows between --start and --end.")
    rows = rows.sort_values("month", kind="stable")
    check_dates(rows, step, name)
    _check_counts(rows, step, name)
    counts = {column: rows[column].to_numpy(dtype=np.int64) for column in COUNTS}
    return pd.DataFrame(counts, index=period_index(rows["month"].to_numpy(), step))


def check_dates(rows: pd.DataFrame, step: int, name: str, gaps_allowed: bool = False) -> None:
    """Refuse sorted rows with a date that is unreadable, repeated or missing."""
    months, row = rows["month"].to_numpy(), rows.index
    if months[0] == NO_DATE:
        label = rows["label"].iloc[0][:60]
        cause = f'"{label}" is not a date like the others' if label else "the date is empty"
        raise InputError(
            f"{name}, row {row[0]}: {cause}.\n"
            "Write dates as 1981-01, 1981Q1 or 1981, or see --date-column and --date-order."
        )
    gaps = np.diff(months)
    for i in np.flatnonzero(gaps == 0)[:1]:
        first, second = rows["label"].iloc[i : i + 2]
        advice = (
            "If there are several series, tell them apart with --segment-column."
            if first == second
            else f'Are day and month swapped in "{first}" and "{second}"? See --date-order.'
        )
        raise InputError(
            f"{name}, row {row[i + 1]}: {period_name(months[i], step)} is repeated from row {row[i]}.\n"
            f"Keep one row a period, or name other dates with --date-column. {advice}"
        )
    for i in np.flatnonzero((gaps > step) & (not gaps_allowed))[:1]:
        first, last = period_name(months[i] + step, step), period_name(months[i + 1] - step, step)
        missing = f"{first} is" if first == last else f"{first} to {last} are"
        raise InputError(
            f"{name}, between rows {row[i]} and {row[i + 1]}: {missing} missing.\n"
            "A gap is never filled with zero. Add the counts, or stay on one side with --start or --end."
        )
    if len(months) > MAX_PERIODS:
        raise InputError(
            f"{name} has {len(months):,} periods, past the limit of {MAX_PERIODS:,}.\n"
            "Choose a part with --start and --end."
        )


def _check_counts(rows: pd.DataFrame, step: int, name: str) -> None:
    def locate(i: int) -> tuple[str, str]:
        return f"{name}, row {rows.index[i]}", period_name(rows["month"].iloc[i], step)

    for column in COUNTS:
        values = rows[column].to_numpy()
        for i in np.flatnonzero(~np.isfinite(values) | (values < 0) | (values != np.round(values)))[:1]:
            place, when = locate(i)
            raise InputError(
                f"{place}: {count_fault(rows[f'{column} cell'].iloc[i], values[i], column, when)}"
            )
    obligors, defaults = (rows[column].to_numpy() for column in COUNTS)
    for i in np.flatnonzero(defaults > obligors)[:1]:
        place, when = locate(i)
        raise InputError(
            f"{place}: {defaults[i]:,.0f} defaults among {obligors[i]:,.0f} obligors in {when}.\n"
            "Are the columns swapped? Name them with --obligors-column and --defaults-column."
        )
    for i in np.flatnonzero(obligors == 0)[:1]:
        place, when = locate(i)
        raise InputError(
            f"{place}: there are no obligors in {when}, so it has no default rate.\n"
            "Leave out empty periods with --start or --end."
        )
    for i in np.flatnonzero(obligors > MAX_OBLIGORS)[:1]:
        place, when = locate(i)
        raise InputError(
            f"{place}: {obligors[i]:,.0f} obligors in {when} is past the limit of {MAX_OBLIGORS:,}.\n"
            "Is it an amount of money? Name the column of counts with --obligors-column."
        )


def doubts(series: pd.DataFrame, step: int) -> list[str]:
    """Warnings about a series that can be read but may not be what its owner thinks."""
    obligors, defaults = (series[column].to_numpy() for column in COUNTS)
    found = []
    if not defaults.any():
        found.append("There are no defaults at all, so no model can be fitted.")

    # Counts by period fall about as often as they rise, so ten rises without a fall are hardly chance.
    change = np.diff(defaults)
    falls = np.flatnonzero(change < 0)
    yearly_reset = step < 12 and len(set(falls % (12 // step))) == 1
    if not len(falls) and (change > 0).sum() >= 5:
        found.append("Defaults never fall. Are they cumulative? Each row must count its own period alone.")
    elif yearly_reset and (change > 0).sum() >= 10:
        found.append("Defaults fall only once a year. Are they cumulative, for the year to date?")

    low, high = np.minimum(obligors[:-1], obligors[1:]), np.maximum(obligors[:-1], obligors[1:])
    jumps = np.flatnonzero((high > low * (2 if step == 12 else 1.3)) & (high - low >= 50))
    for i in jumps[:1]:
        found.append(
            f"Obligors jump from {obligors[i]:,} to {obligors[i + 1]:,} in {series.index[i + 1]}"
            f" ({len(jumps)} such jump(s) in all). Did the portfolio's definition or the unit change?"
        )
    return found


def refuse_constant(covariates: pd.DataFrame, place: str) -> None:
    """A constant is the level mu over again."""
    for name, values in covariates.items():
        if np.ptp(values) <= 1e-12 * values.abs().max():
            raise InputError(
                f'{place}: "{name}" is {values.iloc[0]:g} in every period from {values.index[0]} to '
                f"{values.index[-1]}, so it can explain nothing.\nLeave it out."
            )


def covariate_doubts(covariates: pd.DataFrame) -> list[str]:
    """Warnings of covariates that stand in for each other, or for time."""
    standard, found = (covariates - covariates.mean()) / covariates.std(), []
    # The share of each one's variance that the others explain. Nine tenths is the customary limit.
    explained = 1 - 1 / np.diag(np.linalg.inv(standard.corr() + 1e-9 * np.eye(standard.shape[1])))
    if (explained > 0.9).any():
        found.append(
            f"The covariates {listing(standard.columns[explained > 0.9])} are collinear: the others explain "
            "over nine tenths of each. Their joint effect may be sound, but not its split between them."
        )
    with_time = standard.corrwith(pd.Series(np.arange(len(standard)), standard.index))
    for name, correlation in with_time[with_time.abs() > 0.8].items():
        found.append(
            f'The covariate "{name}" trends: its correlation with time is {correlation:+.2f}. Any trend in '
            "defaults will be credited to it. Try its change or growth instead."
        )
    return found


def beyond_history(covariates: pd.DataFrame, periods: int, place: str) -> list[str]:
    """A warning for each covariate that leaves the range of its first `periods` rows."""
    found = []
    for name, values in covariates.items():
        past, future = values.iloc[:periods], values.iloc[periods:]
        excess = np.maximum(future - past.max(), past.min() - future)
        if excess[when := excess.idxmax()] > 0:
            found.append(
                f'In {place}, "{name}" reaches {future[when]:.4g} in {when}, outside its '
                f"history's range of {past.min():.4g} to {past.max():.4g}. The forecast extrapolates there."
            )
    return found
