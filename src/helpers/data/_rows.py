"""The rows below a table's header, each with its period and counts, less those that are not data."""

import re
from collections.abc import Iterator
from decimal import Decimal
from itertools import chain, islice
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from helpers import InputError
from helpers.data._columns import (
    DATE_ROLES,
    Options,
    Row,
    choose_columns,
    could_be_covariate,
    find_header,
    fold,
    text,
)
from helpers.data._counts import COUNTS, parse_number, read_counts
from helpers.data._dates import NO_DATE, join_parts, read_dates
from helpers.data._files import HEADER_ROWS, MAX_COLUMNS, MAX_ROWS, Table, check_limit

MAX_DATES = 30_000  # different ones; a table of loans has more, and would take long to refuse
_TOTAL = re.compile(
    r"\b((sub)?totals?|totale|totaal|sum|summe|gesamt\w*|average|mean)\b|^all$", re.IGNORECASE
)


def read_rows(table: Table, options: Options) -> tuple[pd.DataFrame, int]:
    """The table's data by row number, and the months in a period. Faults in single rows are kept.

    The columns are `month`, the counts, the cells that those were read from, and any `segment`.
    """
    cells = _cells(table, options)
    rows = cells[COUNTS].add_suffix(" cell").assign(label=_labels(cells))
    rows["month"], step = read_dates(rows["label"], options.get("date_order"), table.name, table.notes)
    rows[COUNTS] = read_counts(cells[COUNTS], options.get("thousands"), table.delimiter, table.name)
    if "segment" in cells:
        rows["segment"] = cells["segment"]

    # Blanks, rules, footnotes and repeated headers have neither a date nor a count.
    undated = rows[rows["month"] == NO_DATE]
    label = undated["label"].astype(str)
    wordy = undated[COUNTS].isna().all(axis=1) & ~label.str.startswith("=")
    # A total says so, where the date would be or beside it, or is known by its value.
    says_total = cells["total"][undated.index].astype(bool) | label.map(_TOTAL.search).notna()
    is_sum = undated["defaults"] == rows["defaults"].drop(undated.index).sum()
    total = ~wordy & (says_total | (is_sum & label.isin(["", "NULL"])))
    if total.any():
        table.notes.append(f"{total.sum()} row(s) of totals were left out, from row {total.idxmax()}.")
    rows = rows.drop(undated.index[wordy | total])
    if rows.empty:
        raise InputError(f"{table.name} has a header but no rows of counts below it.")
    return rows, step


def _cells(table: Table, options: Options) -> pd.DataFrame:
    """The columns that matter, as text. Only a count that came as a number stays one."""
    head = [(number, cells[:MAX_COLUMNS]) for number, cells in islice(table.rows, HEADER_ROWS)]
    if not any(text(cell) for _, cells in head for cell in cells):
        raise InputError(f"{table.name} is empty.")
    top, header = find_header(head, options) if head[0][0] else head[0]  # row 0 is a DataFrame's header
    head = [(number, cells) for number, cells in head if number > top]
    # R's write.table starts each row with its number, which has no heading.
    numbered = {
        cells[0] for _, cells in head if table.delimiter and len(cells) == len(header) + 1 and cells[-1]
    }
    if len(numbered) == len(head) > 1 and all(map(str.isdigit, numbered)):
        header = ["", *header]
    columns = choose_columns(header, options, f"{table.name}, row {top}" if top else table.name, table.notes)
    table.spare_columns = [
        heading
        for i, heading in enumerate(map(text, header))
        if i not in columns.values() and could_be_covariate(heading) and _varying_numbers(head, i)
    ]

    def wanted() -> Iterator[tuple[Any, ...]]:
        seen: dict[str | float, str | float] = {}  # one copy of each value keeps a long file small
        dates = set()
        for number, cells in chain(head, table.rows):
            check_limit(table.name, number, MAX_ROWS, "rows")
            if not cells:
                continue
            kept = [_plain(cells[i], role) if i < len(cells) else "" for role, i in columns.items()]
            _, defaults, date, *_ = kept
            dates.add(date)
            check_limit(table.name, len(dates), MAX_DATES, "different dates")
            if table.delimiter and any(map(text, cells[len(header) :])) and str(defaults)[:1].isdigit():
                raise InputError(
                    f"{table.name}, row {number} has more cells than the header.\nPut quotes around any "
                    f'number or name that holds a "{table.delimiter}", or give each column a heading.'
                )
            total = "" in kept and any(fold(text(cell)).rstrip("s:").endswith("total") for cell in cells)
            yield number, total, *map(seen.setdefault, kept, kept)

    return pd.DataFrame(wanted(), columns=["row", "total", *columns], dtype=object).set_index("row")


def _varying_numbers(rows: list[Row], column: int) -> bool:
    seen = {text(cells[column]) for _, cells in rows if column < len(cells)} - {""}
    numbers = [cell for cell in seen if any(np.isfinite(parse_number(cell, mark)) for mark in ",.")]
    return len(numbers) > max(1, len(seen) / 2)


def _plain(cell: Any, role: str) -> str | float:
    typed = not isinstance(cell, str | bool) and isinstance(cell, Real | Decimal)
    return float(cell) if typed and role in COUNTS and not pd.isna(cell) else text(cell)


def _labels(cells: pd.DataFrame) -> pd.Series:
    """Each row's date as text, from one column or from a year and a part of it."""
    role = next(role for role in DATE_ROLES if role in cells)
    if role == "year" or "year" not in cells:
        return cells[role]
    pairs = list(zip(cells[role], cells["year"], strict=True))
    quarterly = role == "quarter" or (role == "date" and set(cells[role]) == set("1234"))
    joined = {(part, year): join_parts(part, year, quarterly) for part, year in set(pairs)}
    return pd.Series([joined[pair] for pair in pairs], index=cells.index, dtype=object)
