"""Which rows of the table `written` are loans, their dates, and which statuses mean default.

Python reads each different label once.
"""

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np
import pandas as pd

from coarse_defaults.base import InputError
from coarse_defaults.words import plural

from .columns import SAYS_TOTAL, fold, is_missing, listing, text
from .dates import date_notes, is_date, read_in_order, why_no_date
from .loan_files import Loans
from .numbers import parse_number
from .table import check_limit

_MOST_LABELS = 200_000  # five centuries of days
_MOST_VALUES = 100_000
_YES = ("1", "true", "t", "yes", "y")
_NO = ("0", "false", "f", "no", "n")


def _labels(loans: Loans, role: str, condition: str) -> Counter[str]:
    """The role's different labels, and how many rows have each."""
    found = loans.rows(
        f"""SELECT coalesce({role}_label, ''), count(*) FROM written WHERE "{role}" IS NULL AND {condition}
        GROUP BY ALL ORDER BY ALL LIMIT {_MOST_LABELS + 1}"""
    )
    check_limit(loans.name, len(found), _MOST_LABELS, "different dates")
    return Counter(dict(found))


def _is_remark(cells: list[str], header: list[str]) -> bool:
    """Whether a row that lacks its date is a rule, a footnote, a total or the header again."""
    line = " ".join(cells).strip()
    is_alone = line in cells and not re.fullmatch(r"\d.{3,}\d", line)  # which would be a mistyped date
    return is_alone or cells == header or not re.search(r"\w", line) or bool(SAYS_TOTAL.search(line))


def _leave_out(loans: Loans, undated: list[str]) -> None:
    """Make the table `undated`, of the labels that stand for no first date. No loan may have one."""
    is_tape = loans.dated[0] == "start"
    loans.rows("CREATE TABLE undated AS SELECT unnest(?::VARCHAR[]) AS label", undated)
    for part in loans.parts.values() if undated else []:
        dates = ", ".join(map(part.cell, loans.dated))
        found = loans.database.execute(
            f"""SELECT * FROM (SELECT row_number() OVER () - 1, [{dates}] AS dates, COLUMNS(*)::VARCHAR
            FROM {part.source}) WHERE coalesce(date_label(dates[1]), '') IN (FROM undated)"""
        )
        left_out = 0
        for index, dates, *row in iter(found.fetchone, None):
            cells = list(map(text, row))
            if not ((is_tape and all(map(is_missing, dates))) or _is_remark(cells, part.header)):
                cause = why_no_date(text(dates[0]))
                if is_missing(dates[0]):
                    cause = "the loan has no start date." if is_tape else "the row has no month."
                raise InputError(f"{part.name}, row {part.number(index)}: {cause}")
            left_out += any(cells)
        if left_out:
            loans.notes.append(
                f"{part.name}: Left out: {plural(left_out, 'row')} with no dates, and so no loan."
            )


def read_loans(loans: Loans) -> None:
    """Make the view `loans`, of the rows that are loans, with every date read."""
    dated = loans.dated
    rows = _labels(loans, dated[0], "true")
    undated = [label for label in rows if not is_date(text(label))]
    _leave_out(loans, undated)
    for label in undated:
        del rows[label]
    is_loan = (
        f"""("{dated[0]}" IS NOT NULL OR {dated[0]}_label NOT IN (FROM undated))""" if undated else "true"
    )
    if not loans.rows(f"FROM written WHERE {is_loan} LIMIT 1"):
        raise InputError(f"{loans.name} has no loans.")
    by_role = {role: _labels(loans, role, f"{role}_label IS NOT NULL AND {is_loan}") for role in dated[1:]}
    rows = sum(by_role.values(), rows)
    labels = [label for label in rows if not is_missing(label)]

    def place(label: str) -> str:
        holds = f"? IN ({', '.join(f'{role}_label' for role in dated)}) AND {is_loan}"
        return str(loans.place(holds, label, view="written"))

    dates = read_in_order(labels, loans.options.get("date_order"), place, are_periods=dated == ["date"])
    days = {}
    for label, date in zip(labels, dates, strict=True):
        if date is None or date.span > 1:
            cause = why_no_date(text(label))
            if label in by_role.get("default", ()) and not any(map(is_date, by_role["default"])):
                cause += f" {_offer_of_rule(by_role['default'])}"
            raise InputError(f"{place(label)}: {cause}")
        days[label] = date.as_day()
    loans.notes += date_notes(dates, {label: rows[label] for label in labels})
    loans.database.register("days", pd.DataFrame(days.items(), columns=["label", "day"], dtype=object))
    loans.rows("CREATE TABLE dates AS SELECT label::VARCHAR AS label, day::DATE AS day FROM days")
    read = ", ".join(f'coalesce("{role}", {role}_date.day) AS "{role}"' for role in dated)
    joins = " ".join(f"LEFT JOIN dates {role}_date ON {role}_label = {role}_date.label" for role in dated)
    absent = "".join(f", '' AS {role}" for role in ("segment", "term") if role not in loans.roles)
    loans.rows(
        f"CREATE VIEW loans AS SELECT written.rowid, written.* REPLACE ({read}){absent} FROM written {joins} "
        f"WHERE {is_loan}"
    )


