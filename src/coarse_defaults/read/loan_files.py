"""Loan files of any size become one DuckDB table, in bounded memory and with no network.

DuckDB reads Parquet and regular text. Python copies any other file to such text, and judges none of its rows.
"""

import csv
import glob
import gzip
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from coarse_defaults.base import InputError

from .columns import MISSING, PADDING, ReadOptions, Row, listing, places_of, text
from .dates import UTC_EVENING, is_date
from .files import GZIP, PARQUET, first_bytes, open_table
from .paths import as_path
from .progress import Database, watched
from .table import Table, head_of, refuse_long_row

_MEMORY = "900MB"  # beyond it DuckDB works on disk, and the whole process stays under 1.5 GB
# `trimmed` is `text`, and `missing` is `is_missing`. A time of day would make each date a different label.
_MACROS = rf"""
    CREATE MACRO trimmed(cell) AS coalesce(
        CASE WHEN strlen(cell) = length(cell) AND NOT contains(cell, chr(9)) THEN trim(cell)
        ELSE nfc_normalize(replace(trim(cell, '{PADDING[1:]}'), chr(160), ' ')) END, '');
    CREATE MACRO missing(cell) AS
        lower(cell) IN ('{"', '".join(MISSING)}');
    CREATE MACRO plain_day(cell) AS
        CASE WHEN strlen(cell) = 10 AND instr(cell, '-') = 5 THEN try_cast(cell AS DATE) END;
    CREATE MACRO date_label(cell) AS
        CASE WHEN contains(cell, ':') AND NOT regexp_matches(cell, '{UTC_EVENING}')
        THEN regexp_replace(cell, '(T|:|,? +)\d\d?:\d\d.*', '') ELSE cell END;
    CREATE MACRO month_of(day) AS 12 * year(day) + month(day) - 1"""


class Layout(NamedTuple):
    """What to look for in the files."""

    columns: Mapping[str, str]  # each role's heading
    dated: list[str]  # the roles that hold dates. Every loan has the first.
    options: ReadOptions  # `encoding` and `sheet`
    no_header: bool = False


class Part(NamedTuple):
    """One file, or one DataFrame."""

    name: str
    header: list[str]
    source: str  # SQL for the table, whose columns are c0, c1 and so on: no heading is ever part of a query
    cells: dict[str, str]  # SQL for each role's column as text
    number: Callable[[int], int] = lambda index: index + 1  # what the user knows a row by


class Loans:
    """The table `written` has a column for each role.

    One of dates holds those that are plain. The rest stand as text in ROLE_label, for Python to read.
    """

    def __init__(self, database: Database, layout: Layout) -> None:
        self.database = database
        self.layout = layout
        self.parts: dict[int, Part] = {}  # by their first rowid
        self.notes: list[str] = []
        columns = [
            f'"{role}" DATE, {role}_label VARCHAR' if role in layout.dated else f"{role} VARCHAR"
            for role in layout.columns
        ]
        database.execute(f"{_MACROS}; CREATE TABLE written ({', '.join(columns)})")

    def add(self, part: Part) -> None:
        """Read a part's rows, or none if DuckDB fails."""
        columns = []
        for role in self.layout.columns:
            cell = part.cells.get(role, "NULL")
            if role in self.layout.dated:
                columns.append(f"plain_day({cell}) AS {role}_day")
                columns.append(f"CASE WHEN {role}_day IS NULL THEN date_label({cell}) END")
            else:  # Python trims the few statuses
                columns.append(f"coalesce({cell}, '')" if role == "status" else f"trimmed({cell})")
        [(first,)] = self.rows("SELECT count(*) FROM written")
        insert = f"INSERT INTO written SELECT {', '.join(columns)} FROM {part.source}"
        watched(self.database, partial(self.rows, insert))
        self.parts[first] = part
        self.name = self.parts[0].name

    def rows(self, query: str, *values: object) -> list[tuple[Any, ...]]:
        return self.database.execute(query, values).fetchall()

    def place(self, condition: str, *values: object, view: str = "loans") -> str | None:
        """Where the first row that meets the condition is, for a message."""
        [(row,)] = self.rows(f"SELECT min(rowid) FROM {view} WHERE {condition}", *values)
        if row is None:
            return None
        first = max(first for first in self.parts if first <= row)
        return f"{self.parts[first].name}, row {self.parts[first].number(row - first)}"


