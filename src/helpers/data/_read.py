"""A user's file becomes one validated series, or one for each of its segments.

`_files` gives rows of cells, `_columns` finds the series among them, `_dates` and `_counts` read each
column as a whole, and `_checks` refuses what is no series.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from helpers._base import InputError
from helpers.data._checks import doubts, to_series
from helpers.data._columns import Options, choose_columns, find_header, fold, listing, text
from helpers.data._counts import COUNTS, read_counts
from helpers.data._dates import NO_DATE, ORDERS, join_parts, parse_date, read_dates
from helpers.data._files import HEADER_ROWS, MAX_COLUMNS, MAX_ROWS, Table, check_limit, open_table

READ_OPTIONS = {
    "segment": "the segment to use (default: the file's total, such as ALL)",
    "sheet": "the workbook's sheet (default: the one that holds a table of counts)",
    "date_column": "the heading of the dates",
    "obligors_column": "the heading of the number of obligors at the start of each period",
    "defaults_column": "the heading of the number of defaults during each period",
    "segment_column": "the heading of the column that tells several series apart",
    "date_order": "dmy, mdy or ymd, where the dates leave it open",
    "thousands": 'the mark between thousands, "," or "."; the other is then the decimal mark',
    "encoding": "a text file's encoding, such as cp1250 (default: UTF-8 or UTF-16, else cp1252)",
    "start": "the first period to use, such as 1990-01, 1990Q1 or 1990",
    "end": "the last period to use",
}
_CHOICES = {"date_order": ORDERS, "thousands": (",", ".")}
_TOTAL_SEGMENT = re.compile(r"\(?(all( (segments|sectors|ratings))?|(grand )?total|overall|gesamt)\)?")
_TOTAL_ROW = re.compile(r"\b((sub)?totals?|totale|totaal|sum|summe|gesamt\w*|all|average|mean)\b")

Source = str | Path | pd.DataFrame


def read_series(source: Source, **options: str | None) -> pd.DataFrame:
    """Obligors and defaults by period, from a CSV, TSV, xlsx or Parquet file or a DataFrame.

    The options are those of `READ_OPTIONS`. The result has a gapless `PeriodIndex` named `date`.
    `attrs["warnings"]` lists what its user should be told, and `attrs["segment"]` names the segment used.
    Whatever is wrong or ambiguous raises `InputError`.
    """
    data = _read(source, options)
    return data.series(data.pick(options.get("segment")))


def read_segments(source: Source, **options: str | None) -> dict[str, pd.DataFrame | InputError]:
    """Every segment's series in file order, or the reason that it has none. A total is one more segment."""
    data = _read(source, options)
    if None in data.segments:
        raise InputError(f"{data.name} has no segment column.\nName it with --segment-column.")
    results: dict[str, pd.DataFrame | InputError] = {}
    for segment in [data.pick(options["segment"])] if options.get("segment") else data.segments:
        try:
            results[str(segment)] = data.series(segment)
        except InputError as refusal:
            results[str(segment)] = refusal.with_traceback(None)
    return results


def format_series(series: pd.DataFrame) -> str:
    """The series as CSV text, with dates such as 1981-01, 1981Q1 or 1981."""
    return series[COUNTS].set_axis(series.index.astype(str)).to_csv(index_label="date", lineterminator="\n")


@dataclass
class _Data:
    """A table whose cells have been read, but not yet checked."""

    name: str
    rows: pd.DataFrame
    step: int
    segments: dict[str | None, np.ndarray]  # the positions of each one's rows
    window: tuple[float, float]
    notes: list[str]

    def pick(self, wanted: str | None) -> str | None:
        names = [name for name in self.segments if name is not None]
        if wanted in (None, ""):
            if len(self.segments) == 1:
                return next(iter(self.segments))
            fits = [name for name in names if _TOTAL_SEGMENT.fullmatch(fold(name))]
            if len(fits) == 1:
                self.notes.append(f'Of {len(names)} segments, the total "{fits[0]}" was used. See --segment.')
                return fits[0]
            raise InputError(
                f"{self.name} holds the segments {listing(names, 30)}.\nChoose one with --segment."
            )
        if not names:
            raise InputError(
                f'{self.name} has no segment column to find "{wanted}" in. See --segment-column.'
            )
        key = text(wanted)
        fits = [key] if key in names else [name for name in names if fold(name) == fold(key)]
        if len(fits) != 1:
            raise InputError(
                f'{self.name} has no segment "{wanted}".\nGive --segment one of {listing(names, 30)}.'
            )
        return fits[0]

    def series(self, segment: str | None) -> pd.DataFrame:
        rows = self.rows.iloc[self.segments[segment]]
        months = rows["month"].to_numpy()
        inside = (months >= self.window[0]) & (months + self.step <= self.window[1])
        name = self.name if segment is None else f'{self.name}, segment "{segment}"'
        series = to_series(rows[inside | (months == NO_DATE)], self.step, name)
        # `notes` tell of the file, so they outlive a second reading; the doubts are worked out afresh.
        notes = list(dict.fromkeys(self.notes))
        series.attrs = {"segment": segment, "notes": notes, "warnings": notes + doubts(series, self.step)}
        return series


