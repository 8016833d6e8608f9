"""The rows below a table's header, each with its period and counts, less those that are not data."""

import re
from collections.abc import Iterator
from decimal import Decimal
from functools import cache
from itertools import chain, islice
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from coarse_defaults.base import InputError, Ints
from coarse_defaults.words import plural

from .columns import (
    DATE_ROLES,
    SAYS_TOTAL,
    ReadOptions,
    Row,
    candidates,
    choose_columns,
    could_be_covariate,
    find_header,
    fold,
    header_score,
    listing,
    text,
)
from .date_columns import numbered_dates, past_row_numbers, read_dates
from .dates import FLAG, NO_DATE, from_1904, is_part_of_year, join_parts
from .files import MAX_ROWS
from .moves import TO, destinations, move_columns, move_names, without_stayers
from .numbers import COUNTS, parse_number, read_counts
from .table import Table, check_limit, head_of, refuse_long_row
from .vintages import exits_column, has_vintages, vintage_columns, with_vintages
from .wide import across, cell_at, turned

MAX_DATES = 30_000  # different ones; a table of loans has more, and would take long to refuse
MAX_WIDE_ROWS = 1000
_FIGURE = re.compile(r"\W*\d")
_MONEY = re.compile(
    r"[$€£¥]|\b(eur|usd|gbp|chf|jpy|[tkm](eur|usd)|euros?|dollars?|amounts?|balances?)\b", re.IGNORECASE
)


def counts_score(head: list[Row], options: ReadOptions) -> float:
    """The `Score` of a table of counts."""
    best = max((header_score(cells, options) for _, cells in head), default=0)
    return 1 if best < 3 and across(head, options) else best / 3


def read_rows(table: Table, options: ReadOptions) -> tuple[pd.DataFrame, int]:
    """The table's data by row number, and the months in a period. Faults in single rows are kept.

    The columns are `month`, the counts, the cells that those were read from, and any `segment`,
    `vintage`, `exits` and moves.
    """
    cells, header, columns = _cells(table, options)
    _strip_flags(cells, table.notes)
    rows = date_labels(cells).to_frame("label")
    rows["month"], step = months_of_labels(rows["label"], table, options)
    dated = cells[rows["month"] != NO_DATE]
    vintages = _vintage_labels(dated, rows["month"], options)
    moves = {}
    if move_names(columns) and len(dated):
        moves = destinations(move_names(columns), list(dated["segment"].unique()), table.name)
    cells = cells.rename(columns=moves)
    columns = {moves.get(role, role): i for role, i in columns.items() if moves or not role.startswith(TO)}
    if vintages is None:
        unused = ("vintage",) if moves else ("vintage", "exits")
        columns = {role: i for role, i in columns.items() if not role.startswith(unused)}
    numbers = list(filter(_is_count, columns))
    rows = rows.join(cells[numbers].add_suffix(" cell"))
    rows[numbers] = read_counts(cells[numbers], options.get("thousands"), table.delimiter, table.name)

    # Blanks, rules, footnotes and repeated headers have no date, and no digits where the counts would be.
    undated = rows[rows["month"] == NO_DATE]
    label = undated["label"].astype(str)
    written = cells.loc[undated.index, COUNTS].map(text).astype(str)
    like_counts = written.map(_FIGURE.match).notna().all(axis=1) & label.str.contains(r"\d")
    wordy = undated[COUNTS].isna().all(axis=1) & ~label.str.startswith("=") & ~like_counts
    # A total says so, where the date would be or beside it, or is known by its value.
    says_total = cells["total"][undated.index].astype(bool) | label.map(SAYS_TOTAL.search).notna()
    is_sum = undated["defaults"] == rows["defaults"].drop(undated.index).sum()
    total = ~wordy & (says_total | (is_sum & label.isin(["", "NULL"])))
    if total.any():
        table.notes.append(f"Left out: {plural(total.sum(), 'row')} of totals, from row {total.idxmax()}.")
    rows = rows.drop(undated.index[wordy | total])
    if rows.empty:
        raise InputError(f"{table.name} has a header but no rows of counts below it.")

    if "segment" in cells:
        names = cells["segment"][rows.index]
        # With one row a period, a column that changes on most rows is something else, such as a balance.
        if (
            "segment_column" in options
            or moves
            or rows["month"].duplicated().any()
            or names.nunique() <= max(2, len(rows) / 2)
        ):
            rows["segment"] = names
        else:
            del columns["segment"]
    _describe(table, header, columns, rows.index, written.assign(label=label)[wordy | total])
    if vintages is not None:
        labels = _as_meant(vintages.reindex(rows.index, fill_value=""), table, options.get("date_order"))
        rows = with_vintages(rows, labels, table, options)
    return (without_stayers(rows) if moves else rows), step


