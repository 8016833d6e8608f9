"""One series of numbers by date, out of a table as a statistical office or a supervisor publishes it."""

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from coarse_defaults.base import Floats, InputError
from coarse_defaults.words import plural

from .checks import check_dates
from .columns import (
    ReadOptions,
    Row,
    candidates,
    date_roles,
    fold,
    header_score,
    listing,
    places_of,
    quoted,
    text,
)
from .data import Source, is_total
from .date_columns import past_row_numbers
from .dates import FLAG, NO_DATE, is_date, is_part_of_year, join_parts, parse_date
from .files import open_table
from .numbers import best_parses
from .paths import as_path
from .rows import date_labels, months_of_labels
from .table import HEADER_ROWS, Table
from .vintages import vintage_places
from .wide import dates_across

_Texts = list[tuple[int, list[str]]]
_FLAGS = re.compile(r"(?<=\d) +[a-z]{1,4}$| *%$")  # as Eurostat marks an estimate or a break


class Column(NamedTuple):
    """One series of a file."""

    months: pd.DataFrame  # `value`, and its `place`, and the `fault` if it is NaN, by month from the year 0
    step: int  # the months in one of its rows
    file: str
    notes: list[str]
    moved_from: int | None = None  # the month in which a moved scenario really starts


def file_and_parts(source: str | Path) -> tuple[Path, list[str]]:
    """FILE#NAME, taken apart. A # in a file's real name stays there."""
    name = str(source)
    parts: list[str] = []
    while "#" in name and not as_path(name).exists():
        name, part = name.rsplit("#", 1)
        parts.insert(0, part)
    return as_path(name), parts


def _across(rows: _Texts, name: str) -> pd.DataFrame:
    """A record for each cell of the rows that bear this name, if the periods head the columns.

    Under months or quarters each row has its year, and the name may stand in the title instead.
    """
    if not (found := dates_across(rows[:HEADER_ROWS])):
        return pd.DataFrame()
    place, dated = found
    header = rows[place][1]
    is_grid = is_part_of_year(header[dated[0]])
    titles = [cell for _, cells in rows[:place] for cell in cells]
    is_titled = is_grid and places_of(name, [*titles, header[0]])
    records: list[tuple[int, str, str, list[str]]] = []
    for number, cells in rows[place + 1 :]:
        codes = [code.strip() for cell in cells[: dated[0]] for code in [cell, *cell.split(",")]]
        year = next(filter(is_date, codes), "")
        if is_titled and not year and records:  # another table begins
            break
        if is_titled or all(places_of(part, codes) for part in name.split(",")) or places_of(name, codes):
            records += [
                (number, join_parts(header[i], year, False), cells[i], codes[1:])
                for i in dated
                if i < len(cells)
            ]
    if is_grid and not records:
        return _across(rows[place + 1 :], name)
    return pd.DataFrame(records, columns=["row", "label", "cell", "codes"]).set_index("row")


def _date_columns(grid: pd.DataFrame, column: int) -> dict[str, int]:
    """Whatever their headings: the first column that is mostly dates, or years and their parts."""
    head = grid.head(HEADER_ROWS)
    enough = head[column].astype(bool).sum() / 2
    head = head.iloc[:, :10].drop(columns=column, errors="ignore")
    dated = [i for i in head if sum(map(is_date, head[i])) > enough]
    parts = [i for i in head if sum(map(is_part_of_year, head[i])) > enough]
    years = [i for i in head if sum(len(cell) == 4 and is_date(cell) for cell in head[i]) > enough / 8]
    if years and parts and head[years[0]].nunique() < enough:
        return {"date": parts[0], "year": years[0]}
    return {"date": dated[0]} if dated else {}


