"""A table of loans becomes counts. Python reads each different date once, and DuckDB does the rest."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

from helpers import InputError, plural
from helpers.data._census import count_snapshots, count_spells
from helpers.data._columns import Options, listing, text
from helpers.data._counts import COUNTS, MISSING
from helpers.data._dates import ORDERS, is_date, parse_date, period_index
from helpers.data._progress import show, watched
from helpers.data._read import read
from helpers.data._reading import Reading
from helpers.data._statuses import make_loans, offer_of_rule, values_of_default
from helpers.data._table import check_limit
from helpers.data._tables import Database, Layout, Part, Untidy, first_row, open_loans, repeated_rows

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
_NEVER = 12 * 2070  # systems write a date such as 2099-12-31 or 9999-12-31 for "never"
_BOUNDS = (
    "Give --start and --end (first_month and last_month) in order, as 1990-01: the months for which the "
    "table is complete."
)
_NAMED = ("id", "segment", "borrower")  # the roles whose cells are names, and may not be blank
_LOOKS_AHEAD = re.compile(r"12|twelve|1 ?y|one.?year|next|forward|fwd|ahead|future|within", re.IGNORECASE)
_MOST_LABELS = 200_000  # five centuries of days


# A time of day would make nearly every label a different one.
_TO_DAY = r"""
    CREATE MACRO to_day(cell) AS
    CASE WHEN contains(cell, ':') THEN regexp_replace(cell, '(T|:|,? +)\d\d?:\d\d.*', '') ELSE cell END"""


def _survey(database: Database, parts: list[Part], dated: list[str], named: list[str]) -> pd.DataFrame:
    """In one pass, the different date `label`s and `flag`s. A blank among the `named` columns is refused."""
    labels = ", ".join(f'to_day("{role}")' for role in dated)
    flag = "''" if "default" in dated else '"default"'
    blank = "".join(f"CASE WHEN {role} = '' THEN '{role}' END, " for role in named)
    found = database.execute(
        f"SELECT DISTINCT unnest([{labels}]) AS label, {flag} AS flag, coalesce({blank}'') AS blank "
        f"FROM loans LIMIT {_MOST_LABELS + 1}"
    ).df()
    check_limit(parts[0].name, len(found), _MOST_LABELS, "different dates")
    if found.empty:
        raise InputError(f"{parts[0].name} has no loans.")
    if role := found["blank"].max():
        raise Untidy(f"{first_row(database, parts, {role: ''})}: the {role} is empty.\nFill it in.")
    return found


def _place(database: Database, parts: list[Part], roles: list[str], label: str) -> str:
    for role in roles:
        if found := database.execute(
            f'SELECT "{role}" FROM loans WHERE to_day("{role}") = ? LIMIT 1', [label]
        ).fetchone():
            return first_row(database, parts, {role: found[0]})
    return parts[0].name


def _register_dates(
    database: Database, parts: list[Part], roles: list[str], labels: list[str], order: str | None, last: float
) -> list[str]:
    """Make the table `dates`, of each label and its month. Gives the notes on reading them."""
    written = [label for label in labels if label.strip().lower() not in MISSING | {"nat"}]
    readings = {
        each: [parse_date(label, each) for label in written] for each in ([order] if order else ORDERS)
    }
    best = min(readings, key=lambda each: readings[each].count(None))
    for label, date in zip(written, readings[best], strict=True):
        if date is None or date.span > 1:
            advice = "Write dates as 1990-01-31, or see --date-order."
            if "default" in roles and not any(map(is_date, values_of_default(database)[:1000])):
                advice = offer_of_rule(database)
            place = _place(database, parts, roles, label)
            raise Untidy(f'{place}: "{label[:60]}" is not a date like the others.\n{advice}')
    for rival, dates in readings.items():
        if None not in dates and dates != readings[best]:
            label = next(
                label
                for label, one, other in zip(written, dates, readings[best], strict=True)
                if one != other
            )
            raise InputError(
                f'{_place(database, parts, roles, label)}: "{label}" is not a date that reads '
                f"one way only.\nChoose with --date-order {best} or --date-order {rival}."
            )
    read = {label: date for label, date in zip(written, readings[best], strict=True) if date}
    months = pd.Series({label: date.month + (date.day - 1) / 31 for label, date in read.items()}, dtype=float)
    _register(database, months.reindex(labels), last)
    return sorted({date.note for date in read.values() if date.note})


def _register(database: Database, months: pd.Series, last: float) -> None:
    never = months >= max(_NEVER, last + 1)
    table = pd.DataFrame({"label": months.index.astype(object), "month": months.mask(never), "never": never})
    database.register("dates", table.reset_index(drop=True))


@cache
def _plain_dates() -> pd.Series:
    """The month of each date such as 1990-01-31, and of an empty one."""
    days = np.append(np.arange("1950", "2100", dtype="datetime64[D]"), np.datetime64("9999-12-31"))
    whole = days.astype("datetime64[M]")
    months = 12 * 1970 + whole.astype(int) + (days - whole).astype(int) / 31
    return pd.Series([*months, np.nan], pd.Index([*days.astype(str).tolist(), ""], dtype=object))


def _starts_plainly(database: Database, last: float) -> bool:
    """Whether the first loans have plain dates. All such then go in `dates`, to save a pass."""
    months = _plain_dates()
    first = database.execute('SELECT to_day("start"), to_day("end"), to_day("default") FROM loans LIMIT 1000')
    if not all(label in months for row in first.fetchall() for label in row):
        return False
    _register(database, months, last)
    return True


def _month(bound: str | None, otherwise: float) -> float:
    if bound is None:
        return otherwise
    if not re.fullmatch(r"[12]\d{3}-(0[1-9]|1[0-2])", str(bound)):
        raise InputError(_BOUNDS)
    return 12 * int(str(bound)[:4]) + int(str(bound)[5:]) - 1


def _columns(options: Mapping[str, str]) -> dict[str, str]:
    """The heading of each role that this kind of table has."""
    by_month = "id_column" in options
    roles = ["date", "default"] if by_month else ["start", "end", "default"]
    roles += [role for role in _NAMED if f"{role}_column" in options]
    if "term_column" in options and not by_month:
        roles.append("term")
    for role in ("date", "start", "end", "term"):
        if f"{role}_column" in options and role not in roles:
            raise InputError(f"--{role}-column has no use {'with' if by_month else 'without'} --id-column.")
    return {role: options.get(f"{role}_column", role) for role in roles}


def _count(
    database: Database, parts: list[Part], first: float, last: float, options: Options
) -> tuple[pd.DataFrame, list[str]]:
    """Obligors and defaults by segment and month, and notes."""
    by_month = "id_column" in options
    dated = ["date"] if by_month else ["start", "end", "default"]
    named = [role for role in _NAMED if f"{role}_column" in options]
    notes = [note for part in parts for note in part.notes]
    database.execute(_TO_DAY)
    notes += make_loans(database, parts, options.get("default_when"), by_month)
    if by_month and _LOOKS_AHEAD.search(heading := options.get("default_column", "")):
        notes.append(
            f'"{heading}" seems to look ahead, as a flag of default within twelve months does. It would '
            "date each default early. Name the column that says whether the loan is in default in that month."
        )
    if (
        len(parts) > 1
        and not by_month
        and "borrower" not in named
        and (repeated := repeated_rows(database, parts))
    ):
        notes.append(
            f"{plural(repeated, 'row')} stand in more than one file, and were counted twice. If the extracts "
            "overlap, give the loan's identifier as --borrower-column, which counts each once."
        )
    months = np.arange(0) if by_month else np.arange(int(first), int(last) + 1)
    found = None
    if not by_month and _starts_plainly(database, last):
        found = count_spells(database, parts, named, months)
    if found is None:
        seen = _survey(database, parts, dated, named)
        labels = sorted(set(seen["label"]))
        notes += _register_dates(
            database, parts, dated, labels, options.get("date_order"), last if np.isfinite(last) else 0
        )
        if by_month:
            found = count_snapshots(database, parts, named, set(seen["flag"]))
        else:
            found = count_spells(database, parts, named, months)
    assert found is not None  # the survey has seen every date
    return found[0], notes + found[1]


def count_loans(
    files: Sequence[str | Path] | pd.DataFrame,
    start: str | None = None,
    end: str | None = None,
    no_header: bool = False,
    **options: str,
) -> Reading:
    """What `coarse-defaults counts` prints: a series, or one for each segment. See `LOAN_OPTIONS`."""
    first = _month(start, -np.inf)
    last = _month(end, np.inf)
    if first > last or not ("id_column" in options or np.isfinite(last - first)):
        raise InputError(_BOUNDS)
    if options.get("date_order", "ymd") not in ORDERS:
        raise InputError(f"--date-order must be one of {listing(ORDERS)}.")
    layout = Layout(_columns(options), options, no_header)
    try:
        with open_loans(files, layout) as (database, parts):
            counts, notes = watched(database, partial(_count, database, parts, first, last, options))
    except Untidy:
        show("Reading the rows again, one by one")
        with open_loans(files, layout, tidy=True) as (database, parts):
            counts, notes = watched(database, partial(_count, database, parts, first, last, options))
    counts = counts[counts["month"].between(first, last)].sort_values(["segment", "month"])
    if counts.empty:
        raise InputError(f"{parts[0].name} has no rows between --start and --end.")
    table = counts[COUNTS].astype(np.int64).set_axis(period_index(counts["month"].to_numpy(np.int64), 1))
    if "segment_column" not in options:
        return replace(read(table), notes=notes)
    table.insert(0, "segment", counts["segment"].to_numpy())
    defaults = table.groupby("segment")["defaults"].sum()
    if len(defaults) > 2 and defaults.max() == defaults.sum() >= 10:
        notes.append(
            f'Every default is in the segment "{defaults.idxmax()}". If loans are regraded when they '
            "default, name the column of their earlier grade."
        )
    return Reading(table[table["obligors"] > 0], notes=notes)


def counts_from_loans(
    loans: pd.DataFrame,
    *,
    first_month: str,
    last_month: str,
    start_column: str = "start",
    end_column: str = "end",
    default_column: str = "default",
    date_order: str | None = None,
) -> pd.DataFrame:
    """The series of a table with one row a loan: when it started, ended (if so) and defaulted (if so).

    A month's obligors are the loans open on its first day, and its defaults are those of them that default
    during it. A default ends a loan, whatever its end date says. The table must be complete from
    `first_month` to `last_month`; its dates cannot show that, since maturities lie in the future.
    """
    options = {"start_column": start_column, "end_column": end_column, "default_column": default_column}
    options = {name: text(heading) for name, heading in options.items()}
    if date_order:
        options["date_order"] = date_order
    return count_loans(loans, first_month, last_month, False, **options).as_frame()
