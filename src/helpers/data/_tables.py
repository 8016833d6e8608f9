"""Loan files of any size as one DuckDB view of text, in bounded memory and with no network."""

import csv
import glob
import os
import re
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from helpers import InputError, plural
from helpers.data._columns import Options, Row, listing, places_of, text
from helpers.data._dates import is_date
from helpers.data._files import GZIP, PARQUET, first_bytes, open_table
from helpers.data._paths import as_path
from helpers.data._rows import SAYS_TOTAL
from helpers.data._table import Table, head_of, refuse_long_row

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection  # slow to import

Database: TypeAlias = "DuckDBPyConnection"
_MEMORY = "900MB"  # beyond it DuckDB works on disk, and the whole process stays under 1.5 GB


class Layout(NamedTuple):
    """What to look for in the files."""

    columns: Mapping[str, str]  # each role's heading
    options: Options  # `encoding` and `sheet`
    no_header: bool = False


class Part(NamedTuple):
    """One file, or one DataFrame."""

    name: str
    cells: str  # SQL for its columns as text, named by their roles
    source: str  # SQL for the table, whose columns are c0, c1 and so on: no heading is ever part of a query
    width: int
    number: str = "row_number() OVER ()"  # SQL for the number that the user knows a row by
    notes: Sequence[str] = ()


class Untidy(InputError):
    """A fault in a row. DuckDB may have taken a footer for a loan, so a tidied copy gets the last word."""


def literal(text: str) -> str:
    """As SQL."""
    return "'" + text.replace("'", "''") + "'"


def _places(name: str, header: Sequence[str], columns: Mapping[str, str]) -> dict[str, int]:
    places = {role: places_of(wanted, header) for role, wanted in columns.items()}
    if "term" in places and not places["end"] and columns["end"] == "end":
        del places["end"]
    if wrong := [role for role, found in places.items() if len(found) != 1]:
        flags = " and ".join(f"--{role}-column" for role in wrong)
        advice = "" if "id" in columns else " A row for each loan and month needs --id-column."
        if any(map(is_date, header[1:])) and not header[0].isdigit():
            advice = " If the file has no header, give --no-header, and name the columns 1, 2, 3."
        raise InputError(
            f"{name} must have one column each of {listing(columns[role] for role in wrong)}. There are "
            f"{listing(header, 30)}.\nName others with {flags}.{advice}"
        )
    return {role: found[0] for role, found in places.items()}


def _cells(places: Mapping[str, int], zoned: Mapping[int, str] | None = None) -> str:
    """A role that the table lacks is empty, so that without a segment column all rows are in one."""
    cells = dict.fromkeys(["segment", "end", "term"], "''")
    for role, i in places.items():
        cells[role] = f"coalesce({(zoned or {}).get(i, f'c{i}')}::VARCHAR, '')"
    return ", ".join(f'{cell} AS "{role}"' for role, cell in cells.items())


def _read_csv(path: Path, width: int, settings: str) -> str:
    types = ", ".join(f"c{i}: 'VARCHAR'" for i in range(width))
    return (
        f"read_csv({literal(glob.escape(str(path)))}, auto_detect = false, header = false, quote = '\"', "
        f"escape = '\"', hive_partitioning = false, columns = {{{types}}}, {settings})"
    )