def _down(rows: _Texts, name: str, options: ReadOptions) -> pd.DataFrame:
    """A record for each row below the heading. Its `codes` are what may name its block."""
    naming = (place for place, (_, cells) in enumerate(rows[:HEADER_ROWS]) if places_of(name, cells))
    if (top := next(naming, None)) is None:
        return pd.DataFrame()
    header = rows[top][1]
    if any(map(is_date, header)):  # the name labels its rows, in a table of many series with one value column
        for heading in ("value", "OBS_VALUE"):
            if heads := [row for row in rows[:top] if places_of(heading, row[1])]:
                return _down(heads + [row for row in rows if places_of(name, row[1])], heading, options)
    column, *rivals = places_of(name, header)
    width = max(len(cells) for _, cells in rows)
    below = {number: cells + [""] * (width - len(cells)) for number, cells in rows[top + 1 :]}
    grid = pd.DataFrame(below.values(), list(below), range(width), object)

    is_counts = header_score(header, options) == 3
    vintages = vintage_places(header, rows[top + 1 : top + HEADER_ROWS], options) if is_counts else []
    found = candidates([cell if i != column else "value" for i, cell in enumerate(header)], options, vintages)
    found = past_row_numbers(found, rows[top + 1 : top + HEADER_ROWS], options, [column, *vintages])
    if "date_column" in options and not found["date"]:
        raise InputError(f'no column is named "{options["date_column"]}".')
    dates = {role: max(found[role], key=lambda i: grid[i].nunique()) for role in date_roles(found, options)}
    if list(dates) in ([], ["unnamed"]):
        dates = _date_columns(grid, column)
    if not dates:
        return pd.DataFrame()
    if rivals and not grid[column].equals(grid[rivals[0]]):
        raise InputError(f'several columns are named "{name}".\nRename all but one.')

    if vintages:  # a period's value stands on each of its rows, or on one
        keys = [*dates.values(), *found["segment"]]
        is_spare = (grid[column] == "") & grid.sort_values(column, ascending=False).duplicated(keys)
        grid = grid[~is_spare.reindex(grid.index)].drop_duplicates([*keys, column])
        grid[grid.columns.difference([*keys, column])] = ""

    # A block is named in a column of segments, of words, or left of the values; or by a title above it.
    others = grid.drop(columns=[column, *dates.values()])
    names = found["segment"] or range(column)
    wordy = [
        i for i in others if i in names or others[i].head(HEADER_ROWS).str.contains(r"[^\W\d]").mean() > 0.5
    ]
    is_title = grid.astype(bool).sum(axis=1).eq(1) & ~grid[0].str.contains(r"^\W*\d")
    titles = grid[0].where(is_title).ffill().fillna(rows[top - 1][1][0] if top else "")
    records = date_labels(pd.DataFrame({role: grid[i] for role, i in dates.items()})).to_frame("label")
    return records.assign(cell=grid[column], codes=others[wordy].assign(title=titles).to_numpy().tolist())


def _records(rows: list[Row], name: str, options: ReadOptions) -> pd.DataFrame:
    texts = [(number, list(map(text, cells))) for number, cells in rows if any(map(text, cells))]
    records = _across(texts, name)
    return _down(texts, name, options) if records.empty else records


def _score(head: list[Row], name: str, options: ReadOptions) -> float:
    """Half for the name, and half for dates beside it. Periods across may have the name far down."""
    with suppress(InputError):
        if any(map(is_date, _records(head, name, options).get("label", []))):
            return 1
    dates = max((sum(is_date(text(cell)) for cell in cells[:20]) for _, cells in head), default=0)
    return 0.5 * any(places_of(name, cells) for _, cells in head) or 0.6 * (dates > 4)


def _not_found(rows: list[Row], name: str) -> str:
    """Why not, and the names on offer: those of the row with most words, or of each row under dates."""
    texts = [list(map(text, cells)) for _, cells in rows]
    if not any(map(any, texts)):
        return "it is empty."
    names = max(texts[:HEADER_ROWS], key=lambda cells: sum(any(map(str.isalpha, cell)) for cell in cells))
    if dates_across(rows[:10]):
        names = [cells[0] for cells in texts[1:] if cells]
    cause = f'"{name}" has no dates beside it' if places_of(name, names) else f'no column is named "{name}"'
    return f"{cause}. There are {listing(filter(None, names), 30)}."


def _one_block(
    records: pd.DataFrame, parts: list[str], file: str, place: str, is_named: bool = False
) -> pd.DataFrame:
    """The records that `parts` name. If dates still repeat, the user must name more."""
    codes = pd.DataFrame(records["codes"].tolist()).fillna("")
    rivals = codes[records["label"].to_numpy() == records["label"].mode()[0]]
    telling = [i for i in rivals if rivals[i].nunique() > 1]
    if parts:
        # M may be a sex in a column that tells the series apart, and a frequency in another.
        exact = codes == parts[0]
        matches = exact if exact.any(axis=None) else codes.map(fold) == fold(parts[0])
        chosen = (matches[telling] if matches[telling].any(axis=None) else matches).any(axis=1)
        if not chosen.any():
            known = filter(None, pd.unique(codes.to_numpy().ravel()))
            raise InputError(
                f'{place} has no sheet or block "{parts[0]}". Its names are {listing(known, 30)}.'
            )
        return _one_block(records[chosen.to_numpy()], parts[1:], file, place, is_named=True)
    if not telling:
        return records
    blocks = rivals[max(telling, key=lambda i: rivals[i].nunique())].unique()
    totals = list(filter(is_total, blocks))
    if totals and not is_named and rivals.shape[1] <= 2:  # as for the counts, whose file this may be
        return _one_block(records, totals[:1], file, place)
    raise InputError(
        f"{place} holds several series, one under another: {listing(blocks, 30)}.\n"
        f"Choose one, as in {quoted(f'{file}#{blocks[0]}')}."
    )