def _literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def _cells(name: str, header: Sequence[str], layout: Layout, columns: Sequence[str] = ()) -> dict[str, str]:
    """SQL for each role's column. `columns` is that for each of the table's, where it is not their name."""
    wanted = layout.columns
    places = {role: places_of(heading, header) for role, heading in wanted.items()}
    if "term" in places and not places["end"] and wanted["end"] == "end":
        del places["end"]
    if wrong := [role for role, found in places.items() if len(found) != 1]:
        flags = " and ".join(f"--{role.replace('status', 'default')}-column" for role in wrong)
        advice = "" if "id" in wanted else " A row for each loan and month needs --id-column."
        if any(map(is_date, header[1:])) and not header[0].isdigit():
            advice = " If the file has no header, give --no-header, and name the columns 1, 2, 3."
        raise InputError(
            f"{name} must have one column each of {listing(wanted[role] for role in wrong)}. There are "
            f"{listing(header, 30)}.\nName others with {flags}.{advice}"
        )
    return {role: f"{columns[i] if columns else f'c{i}'}::VARCHAR" for role, (i,) in places.items()}


def _as_text(part: Part, path: Path, top: int = 0, encoding: str = "utf-8", delimiter: str = ",") -> Part:
    """The part, as read from the lines of this file below line `top`."""
    is_gzip = first_bytes(path).startswith(GZIP)

    def number(index: int) -> int:
        opener: Callable[..., Any] = gzip.open if is_gzip else open
        with opener(path, "rt", encoding=encoding, errors="replace") as file:
            filled = (number for number, line in enumerate(file, 1) if number > top and line != "\n")
            return next(islice(filled, index, None))

    types = ", ".join(f"c{i}: 'VARCHAR'" for i in range(len(part.header)))
    # With null_padding it refuses a cell of several lines, so stray quotes are left to Python's check.
    source = f"""read_csv({_literal(glob.escape(str(path)))}, columns = {{{types}}}, skip = {top},
        delim = '{delimiter}', encoding = '{encoding}', compression = '{"gzip" if is_gzip else "none"}',
        auto_detect = false, header = false, quote = '"', escape = '"', null_padding = true,
        hive_partitioning = false)"""
    return part._replace(source=source, number=number)


def _copy(table: Table, rows: Iterable[Row], width: int, copy: Path) -> None:
    """Write plain CSV, with each row on the line of its number."""
    with copy.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        line = 0
        for number, row in rows:
            cells = [" ".join(text(cell).splitlines()) for cell in row]
            if table.delimiter and any(cells[width:]):
                refuse_long_row(table, number)
            file.write("\n" * (number - line - 1))
            writer.writerow(cells[:width])
            line = number


def _add_table(loans: Loans, path: Path, copy: Path) -> None:
    import duckdb

    layout = loans.layout

    def named(cells: Sequence[object]) -> float:
        return float(np.mean([bool(places_of(wanted, cells)) for wanted in layout.columns.values()]))

    def score(head: list[Row]) -> float:
        if layout.no_header:
            return 0.9 * any(len(cells) > 1 and any(map(is_date, map(text, cells))) for _, cells in head)
        return max((named(cells) for _, cells in head), default=0)

    with open_table(path, layout.options, score, any_size=True) as table:
        head = [row for row in head_of(table.rows) if row[1]]
        if not head:
            raise InputError(f"{table.name} is empty.")
        top, cells = max(head, key=lambda row: (named(row[1]), len(row[1])))
        header = list(map(text, cells))
        if layout.no_header:
            top = 0
            header = [str(i + 1) for i in range(max(len(cells) for _, cells in head))]
        part = Part(table.name, header, "", _cells(table.name, header, layout))
        head = [row for row in head if row[0] > top]
        encoding = table.encoding or ("latin-1" if table.notes else "utf-8")  # its one note is of cp1252
        is_read = False
        if head and table.delimiter and table.delimiter != " " and encoding in ("utf-8", "utf-16", "latin-1"):
            straight = _as_text(part, path, top, encoding, table.delimiter)
            with suppress(duckdb.Error):
                first = chain(*loans.rows(f"FROM {straight.source} LIMIT 1"))
                # It counts the lines to skip in its own way.
                if "".join(map(text, first)) == "".join(map(text, head[0][1])):
                    loans.add(straight)
                    is_read = True
        if not is_read:
            _copy(table, chain(head, table.rows), len(header), copy)
            loans.add(_as_text(part, copy))
    if table.numbered_from_1904:
        table.notes.append("It counts days from 1904. Dates that are bare numbers are four years early.")
    loans.notes += [f"{table.name}: {note}" for note in table.notes]