def _tidied(
    table: Table, rows: Iterator[Row], header: list[str], places: Mapping[str, int], copy: Path
) -> Part:
    """Copy the rows that hold loans to plain CSV, each with its number. It is slower, but reads anything."""
    width = len(header)
    dated = places["date" if "id" in places else "start"]
    left_out = []
    with copy.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        for number, row in rows:
            cells = [cell.strip() for cell in row] if table.delimiter else list(map(text, row))
            filled = sum(map(bool, cells))
            date = cells[dated] if dated < len(cells) else ""
            if (filled < 2 or not date[:1].isdigit()) and not is_date(date):
                line = " ".join(cells)
                if filled < 2 or cells == header or not re.search(r"\w", line) or SAYS_TOTAL.search(line):
                    left_out += [number] if filled else []
                    continue
            if table.delimiter and any(cells[width:]):
                refuse_long_row(table, number)
            writer.writerow([*(cells + [""] * width)[:width], number])
    if table.numbered_from_1904:
        table.notes.append(
            "The workbook counts days from 1904. Dates that are bare numbers are four years early."
        )
    if left_out:
        table.notes.append(f"Left out: {plural(len(left_out), 'row')} with no loan, from row {left_out[0]}.")
    source = _read_csv(copy, width + 1, "delim = ',', compression = 'none'")
    notes = [f"{table.name}: {note}" for note in table.notes]
    return Part(table.name, _cells(places), source, width, f"c{width}::BIGINT", notes)


def _table_part(database: Database, path: Path, layout: Layout, copy: Path, tidy: bool) -> Part:
    def named(cells: Sequence[object]) -> float:
        return float(np.mean([bool(places_of(wanted, cells)) for wanted in layout.columns.values()]))

    def score(head: list[Row]) -> float:
        if layout.no_header:
            return 0.9 * any(
                sum(is_date(text(cell)) for cell in cells) and len(cells) > 1 for _, cells in head
            )
        return max((named(cells) for _, cells in head), default=0)

    with open_table(path, layout.options, score, any_size=True) as table:
        head = head_of(table.rows)
        if not head:
            raise InputError(f"{table.name} is empty.")
        top, cells = max(head, key=lambda row: (named(row[1]), len(row[1])))
        header = list(map(text, cells))
        if layout.no_header:
            top = 0
            header = [str(i + 1) for i in range(max(len(cells) for _, cells in head))]
        places = _places(table.name, header, layout.columns)
        head = [(number, cells) for number, cells in head if number > top]
        encoding = table.encoding or ("latin-1" if table.notes else "utf-8")  # its one note is of cp1252
        if (
            tidy
            or table.delimiter in (None, " ")
            or encoding not in ("utf-8", "utf-16", "latin-1")
            or not head
        ):
            return _tidied(table, chain(head, table.rows), header, places, copy)
    compression = "gzip" if first_bytes(path).startswith(GZIP) else "none"
    settings = f"skip = {top}, encoding = '{encoding}', compression = '{compression}'"
    source = _read_csv(path, len(header), f"{settings}, delim = '{table.delimiter}'")
    first = database.execute(f"FROM {source} LIMIT 1").fetchone() or ()
    if list(map(text, first)) != list(map(text, head[0][1])):  # it counts blank lines in its own way
        raise Untidy
    return Part(
        table.name,
        _cells(places),
        source,
        len(header),
        notes=[f"{table.name}: {note}" for note in table.notes],
    )


def _parquet_part(path: Path, layout: Layout) -> Part:
    import pyarrow.parquet

    try:
        schema = pyarrow.parquet.read_schema(path)
    except (OSError, ValueError):
        raise InputError(f"{path.name} cannot be read as a Parquet file.\nSave it again.") from None
    zoned = {}
    for i, column in enumerate(schema):  # a moment's day is that of its own zone, and not of this machine's
        zone = getattr(column.type, "tz", None)
        if zone and zone[0] in "+-":
            zoned[i] = f"(timezone('UTC', c{i}) + INTERVAL {literal(zone.lstrip('+'))})"
        elif zone:
            zoned[i] = f"timezone({literal(zone)}, c{i})"
    aliases = ", ".join(f"c{i}" for i in range(len(schema)))
    source = f"read_parquet({literal(glob.escape(str(path)))}, hive_partitioning = false) AS file({aliases})"
    return Part(
        path.name, _cells(_places(path.name, schema.names, layout.columns), zoned), source, len(schema)
    )