def _vintage_labels(cells: pd.DataFrame, months: pd.Series, options: ReadOptions) -> pd.Series | None:
    """Each row's vintage as text, if the table is one of vintages."""
    parts = cells.filter(regex="^vintage ").rename(columns=lambda role: role.removeprefix("vintage "))
    if parts.empty:
        return None
    labels = date_labels(parts)
    keys = cells.filter(["segment"]).assign(month=months)
    return labels if "vintage_column" in options or has_vintages(labels, keys) else None


def _is_count(role: str) -> bool:
    return role in ("obligors", "defaults", "exits") or role.startswith(TO)


def months_of_labels(
    labels: pd.Series, table: Table, options: ReadOptions, finer: bool = False
) -> tuple[Ints, int]:
    """`read_dates`, as the options and the kind of file ask."""
    if "first_period" in options:
        return numbered_dates(labels, options["first_period"])
    order = options.get("date_order")
    return read_dates(_as_meant(labels, table, order), order, table.name, table.notes, finer)


def _strip_flags(cells: pd.DataFrame, notes: list[str]) -> None:
    """Read a figure that is marked as provisional, and say so."""
    flagged = pd.Series(False, cells.index)
    for role in cells.columns.drop(["total", "segment"], errors="ignore"):
        marked = [cell for cell in set(cells[role]) if isinstance(cell, str) and FLAG.search(cell)]
        plain = {cell: bare for cell in marked if len(bare := FLAG.sub("", cell)) < 30}  # not a footnote
        if plain:
            flagged |= cells[role].isin(plain)
            cells[role] = pd.Series([plain.get(cell, cell) for cell in cells[role]], cells.index, object)
    if flagged.any():
        notes.append(
            f"Marked as provisional or revised: {plural(flagged.sum(), 'row')}, from row {flagged.idxmax()}. "
            "They were read like the rest; --end leaves the last ones out."
        )


def _as_meant(labels: pd.Series, table: Table, order: str | None) -> pd.Series:
    """Undo what a spreadsheet did to the dates."""
    if table.numbered_from_1904:
        return labels.map(from_1904)
    if order not in ("dmy", "mdy"):
        return labels
    # Told that the day comes first, we cannot believe that all of a year's rows lie in its January.
    swapped = labels.astype(str).str.extract(r"^(\d{4})-01-(0[1-9]|1[0-2])\b").dropna()
    if len(swapped) == labels.str.match(r"\d{4}-").sum() and swapped[1].nunique() > 1:
        table.notes.append("The dates had been stored with day and month swapped, and were swapped back.")
        return labels.mask(labels.index.isin(swapped.index), swapped[0] + "-" + swapped[1])
    return labels


def _describe(
    table: Table, header: list[str], columns: dict[str, int], used: pd.Index, left: pd.DataFrame
) -> None:
    """Note what was taken and what was left, and what the table says of its own counts."""
    taken = ", ".join(
        f'{"date" if role == "unnamed" else role.removesuffix(" date")} from "{header[i][:60]}"'
        for role, i in columns.items()
        if not role.startswith(TO)
    )
    if moves := move_names(columns):
        taken += f", moves from {listing(header[columns[role]] for role in moves)}"
    table.account = f"{table.name}: the table is in rows {used[0]} to {used[-1]}, with {taken}."
    if others := [heading for i, heading in enumerate(header) if heading and i not in columns.values()]:
        table.account += f" Left the columns {listing(others)}."
    if numbers := [str(number) for number, cells in left.iterrows() if any(cells)]:
        table.account += f" Left the rows {', '.join(numbers[:12])}{' and more' * (len(numbers) > 12)}."
    for number, cells in left[COUNTS].iterrows():
        if units := [cell for cell in cells if len(cell) < 30 and _MONEY.search(cell)]:
            table.labelled.append(
                f'Row {number} gives the unit as "{units[0]}", so these look like amounts. The models '
                "need counts of obligors, and are wrong on money."
            )
    for heading in [header[i] for role, i in columns.items() if role in DATE_ROLES]:
        if re.search("vintage|cohort|originat|issue", heading, re.IGNORECASE):
            table.notes.append(
                f'The dates are headed "{heading}". If a row is a vintage, with all its later defaults, '
                "the results will be wrong. Each row must count the defaults of its own period."
            )
        if re.search("fiscal|financial|^fy", heading, re.IGNORECASE):
            table.notes.append(
                f'"{heading}" was read as a calendar date. A fiscal year that differs moves every period.'
            )


