"""A table of loans becomes counts: find the table, count, and check.

`loan_files` gives the rows to DuckDB, `loan_rows` and `statuses` read their dates and flags, and `census`
counts them in SQL.
"""

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from coarse_defaults.base import InputError
from coarse_defaults.words import plural

from .census import count_snapshots, count_spells
from .columns import ReadOptions, fold, listing, text
from .counts import Counts
from .dates import period_index, period_name, spacing
from .loan_files import Layout, Loans, open_loans
from .loan_rows import read_loans, repeated_rows
from .numbers import COUNTS
from .progress import watched
from .series import check_choices
from .statuses import read_statuses

LOAN_OPTIONS = {
    "start_column": "the heading of the date on which a loan began (default start)",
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
_NAMED = ("id", "segment", "borrower")  # the roles whose cells are names, and may not be blank
_LOOKS_AHEAD = re.compile(r"12|twelve|1 ?y|one.?year|next|forward|fwd|ahead|future|within", re.IGNORECASE)


def _month(bound: str | None, otherwise: float) -> float:
    if bound is None:
        return otherwise
    if not re.fullmatch(r"[12]\d{3}-(0[1-9]|1[0-2])", str(bound)):
        raise InputError(_BOUNDS)
    return 12 * int(str(bound)[:4]) + int(str(bound)[5:]) - 1


def _layout(options: ReadOptions, no_header: bool) -> Layout:
    """The roles that this kind of table has. The default column is a `status`, unless it holds dates."""
    by_month = "id_column" in options
    dated = ["date"] if by_month else ["start", "end"]
    roles = dated + [role for role in _NAMED if f"{role}_column" in options]
    if "term_column" in options and not by_month:
        roles.append("term")
    for role in ("date", "start", "end", "term"):
        if f"{role}_column" in options and role not in roles:
            raise InputError(f"--{role}-column has no use {'with' if by_month else 'without'} --id-column.")
    columns = {role: options.get(f"{role}_column", role) for role in roles}
    has_status = by_month or "default_when" in options
    columns["status" if has_status else "default"] = options.get("default_column", "default")
    return Layout(columns, dated if has_status else [*dated, "default"], options, no_header)


def _count(loans: Loans, first: float, last: float) -> pd.DataFrame:
    """Obligors and defaults by segment and month."""
    roles = loans.layout.columns
    read_loans(loans)
    for role in filter(roles.__contains__, _NAMED):
        is_empty = "segment = ''" if role == "segment" else f"missing({role})"  # NA may be North America
        if place := loans.place(is_empty):
            raise InputError(f"{place}: the {role} is empty, or a word for nothing.\nFill it in.")
    if "status" in roles:
        read_statuses(loans, loans.layout.options.get("default_when"))
    if "id" in roles:
        if _LOOKS_AHEAD.search(roles["status"]):
            loans.notes.append(
                f'"{roles["status"]}" seems to look ahead, as a flag of default within twelve months does, '
                "and would date each default early. Name the column that says if the loan is in default now."
            )
        return count_snapshots(loans)
    if len(loans.parts) > 1 and "borrower" not in roles and (repeated := repeated_rows(loans)):
        loans.notes.append(
            f"{plural(repeated, 'row')} stand in more than one file, and were counted twice. If the extracts "
            "overlap, give the loan's identifier as --borrower-column, which counts each once."
        )
    return count_spells(loans, np.arange(int(first), int(last) + 1))


def _checked(counts: pd.DataFrame, name: str) -> pd.DataFrame:
    """The counts by period, of which none may be lost or empty."""
    if counts.empty:
        raise InputError(f"{name} has no rows between --start and --end.")
    months = counts["month"].to_numpy(np.int64)
    step = spacing(months)
    lost = np.setdiff1d(np.arange(months.min(), months.max() + 1, step), months[counts["obligors"] > 0])
    if len(lost):
        raise InputError(
            f"{name} has no obligors in {period_name(lost[0], 1)}.\nIf that month's rows were lost, add "
            "them. Or stay clear of it, and of the month after, with --start or --end."
        )
    counts = counts.set_axis(period_index(months, step))[counts["obligors"].to_numpy() > 0]
    return counts[["segment", *COUNTS]].astype(dict.fromkeys(COUNTS, np.int64))


def count_loans(
    files: Sequence[str | Path] | pd.DataFrame,
    start: str | None = None,
    end: str | None = None,
    no_header: bool = False,
    **options: str,
) -> Counts:
    """What `coarse-defaults counts` prints: a series, or one for each segment. See `LOAN_OPTIONS`."""
    first = _month(start, -np.inf)
    last = _month(end, np.inf)
    if first > last or not ("id_column" in options or np.isfinite(last - first)):
        raise InputError(_BOUNDS)
    check_choices(options)
    with open_loans(files, _layout(options, no_header)) as loans:
        counts = watched(loans.database, partial(_count, loans, first, last))
    table = _checked(
        counts[counts["month"].between(first, last)].sort_values(["segment", "month"]), loans.name
    )
    if "segment_column" not in options:
        return Counts(table[COUNTS], notes=loans.notes)
    defaults = table.groupby("segment")["defaults"].sum()
    if len(alike := defaults.index[defaults.index.map(fold).duplicated(keep=False)]):
        loans.notes.append(f"The segments {listing(alike)} are counted apart. Are any of them the same?")
    if len(defaults) > 2 and defaults.max() == defaults.sum() >= 10:
        loans.notes.append(
            f'Every default is in the segment "{defaults.idxmax()}". If loans are regraded when they '
            "default, name the column of their earlier grade."
        )
    return Counts(table, notes=loans.notes)


def counts_from_loans(
    loans: pd.DataFrame,
    *,
    first_month: str,
    last_month: str,
    start_column: str = "start",
    end_column: str = "end",
    default_column: str = "default",
    date_order: str | None = None,
) -> Counts:
    """The series of a table with one row a loan: when it started, ended (if so) and defaulted (if so).

    A month's obligors are the loans open on its first day, and its defaults are those of them that default
    during it. A default ends a loan, whatever its end date says. The table must be complete from
    `first_month` to `last_month`; its dates cannot show that, since maturities lie in the future.
    """
    options = {"start_column": start_column, "end_column": end_column, "default_column": default_column}
    options = {name: text(heading) for name, heading in options.items()}
    if date_order:
        options["date_order"] = date_order
    return count_loans(loans, first_month, last_month, False, **options)