def _read(source: Source, given: dict[str, str | None]) -> _Data:
    if unknown := given.keys() - READ_OPTIONS.keys():
        raise TypeError(f"Unknown option {listing(unknown)}. The options are {listing(READ_OPTIONS)}.")
    options = {name: str(value) for name, value in given.items() if value not in (None, "")}
    for option, choices in _CHOICES.items():
        if options.get(option, choices[0]) not in choices:
            raise InputError(f"--{option.replace('_', '-')} must be one of {listing(choices)}.")
    window = _bound(options, "start"), _bound(options, "end")

    with open_table(source, options) as table:
        cells = _cells(table, options)
    earlier = source.attrs if isinstance(source, pd.DataFrame) else {}
    name, notes = table.name, [*earlier.get("notes", []), *table.notes]
    rows = pd.DataFrame({"label": _labels(cells)})
    rows["month"], step = read_dates(rows["label"], options.get("date_order"), name, notes)
    rows[[f"{column} cell" for column in COUNTS]] = cells[COUNTS]
    rows[COUNTS] = read_counts(cells[COUNTS], options.get("thousands"), table.delimiter, name)
    rows = rows[~_asides(rows, cells, notes)]
    if rows.empty:
        raise InputError(f"{name} has a header but no rows of counts below it.")

    segments = {earlier.get("segment"): np.arange(len(rows))}
    if "segment" in cells:
        names = cells["segment"][rows.index].map(text)
        for row in names.index[names == ""][:1]:
            raise InputError(f"{name}, row {row}: the segment is empty.\nFill it in on every row.")
        positions = names.groupby(names).indices
        segments = {segment: positions[segment] for segment in names.unique()}
        if table.guessed_encoding and not "".join(segments).isascii():
            notes.append("The text was read as Western European. If names look wrong, give --encoding.")
        folded = names.drop_duplicates().map(fold)
        if len(alike := names[folded.index[folded.duplicated(keep=False)]]):
            notes.append(f"The segments {listing(alike)} are spelt alike, but were kept apart.")
    return _Data(name, rows, step, segments, window, notes)


def _bound(options: Options, which: str) -> float:
    """The first month of --start, or the month after --end."""
    if which not in options:
        return -np.inf if which == "start" else np.inf
    date = parse_date(options[which])
    if not date or date.note:
        raise InputError(f'--{which} "{options[which]}" is not a date such as 1990-01, 1990Q1 or 1990.')
    return date.month + (date.span if which == "end" else 0)


def _cells(table: Table, options: Options) -> pd.DataFrame:
    """The cells below the header in the columns that matter, indexed by row number."""
    head = [(number, cells[:MAX_COLUMNS]) for number, cells in islice(table.rows, HEADER_ROWS)]
    if not any(text(cell) for _, cells in head for cell in cells):
        raise InputError(f"{table.name} is empty.")
    top, header = find_header(head, options) if head[0][0] else head[0]
    head = [(number, cells) for number, cells in head if number > top]
    # R's write.table starts each row with a name of its own, which has no heading.
    if (
        table.delimiter
        and len({c[0] for _, c in head if len(c) == len(header) + 1 and c[-1]}) == len(head) > 1
    ):
        header = ["", *header]
    columns = choose_columns(header, options, f"{table.name}, row {top}" if top else table.name, table.notes)

    def wanted() -> Iterator[tuple[Any, ...]]:
        seen: dict[str, str] = {}  # one copy of each text keeps a long file small
        for number, cells in chain(head, table.rows):
            check_limit(table.name, number - 1, MAX_ROWS, "rows")
            kept = [cells[i] if i < len(cells) else "" for i in columns.values()]
            kept = [seen.setdefault(cell, cell) if isinstance(cell, str) else cell for cell in kept]
            if table.delimiter and any(cell.strip()[:1].isdigit() for cell in cells[len(header) :]):
                _check_width(kept, f"{table.name}, row {number}", table.delimiter)
            total = not all(map(text, kept)) and bool(_TOTAL_ROW.search(fold(" ".join(map(text, cells[:9])))))
            yield number, total, *kept

    return pd.DataFrame(wanted(), columns=["row", "total", *columns], dtype=object).set_index("row")


def _check_width(kept: list[str], place: str, delimiter: str) -> None:
    if any(re.fullmatch(r"[\d\s.]+", cell) for cell in kept[:2]):
        raise InputError(
            f"{place} has more cells than the header.\n"
            f'Put quotes around any number or name that holds a "{delimiter}", or give each column a heading.'
        )


def _labels(cells: pd.DataFrame) -> pd.Series:
    """Each row's date as text, from one column or from a year and a part of it."""
    role = next(role for role in ("date", "month", "quarter", "year", "unnamed") if role in cells)
    labels = cells[role].map(text)
    if role == "year" or "year" not in cells:
        return labels
    pairs = list(zip(labels, cells["year"].map(text), strict=True))
    quarterly = role == "quarter" or (role == "date" and set(labels) <= set("1234"))
    joined = {pair: join_parts(*pair, quarterly) for pair in set(pairs)}
    return pd.Series([joined[pair] for pair in pairs], index=cells.index, dtype=object)


def _asides(rows: pd.DataFrame, cells: pd.DataFrame, notes: list[str]) -> pd.Series:
    """Which rows are no part of any series: blanks, rules, footnotes, repeated headers and totals."""
    undated = rows[rows["month"] == NO_DATE]
    wordy = undated[COUNTS].isna().all(axis=1) & ~undated["label"].str.startswith("=")
    total = undated["label"].map(lambda label: bool(_TOTAL_ROW.search(fold(label)))).astype(bool)
    total |= cells["total"][undated.index].astype(bool)
    # A sum with no label is known by its value.
    total |= (undated["label"] == "") & (
        undated["defaults"] == rows["defaults"][rows["month"] != NO_DATE].sum()
    )
    if len(totals := undated.index[total & ~wordy]):
        notes.append(
            f"Row {totals[0]}" + f" and {len(totals) - 1} more" * (len(totals) > 1) + ": totals, left out."
        )
    return (wordy | total).reindex(rows.index, fill_value=False)
