"""Loan files of any size become one DuckDB table, in bounded memory and with no network.

DuckDB reads Parquet and regular text. Python copies any other file to such text, and judges none of its rows.
"""

import csv
import glob
import gzip
import os
import signal
import sys
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import chain, islice
from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from coarse_defaults.base import InputError

from .columns import ReadOptions, Row, listing, places_of, text
from .dates import from_1904, is_date
from .files import GZIP, PARQUET, first_bytes, open_table
from .loan_table import Loans, Part
from .paths import as_path
from .table import Table, head_of, refuse_long_row

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection  # slow to import

# What DuckDB reads itself. As latin-1, it refuses the bytes in which cp1252 differs.
_ENCODINGS = {"utf-8": "utf-8", "utf-16": "utf-16", "cp1252": "latin-1", "iso8859-1": "latin-1"}
_MEMORY = "900MB"  # beyond it DuckDB works on disk, and the whole process stays under 1.5 GB


def _literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def _places(name: str, header: Sequence[str], wanted: Mapping[str, str]) -> dict[str, int]:
    """Where each role's column is."""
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
    return {role: place for role, (place,) in places.items()}


def _as_text(part: Part, path: Path, top: int = 0, encoding: str = "utf-8", delimiter: str = ",") -> Part:
    """The part, as read from the lines of this file below line `top`."""
    is_gzip = first_bytes(path).startswith(GZIP)

    def number(index: int) -> int:
        opener: Any = gzip.open if is_gzip else open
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


def _copy(table: Table, rows: Iterable[Row], width: int, dated: list[int], copy: Path) -> None:
    """Write plain CSV, with each row on the line of its number."""
    with copy.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        line = 0
        for number, row in rows:
            cells = [" ".join(text(cell).splitlines()) for cell in row]
            if table.numbered_from_1904:
                cells = [from_1904(cell) if i in dated else cell for i, cell in enumerate(cells)]
            if table.delimiter and any(cells[width:]):
                refuse_long_row(table, number)
            file.write("\n" * (number - line - 1))
            writer.writerow(cells[:width])
            line = number


def _add_table(loans: Loans, path: Path, copy: Path, no_header: bool) -> None:
    import duckdb

    def named(cells: Sequence[object]) -> float:
        return fmean(bool(places_of(wanted, cells)) for wanted in loans.roles.values())

    def score(head: list[Row]) -> float:
        if no_header:
            return 0.9 * any(len(cells) > 1 and any(map(is_date, map(text, cells))) for _, cells in head)
        return max((named(cells) for _, cells in head), default=0)

    with open_table(path, loans.options, score, any_size=True) as table:
        head = [row for row in head_of(table.rows) if row[1]]
        if not head:
            raise InputError(f"{table.name} is empty.")
        top, cells = max(head, key=lambda row: (named(row[1]), len(row[1])))
        header = list(map(text, cells))
        if no_header:
            top = 0
            header = [str(i + 1) for i in range(max(len(cells) for _, cells in head))]
        part = Part(table.name, header, "", _places(table.name, header, loans.roles))
        head = [row for row in head if row[0] > top]
        is_read = False
        if head and table.delimiter and table.encoding in _ENCODINGS and table.delimiter != " ":
            straight = _as_text(part, path, top, _ENCODINGS[table.encoding], table.delimiter)
            with suppress(duckdb.Error):
                first = chain(*loans.rows(f"FROM {straight.source} LIMIT 1"))
                # It counts the lines to skip in its own way.
                if "".join(map(text, first)) == "".join(map(text, head[0][1])):
                    loans.add(straight)
                    is_read = True
        if not is_read:
            dated = [place for role, place in part.places.items() if role in loans.dated]
            _copy(table, chain(head, table.rows), len(header), dated, copy)
            loans.add(_as_text(part, copy))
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
                columns.append(f"timezone('UTC', #{i + 1}) + INTERVAL {_literal(zone.lstrip('+'))} AS c{i}")
            else:
                columns.append(
                    f"timezone({_literal(zone)}, #{i + 1}) AS c{i}" if zone else f"#{i + 1} AS c{i}"
                )
        file = f"read_parquet({_literal(glob.escape(str(path)))}, hive_partitioning = false)"
        source = f"(SELECT {', '.join(columns)} FROM {file})"
        loans.add(Part(path.name, schema.names, source, _places(path.name, schema.names, loans.roles)))
    except (InputError, duckdb.OutOfMemoryException):
        raise
    except (OSError, ValueError, duckdb.Error):
        raise InputError(f"{path.name} cannot be read as a Parquet file.\nSave it again.") from None


def _add_frame(loans: Loans, frame: pd.DataFrame) -> None:
    header = list(map(text, frame.columns))
    places = _places("The loans", header, loans.roles)
    columns = {}
    for i in places.values():
        codes, values = pd.factorize(frame.iloc[:, i])
        columns[f"c{i}"] = np.array([*map(text, values), ""], object)[codes]  # an empty cell's code is -1
    loans.database.register("frame", pd.DataFrame(columns, dtype=object))
    loans.add(Part("The loans", header, "frame", places))


@contextmanager
def _stoppable(database: "DuckDBPyConnection") -> Iterator[None]:
    """Left alone, DuckDB notices Ctrl-C, but waits for its other threads and then raises a RuntimeError."""
    usual: dict[int, Any] = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}

    def stop(number: int, frame: object) -> None:
        database.interrupt()
        usual[number](number, frame)

    try:
        with suppress(ValueError):  # off the main thread, which alone gets signals
            for number in usual:
                if callable(usual[number]):
                    signal.signal(number, stop)
        yield
    except RuntimeError as error:
        if str(error) == "Query interrupted":
            raise KeyboardInterrupt from None
        raise
    finally:
        for number in usual:
            if signal.getsignal(number) is stop:
                signal.signal(number, usual[number])


@contextmanager
def open_loans(
    files: Sequence[str | Path] | pd.DataFrame, options: ReadOptions, no_header: bool
) -> Iterator[Loans]:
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
        _stoppable(database),
    ):
        # The bar goes to standard output, so it must stay out of a pipe.
        database.execute(f"SET enable_progress_bar = {sys.stdout.isatty()}")
        loans = Loans(database, options)
        try:
            if isinstance(files, pd.DataFrame):
                _add_frame(loans, files)
            elif len({as_path(file).resolve() for file in files}) < len(files):
                raise InputError("A file is named twice, and its loans would be counted twice.")
            else:
                for number, file in enumerate(files):
                    path = as_path(file).absolute()
                    if first_bytes(file).startswith(PARQUET):
                        _add_parquet(loans, path)
                    else:
                        _add_table(loans, path, Path(spill, f"{number}.csv"), no_header)
            yield loans
        except (duckdb.OutOfMemoryException, duckdb.IOException):
            raise InputError(
                f"The loans need more disk space than there is in {tempfile.gettempdir()}.\n"
                "Set TMPDIR to a larger disk."
            ) from None