def _add_parquet(loans: Loans, path: Path) -> None:
    import duckdb
    import pyarrow.parquet

    try:
        schema = pyarrow.parquet.read_schema(path)
        columns = []
        for i, column in enumerate(schema):  # a moment's day is that of its own zone, not of this machine's
            zone = getattr(column.type, "tz", None)
            if zone and zone[0] in "+-":
                columns.append(f"(timezone('UTC', c{i}) + INTERVAL {_literal(zone.lstrip('+'))})")
            else:
                columns.append(f"timezone({_literal(zone)}, c{i})" if zone else f"c{i}")
        aliases = ", ".join(f"c{i}" for i in range(len(schema)))
        source = (
            f"read_parquet({_literal(glob.escape(str(path)))}, hive_partitioning = false) AS t({aliases})"
        )
        loans.add(
            Part(path.name, schema.names, source, _cells(path.name, schema.names, loans.layout, columns))
        )
    except (InputError, duckdb.OutOfMemoryException):
        raise
    except (OSError, ValueError, duckdb.Error):
        raise InputError(f"{path.name} cannot be read as a Parquet file.\nSave it again.") from None


def _add_frame(loans: Loans, frame: pd.DataFrame) -> None:
    header = list(map(text, frame.columns))
    cells = _cells("The loans", header, loans.layout)
    columns = {}
    for i in range(len(header)):
        if f"c{i}::VARCHAR" in cells.values():
            codes, values = pd.factorize(frame.iloc[:, i])
            columns[f"c{i}"] = np.array([*map(text, values), ""], object)[codes]  # an empty cell's code is -1
    loans.database.register("frame", pd.DataFrame(columns, dtype=object))
    loans.add(Part("The loans", header, "frame", cells))


@contextmanager
def open_loans(files: Sequence[str | Path] | pd.DataFrame, layout: Layout) -> Iterator[Loans]:
    """Whatever does not fit in memory goes to a private folder, which is deleted afterwards."""
    import duckdb

    settings: dict[str, Any] = {
        "autoinstall_known_extensions": False,
        "autoload_known_extensions": False,
        "memory_limit": _MEMORY,
        "threads": min(os.cpu_count() or 1, 4),  # each needs some memory of its own
    }
    with (
        tempfile.TemporaryDirectory() as spill,
        duckdb.connect(config=settings | {"temp_directory": spill}) as database,
    ):
        # `watched` shows the progress. DuckDB's own bar would go to standard output, among the counts.
        database.execute("SET enable_progress_bar = true; SET enable_progress_bar_print = false")
        loans = Loans(database, layout)
        try:
            if isinstance(files, pd.DataFrame):
                _add_frame(loans, files)
            elif len({as_path(file).resolve() for file in files}) < len(files):
                raise InputError("A file is named twice, and its loans would be counted twice.")
            else:
                for number, file in enumerate(files):
                    if first_bytes(file).startswith(PARQUET):
                        _add_parquet(loans, as_path(file).absolute())
                    else:
                        _add_table(loans, as_path(file).absolute(), Path(spill) / f"{number}.csv")
            yield loans
        except (duckdb.OutOfMemoryException, duckdb.IOException):
            raise InputError(
                f"The loans need more room than there is in {tempfile.gettempdir()}.\nSet TMPDIR to a larger "
                "disk."
            ) from None