def _numbers(cells: pd.Series, table: Table, thousands: str | None) -> Floats:
    """A parse is at fault if its sizes lie far apart. In doubt, a mark is decimal unless it is quoted."""

    def faults(values: Floats) -> float:
        sizes = np.log10(abs(values[abs(values) > 0]))
        return 0.5 if len(sizes) and np.ptp(sizes) > 2.5 else 0

    plain = cells.map(lambda cell: _FLAGS.sub("", FLAG.sub("", cell)))
    parses = best_parses(plain.to_frame(), thousands, faults)
    has_commas = plain.str.contains(",").any()
    usual = "." if has_commas and table.delimiter not in (",", None) else ","
    values = parses[usual] if usual in parses else parses.popitem()[1]
    if len(parses) > 1 and (table.delimiter == ";") != has_commas and table.delimiter in (";", "\t", "|"):
        example = plain[abs(parses[","] - parses["."])[:, 0] > 0].iloc[0]
        table.notes.append(
            f"The mark in {example} was read as a decimal mark. If it separates thousands, remove it."
        )
    return np.where(np.isinf(values), np.nan, values)[:, 0]


def _monthly_means(records: pd.DataFrame) -> pd.DataFrame:
    """Days or weeks, averaged over each month. The first and the last have no value if they are cut short."""
    by_month = records.groupby("month")
    months = by_month.agg({"value": "mean", "fault": "first", "place": "first"})
    sizes = by_month["value"].count()
    for end, beside in [(0, 1), (-1, -2)] if len(sizes) > 1 else []:
        if sizes.iloc[end] < 0.75 * sizes.iloc[beside]:
            fault = f"has only {plural(sizes.iloc[end], 'value')}, beside a month with {sizes.iloc[beside]}"
            months.loc[sizes.index[end], ["value", "fault"]] = np.nan, fault
    return months


def _column(table: Table, records: pd.DataFrame, file: str, parts: list[str], options: ReadOptions) -> Column:
    """One block of the records, at the finest period for which it has numbers."""
    no_dates = InputError(f"{table.name} has no dates beside its numbers.\nWrite them as 1990-01 or 1990Q1.")
    records = records[records["label"].str.contains(r"\d")]
    if records.empty:
        raise no_dates
    records = _one_block(records, parts, file, table.name)
    labels = records["label"].map(partial(FLAG.sub, ""))
    spans = labels.map(lambda label: getattr(parse_date(label), "span", 1)).to_numpy()
    used = np.isin(spans, spans[records["cell"].str.contains(r"\d")] if len(set(spans)) > 1 else spans)
    months, step = months_of_labels(labels[used], table, options, finer=True)
    records = records[used].assign(month=months)[months != NO_DATE]
    if records.empty:
        raise no_dates
    records = records.assign(
        value=_numbers(records["cell"], table, options.get("thousands")),
        fault=[f'is "{cell[:60]}", not a number' if cell else "is empty" for cell in records["cell"]],
        place=[f"{table.name}, row {number}" for number in records.index],
    ).sort_values("month", kind="stable")
    if records["month"].value_counts().median() > 1 and records["label"].is_unique:
        table.notes.append("Its daily or weekly values were averaged over each month.")
        records = _monthly_means(records)
    else:
        check_dates(records, step, table.name)
        records = records.set_index("month")
    months = np.add.outer(records.index.to_numpy(), range(step)).ravel()
    found = records.loc[records.index.repeat(step)].set_axis(months)
    return Column(found, step, table.name, [f"{table.name}: {note}" for note in table.notes])


def read_columns(
    source: Source, names: Sequence[str], options: ReadOptions
) -> dict[str, Column | InputError]:
    """The series that each name heads or labels, or why the source has none.

    It is read once, and again only for a name that another of its sheets may hold.
    """
    file, parts = (source, []) if isinstance(source, pd.DataFrame) else file_and_parts(source)
    spelt = "" if isinstance(source, pd.DataFrame) else str(source)
    columns: dict[str, Column | InputError] = {}
    while sought := [name for name in names if name not in columns]:
        score = partial(_score, name=sought[0], options=options)
        with open_table(file, {**options, "parts": "#".join(parts)}, score) as table:
            rows = list(table.rows)
            blocks = [part for part in parts if part.lower() != table.sheet.strip().lower()]
            blocks += [options["segment"]] if "segment" in options else []
            for name in sought:
                try:
                    records = _records(rows, name, options)
                except InputError as reason:
                    raise InputError(f"{table.name}: {reason}") from None
                if not records.empty:
                    columns[name] = _column(table, records, spelt, blocks, options)
                elif name == sought[0] or not table.sheet:
                    columns[name] = InputError(f"{table.name}: {_not_found(rows, name)}")
    return columns