def repeated_rows(loans: Loans) -> int:
    """The loans that are in several files, whole. None count if rows often repeat in a file, by chance."""
    hashes = [
        f"SELECT hash(*COLUMNS(*)) AS row, {number} AS part FROM (SELECT COLUMNS(*)::VARCHAR FROM "
        f"{part.source} WHERE date_label({part.cell('start')}) NOT IN (FROM undated))"
        for number, part in loans.parts.items()
    ]
    [(across, inside)] = loans.rows(
        "SELECT count_if(first < last), count_if(first = last AND copies > 1) FROM (SELECT min(part) AS "
        f"first, max(part) AS last, count(*) AS copies FROM ({' UNION ALL '.join(hashes)}) GROUP BY row)"
    )
    return across if across > 5 * inside else 0


def _offer_of_rule(cells: Iterable[str]) -> str:
    """For a refusal of the default column."""
    return (
        'If it holds a status or days past due, say what means default, as in --default-when "Charged Off" '
        f'or --default-when ">=90". Its values are {listing(cells, 20)}.'
    )


def _plain(cell: str) -> str:
    return fold(text(cell)).removesuffix(".0")


def _flags(loans: Loans, cells: list[str]) -> tuple[list[bool], bool]:
    """Whether each of the different `cells` is a default, and whether any stands for a sound loan."""
    rule = loans.options.get("default_when")
    if rule is None:
        if odd := [cell for cell in cells if _plain(cell) not in _YES + _NO]:
            raise InputError(
                f'{loans.place("status = ?", odd[0])}: the default flag is "{odd[0][:60]}".\n'
                f"Write 1 or 0, true or false, or yes or no. {_offer_of_rule(cells)}"
            )
        flags = [_plain(cell) in _YES for cell in cells]
    elif threshold := re.fullmatch(r"\s*(>=?)\s*(\d+\.?\d*)\s*", rule):
        numbers = np.array([parse_number(text(cell).removesuffix("+"), ",") for cell in cells])
        if np.isnan(numbers).any():
            word = cells[np.isnan(numbers).argmax()]
            raise InputError(
                f'{loans.place("status = ?", word)}: "{word[:60]}" is not a number.\nIn place of {rule}, '
                f"give --default-when all the values that mean default. They are among {listing(cells, 30)}."
            )
        passes = np.greater_equal if threshold[1] == ">=" else np.greater
        return passes(numbers, float(threshold[2])).tolist(), bool(any(numbers <= 0))
    else:
        known = set(map(_plain, cells))
        wanted = [rule] if _plain(rule) in known else rule.split(",")
        if absent := [value for value in wanted if _plain(value) not in known]:
            raise InputError(
                f"{loans.name}: the default column never holds {listing(absent)}.\n"
                f"Give --default-when some of {listing(cells, 30)}, with commas between them."
            )
        flags = [_plain(cell) in map(_plain, wanted) for cell in cells]
    return flags, not all(flags)


def read_statuses(loans: Loans) -> None:
    """Make the table `flags`, of each status and whether it is a default. That is NULL if it is unknown."""
    cells = sorted(
        cell for (cell,) in loans.rows(f"SELECT DISTINCT status FROM loans LIMIT {_MOST_VALUES + 1}")
    )
    check_limit(loans.name, len(cells), _MOST_VALUES, "different values in its default column")
    empty = list(filter(is_missing, cells))
    filled = [cell for cell in cells if cell not in empty]
    if not filled:
        raise InputError(f"{loans.name}: the default column is empty.\nName another with --default-column.")
    flags, has_sound = _flags(loans, filled)
    is_unknown = has_sound and "id" in loans.roles
    loans.rows(
        "CREATE TABLE flags AS SELECT unnest(?::VARCHAR[]) AS status, unnest(?::BOOLEAN[]) AS flag",
        filled + empty,
        flags + [None if is_unknown else False] * len(empty),
    )
    if empty:
        meaning = "unchanged from the loan's row before" if is_unknown else "not in default"
        loans.notes.append(f"Rows with an empty default column were taken as {meaning}.")
