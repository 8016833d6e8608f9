"""Which rows of the table `written` are loans, and their dates. Python reads each different label once."""

import datetime
import re
from collections import Counter

import pandas as pd

from coarse_defaults.base import InputError
from coarse_defaults.words import plural

from .columns import SAYS_TOTAL, is_missing, text
from .dates import date_notes, is_date, read_in_order, why_no_date
from .loan_files import Loans
from .statuses import offer_of_rule
from .table import check_limit

_MOST_LABELS = 200_000  # five centuries of days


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
    is_tape = "start" in loans.layout.dated
    loans.rows("CREATE TABLE undated AS SELECT unnest(?::VARCHAR[]) AS label", undated)
    for part in loans.parts.values() if undated else []:
        dates = ", ".join(part.cells.get(role, "''") for role in loans.layout.dated)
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


def _find_loans(loans: Loans) -> tuple[str, Counter[str]]:
    """SQL for whether a row is a loan, and the labels of the loans' first dates."""
    key = loans.layout.dated[0]
    rows = _labels(loans, key, "true")
    undated = [label for label in rows if not is_date(text(label))]
    _leave_out(loans, undated)
    is_loan = f"""("{key}" IS NOT NULL OR {key}_label NOT IN (FROM undated))""" if undated else "true"
    if not loans.rows(f"FROM written WHERE {is_loan} LIMIT 1"):
        raise InputError(f"{loans.name} has no loans.")
    return is_loan, rows - Counter({label: rows[label] for label in undated})


def read_loans(loans: Loans) -> None:
    """Make the view `loans`, of the rows that are loans, with every date read."""
    dated = loans.layout.dated
    is_loan, rows = _find_loans(loans)
    by_role = {role: _labels(loans, role, f"{role}_label IS NOT NULL AND {is_loan}") for role in dated[1:]}
    rows = sum(by_role.values(), rows)
    labels = [label for label in rows if not is_missing(label)]

    def place(label: str) -> str:
        holds = f"? IN ({', '.join(f'{role}_label' for role in dated)}) AND {is_loan}"
        return str(loans.place(holds, label, view="written"))

    order = loans.layout.options.get("date_order")
    dates = read_in_order(labels, order, place, are_periods=dated == ["date"])
    days = {}
    for label, date in zip(labels, dates, strict=True):
        if date is None or date.span > 1:
            cause = why_no_date(text(label))
            if label in by_role.get("default", ()) and not any(map(is_date, by_role["default"])):
                cause += f" {offer_of_rule(by_role['default'])}"
            raise InputError(f"{place(label)}: {cause}")
        days[label] = datetime.date(date.month // 12, date.month % 12 + 1, date.day)
    loans.notes += date_notes(dates, {label: rows[label] for label in labels})
    loans.database.register("days", pd.DataFrame(days.items(), columns=["label", "day"], dtype=object))
    loans.rows("CREATE TABLE dates AS SELECT label::VARCHAR AS label, day::DATE AS day FROM days")
    read = ", ".join(f'coalesce("{role}", {role}_date.day) AS "{role}"' for role in dated)
    joins = " ".join(f"LEFT JOIN dates {role}_date ON {role}_label = {role}_date.label" for role in dated)
    absent = "".join(f", '' AS {role}" for role in ("segment", "term") if role not in loans.layout.columns)
    loans.rows(
        f"CREATE VIEW loans AS SELECT written.rowid, written.* REPLACE ({read}){absent} FROM written {joins} "
        f"WHERE {is_loan}"
    )


def repeated_rows(loans: Loans) -> int:
    """The loans that are in several files, whole. None count if rows often repeat in a file, by chance."""
    hashes = [
        f"SELECT hash(*COLUMNS(*)) AS row, {number} AS part FROM (SELECT COLUMNS(*)::VARCHAR FROM "
        f"{part.source} WHERE date_label({part.cells['start']}) NOT IN (FROM undated))"
        for number, part in loans.parts.items()
    ]
    [(across, inside)] = loans.rows(
        "SELECT count_if(first < last), count_if(first = last AND copies > 1) FROM (SELECT min(part) AS "
        f"first, max(part) AS last, count(*) AS copies FROM ({' UNION ALL '.join(hashes)}) GROUP BY row)"
    )
    return across if across > 5 * inside else 0
