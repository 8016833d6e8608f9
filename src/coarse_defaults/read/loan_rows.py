"""Which rows of the table `written` are loans, and their dates. Python reads each different label once."""

import re
from collections import Counter

import pandas as pd

from coarse_defaults.base import InputError
from coarse_defaults.words import plural

from .columns import SAYS_TOTAL, is_missing, text
from .date_columns import date_notes, read_in_order, short_days
from .dates import is_date, why_no_date
from .loan_statuses import marking_default, offer_of_rule
from .loan_table import Loans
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
            status = cells[part.places["status"]] if is_tape and "status" in part.places else ""
            is_marked = status and marking_default([status], loans.options["default_when"])
            if is_marked and all(map(is_missing, dates)) and not any(map(SAYS_TOTAL.fullmatch, cells)):
                raise InputError(
                    f'{part.name}, row {part.number(index)}: the loan is marked "{status[:60]}", and has no '
                    "dates.\nA default is never left out. Give it a start and an end, or take the row out."
                )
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
    spelt = short_days(rows, loans.options.get("date_order"))
    undated = [label for label in rows if not is_date(spelt.get(label) or text(label))]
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
                cause += f" {offer_of_rule(by_role['default'])}"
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
