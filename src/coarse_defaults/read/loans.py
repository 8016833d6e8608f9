"""A table of loans becomes counts: find the table, count, and check.

`loan_files` gives the rows to DuckDB, `loan_rows` and `loan_statuses` read their dates and flags,
`loan_overlaps` drops repeats, and `census` counts them in SQL.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from coarse_defaults.base import InputError
from coarse_defaults.blocks import observed, period_months

from .census import count_snapshots, count_spells
from .columns import alike_segments
from .counts import Counts, vintage_names
from .data import Source, checked_options
from .dates import period_index, period_name, period_names, spacing
from .loan_files import open_loans
from .loan_overlaps import drop_repeated_loans
from .loan_rows import read_loans
from .loan_statuses import read_statuses
from .loan_table import NAMED, Loans
from .loan_vintages import count_vintages
from .moves import moves_of
from .numbers import COUNTS
from .vintages import vintage_cells

LOAN_OPTIONS = {
    "start_column": "the heading of the date on which a loan began (default start, or a panel's first row)",
    "end_column": "the heading of the date on which it ended, if it did (default end)",
    "default_column": "the heading of its date of default, or with --id-column of its flag (default default)",
    "default_when": 'the values of that column that mean default, as "Charged Off,Default" or ">=90"',
    "term_column": "the heading of the months to maturity, for a loan whose end is empty",
    "id_column": "the heading of the loan's identifier, in a table with a row for each loan and month",
    "date_column": "the heading of that row's month (default date)",
    "segment_column": "the heading to split the counts by",
    "borrower_column": "the heading of the borrower, whose loans then count as one obligor",
    "date_order": "dmy, mdy or ymd, where the dates leave it open",
    "encoding": "a text file's encoding, such as cp1250 (default: UTF-8 or UTF-16, else cp1252)",
    "sheet": "the workbook's sheet (default: the one that holds the loans)",
}
_BOUNDS = (
    "Give --start and --end (first_month and last_month) in order, as 1990-01: the months for which the "
    "table is complete."
)
_LOOKS_AHEAD = re.compile(r"12|twelve|1 ?y|one.?year|next|forward|fwd|ahead|future|within", re.IGNORECASE)


def _month(bound: str | None, otherwise: float) -> float:
    if bound is None:
        return otherwise
    if not (found := re.fullmatch(r"([12]\d{3})-(0[1-9]|1[0-2])", str(bound))):
        raise InputError(_BOUNDS)
    return 12 * int(found[1]) + int(found[2]) - 1


def _count(loans: Loans, first: float, last: float) -> pd.DataFrame:
    """Obligors and defaults by segment and month."""
    read_loans(loans)
    for role in NAMED:
        is_empty = "segment = ''" if role == "segment" else f"missing({role})"  # NA may be North America
        if role in loans.roles and (place := loans.place(is_empty)):
            raise InputError(f"{place}: the {role} is empty, or a word for nothing.\nFill it in.")
    if "status" in loans.roles:
        read_statuses(loans)
    if "id" in loans.roles:
        if _LOOKS_AHEAD.search(loans.roles["status"]):
            loans.notes.append(
                f'"{loans.roles["status"]}" seems to look ahead, as a flag of default within twelve months '
                "does, and would date each default early. Name the column that says if the loan is in "
                "default now."
            )
        return count_snapshots(loans, first)
    if len(loans.parts) > 1 and "borrower" not in loans.roles:
        drop_repeated_loans(loans)
    return count_spells(loans, int(first), int(last))


def _by_period(counts: pd.DataFrame, name: str) -> pd.DataFrame:
    """None of the periods may be lost or empty."""
    if counts.empty:
        raise InputError(f"{name} has no rows between --start and --end.")
    months = counts["month"].to_numpy(np.int64)
    step = spacing(months)
    lost = np.setdiff1d(range(months.min(), months.max() + 1, step), observed(counts)["month"])
    if len(lost):
        raise InputError(
            f"{name} has no obligors in {period_name(lost[0], 1)}.\nIf that month's rows were lost, add "
            "them. Or stay clear of it, and of the month after, with --start or --end."
        )
    return observed(counts.set_axis(period_index(months, step)))


def counts_from_loans(
    loans: Source | Sequence[str | Path],
    *,
    first_month: str | None = None,
    last_month: str | None = None,
    no_header: bool = False,
    totals: bool = False,
    **given: str | None,
) -> Counts | dict[str, Counts]:
    """The series of a table of loans: a DataFrame, a file or a list of files.

    The keywords are the options of `coarse-defaults counts`, with `first_month` and `last_month` for --start
    and --end. With `segment_column` there is a series for each segment, as from `read_segments`.
    Each has its vintages or moves, and today's book, unless `totals` is set.

    With one row a loan, a month's obligors are the loans open on its first day, and its defaults are those of
    them that default during it. A default ends a loan, whatever its end date says. The table must be complete
    from `first_month` to `last_month`; its dates cannot show that, since maturities lie in the future.
    """
    counted, cells = count_loans(loans, first_month, last_month, no_header, totals, **given)
    if cells is None:
        return counted
    if isinstance(counted, Counts):
        return _with_cells(counted, cells)
    by_segment = cells.groupby("segment")
    return {name: _with_cells(each, by_segment.get_group(name)) for name, each in counted.items()}


def _with_cells(counts: Counts, cells: pd.DataFrame) -> Counts:
    today = (counts.frame.index[-1] + 1).ordinal * counts.period_months + 12 * 1970
    cells = cells[cells["month"] <= today]
    return replace(
        counts,
        cohort=int(cells["obligors"][cells["month"] == today].sum()) or None,
        vintages=vintage_cells(cells, counts.frame) if "vintage" in cells else None,
        moves=moves_of(cells, counts.frame),
    )


def written_cells(cells: pd.DataFrame, step: int, by_segment: bool) -> pd.DataFrame:
    """The table that `counts` writes."""
    names = {"date": period_names(cells["month"].to_numpy(), step)}
    if by_segment:
        names["segment"] = cells["segment"]
    if "vintage" in cells:
        names["vintage"] = vintage_names(cells)
    numbers = cells.drop(columns=["segment", "month", "vintage", "span"], errors="ignore")
    return pd.DataFrame(names, cells.index).join(numbers.astype("Int64"))


def count_loans(
    loans: Source | Sequence[str | Path],
    first_month: str | None = None,
    last_month: str | None = None,
    no_header: bool = False,
    totals: bool = False,
    **given: str | None,
) -> tuple[Counts | dict[str, Counts], pd.DataFrame | None]:
    """The totals by period, and what `count_vintages` gives unless those are all that is wanted."""
    options = checked_options(given, LOAN_OPTIONS, unset=[None])  # a heading may be empty
    first = _month(first_month, -np.inf)
    last = _month(last_month, np.inf)
    if first > last or not ("id_column" in options or np.isfinite(last - first)):
        raise InputError(_BOUNDS)
    with open_loans([loans] if isinstance(loans, str | Path) else loans, options, no_header) as table:
        counts = _count(table, first, last)
        counts = _by_period(counts[counts["month"].between(first, last)], table.name)
        cells = None if totals else count_vintages(table, counts["month"], period_months(counts))
    segments = {}
    for name, rows in counts.groupby("segment"):
        dates = pd.period_range(rows.index.min(), rows.index.max(), name="date")
        segments[name] = rows[COUNTS].astype(np.int64).reindex(dates, fill_value=0)
    if "segment_column" not in options:
        return Counts(segments[""], notes=table.notes), cells
    defaults = counts.groupby("segment")["defaults"].sum()
    table.notes += alike_segments(defaults.index)
    if len(defaults) > 2 and defaults.max() == defaults.sum() >= 10:
        table.notes.append(
            f'Every default is in the segment "{defaults.idxmax()}". If loans are regraded when they '
            "default, name the column of their earlier grade."
        )
    return {name: Counts(series, name, table.notes) for name, series in segments.items()}, cells