def _frame_part(database: Database, frame: pd.DataFrame, layout: Layout) -> Part:
    places = _places("The loans", list(map(text, frame.columns)), layout.columns)
    cells = {}
    for i in places.values():
        codes, values = pd.factorize(frame.iloc[:, i])
        cells[f"c{i}"] = np.array([*map(text, values), ""], dtype=object)[codes]  # an empty cell's code is -1
    database.register("frame", pd.DataFrame(cells, dtype=object))
    return Part("The loans", _cells(places), "frame", 0)


@contextmanager
def open_loans(
    files: Sequence[str | Path] | pd.DataFrame, layout: Layout, tidy: bool = False
) -> Iterator[tuple[Database, list[Part]]]:
    """A database whose view `written` has a column of text for each role, and the parts that it joins.

    Text goes straight to DuckDB, unless it is made `tidy` first. What DuckDB cannot read is `Untidy`.
    """
    import duckdb

    with (
        tempfile.TemporaryDirectory() as spill,
        duckdb.connect(
            config={
                "autoinstall_known_extensions": False,
                "autoload_known_extensions": False,
                "memory_limit": _MEMORY,
                "threads": min(os.cpu_count() or 1, 4),  # each needs some memory of its own
                "temp_directory": spill,  # private, and deleted afterwards
            }
        ) as database,
    ):
        try:
            # `watched` shows the progress. DuckDB's own bar would go to standard output, among the counts.
            database.execute("SET enable_progress_bar = true; SET enable_progress_bar_print = false")
            # It cannot know a CSV file's size, and would hash the loans in place of the few dates.
            database.execute("SET disabled_optimizers = 'join_order,build_side_probe_side'")
            parts = []
            if isinstance(files, pd.DataFrame):
                parts.append(_frame_part(database, files, layout))
            else:
                paths = [as_path(file).absolute() for file in files]
                if len({path.resolve() for path in paths}) < len(paths):
                    raise InputError("A file is named twice, and its loans would be counted twice.")
                for file, path in zip(files, paths, strict=True):
                    if first_bytes(file).startswith(PARQUET):
                        parts.append(_parquet_part(path, layout))
                    else:
                        parts.append(
                            _table_part(database, path, layout, Path(spill) / f"{len(parts)}.csv", tidy)
                        )
            queries = [f"SELECT {part.cells} FROM {part.source}" for part in parts]
            database.execute("CREATE VIEW written AS " + " UNION ALL BY NAME ".join(queries))
            yield database, parts
        except duckdb.OutOfMemoryException:
            raise InputError(
                f"The loans need more room than there is in {tempfile.gettempdir()}.\nSet TMPDIR to a larger "
                "disk."
            ) from None
        except duckdb.Error:
            names = listing(as_path(file).name for file in files)
            raise Untidy(
                f"The loans in {names} cannot be read.\nSave them again, as CSV or Parquet."
            ) from None


def first_row(database: Database, parts: Sequence[Part], cells: Mapping[str, str]) -> str:
    """Where the first row with these cells is, for a message."""
    wanted = " AND ".join(f'"{role}" = ?' for role in cells)
    for part in parts:
        numbered = f"SELECT {part.cells}, {part.number} AS place FROM {part.source}"
        query = f"SELECT min(place) FROM ({numbered}) WHERE {wanted}"
        [(place,)] = database.execute(query, list(cells.values())).fetchall()
        if place is not None:
            return f"{part.name}, row {place}"
    return parts[0].name


def repeated_rows(database: Database, parts: Sequence[Part]) -> int:
    """The rows that are in several files, whole. None count if rows often repeat inside a file, by chance."""
    hashes = [
        f"SELECT hash({', '.join(f'c{i}::VARCHAR' for i in range(part.width))}) AS row, {number} AS part "
        f"FROM {part.source}"
        for number, part in enumerate(parts)
    ]
    [(across, inside)] = database.execute(
        "SELECT count_if(first < last), count_if(first = last AND copies > 1) FROM (SELECT min(part) AS "
        f"first, max(part) AS last, count(*) AS copies FROM ({' UNION ALL '.join(hashes)}) GROUP BY row)"
    ).fetchall()
    return across if across > 5 * inside else 0