def _cells(table: Table, options: ReadOptions) -> tuple[pd.DataFrame, list[str], dict[str, int]]:
    """The columns that matter as text, the header, and their places in it. A typed count stays a number."""
    head = head_of(table.rows)
    if not any(text(cell) for _, cells in head for cell in cells):
        raise InputError(f"{table.name} is empty.")
    if header_score(find_header(head, options)[1], options) < 3 and (layout := across(head, options)):
        whole = [*head, *islice(table.rows, MAX_WIDE_ROWS)]
        check_limit(table.name, len(whole), MAX_WIDE_ROWS, "rows with the periods across the columns")
        table.notes.append(
            "The periods run across the columns. The table was turned, so a row here is a column there."
        )
        table.rows = turned(whole, layout, options, table.name)
        head = head_of(table.rows)
    top, header = find_header(head, options) if head[0][0] else head[0]  # row 0 is a DataFrame's header
    header = list(map(text, header))
    head = [row for row in head if row[0] > top]
    # R's write.table starts each row with its number, which has no heading.
    numbered = {
        cells[0] for _, cells in head if table.delimiter and len(cells) == len(header) + 1 and cells[-1]
    }
    if len(numbered) == len(head) > 1 and all(map(str.isdigit, numbered)):
        header = ["", *header]
    place = f"{table.name}, row {top}" if top else table.name
    vintage = vintage_columns(header, head, options, place)
    found = past_row_numbers(candidates(header, options, vintage.values()), head, options, vintage.values())
    columns = choose_columns(header, found, options, place, table.notes) | vintage
    if "segment" in columns:
        columns |= move_columns(header, columns.values(), place)
    if vintage or move_names(columns):
        columns |= exits_column(header, options)
    table.spare_columns = [
        heading
        for i, heading in enumerate(header)
        if i not in columns.values() and could_be_covariate(heading) and _varying_numbers(head, i)
    ]

    def wanted() -> Iterator[tuple[Any, ...]]:
        seen: dict[str | float, str | float] = {}  # one copy of each value keeps a long file small
        trimmed = cache(text)
        dates = set()
        for number, cells in chain(head, table.rows):
            check_limit(table.name, number, MAX_ROWS, "rows")
            if not cells:
                continue
            kept: list[Any] = [cells[i] if i < len(cells) else "" for i in columns.values()]
            kept = list(map(trimmed, kept) if table.delimiter else map(_plain, kept, columns))
            _, defaults, date, *_ = kept
            dates.add(date)
            check_limit(table.name, len(dates), MAX_DATES, "different dates")
            if table.delimiter and any(map(text, cells[len(header) :])) and str(defaults)[:1].isdigit():
                refuse_long_row(table, number)
            total = "" in kept and any(fold(text(cell)).rstrip("s:").endswith("total") for cell in cells)
            yield number, total, *map(seen.setdefault, kept, kept)

    cells = pd.DataFrame(wanted(), columns=["row", "total", *columns], dtype=object).set_index("row")
    return cells, header, columns


def _varying_numbers(rows: list[Row], column: int) -> bool:
    seen = {text(cell_at(row, column)) for row in rows} - {""}
    numbers = [cell for cell in seen if any(np.isfinite(parse_number(cell, mark)) for mark in ",.")]
    return len(numbers) > max(1, len(seen) / 2)


def _plain(cell: Any, role: str) -> str | float:
    typed = not isinstance(cell, str | bool) and isinstance(cell, Real | Decimal)
    return float(cell) if typed and _is_count(role) and not pd.isna(cell) else text(cell)


def date_labels(cells: pd.DataFrame) -> pd.Series:
    """Each row's date as text, from one column or from a year and a part of it."""
    role = next(role for role in DATE_ROLES if role in cells)
    if role == "year" or "year" not in cells:
        return cells[role]
    # A year may stand only on its first row.
    is_blank = (cells["year"] == "") & cells[role].map(is_part_of_year)
    pairs = list(zip(cells[role], cells["year"].mask(is_blank).ffill().fillna(""), strict=True))
    quarterly = role == "quarter" or (role == "date" and set(cells[role]) == set("1234"))
    joined = {(part, year): join_parts(part, year, quarterly) for part, year in set(pairs)}
    return pd.Series([joined[pair] for pair in pairs], index=cells.index, dtype=object)
