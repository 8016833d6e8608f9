"""One segment's rows become a series: what is wrong is refused."""

import numpy as np
import pandas as pd

from coarse_defaults.base import InputError, Ints

from .columns import Unclear
from .dates import NO_DATE, period_index, period_name, why_no_date
from .numbers import COUNTS, count_fault

MAX_PERIODS = 12_000
MAX_OBLIGORS = 1_000_000_000


def to_series(
    rows: pd.DataFrame, step: int, name: str, skipped: Ints, may_be_empty: bool = False
) -> pd.DataFrame:
    """Check and sort rows that hold `month`, the counts, and the cells that each was read from.

    The periods that start in a `skipped` month may be missing or hold anything.
    """
    if rows.empty:
        raise InputError(f"{name} has no rows between --start and --end.")
    _check_order(rows, step, name)
    rows = rows.sort_values("month", kind="stable")
    check_dates(rows, step, name)
    months = np.arange(rows["month"].min(), rows["month"].max() + 1, step)
    _check_gaps(rows, np.setdiff1d(months, [*rows["month"], *skipped]), step, name)
    rows = rows[~rows["month"].isin(skipped)]
    check_counts(rows, step, name, may_be_empty)
    counts = rows.set_index("month")[COUNTS].astype(np.int64).reindex(months, fill_value=0)
    return counts.set_axis(period_index(months, step))


def _check_gaps(rows: pd.DataFrame, missing: Ints, step: int, name: str) -> None:
    if not len(missing):
        return
    after = rows["month"].searchsorted(missing[0])
    first = period_name(missing[0], step)
    last = period_name(missing[missing < rows["month"].iloc[after]][-1], step)
    raise InputError(
        f"{name}, between rows {rows.index[after - 1]} and {rows.index[after]}: "
        f"{f'{first} is' if first == last else f'{first} to {last} are'} missing.\n"
        "A gap is never filled with zero. Add the counts, stay on one side with --start or --end, or leave "
        f"it unobserved with --skip {first if first == last else f'{first}:{last}'}"
    )


def _check_order(rows: pd.DataFrame, step: int, name: str) -> None:
    """Refuse months that run on while their year does not. Sorting would shuffle such rows."""
    if step == 12 or len(rows) < 4:
        return
    forwards = np.diff(rows["month"])
    for moves in (forwards, -forwards):
        if step - 12 in moves and set(moves) <= {step, step - 12, step + 12}:
            i = np.argmax(moves != step)
            before, after = rows["label"].iloc[i : i + 2]
            raise InputError(
                f'{name}, row {rows.index[i + 1]}: "{after}" follows "{before}", so the year looks like a '
                "fiscal year.\nGive each row its calendar year, or a whole date."
            )


def check_dates(rows: pd.DataFrame, step: int, name: str) -> None:
    """Refuse sorted rows with a date that is unreadable or repeated."""
    months = rows["month"].to_numpy()
    row = rows.index
    if months[0] == NO_DATE:
        label = rows["label"].iloc[0]
        advice = "--date-column names other dates, and --start leaves earlier rows out."
        if label.isdigit() and len(label) < 4:
            advice = "If the periods are numbered, give the first with --first-period."
        raise InputError(f"{name}, row {row[0]}: {why_no_date(label)} {advice}")
    gaps = np.diff(months)
    if 0 in gaps:
        i = np.argmax(gaps == 0)
        first, second = rows["label"].iloc[i : i + 2]
        advice = (
            "If there are several series, tell them apart with --segment-column."
            if first == second
            else f'Are day and month swapped in "{first}" and "{second}"? See --date-order.'
        )
        raise Unclear(
            f"{name}, row {row[i + 1]}: {period_name(months[i], step)} is repeated from row {row[i]}.\n"
            f"Keep one row a period, or name other dates with --date-column. {advice}"
        )
    if len(months) > MAX_PERIODS:
        raise InputError(
            f"{name} has {len(months):,} periods, past the limit of {MAX_PERIODS:,}.\n"
            "Choose a part with --start and --end."
        )


def check_counts(rows: pd.DataFrame, step: int, name: str, may_be_empty: bool) -> None:
    """Refuse the first row whose counts are impossible."""

    def first(faulty: pd.Series) -> tuple[pd.Series, str, str]:
        """The first faulty row, its place and its period."""
        row = rows[faulty].iloc[0]
        return row, f"{name}, row {row.name}", period_name(row["month"], step)

    for column in COUNTS:
        values = rows[column]
        no_count = (values < 0) | (values % 1 != 0)  # as for NaN and infinity too
        if no_count.any():
            row, place, when = first(no_count)
            raise InputError(f"{place}: {count_fault(row[f'{column} cell'], row[column], column, when)}")
    obligors = rows["obligors"]
    if (faulty := rows["defaults"] > obligors).any():
        row, place, when = first(faulty)
        raise InputError(
            f"{place}: {row['defaults']:,.0f} defaults among {row['obligors']:,.0f} obligors in {when}.\n"
            "Are the columns swapped? Name them with --obligors-column and --defaults-column."
        )
    if (obligors == 0).any() and not may_be_empty:
        _, place, when = first(obligors == 0)
        raise InputError(
            f"{place}: there are no obligors in {when}, so it has no default rate.\n"
            "Leave out empty periods with --start, --end or --skip."
        )
    if (obligors > MAX_OBLIGORS).any():
        row, place, when = first(obligors > MAX_OBLIGORS)
        raise InputError(
            f"{place}: {row['obligors']:,.0f} obligors in {when} is past the limit of {MAX_OBLIGORS:,}.\n"
            "Is it an amount of money? Name the column of counts with --obligors-column."
        )
